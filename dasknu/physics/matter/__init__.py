"""Cold dark matter and baryons as particles: their start, their step, and their accuracy."""

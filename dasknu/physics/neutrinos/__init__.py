"""Ways to follow one massive species, each in its own module behind `protocol.Method`."""

"""A suite's statistics as means over its seeds, in `dasknu info` and `dasknu plot`."""

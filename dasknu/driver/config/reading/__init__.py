"""From the bytes of a config file and its overrides to plain data."""

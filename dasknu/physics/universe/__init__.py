"""The cosmology: its parameters, and its expansion."""

"""The kinds of value that a key can take, with and without units."""

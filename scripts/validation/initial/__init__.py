"""Initial conditions from the user's own spectrum, and with f_NL."""

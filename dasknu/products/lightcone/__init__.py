"""The light cone, for users."""

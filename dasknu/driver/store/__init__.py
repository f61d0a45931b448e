"""A run's output and checkpoints."""

FORMAT_VERSION = 1
"""Of stores and of the checkpoints in them. Raise it with any change that needs a migration."""

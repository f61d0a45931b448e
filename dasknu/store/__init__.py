"""A run's output and checkpoints."""

FORMAT_VERSION = 3
"""Of stores and of the checkpoints in them. Raise it with any change that needs a migration."""

READABLE_VERSIONS = range(1, FORMAT_VERSION + 1)

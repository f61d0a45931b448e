"""The `dasknu` command."""

from dasknu.cli.entry import main

__all__ = ["main"]

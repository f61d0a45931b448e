"""The `dasknu` command."""

from dasknu.driver.cli.entry import main

__all__ = ["main"]

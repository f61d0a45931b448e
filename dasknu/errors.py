"""The errors that reach the user as a message and an exit code, with no traceback."""


class DasknuError(Exception):
    """An error whose message names its cause."""

    exit_code = 1


class InputError(DasknuError):
    """Bad input: nothing was started."""

    exit_code = 2


class RunError(DasknuError):
    """The run began and could not go on."""

    exit_code = 1


class RunStopped(DasknuError):
    """The run was asked to stop, and `--resume` continues it."""

    exit_code = 75

"""The signals that ask the driver for a checkpoint, which the rest of the cluster must outlive."""

import signal

STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1)


def shield() -> None:
    """Make this process deaf to them.

    A handler, unlike SIG_IGN, is not inherited by the programs that a task may start.
    """
    for number in STOP_SIGNALS:
        signal.signal(number, lambda *_: None)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, STOP_SIGNALS)

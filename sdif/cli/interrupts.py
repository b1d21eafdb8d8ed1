"""Ctrl-C: an exit at once while modules load, and an exception once the work has begun."""

import os
import signal

interrupted: list[bool] = []  # Has an entry once Ctrl-C was pressed.


def _interrupt(*_: object) -> None:
    interrupted.append(True)
    raise KeyboardInterrupt


def _leave(*_: object) -> None:
    """While modules load, there is nothing to tidy up, and an exception could surface anywhere."""
    os.write(2, b"sdif: interrupted\n")
    os._exit(130)


def begin_work() -> None:
    """From here, Ctrl-C is an exception, so that a file that is half written is removed."""
    if signal.getsignal(signal.SIGINT) is _leave:
        signal.signal(signal.SIGINT, _interrupt)


def listen() -> None:
    """Make Ctrl-C end the process at once, unless whoever started it has chosen another handler."""
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, _leave)

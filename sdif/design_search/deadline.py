"""When a search must stop and hand over the best so far: at the time limit, or on Ctrl-C."""

import math
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager


class Deadline:
    """`left` is in seconds. `reserved` of them are kept back for what must follow the search."""

    def __init__(self, seconds: float | None) -> None:
        self.deadline = math.inf if seconds is None else time.monotonic() + seconds
        self.interrupted, self.reserved = False, 0.0

    @property
    def left(self) -> float:
        return 0.0 if self.interrupted else max(0.0, self.deadline - self.reserved - time.monotonic())

    @contextmanager
    def listening(self) -> Iterator[None]:
        """The first Ctrl-C stops the clock; a second one interrupts as usual."""
        if threading.current_thread() is not threading.main_thread():
            yield
            return

        def stop(*_: object) -> None:
            if self.interrupted:
                raise KeyboardInterrupt
            self.interrupted = True

        previous = signal.signal(signal.SIGINT, stop)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, previous or signal.SIG_DFL)

"""What long computations share: a way to report progress without printing, and a pause of the garbage collector."""

import gc
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

listener: ContextVar[Callable[[str], None] | None] = ContextVar("listener", default=None)


def progress(message: str) -> None:
    """Tell whoever listens what is being done."""
    if tell := listener.get():
        tell(message)


@contextmanager
def collector_paused() -> Iterator[None]:
    """Large models are millions of small objects with no cycles; scanning them again and again doubles the time."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()

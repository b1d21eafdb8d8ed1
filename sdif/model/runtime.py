"""What long computations share: reports of progress, a time limit, and settings of their own."""

import gc
import math
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar

listener: ContextVar[Callable[[str], None] | None] = ContextVar("listener", default=None)
_deadline: ContextVar[float] = ContextVar("deadline", default=math.inf)

SEARCH_SECONDS = 180.0
_DECIMAL_DIGITS = 28  # Python's default.


@contextmanager
def on_progress(tell: Callable[[str], None]) -> Iterator[None]:
    """Within this block, `tell` is called with a short text as each analysis moves from step to step.

    >>> import sdif
    >>> steps = []
    >>> with sdif.on_progress(steps.append):
    ...     result = sdif.analyse(sdif.parse("a = b*c"))
    >>> steps[0]
    'reading the model'
    """
    token = listener.set(tell)
    try:
        yield
    finally:
        listener.reset(token)


@contextmanager
def time_limited(seconds: float) -> Iterator[None]:
    """Within this block, `time_is_up` once so many seconds have passed. An outer limit still holds."""
    token = _deadline.set(min(_deadline.get(), time.monotonic() + seconds))
    try:
        yield
    finally:
        _deadline.reset(token)


def time_is_up() -> bool:
    """Whether the time limit of the current search has passed."""
    return time.monotonic() >= _deadline.get()


def progress(message: str) -> None:
    """Tell whoever listens what is being done."""
    if tell := listener.get():
        tell(message)


@contextmanager
def own_settings() -> Iterator[None]:
    """Within this block, a host program's settings for arithmetic do not apply, and the garbage collector rests.

    Large models are millions of small objects with no cycles; scanning them again and again doubles the time.
    """
    enabled = gc.isenabled()
    gc.disable()
    try:
        with ExitStack() as stack:
            # A library that is not loaded yet has no settings, and loading it here would slow every start.
            if numpy := sys.modules.get("numpy"):
                stack.enter_context(numpy.errstate(all="ignore"))
            if gmpy2 := sys.modules.get("gmpy2"):
                stack.enter_context(gmpy2.context())
            if decimal := sys.modules.get("decimal"):
                stack.enter_context(decimal.localcontext(decimal.Context(prec=_DECIMAL_DIGITS)))
            yield
    finally:
        if enabled:
            gc.enable()

"""What long computations share: reports of progress, a time limit, and settings of their own."""

import gc
import math
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from functools import wraps
from typing import ParamSpec, TypeVar

listener: ContextVar[Callable[[str], None] | None] = ContextVar("listener", default=None)
_deadline: ContextVar[float] = ContextVar("deadline", default=math.inf)
_last_moment: ContextVar[float] = ContextVar("last moment", default=math.inf)

P = ParamSpec("P")
T = TypeVar("T")

SEARCH_SECONDS = 180.0
_BAR = 20  # Characters.
_LATE_SECONDS = 0.5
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


@contextmanager
def extra_time(seconds: float) -> Iterator[None]:
    """Within this block there are at least so many seconds left: for the last step, without which all would be lost."""
    token = _deadline.set(max(_deadline.get(), time.monotonic() + seconds))
    try:
        yield
    finally:
        _deadline.reset(token)


def time_is_up() -> bool:
    """Whether the time limit of the current search has passed."""
    return time.monotonic() >= _deadline.get()


def seconds_left() -> float:
    """Until `time_is_up`."""
    return max(0.0, _deadline.get() - time.monotonic())


def seconds_late() -> float:
    """Since `time_is_up`."""
    return max(0.0, time.monotonic() - _deadline.get())


def within_time_limit(analysis: Callable[P, T]) -> Callable[P, T]:
    """All the steps of the analysis share its `time_limit`, if one is given."""

    @wraps(analysis)
    def limited(*arguments: P.args, **options: P.kwargs) -> T:
        seconds = options.get("time_limit")
        with time_limited(seconds if isinstance(seconds, int | float) and seconds >= 0 else math.inf):
            return analysis(*arguments, **options)

    return limited


class Overdue(Exception):
    """Work that cannot end early with a part of its answer has run too far past the time limit."""


@contextmanager
def given_up_if_late() -> Iterator[None]:
    """Within this block, `give_up_if_late` raises `Overdue`, a little after the time limit."""
    token = _last_moment.set(_deadline.get() + _LATE_SECONDS)
    try:
        yield
    finally:
        _last_moment.reset(token)


def give_up_if_late() -> None:
    """See `given_up_if_late`."""
    if (last := _last_moment.get()) < math.inf and time.monotonic() > last:
        raise Overdue


def progress(message: str) -> None:
    """Tell whoever listens what is being done."""
    if tell := listener.get():
        tell(message)


def progress_bar(doing: str, done: int, whole: int) -> None:
    """`progress`, for a step of known length."""
    filled = _BAR * done // max(whole, 1)
    progress(f"{doing} [{'#' * filled:.<{_BAR}}] {100 * done // max(whole, 1)} %")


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

"""Sigmas, candidates and requirements as a program gives them, checked and turned into the model's records."""

import math
from numbers import Real
from typing import NamedTuple

from sdif.model import limits
from sdif.model.errors import InputError, did_you_mean
from sdif.model.records import REQUIRED_DEGREES, Candidate, Requirement

_LARGEST = 1e15  # Of a cost or a failure rate, as in a file.


class StatedSigma(NamedTuple):
    """The fields of that name in a sensor or a candidate."""

    sigma: float
    relative: bool
    floor: float


def stated_sigma(value: float | str, name: str) -> StatedSigma:
    """A number, a percentage, or a percentage with a floor.

    >>> stated_sigma("2% + 0.05", "F")
    StatedSigma(sigma=0.02, relative=True, floor=0.05)
    """
    share, percent, floor = str(value).strip().partition("%")
    try:
        size, least = float(share), float(floor.strip().removeprefix("+") or 0)
    except ValueError:
        size = least = -1
    if not (0 <= size < math.inf and 0 <= least < math.inf) or floor.strip()[:1] not in ("", "+"):
        raise InputError(f"the sigma of '{name}' must be a number, a percentage, or both as in '2% + 0.05'")
    return StatedSigma(size / 100 if percent else size, bool(percent), least) if size else StatedSigma(least, False, 0)


def candidate(
    name: str, cost: float, sigma: float | str | None, max_count: int, failure_rate: float | None
) -> Candidate:
    """A place for new sensors on the variable."""
    for key, value in (("cost", cost), ("failure rate", 0 if failure_rate is None else failure_rate)):
        if not isinstance(value, Real) or not (value == 0 or 1 / _LARGEST <= float(value) <= _LARGEST):
            raise InputError(f"the {key} of '{name}' must be zero, or a number from {1 / _LARGEST:g} to {_LARGEST:g}")
    if max_count not in range(1, limits.SENSORS_ON_A_VARIABLE + 1):
        raise InputError(f"max_count must be a whole number from 1 to the limit of {limits.SENSORS_ON_A_VARIABLE}")
    place = Candidate(float(cost), int(max_count), failure_rate)
    return place if sigma is None else place._replace(**stated_sigma(sigma, name)._asdict())


def requirement(kind: str, amount: float | str | None, after_failure: bool) -> Requirement:
    """A requirement that names no variable yet. The `amount` is a degree, or the limit of a sigma or a bias."""
    if kind not in REQUIRED_DEGREES:
        kinds = did_you_mean(str(kind), REQUIRED_DEGREES) or f"; there are {', '.join(REQUIRED_DEGREES)}"
        raise InputError(f"'{kind}' is not a kind of requirement{kinds}")
    if after_failure and kind != "sigma":
        raise InputError("only a sigma can be required after a failure")
    if kind == "degree":
        if amount not in range(limits.SENSORS_ON_A_VARIABLE + 1):
            raise InputError(f"'degree' takes a whole number, up to the limit of {limits.SENSORS_ON_A_VARIABLE}")
        return Requirement(kind, "", int(amount or 0))
    if kind not in ("sigma", "bias"):
        if amount is not None:
            raise InputError(f"'{kind}' takes no number")
        return Requirement(kind, "", REQUIRED_DEGREES[kind])
    text = str(amount).strip()
    try:
        limit = float(text.removesuffix("%"))
    except ValueError:
        limit = 0
    if not 0 < limit < math.inf:
        raise InputError(f"'{kind}' takes a number above zero, or a percentage such as '2%'")
    relative = text.endswith("%")
    return Requirement(kind, "", REQUIRED_DEGREES[kind] + after_failure, limit / 100 if relative else limit, relative)

"""What a question of reliability is about: the failure rates of the sensors, and the required variables."""

from collections.abc import Collection, Mapping

from sdif.model.errors import InputError, Problem, listing
from sdif.model.instruments import Installed
from sdif.model.plant import Model


def failure_rates(
    installed: Installed, given: Mapping[int, float | None], needed: Collection[int], default: float | None
) -> tuple[dict[int, float], bool]:
    """The rate of each needed place, and whether they are all 1 because the model gives none."""
    if default is not None and not (default == 0 or 1e-15 <= default <= 1e15):
        raise InputError("the failure rate must be 0, or within the limit of 1e-15 to 1e15")
    per_rate = default is None and all(rate is None for rate in given.values())
    default = 1.0 if per_rate else default
    rates = {j: rate for j in needed if (rate := default if given[j] is None else given[j]) is not None}
    if missing := [installed.name(place) for place in sorted(set(needed) - rates.keys())]:
        message = f"some sensors have a failure_rate, but not {listing(missing)}; add theirs, or give --failure-rate"
        raise InputError(Problem(message, installed.model.file))
    return rates, per_rate


def required_columns(model: Model, lost: Collection[int]) -> list[int]:
    """The variables in requirements; if there are none, all that are not `lost` already."""
    named = sorted({model.index[need.variable] for need in model.requirements})
    return named or [j for j in range(len(model.variables)) if j not in lost]

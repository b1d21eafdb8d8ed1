"""What the heading of a column of uncertainties says that its numbers are."""

import re
from statistics import NormalDist
from typing import NamedTuple

HALF_WIDTH = 1.96  # Sigmas in a 95 % half-width, as VDI 2048 rounds it.
_EXPANDED = 2.0  # The usual coverage factor of an expanded uncertainty.

# A name with the sigmas that it means if the heading says no more; None where usage differs.
_NAMES: dict[str, float | None] = {
    **dict.fromkeys(("sigma", "σ", "sd", "std", "stdev", "stddev", "standarddeviation", "standarduncertainty"), 1.0),
    **dict.fromkeys(("halfwidth", "confidenceinterval", "ci"), HALF_WIDTH),
    "expandeduncertainty": _EXPANDED,
    "variance": 1.0,
    "uncertainty": None,
}
_LEVEL = re.compile(r"(?<![\d.,])([5-9]\d(?:[.,]\d+)?) ?%(?: ?(?:confidence(?! interval)|conf\b|level))*")
_FACTOR = re.compile(r"\bk ?= ?([1-9](?:[.,]\d+)?)|(?<![\d.,])([1-9](?:[.,]\d+)?)[ -]?(?=sigma|σ|sd\b)")


class Uncertainty(NamedTuple):
    """Each number is this many `sigmas`, in `percent` of the reading or not, or is a `variance`."""

    sigmas: float = 1.0
    percent: bool = False
    variance: bool = False
    note: str = ""


def uncertainty_in(heading: str) -> Uncertainty | None:
    """None if the heading is not that of an uncertainty.

    >>> uncertainty_in("sigma (k=2)").sigmas, uncertainty_in("Uncertainty (95%)")[:2], uncertainty_in("sd [%]").percent
    (2.0, (1.96, False), True)
    """
    text, sigmas = heading[:200].casefold(), None
    if level := _LEVEL.search(text):
        share = float(level[1].replace(",", ".")) / 100
        sigmas = HALF_WIDTH if share == 0.95 else NormalDist().inv_cdf((1 + share) / 2)
    if factor := _FACTOR.search(text):
        sigmas = float((factor[1] or factor[2]).replace(",", "."))
    text = _FACTOR.sub("", _LEVEL.sub("", text))
    name = re.sub(r"[\W_]+", "", re.sub(r"[(\[][^()\[\]]*[)\]]", "", text))
    if name not in _NAMES:
        return None
    note = ""
    if (sigmas := sigmas or _NAMES[name]) is None:
        note = f"'{heading[:40]}' is taken as one sigma; head the column 'half_width' if it is a 95 % half-width"
    return Uncertainty(sigmas or 1.0, "%" in text, name == "variance", note)

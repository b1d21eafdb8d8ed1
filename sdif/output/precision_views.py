"""What `precision` shows a person, and what the other commands show of it."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from sdif.engine.result import Strength
from sdif.model.errors import listing
from sdif.output.class_views import clipped
from sdif.output.terminal import Heading, Section

if TYPE_CHECKING:
    from sdif.analyses.precision import Precision
    from sdif.estimation.statistics.figures import Figures

_WEAK_ROWS = 20


def _rounded(value: float | None, digits: int = 3) -> float | None:
    return None if value is None else float(f"{value:.{digits}g}")


def _share(figures: "Figures") -> float | None:
    return 100 * figures.sigma / abs(figures.value) if figures.value and figures.sigma is not None else None


def _numbers(figures: "Figures") -> tuple[object, ...]:
    after = "lost" if figures.sigma_after_failure is None else _rounded(figures.sigma_after_failure)
    return _rounded(figures.value, 6), _rounded(figures.sigma), _rounded(_share(figures), 2), after


def _advice(figures: "Figures") -> tuple[str, str]:
    sources = ", ".join(f"{sensor} {100 * share:.0f} %" for sensor, share in figures.contributors[:2])
    best = figures.best_candidate
    return sources, f"{best.variable}{f' ({best.type})' * bool(best.type)}: {best.sigma:.3g}" if best else ""


def precision_view(result: "Precision", everything: bool) -> Iterator[Section]:
    """What `precision` prints."""
    model = result.model
    yield Heading(f"{model.name}: {result.summary}")
    yield "The smallest bias is the one that the chi-square test at 5 % finds nine times in ten."
    known = sorted(
        ((name, figures) for name, figures in result.variables.items() if figures.sigma is not None),
        key=lambda item: -(_rounded(_share(item[1])) or 0),
    )
    numbers = ("variable", "value", "sigma", "%", "after a failure")
    advice = ("variance from", "best candidate: sigma")
    if sensors := [
        (name, *_numbers(f), _rounded(f.smallest_bias) or "unchecked", *_advice(f))
        for name, f in known
        if name in model.sensors
    ]:
        yield Heading("Sensors, least precise first")
        yield from clipped((*numbers, "smallest bias", *advice), sensors, everything)
    if others := [(name, *_numbers(f), *_advice(f)) for name, f in known if name not in model.sensors]:
        yield Heading("Unmeasured, least precise first")
        yield from clipped((*numbers, *advice), others, everything)
    for note in sorted({figures.note for figures in result.variables.values()} - {""}):
        names = [name for name, figures in result.variables.items() if figures.note == note]
        yield from (Heading(f"No sigma: {note}"), listing(names, len(names) if everything else 60))
    weak = {name: figures.weak for name, figures in result.variables.items() if figures.weak}
    yield from strength_view(Strength(True, weak, ()), everything) if weak else ()


def strength_view(strength: Strength, everything: bool) -> Iterator[Section]:
    """The weak verdicts, as other commands print them."""
    if strength.weak:
        yield Heading("Weak at the operating point")
        yield from clipped((), list(strength.weak.items()), everything, _WEAK_ROWS)
    else:
        yield ""
        yield from ["Nothing here is weak at the operating point."] * strength.assessed
    yield from strength.notes

"""What `monitor` shows a person, and the learnt sigmas as statements."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

from sdif.model.errors import counted, listing, percent
from sdif.output.class_views import clipped
from sdif.output.eqn import spelt
from sdif.output.terminal import Heading, Section

if TYPE_CHECKING:
    from sdif.analyses.monitor import Event, Monitoring
    from sdif.history.period import Total
    from sdif.model.plant import Model

_FAR_OFF = 1.5  # A learnt sigma is worth a line if it differs from the stated one by this factor.
_LINES = 12


def unit_of(model: "Model", name: str) -> str:
    """The unit of a sensor's variable, with a space before it; empty if it has none."""
    attributes = model.attributes.get(name) or model.attributes.get(name.rpartition("#")[0])
    return f" {attributes.unit}" if attributes and attributes.unit else ""


def finding(result: "Monitoring", event: "Event") -> str:
    """What is wrong, in a few words."""
    size = event.size or 0
    amount, way = f"{abs(size):.3g}{unit_of(result.model, event.faults[0])}", "high" if size > 0 else "low"
    return {
        "bias": f"reads {amount} {way}",
        "drift": f"drifts, to {amount} {way}",
        "spike": f"one reading {amount} {way}",
        "frozen": "frozen at one value",
        "dropout": "drops out to zero",
        "leak": f"{'loses' if size > 0 else 'gains'} {amount}",
        "fault": f"is {'-' * (size < 0)}{amount}",
    }[event.kind]


def when(result: "Monitoring", event: "Event") -> tuple[str, str]:
    """Since when, and until when."""
    until = "STILL" if event.ongoing else "" if event.first == event.last else str(result.time_of(event.last))
    return str(result.time_of(event.first)), until


def sigma_rows(result: "Monitoring") -> list[tuple[str, str, str, str]]:
    """Each sensor with its stated and its learnt sigma, and its correlation."""

    def text(sigma: float | None, relative: bool) -> str:
        return "cannot tell" if sigma is None else percent(sigma) if relative else f"{sigma:.3g}"

    return [
        (name, text(stated, relative), text(learnt, relative), "" if correlation is None else f"{correlation:.2f}")
        for name, (stated, learnt, correlation, relative) in result.sigmas.items()
    ]


def total_rows(model: "Model", totals: Mapping[str, "Total"]) -> list[tuple[str, float, float, int]]:
    """Those of the flows, where the model shows which they are. A sum of temperatures or stocks means nothing."""
    from sdif.estimation.flows import flows_of

    stocks, flows = {*model.carried, *model.carried.values()}, set(flows_of(model))
    shown = [name for name in totals if name not in stocks and (name in flows or not flows)]
    return [(name, totals[name].value, float(f"{totals[name].sigma:.3g}"), totals[name].rows) for name in shown]


def totals_view(model: "Model", totals: Mapping[str, "Total"], everything: bool) -> Iterator[Section]:
    """The sums over the rows."""
    yield Heading("Totals: sums over the rows")
    yield from clipped(("variable", "total", "sigma", "rows"), total_rows(model, totals), everything, _LINES)


def monitoring_view(result: "Monitoring", everything: bool) -> Iterator[Section]:
    """What `monitor` prints."""
    yield Heading(f"{result.model.name}: {result.summary}")
    yield from (f"NOT TESTED. {sentence}" for sentence in result.untested)
    rows = [(*e.faults, finding(result, e), *when(result, e), listing(e.or_else, 3)) for e in result.blamed]
    yield from clipped(("check", "finding", "since", "until", "or else"), rows, everything, _LINES)
    if upsets := [event for event in result.events if event.kind == "upset"]:
        times = listing([str(result.time_of(event.first)) for event in upsets], len(upsets) if everything else 3)
        yield f"Set aside, as the plant was not steady: {counted(len(upsets), 'upset')}, from {times}."
    yield f"A sound history shows a false event about {100 * result.alpha:g} % of the time."
    off = {
        name
        for name, sigma in result.sigmas.items()
        if sigma.learnt and sigma.stated and not 1 / _FAR_OFF < sigma.learnt / sigma.stated < _FAR_OFF
    }
    if everything:
        yield Heading("Noise")
        yield from clipped(("sensor", "stated", "learnt", "correlation"), sigma_rows(result), True, _LINES)
        yield from totals_view(result.model, result.totals, True)
        return
    if off:
        yield f"The noise is far from the stated sigma for {listing([name for name in result.sigmas if name in off])}."
    yield "--all adds the learnt sigmas and the totals; -o page.html draws each finding."


def sigma_statements(result: "Monitoring") -> str:
    """`measured` statements, to stand in the place of the model's own sigmas."""
    lines = ["# Sigmas learnt from readings. Include this file, and take these sigmas out of the model."]
    model = result.model
    for name, (stated, learnt, _, relative) in result.sigmas.items():
        if learnt is None or name not in model.sensors or model.sensors[name].number > 1:
            reason = "the readings cannot tell" if learnt is None else f"{learnt:.3g}, for one of several sensors"
            lines.append(f"# {spelt(model, name)}: {reason}")
            continue
        floor = model.sensors[name].floor * learnt / stated if relative else 0
        sigma = f"{100 * learnt:.3g}%" + (f" + {floor:.3g}" if floor else "") if relative else f"{learnt:.3g}"
        lines.append(f"measured {spelt(model, name)} with sigma = {sigma}")
    return "\n".join([*lines, ""])

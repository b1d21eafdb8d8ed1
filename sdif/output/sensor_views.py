"""What `diagnose`, `reliability`, `design` and `reconcile` show a person."""

import math
from collections import Counter
from collections.abc import Iterator
from typing import TYPE_CHECKING

from sdif.model.errors import listing
from sdif.model.plant import Model
from sdif.output.class_views import clipped
from sdif.output.terminal import Heading, Section, Table

if TYPE_CHECKING:
    from sdif.analyses.designs import Design, Option
    from sdif.analyses.diagnose import Degree, Diagnosis
    from sdif.analyses.reliability import Reliability

_MATRIX_COLUMNS = 20


def degree_text(degree: "Degree") -> str:
    """A degree of redundancy in words, such as "2 or more"."""
    return "unobservable" if degree.degree is None else f"{degree.degree}{'' if degree.exact else ' or more'}"


def diagnosis_view(diagnosis: "Diagnosis", everything: bool) -> Iterator[Section]:
    """What `diagnose` prints."""
    model = diagnosis.model
    ranked = sorted(
        diagnosis.variables.items(),
        key=lambda item: (item[1].degree if isinstance(item[1].degree, int) else math.inf, not item[1].exact),
    )
    yield Heading(f"{model.name}: {diagnosis.summary}")
    yield "A variable of degree k is still known after any k sensors fail."
    yield Table(("degree", "variables"), list(Counter(degree_text(degree) for _, degree in ranked).items()))
    if diagnosis.checks:
        yield Heading("Requirements")
        rows = [
            (c.requirement, "met" if c.met else "UNMET", c.reason)
            for c in sorted(diagnosis.checks, key=lambda c: c.met)
        ]
        yield from clipped(("require", "status", "why"), rows, everything)
    if diagnosis.faults:
        yield Heading("Faults of the process")
        faults = [(name, *exposure) for name, exposure in diagnosis.faults.items()]
        yield from clipped(("fault", "detectable", "isolable"), faults, everything)
    yield from _degrees(diagnosis, ranked, everything)
    yield from _signatures(diagnosis, everything)


def _degrees(diagnosis: "Diagnosis", ranked: list[tuple[str, "Degree"]], everything: bool) -> Iterator[Section]:
    model = diagnosis.model
    if model.sensors:
        yield Heading("Sensors, weakest first")
        sensors = [
            (name, degree_text(d), d.detectable, d.isolable, d.lost_with) for name, d in ranked if name in model.sensors
        ]
        yield from clipped(("variable", "degree", "detectable", "isolable", "lost if these fail"), sensors, everything)
    if known := [
        (name, degree_text(d), d.lost_with) for name, d in ranked if name not in model.sensors and d.degree is not None
    ]:
        yield Heading("Observable variables, weakest first")
        yield from clipped(("variable", "degree", "lost if these fail"), known, everything)
    if lost := [name for name, degree in ranked if degree.degree is None]:
        yield from (Heading("Unobservable"), listing(lost, 10**9 if everything else 60))


def _signatures(diagnosis: "Diagnosis", everything: bool) -> Iterator[Section]:
    model = diagnosis.model
    if diagnosis.indistinguishable:
        yield Heading("Failures that cannot be told apart")
        yield from clipped(
            (),
            [(listing(group, 10**9 if everything else 12),) for group in diagnosis.indistinguishable],
            everything,
            20,
        )
    if signature := diagnosis.signature:
        yield Heading("Failure signatures: the sensors in each redundancy equation")
        present = {name for row in signature for name in row}
        if len(present) <= _MATRIX_COLUMNS:
            names = [name for name in model.variables if name in present]
            yield Table(
                ("", *names),
                [(f"r{k}", *("1" if n in row else "." for n in names)) for k, row in enumerate(signature, 1)],
            )
        else:
            yield from clipped(
                (),
                [(f"r{k}", listing(row, 10**9 if everything else 12)) for k, row in enumerate(signature, 1)],
                everything,
                20,
            )


def _within(interval: tuple[float, float] | None) -> str:
    return f" (95 % interval {interval[0]:.4g} to {interval[1]:.4g})" if interval else ""


def reliability_view(result: "Reliability", everything: bool) -> Iterator[Section]:
    """What `reliability` prints."""
    unit = "/rate" * result.per_rate
    yield Heading(f"{result.model.name}: {result.summary}")
    facts = [("Required", listing(result.required) or "nothing is known")]
    if result.lost:
        yield Table((), facts)
        yield from ("", "`sdif design` finds the sensors that would make them observable.")
        return
    if result.mttf < math.inf:
        facts += [("MTTF", f"{result.mttf:.6g}{unit}{_within(result.mttf_interval)}")]
        facts += [("With no redundancy", f"{result.mttf_without_redundancy:.6g}{unit}")]
    if result.reliability is not None:
        facts += [(f"R({result.time:g}{unit})", f"{result.reliability:.6g}{_within(result.reliability_interval)}")]
    facts += [("Method", f"simulation, {result.runs:,} runs" if result.runs else "exact")]
    yield Table((), facts + [("Rates", "none is given, so all are taken as equal")] * result.per_rate)
    if result.curve:
        yield Heading("Chance that all required variables are still known")
        yield Table(
            ("time", "R", ""), [(float(f"{t:.3g}"), f"{r:.4f}", "#" * round(30 * r)) for t, r in result.curve[::5]]
        )
    if result.survivors:
        yield Heading("Tolerated sets of failed sensors")
        size = len(result.survivors) - 1
        rows = [(i, n, math.comb(size, i)) for i, n in enumerate(result.survivors) if n or result.survivors[i - 1]]
        yield from clipped(("failed", "tolerated", "out of"), rows, everything, 12)
    if ranked := [(name, f"{share:6.1%}") for name, share in result.importance.items() if share]:
        yield Heading("Chance that each sensor's failure is the one that loses a required variable")
        yield from clipped(("sensor", "chance"), ranked, everything, 20)


def _purchases(option: "Option", model: Model) -> list[str]:
    singles = [f"{name} ({kind})" if kind else name for name, kind in option.singles(model)]
    return [*(f"device {device}" for device in option.devices), *singles]


def design_view(design: "Design", everything: bool) -> Iterator[Section]:
    """What `design` prints."""
    yield Heading(f"{design.model.name}: {design.summary}")
    if design.status == "feasible" and design.mttf is None:
        yield "The search was stopped early. This design meets every requirement; a cheaper one may exist."
    most = 10**9 if everything else 4
    devices = [(d.device, listing(d.variables, most), d.cost, listing(d.needed_for, most)) for d in design.devices]
    yield Table(("new device", "reads", "cost", "needed for"), devices)
    rows = [(s.variable, s.type, s.cost, listing(s.needed_for, most)) for s in design.sensors if not s.device]
    yield from [""] * bool(devices and rows)
    yield Table(("new sensor", "type", "cost", "needed for"), rows)
    for blocker in design.blockers[: None if everything else 10]:
        yield Heading(f"Cannot meet: {blocker.requirement}")
        yield from (f"Why: {blocker.reason}.", f"To make it possible: {blocker.remedy}.")
    if len(design.blockers) > 10 and not everything:
        yield from ("", f"... and {len(design.blockers) - 10:,} more; --all lists them.")
    if design.alternatives:
        yield Heading("Other designs, in order of cost")
        yield Table(("cost", "new sensors"), [(o.cost, _purchases(o, design.model)) for o in design.alternatives])
    if design.pareto:
        yield Heading(f"Cost against MTTF ({'proved' if design.proved else 'heuristic'})")
        front = [(option.cost, option.mttf, _purchases(option, design.model) or "none") for option in design.pareto]
        yield from clipped(("cost", "MTTF", "new sensors"), front, everything)

"""What `readings` and `reconcile` show a person."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from sdif.model.errors import counted, listing, rows_text
from sdif.output.class_views import clipped
from sdif.output.history_views import totals_view
from sdif.output.terminal import Heading, Section, Table

if TYPE_CHECKING:
    from sdif.analyses.readings import ReadingTable
    from sdif.analyses.reconciliation import Estimate, Reconciliation, Sample
    from sdif.estimation.statistics.causes import Cause

_PREVIEW_ROWS, _PREVIEW_COLUMNS = 5, 8
_SPELLS_SHOWN = 4


def table_view(table: "ReadingTable", everything: bool) -> Iterator[Section]:
    """What `readings` prints."""
    yield Heading(f"{table.readings.file}: {table.summary}")
    several = len({part.sheet for part in table.layout}) > 1
    parts = [(part.sheet if several else "", part.place, part.heading[:40], *part[3:]) for part in table.layout]
    yield from clipped(("sheet", "place", "heading", "role", "sensor", "unit"), parts, everything, 60)
    header, rows = table._table()
    width = None if everything else _PREVIEW_COLUMNS
    yield Heading("The clean table")
    yield Table(header[:width], [row[:width] for row in rows[: None if everything else _PREVIEW_ROWS]])
    if not everything and (len(rows) > _PREVIEW_ROWS or len(header) > _PREVIEW_COLUMNS):
        yield "  ... and more; -o FILE writes all of it."


def reconciliation_view(result: "Reconciliation", everything: bool, detail: bool) -> Iterator[Section]:
    """What `reconcile` prints; with `detail`, also the estimates of a few rows."""
    size = len(result.times)
    yield Heading(f"{result.model.name}: {result.summary}")
    yield f"A sound row fails by chance {100 * result.alpha:g} % of the time."
    if result.left_out:
        yield f"NOT TESTED, as they cannot be evaluated: {listing(result.left_out)}."
    if not any(result.status(row) in ("passed", "failed") for row in range(size)):
        yield "NOTHING WAS TESTED, so this says nothing of the readings."
    if result.idle:
        yield _idle_text(result, everything)
    if size > 1:
        shown = range(size) if everything or size <= 30 else sorted(result.failed + result.unsolved)
        rows = [
            _sample_row(row, result._sample(row, with_residuals=False)) for row in shown[: None if everything else 30]
        ]
        yield Table(("row", "time", "mode", "chi-square", "limit", "test", "suspects", "dropped"), rows)
        if len(shown) > len(rows):
            yield f"  ... and {len(shown) - len(rows):,} more that need attention; --all lists every row."
        if len(result.failed) > 1:
            yield Heading("Suspects, by the number of failed rows")
            tally = Counter(_suspects_text(result.suspects(row), row in result._dead) for row in result.failed)
            yield from clipped(("sensor", "rows"), tally.most_common(), everything, 10)
    yield from _together_view(result, everything)
    if period := result.period:
        yield Heading(f"All rows together, with each stock carried over: {'passed' if period.passed else 'FAILED'}")
        yield f"Chi-square {period.chi_square:.4g} for {counted(period.redundancy, 'check')}."
        yield from totals_view(result.model, result.totals, everything)
    detailed = range(size) if everything else (result.failed or [size - 1])[: detail or size == 1]
    for row in detailed:
        yield from _sample_view(result, row, everything)
    if detail and size > len(detailed):
        yield from ("", "-o FILE writes the estimates for every row.")


def _idle_text(result: "Reconciliation", everything: bool) -> str:
    """One line on which flows were at rest, and when. Those that rested in the same rows are named together."""
    spells: dict[tuple[int, ...], list[str]] = {}
    for flow, rows in result.idle.items():
        spells.setdefault(tuple(rows), []).append(flow)
    texts = []
    for spell, flows in spells.items():
        when = f" in {rows_text(spell)}" if len(spell) < len(result.times) else " in every row" * (len(spell) > 1)
        texts.append(listing(flows, len(flows) if everything else _SPELLS_SHOWN) + when)
    if not everything and len(texts) > _SPELLS_SHOWN:
        texts[_SPELLS_SHOWN:] = ["--all lists the others"]
    return f"At rest: {'; '.join(texts)}."


def _together_view(result: "Reconciliation", everything: bool) -> Iterator[Section]:
    if steady := result.steady:
        yield Heading(f"{steady.rows:,} rows together: {'passed' if steady.passed else 'FAILED'}")
        yield f"Chi-square {steady.chi_square:.2f} for a lasting fault, against a limit of {steady.critical:.2f}."
        if steady.since is not None:
            yield f"It would most likely have begun at {row_text(result, steady.since)}."
            yield from _causes_view(steady.explanations, everything)
    if result.constants:
        yield Heading("Constants, fitted to all rows")
        rows = [
            (
                name,
                value,
                None if sigma is None else float(f"{sigma:.3g}"),
                "" if value is not None else "not fixed by these rows",
            )
            for name, (value, sigma) in result.constants.items()
        ]
        yield from clipped(("constant", "value", "sigma", ""), rows, everything)
    if (overall := result.overall) and overall.critical:
        yield (
            f"Together the rows {'pass' if overall.passed else 'FAIL'}: chi-square {overall.chi_square:.2f}, against "
            f"a limit of {overall.critical:.2f} for {counted(overall.redundancy, 'degree')} of freedom."
        )


def row_text(result: "Reconciliation", row: int) -> str:
    """A row's number from 1, with its time if it has one."""
    time = result.times[row]
    return f"row {row + 1}" if time is None else f"row {row + 1} ({time})"


def cause_text(cause: "Cause") -> str:
    """The faults of one explanation, each with its size."""
    faults = zip(cause.faults, cause.sizes, strict=True)
    return " and ".join(f"{name} {'dead' if math.isnan(size) else f'{size:+.4g}'}" for name, size in faults)


def _causes_view(causes: "Sequence[Cause] | None", everything: bool) -> Iterator[Section]:
    if causes is None:
        return
    if not causes:
        yield "No set of up to three faults was found that explains this; check the model and the sigmas."
        return
    rows = [
        (
            cause_text(cause),
            round(cause.chi_square, 2),
            "" if cause.possible else "needs a value outside its bounds",
        )
        for cause in causes
    ]
    yield Heading("Each of these would explain it")
    yield from clipped(("faults", "chi-square left", ""), rows, everything, 10)


def _verdict(sample: "Sample") -> str:
    return (
        sample.error
        if sample.passed is None
        else "not testable"
        if not sample.redundancy
        else "passed"
        if sample.passed
        else "FAILED"
    )


def _suspects_text(suspects: Sequence[str], dead: bool) -> str:
    return f"{' and '.join(suspects)} (dead)" if dead else " or ".join(suspects)


def _sample_row(row: int, sample: "Sample") -> tuple[object, ...]:
    numbers = (None if value is None else round(value, 2) for value in (sample.chi_square, sample.critical))
    return (
        row + 1,
        sample.time,
        sample.mode,
        *numbers,
        _verdict(sample),
        _suspects_text(sample.suspects, bool(sample.dead)),
        [b.sensor for b in sample.eliminated],
    )


def _estimate_row(name: str, estimate: "Estimate", sample: "Sample") -> tuple[object, ...]:
    value, sigma, reading, adjustment = estimate
    remarks = {
        "dead": name in sample.dead,
        "suspect": name in sample.suspects and name not in sample.dead,
        "at rest": name in sample.idle,
        "AMBIGUOUS": name in sample.ambiguous,
        "at its bound": name in sample.at_bound,
        "not checked": reading is not None and adjustment is None,
    }
    rounded = float(f"{sigma or 0:.3g}"), None if adjustment is None else round(adjustment, 2)
    return (name, reading, value, *rounded, [remark for remark, applies in remarks.items() if applies])


def _sample_view(result: "Reconciliation", row: int, everything: bool) -> Iterator[Section]:
    sample = result.sample(row)
    mode = f", in the mode {sample.mode}" if sample.mode else ""
    yield Heading(f"Row {row + 1}{'' if sample.time is None else f' ({sample.time})'}{mode}: {_verdict(sample)}")
    if sample.passed is None:
        return
    if sample.critical is not None:
        freedom = f"{counted(sample.redundancy, 'degree')} of freedom"
        yield f"Chi-square {sample.chi_square:.2f}, against a limit of {sample.critical:.2f} for {freedom}."
    if sample.dead:
        yield f"Taken as dead: {', '.join(sample.dead)}. The residuals and estimates are from the other readings."
    elif sample.suspects:
        yield f"Suspect: {' or '.join(sample.suspects)}{' (they cannot be told apart)' * (len(sample.suspects) > 1)}."
    for bias in sample.eliminated:
        doubt = f", if the fault is not in {' or '.join(bias.or_else)}" if bias.or_else else ""
        size = "dead" if math.isnan(bias.bias) else f"bias {bias.bias:+.4g} +/- {bias.sigma:.2g}"
        yield f"Dropped {bias.sensor}: {size}{doubt}."
    if sample.eliminated:
        yield f"The other readings {'pass' if sample.passed_after else 'still fail'}; the estimates are from those."
    if sample.passed is False:
        yield from _causes_view(sample.explanations, everything)
    if sample.residuals:
        yield Heading(f"Normalised residuals (threshold {sample.threshold:.2f})")
        ranked = sorted(sample.residuals, key=lambda residual: not residual.failed)
        rows = [(f"{r.value:+7.2f}", "FAILED" * r.failed, listing(r.sensors, 14)) for r in ranked]
        yield from clipped(("residual", "test", "sensors"), rows, everything, 15)
    yield Heading("Estimates")
    known = sorted(
        ((n, e) for n, e in sample.variables.items() if e.value is not None), key=lambda item: item[1].reading is None
    )
    estimates = [_estimate_row(name, estimate, sample) for name, estimate in known]
    yield from clipped(
        ("variable", "reading", "estimate", "sigma", "normalised adjustment", ""), estimates, everything, 60
    )
    yield from _rivals_view(sample, everything)
    if sample.unevaluated:
        yield Heading("Outputs that have no value")
        yield from clipped(("variable", "why"), list(sample.unevaluated.items()), everything, 10)
    if lost := [n for n, e in sample.variables.items() if e.value is None and n not in sample.unevaluated]:
        yield Heading("Not determined by this row, so not estimated")
        yield listing(lost, len(lost) if everything else 30)


def _rivals_view(sample: "Sample", everything: bool) -> Iterator[Section]:
    if sample.rivals:
        yield Heading("Other solutions fit about as well")
        header = ("variable", "estimate", *(f"at chi-square {rival.chi_square:.2f}" for rival in sample.rivals))
        rows = [
            (name, sample.variables[name].value, *(rival.values.get(name) for rival in sample.rivals))
            for name in sample.ambiguous
        ]
        yield from clipped(header, rows, everything, 15)

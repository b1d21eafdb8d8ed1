"""The report's account of readings: the tests over time, each sensor's adjustments, and the explanations."""

import math
from collections import Counter
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from sdif.estimation.statistics.thresholds import critical_value
from sdif.numerics.arrays import Array
from sdif.output.reading_views import cause_text, row_text
from sdif.output.svg import COLOURS, FAINT, INK, label, picture, rectangle, safe, shortened

if TYPE_CHECKING:
    from sdif.analyses.reconciliation import Reconciliation

_LEFT, _WIDTH, _HEIGHT, _STRIP = 190, 780, 170, 15
_BINS = 195  # More rows than this share a column of the pictures.
_DECADES = (-2, 2)  # Of the chi-square over its limit.
_SENSORS, _ROWS, _RIVALS = 60, 20, 4
_FULL_COLOUR = 4  # A normalised adjustment.
_LOW, _HIGH, _ALARM = COLOURS["redundant"], COLOURS["nonredundant"], COLOURS["unobservable"]


class Account(NamedTuple):
    """`rows` has the first rows that need attention, each with its explanations; `tally` counts the best ones."""

    tests: str
    adjustments: str
    rows: list[tuple[str, list[str]]]
    more: int
    tally: list[tuple[str, int]]
    lasting: list[str]


def account(result: "Reconciliation") -> Account:
    """What the report shows of reconciled readings."""
    shown, rows, tally = sorted(result.failed + result.unsolved), [], Counter[str]()
    explained = result.explanations()
    for causes in explained.values():
        best = [
            cause
            for cause in causes or ()
            if math.isclose(cause.chi_square, (causes or ())[0].chi_square, abs_tol=1e-4)
        ]
        tally[" or ".join(" and ".join(cause.faults) for cause in best) or "nothing found"] += 1
    for row in shown[:_ROWS]:
        sample = result.sample(row, explain=False)
        texts = [
            f"{cause_text(cause)} (leaves {cause.chi_square:.2f}{'' if cause.possible else '; outside its bounds'})"
            for cause in (sample.explanations or ())[:_RIVALS]
        ]
        if len(sample.explanations or ()) > _RIVALS:
            texts.append(f"{len(sample.explanations or ()) - _RIVALS} more")
        rows.append((row_text(result, row), texts or [sample.error or f"suspect: {' or '.join(sample.suspects)}"]))
    lasting = list(map(cause_text, result.steady.explanations or ())) if result.steady else []
    return Account(
        _tests(result), _adjustments(result), rows, len(shown) - len(rows), tally.most_common(_ROWS), lasting
    )


def _bins(result: "Reconciliation") -> list[Array]:
    return np.array_split(np.arange(len(result.times)), min(len(result.times), _BINS))


def _axis(result: "Reconciliation", y: float) -> list[str]:
    last = len(result.times) - 1
    return [
        label(_LEFT, y, row_text(result, 0)),
        label(_LEFT + _WIDTH, y, row_text(result, last) if last else "", "end"),
    ]


def _tests(result: "Reconciliation") -> str:
    fit, bins, (low, high), top = result._tested, _bins(result), _DECADES, 30
    limits = np.array([critical_value(number, result.alpha) for number in fit.redundancy.tolist()])
    ratio = np.where(fit.redundancy > 0, fit.chi_square / limits, np.nan)

    def height(value: float) -> float:
        return top + _HEIGHT * (high - min(max(math.log10(max(value, 10.0**low)), low), high)) / (high - low)

    parts = [label(_LEFT, 16, "● passed", fill=_LOW), label(_LEFT + 90, 16, "▲ failed", fill=_ALARM)]
    parts.append(label(_LEFT + 175, 16, "× not tested, or did not converge"))
    for decade in range(low, high + 1):
        y = height(10.0**decade)
        parts.append(f'<path d="M{_LEFT} {y:.1f}h{_WIDTH}" stroke="{FAINT if decade else INK}"/>')
        parts.append(label(_LEFT - 8, y + 4, f"{10.0**decade:g} × the limit" if decade else "the limit", "end"))
    for k, rows in enumerate(bins):
        x, values = _LEFT + _WIDTH * (k + 0.5) / len(bins), ratio[rows]
        # One mark for each height that the rows of this column reach.
        marks = {(round(height(value) / 3) * 3, value > 1) for value in values[np.isfinite(values)].tolist()}
        for y, failed in sorted(marks):
            dot = f'<circle cx="{x:.1f}" cy="{y}" r="2.2" fill="{_LOW}"/>'
            parts.append(f'<path d="M{x:.1f} {y - 4}l4 7h-8z" fill="{_ALARM}"/>' if failed else dot)
        if np.isnan(values).any():
            parts.append(label(x, top + _HEIGHT + 14, "×", "middle"))
    parts += _axis(result, top + _HEIGHT + 30)
    return picture("Chi-square of each row", _LEFT + _WIDTH + 90, top + _HEIGHT + 40, parts)


def _adjustments(result: "Reconciliation") -> str:
    """The sensors whose adjustments lean most to one side come first. Empty if none is checked."""
    values, bins = result._tested.adjustment, _bins(result)
    there, filled = np.isfinite(values), np.nan_to_num(values)
    means = filled.sum(axis=0) / np.maximum(there.sum(axis=0), 1)
    checked = sorted(np.flatnonzero(there.any(axis=0)).tolist(), key=lambda j: -round(abs(means[j]), 6))
    if not checked:
        return ""
    parts = [label(_LEFT, 16, "■ reads high", fill=_HIGH), label(_LEFT + 110, 16, "■ reads low", fill=_LOW)]
    parts.append(label(_LEFT + _WIDTH + 60, 16, "mean", "end"))
    if len(checked) > _SENSORS:
        parts.append(label(_LEFT + 220, 16, f"the {_SENSORS} of {len(checked):,} sensors that lean most"))
    width, y = _WIDTH / len(bins), 26
    for j in checked[:_SENSORS]:
        name = result._names[j]
        parts.append(f"<g><title>{safe(name)}</title>{label(_LEFT - 8, y + 11, shortened(name, 24), 'end')}</g>")
        for k, rows in enumerate(bins):
            # The sum over the root of the count is one sigma for a sound sensor, however many rows share a column.
            size = filled[rows, j].sum() / math.sqrt(max(there[rows, j].sum(), 1))
            if abs(size) > 1:
                paint = f'fill="{_HIGH if size > 0 else _LOW}" opacity="{min(abs(size) / _FULL_COLOUR, 1) ** 2:.2f}"'
                parts.append(rectangle(_LEFT + k * width, y, width, _STRIP, paint))
        parts.append(rectangle(_LEFT, y, _WIDTH, _STRIP, f'fill="none" stroke="{FAINT}"'))
        parts.append(label(_LEFT + _WIDTH + 60, y + 11, f"{means[j]:+.2f}", "end"))
        y += _STRIP
    return picture("Normalised adjustments", _LEFT + _WIDTH + 90, y + 26, [*parts, *_axis(result, y + 16)])

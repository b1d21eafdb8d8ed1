"""The pictures of a history: a sensor beside what the others say, and a timeline of the events."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from sdif.numerics.arrays import Array
from sdif.output.svg import COLOURS, FAINT, INK, PAPER, label, picture, rectangle, safe, shortened
from sdif.output.time_axis import TimeAxis, round_step

if TYPE_CHECKING:
    from sdif.analyses.monitor import Event, Monitoring

_WIDTH, _LEFT, _RIGHT = 920, 130, 890
_TOP, _LINE = 26, 20
_BINS = 380  # Each is drawn by its least and its largest value, so that a spike shows and a year stays small.
_READING, _OTHERS, _EVENT = COLOURS["unobservable"], COLOURS["redundant"], COLOURS["nonredundant"]
_MOST_LINES = 40


def _line(x: Array, values: Array, y: Array, colour: str) -> str:
    points, pen = [], "M"
    for rows in np.array_split(np.arange(len(x)), min(len(x), _BINS)):
        if not len(rows := rows[np.isfinite(values[rows])]):
            pen = "M"
            continue
        for row in sorted({rows[values[rows].argmin()], rows[values[rows].argmax()]}):
            points.append(f"{pen}{x[row]:.1f} {y[row]:.1f}")
            pen = "L"
    return f'<path d="{"".join(points)}" fill="none" stroke="{colour}" stroke-width="0.9"/>'


def _panel(axis: TimeAxis, top: float, height: float, series: Sequence[tuple[Array, str]]) -> Iterator[str]:
    values = np.concatenate([values[np.isfinite(values)] for values, _ in series])
    if not len(values):
        return
    low, high = float(values.min()), float(values.max())
    margin = (high - low) / 20 or abs(high) / 20 or 1
    low, high = low - margin, high + margin
    step = round_step(high - low, 4)
    for level in np.arange(np.ceil(low / step), high / step) * step + 0.0:
        y = top + height * (high - level) / (high - low)
        yield f'<path d="M{_LEFT} {y:.1f}H{_RIGHT}" stroke="{INK if level == 0 else FAINT}" stroke-width="0.6"/>'
        yield label(_LEFT - 6, y + 4, f"{level:.6g}", "end")
    for values, colour in series:
        yield _line(axis.x, values, top + height * (high - values) / (high - low), colour)


def _band(axis: TimeAxis, event: "Event", top: float, height: float, more: str) -> str:
    left, right = axis.x[event.first], axis.x[event.last]
    return rectangle(left, top, max(right - left, 2), height, more)


def sensor_chart(result: "Monitoring", sensor: str, events: Sequence["Event"]) -> str:
    """The readings and what the other sensors say; below, their difference. Each onset is marked."""
    axis = TimeAxis(result.readings.timestamps, _LEFT, _RIGHT)
    own, others = result.readings.values[:, result.readings.sensors.index(sensor)], result.others_say(sensor)
    checked = bool(np.isfinite(others).any())
    bottom = _TOP + (210 if checked else 120)
    parts = [_band(axis, event, _TOP, bottom - _TOP, f'fill="{_EVENT}" opacity="0.14"') for event in events]
    parts += [*axis.drawn(_TOP, bottom), *_panel(axis, _TOP, 120, [(others, _OTHERS), (own, _READING)])]
    parts.append(label(_LEFT, 14, f"— {shortened(sensor)} reads", fill=_READING))
    if checked:
        parts += [*_panel(axis, _TOP + 135, 75, [(own - others, INK)]), label(4, _TOP + 176, "difference")]
        parts.append(label(_LEFT + 250, 14, "— the other sensors say", fill=_OTHERS))
    parts.append(label(_RIGHT, 14, "▼ onset", "end", _EVENT))
    parts += [label(axis.x[event.first], _TOP + 2, "▼", "middle", _EVENT) for event in events]
    return picture(f"The readings of {sensor}", _WIDTH, bottom + 26, parts)


def timeline(result: "Monitoring") -> str:
    """A line for each name that is blamed, worst first. Upsets are grey bands across all."""
    axis = TimeAxis(result.readings.timestamps, _LEFT, _RIGHT)
    names = list(dict.fromkeys(event.faults[0] for event in result.blamed))[:_MOST_LINES]
    height = _LINE * max(len(names), 1)
    parts = [rectangle(_LEFT, 8 + k * _LINE, _RIGHT - _LEFT, _LINE, f'fill="{PAPER}"') for k in range(0, len(names), 2)]
    parts += axis.drawn(8, 8 + height)
    parts += [label(_LEFT - 6, 22 + k * _LINE, shortened(name, 17), "end") for k, name in enumerate(names)]
    for event in result.events:
        if event.kind == "upset":
            band = _band(axis, event, 8, height, f'fill="{INK}" opacity="0.25"')
        elif event.faults[0] in names:
            band = _band(axis, event, 12 + names.index(event.faults[0]) * _LINE, _LINE - 8, f'fill="{_EVENT}"')
        else:
            continue
        parts.append(f"<g><title>{safe(f'{event.kind}, from {result.time_of(event.first)}')}</title>{band}</g>")
    return picture("The events in order of time", _WIDTH, height + 34, parts)

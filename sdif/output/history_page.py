"""The morning page: the instruments to check, as HTML that needs no network and runs no script."""

from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from sdif.model.errors import listing
from sdif.output import history_views
from sdif.output.diagram.bubbles import Reading
from sdif.output.diagram.drawing import flowsheet
from sdif.output.history_charts import sensor_chart, timeline
from sdif.output.stream import inert
from sdif.output.templates import rendered
from sdif.version import VERSION

if TYPE_CHECKING:
    from sdif.analyses.monitor import Event, Monitoring
    from sdif.analyses.report import Review

_CHARTS, _EVENTS_OF_ONE = 20, 8


class Suspect(NamedTuple):
    """A sensor, leak or fault, with its `events`, how many `more` it has, and for a sensor a `chart`."""

    name: str
    events: list["Event"]
    more: int
    chart: str


class Latest(NamedTuple):
    """A sensor in the last row."""

    name: str
    reading: str
    others: str
    state: str


class Morning(NamedTuple):
    """What the sections on a history show."""

    result: "Monitoring"
    suspects: list[Suspect]
    timeline: str
    latest: list[Latest]
    flowsheet: str


def morning(result: "Monitoring", plant: "Review | None") -> Morning:
    """For this page, and for the report. The flowsheet is that of the `plant`."""
    by_name: dict[str, list[Event]] = {}
    for event in result.blamed:
        by_name.setdefault(event.faults[0], []).append(event)
    sensors = result.readings.sensors
    suspects = [
        Suspect(
            name,
            events[:_EVENTS_OF_ONE],
            max(0, len(events) - _EVENTS_OF_ONE),
            sensor_chart(result, name, events) if name in sensors and k < _CHARTS else "",
        )
        for k, (name, events) in enumerate(by_name.items())
    ]

    def latest(name: str, reading: float) -> Latest:
        wrong = [history_views.finding(result, event) for event in by_name.get(name, ()) if event.ongoing]
        state = "no reading" if np.isnan(reading) else "not checked" if name in result.unchecked else "no fault found"
        numbers = (reading, float(result.others_say(name)[-1]))
        texts = [
            f"{value:.5g}{history_views.unit_of(result.model, name)}" * bool(np.isfinite(value)) for value in numbers
        ]
        return Latest(name, texts[0], texts[1], listing(wrong) or state)

    last = list(map(latest, sensors, result.readings.values[-1].tolist()))
    wrong_now = {name for event in result.blamed if event.ongoing for name in event.faults}
    above = {
        name: Reading("" if np.isnan(value) else f"{value:.4g}", name in wrong_now)
        for name, value in zip(sensors, result.readings.values[-1].tolist(), strict=True)
    }
    drawn = flowsheet(plant._replace(design=None), plant.flowsheet, above) if plant and plant.flowsheet else ""
    return Morning(result, suspects, timeline(result) if result.events else "", last, drawn)


def history_page(result: "Monitoring", plant: "Review | None") -> str:
    """The text of an HTML file."""
    style = Path(__file__).with_name("report.css").read_text("utf-8")
    return inert(rendered("history_page.html", morning=morning(result, plant), style=style, version=VERSION))

"""`sdif monitor`: from a history of readings to the instruments to check."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sdif.engine.result import JsonObject, Result, plain, plain_fields, time_fields
from sdif.estimation.statistics.by_mode import Options
from sdif.history.events import Shift
from sdif.history.period import Total
from sdif.history.rows import History
from sdif.history.screening import Spell, runs
from sdif.history.stocks import with_previous
from sdif.history.survey import LEAST_ROWS, Survey, baseline_of, surveyed
from sdif.history.totals import Corrected, corrected
from sdif.model.errors import InputError, Problem, counted, listing, rows_text
from sdif.model.plant import Model
from sdif.model.readings import Readings
from sdif.model.runtime import own_settings, time_is_up
from sdif.numerics.arrays import Array

_ONGOING = 3  # Rows: an event that ends so near the end of the history may well go on.


class Event(NamedTuple):
    """Rows `first` to `last`, from 0. `or_else` names the single faults that fit about as well as `faults`.

    `size` is how much a sensor reads high, a leak loses, or a fault is; for a drift, in its last row. `sigmas` says
    how far it stands out of the noise. It is `ongoing` if it lasts to the end of the history.
    """

    kind: str
    faults: tuple[str, ...]
    or_else: tuple[str, ...]
    first: int
    last: int
    size: float | None = None
    sigmas: float | None = None
    ongoing: bool = False


class LearntSigma(NamedTuple):
    """In the terms of the model: as a share of the reading if `relative`. None where the readings cannot tell.

    `correlation` is that of the errors in successive rows.
    """

    stated: float
    learnt: float | None
    correlation: float | None
    relative: bool


@dataclass(frozen=True, repr=False, eq=False)
class Monitoring(Result):
    """`events` are in order of time. A sound history has one by a chance of about `alpha`.

    The `unchecked` sensors were only screened, and `untested` says in sentences what else could not be tested.
    """

    readings: Readings
    alpha: float
    events: tuple[Event, ...]
    sigmas: Mapping[str, LearntSigma]
    unchecked: tuple[str, ...]
    untested: tuple[str, ...]
    _corrected: Corrected
    _columns = (*Event._fields, "from", "until")

    @property
    def ok(self) -> bool:
        return not self.blamed

    @cached_property
    def blamed(self) -> list[Event]:
        """Worst first: what is still going on, and then what lasted; spikes come last."""

        def urgency(event: Event) -> tuple[bool, bool, float]:
            return not event.ongoing, event.kind == "spike", -(event.sigmas or event.last - event.first + 1)

        return sorted((event for event in self.events if event.kind != "upset"), key=urgency)

    @property
    def totals(self) -> Mapping[str, Total]:
        """Sums over the rows, without the readings that are blamed."""
        return self._corrected.totals

    def others_say(self, sensor: str) -> Array:
        """For each row, what the other sensors give for this one; NaN where they give nothing."""
        return self._corrected.others[:, self.readings.sensors.index(sensor)]

    @property
    def summary(self) -> str:
        rows, names = counted(len(self.readings.times), "row"), {event.faults for event in self.blamed}
        ongoing = len({event.faults for event in self.blamed if event.ongoing})
        found = (
            f"{len(names)} to check, {ongoing or 'none'} of them still wrong at the end" if names else "no fault found"
        )
        return f"{rows}: {found}{'; not everything could be tested' * bool(self.untested)}"

    def time_of(self, row: int) -> object:
        """The time of a row as it was given, or else its number from 1."""
        return f"row {row + 1}" if (time := self.readings.times[row]) is None else time

    def to_records(self) -> list[JsonObject]:
        return [
            plain_fields(event) | {"from": str(self.time_of(event.first)), "until": str(self.time_of(event.last))}
            for event in self.events
        ]

    def _fields(self) -> dict[str, object]:
        times, moments = self.readings.times, self.readings.timestamps
        events = [
            plain_fields(event)
            | {
                end: time_fields(times[row], moments[row])
                for end, row in (("from", event.first), ("until", event.last))
            }
            for event in self.events
        ]
        named = {key: plain(getattr(self, key)) for key in ("alpha", "sigmas", "totals", "unchecked", "untested")}
        return {"rows": len(times), "events": events, **named}


@own_settings()
def monitor_readings(model: Model, readings: Readings, sound: Readings | None, options: Options) -> Monitoring:
    """`monitor`, for readings that have been read."""
    if not 1e-12 <= options.alpha < 1:
        raise InputError("alpha must be above 0 and below 1, such as 0.05")
    given, notes = model, list[str]()
    if model.constants or model.correlations:
        notes.append("'constant' and 'correlation' statements are not used: each row and each sensor stands alone")
        model = replace(model, constants=(), correlations=())
    history, baseline = History(model, with_previous(model, readings), options), None
    if sound:
        baseline = baseline_of(History(model, with_previous(model, sound.for_sensors(readings.sensors)), options))
        if baseline is None:
            raise InputError(Problem(f"to learn from, at least {LEAST_ROWS} rows must test something", sound.file))
    survey = surveyed(history, baseline, options.alpha)
    found = corrected(history, survey)
    late = time_is_up()
    notes += ["the time limit was reached, so events may have been missed"] * late
    checked = dict(zip(history.directions, survey.checked.tolist(), strict=True))
    unchecked = tuple(name for name in readings.sensors if not checked[name])
    warnings = (*history.plants.warnings, *(sound.warnings if sound else ()))
    warnings += tuple(f"{model.file}: warning: {note}" for note in notes)
    untested = tuple(_untested(history, survey, unchecked, found, baseline is not None, late))
    events, sigmas = _events(history, survey), _sigmas(history, survey, readings.sensors)
    return Monitoring(given, warnings, readings, options.alpha, events, sigmas, unchecked, untested, found)


def _events(history: History, survey: Survey) -> tuple[Event, ...]:
    names, sensors = history.directions, len(history.columns)

    def of_shift(shift: Shift) -> Event:
        name = names[shift.direction]
        if shift.direction >= sensors:
            kind = "fault" if name in history.model.faults else "leak"
        else:
            kind = "spike" if shift.first == shift.last else "drift" if shift.ramp else "bias"
        rivals = tuple(names[k] for k in shift.or_else)
        return Event(kind, (name,), rivals, shift.first, shift.last, shift.size, shift.sigmas)

    def of_spell(spell: Spell) -> Event:
        return Event(spell.kind, (names[spell.column],), (), spell.first, spell.last, spell.size)

    events = [*map(of_shift, survey.shifts), *map(of_spell, survey.spells)]
    events += [Event("upset", (), (), first, last) for first, last in runs(survey.upset)]
    end = len(history.y) - _ONGOING
    events = [event._replace(ongoing=event.last >= end and event.kind != "spike") for event in events]
    return tuple(sorted(events, key=lambda event: (event.first, event.last, event.faults)))


def _sigmas(history: History, survey: Survey, sensors: list[str]) -> dict[str, LearntSigma]:
    found, meters, noise = {}, history.plants.parts[0].estimator.model.sensors, survey.noise
    for k, name in enumerate(sensors):
        stated, relative = meters[name].sigma, meters[name].relative
        own = history.readings.sigmas
        if stated is None or (own is not None and not np.isnan(own[:, k]).all()):
            stated, relative = float(np.nan_to_num(np.nanmedian(history.sigma[:, k]))), False
        found[name] = LearntSigma(stated, None, None, relative)
        if noise.known[k]:
            found[name] = LearntSigma(stated, stated * float(noise.scale[k]), float(noise.correlation[k]), relative)
    return found


def _untested(
    history: History, survey: Survey, unchecked: tuple[str, ...], found: Corrected, has_sound: bool, late: bool
) -> Iterator[str]:
    if late:
        yield f"The time limit was reached, with {survey.tested_rows:,} of {counted(len(history.y), 'row')} tested."
    elif not survey.tested_rows:
        yield "No reading is checked by another, so no bias, drift or leak could be found."
    elif unchecked:
        yield f"Nothing checks {listing(unchecked)}, so a bias or a drift there would go unseen."
    if 0 < survey.tested_rows < LEAST_ROWS and not has_sound:
        yield (
            f"Fewer than {LEAST_ROWS} rows test anything, which is too few to learn the noise from. "
            "The stated sigmas were taken as true, and the rows as independent."
        )
    if len(history.y) < LEAST_ROWS:
        yield "So few rows can hardly show a frozen value or a spike."
    if survey.tested_rows and found.unsolved:
        yield f"No estimates were found for {rows_text(found.unsolved)}."
    if history.plants.left_out:
        yield f"These equations cannot be evaluated, and test nothing: {listing(history.plants.left_out)}."

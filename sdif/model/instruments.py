"""What can fail: a sensor on its own, or a device with all its readings."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Mapping
from functools import cached_property
from typing import TypeAlias

from sdif.model.plant import Model
from sdif.model.records import Sensor, all_together

Counts: TypeAlias = Mapping[int, int]


class Instruments:
    """`counts` has the number at each *place*. A place is the column of a variable, for the single sensors on it, or
    a number past all columns, for a device. `devices` has the columns that each device reads, installed or not.

    >>> kit = Instruments({0: 1, 7: 1}, {7: (0, 1)})
    >>> kit.readings, kit.on([1]), kit.on([0, 1])
    ({0: 2, 1: 1}, [7], [0, 7])
    """

    def __init__(self, counts: Counts, devices: Mapping[int, Collection[int]] | None = None) -> None:
        self.counts, self.devices = counts, devices or {}

    def columns(self, place: int) -> Collection[int]:
        """What an instrument at this place reads."""
        return self.devices.get(place, (place,))

    @cached_property
    def places_on(self) -> dict[int, list[int]]:
        """For each measured column, the places that read it."""
        found = defaultdict(list)
        for place, number in sorted(self.counts.items()):
            for j in self.columns(place) if number else ():
                found[j].append(place)
        return dict(sorted(found.items()))

    @cached_property
    def readings(self) -> dict[int, int]:
        """For each measured column, how many instruments read it."""
        return {j: sum([self.counts[place] for place in places]) for j, places in self.places_on.items()}

    @cached_property
    def shared(self) -> list[int]:
        """The devices that are there and read several variables."""
        return [place for place, columns in self.devices.items() if self.counts.get(place) and len(columns) > 1]

    def on(self, columns: Iterable[int]) -> list[int]:
        """The instruments that read any of these columns: a place once for each."""
        places = sorted({place for j in columns for place in self.places_on.get(j, ())})
        return [place for place in places for _ in range(self.counts[place])]

    def with_more(self, places: Iterable[int]) -> "Instruments":
        """With one more instrument at each of these."""
        counts = Counter(self.counts)
        counts.update(places)
        return Instruments(dict(sorted(counts.items())), self.devices)


class Installed(Instruments):
    """The instruments of a model. Its devices on offer have places too, with nothing at them."""

    def __init__(self, model: Model) -> None:
        self.model = model
        meters: dict[str, list[tuple[int, Sensor]]] = defaultdict(list)
        counts, self._singles = {}, {}
        for name, sensor in model.sensors.items():
            j, kinds = model.index[name], model.sensor_types.get(name, (sensor,))
            if singles := [kind for kind in kinds if not kind.device]:
                self._singles[j] = sensor if len(singles) == len(kinds) else all_together(singles)
                counts[j] = self._singles[j].number
            for kind in (kind for kind in kinds if kind.device):
                meters[kind.device].append((j, kind))
        offered = model.devices_on_offer if model.candidate_devices else {}
        self.device_places = {name: place for place, name in enumerate([*meters, *offered], len(model.variables))}
        devices = {self.device_places[name]: sorted({j for j, _ in own}) for name, own in meters.items()}
        counts |= dict.fromkeys(devices, 1)
        devices |= {self.device_places[name]: sorted(map(model.index.__getitem__, offered[name])) for name in offered}
        self._device_rates = {self.device_places[name]: own[0][1].failure_rate for name, own in meters.items()}
        self._device_names = list(self.device_places)
        super().__init__(dict(sorted(counts.items())), devices)

    def name(self, place: int) -> str:
        """That of the variable, or of the device; with the word `device` before it if a variable has that name too."""
        variables = self.model.variables
        if place < len(variables):
            return variables[place]
        name = self._device_names[place - len(variables)]
        return f"device {name}" if name in self.model.index else name

    @property
    def failure_rates(self) -> dict[int, float | None]:
        """Of one instrument at each place that has any, as far as the model gives them."""
        return dict(
            sorted(({j: sensor.failure_rate for j, sensor in self._singles.items()} | self._device_rates).items())
        )


def read_by(model: Model, instrument: str) -> list[str]:
    """The variables that an installed instrument reads, given its `Installed.name`."""
    if instrument in model.index:
        return [instrument]
    names = {instrument, instrument.removeprefix("device ")}
    return [name for name in model.sensors if any(meter.device in names for meter in model.meters(name))]

"""Devices: what their readings have in common, and those that are on offer."""

from collections import defaultdict
from collections.abc import Mapping

from sdif.model import limits
from sdif.model.frozen import Frozen
from sdif.model.records import Candidate, Sensor
from sdif.readers.common.attributes import record_of
from sdif.readers.eqn.stated import Given, Stated, record, values_of
from sdif.readers.eqn.statement import Mistake, Statement

_OF_THE_WHOLE = ("cost", "failure_rate")


class Devices:
    """The devices that `measured` and `candidate` statements name."""

    def __init__(self) -> None:
        # kind of statement, device -> variable -> attribute
        self.readings: dict[tuple[str, str], dict[str, Given]] = defaultdict(dict)
        self.whole: dict[tuple[str, str], Given] = defaultdict(dict)
        self.first_named: dict[tuple[str, str], tuple[int, Statement]] = {}

    def reading(self, kind: str, device: str, variable: str, at: int, st: Statement) -> Given:
        """The attributes so far of the device's reading of this variable."""
        own = self.readings[kind, device]
        self.first_named.setdefault((kind, device), (at, st))
        if variable not in own and len(own) >= limits.DEVICE_READINGS:
            raise Mistake(f"the device '{device}' is past the limit of {limits.DEVICE_READINGS:,} readings", at)
        return own.setdefault(variable, {})

    def note(self, kind: str, device: str, stated: Stated, at: int, st: Statement) -> None:
        """A cost or a failure rate that is stated for any reading is that of the whole device."""
        if st.tokens[at] in _OF_THE_WHOLE:
            record(self.whole[kind, device], device, stated._replace(family=False), at, st)
        elif st.tokens[at] == "max_count" and stated.value != 1:
            message = "max_count is for single sensors: a device is bought once, whatever else reads its variables"
            raise Mistake(f"{message}. Offer a second under another name", at)

    def installed(self, sensor: Sensor) -> Sensor:
        """The sensor, with the failure rate of its device."""
        rate = self.whole["measured", sensor.device].get("failure_rate") if sensor.device else None
        return sensor._replace(failure_rate=rate.value) if rate and isinstance(rate.value, float) else sensor

    def mismatches(self) -> list[tuple[Mistake, Statement]]:
        """A device that is installed is on offer no longer, so readings that it only offers would be lost."""
        found = []
        for (kind, device), (at, st) in self.first_named.items():
            installed = self.readings.get(("measured", device))
            if kind == "candidate" and installed and self.readings[kind, device].keys() - installed.keys():
                message = f"the device '{device}' is installed, so its further readings are not on offer"
                found.append((Mistake(f"{message}; offer them under another name", at), st))
        return found

    def on_offer(self) -> dict[str, Mapping[str, Candidate]]:
        """See `Model.candidate_devices`."""
        return {
            device: Frozen(
                (name, record_of(Candidate, values_of(given | self.whole[kind, device]))) for name, given in own.items()
            )
            for (kind, device), own in self.readings.items()
            if kind == "candidate"
        }

"""What the user states about a file of readings."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from sdif.model.errors import InputError, did_you_mean
from sdif.model.plant import Model
from sdif.readers.exports.words import Role, role_of
from sdif.readers.tables.grid import TableOptions


class ReadingOptions(NamedTuple):
    """As the arguments of `sdif.readings`."""

    table: TableOptions = TableOptions()
    every: str | None = None
    dates: str | None = None
    good: Sequence[object] = ()
    roles: Mapping[str, str] | None = None
    units: Mapping[str, str] | None = None
    timezone: str | None = None
    missing: Sequence[object] = ()


class Stated:
    """A stated role takes the place of the heading, and is then read as one."""

    def __init__(self, roles: Mapping[str, str], model: Model) -> None:
        self._roles = {_key(place): str(role).strip() for place, role in roles.items()}
        self.unmet = {_key(place): str(place) for place in roles}
        for role in self._roles.values():
            if role not in list(Role) and not role_of(role):
                try:
                    model.resolve(re.sub(r"#\d+$", "", role))
                except InputError:
                    roles_text = "time, sensor, value, quality, unit, sigma, mode, statistic, note or sample"
                    hint = did_you_mean(role, [*Role, *model.sensors])
                    raise InputError(f"'{role}' is neither a sensor nor a role ({roles_text}){hint}") from None

    def __bool__(self) -> bool:
        return bool(self._roles)

    def of(self, *places: str) -> str | None:
        """For a column or a row, given by its name in the file and by its heading."""
        for key in map(_key, places if self._roles else ()):
            if key in self._roles:
                self.unmet.pop(key, None)
                return self._roles[key]
        return None


def _key(place: object) -> str:
    return " ".join(str(place).casefold().split())

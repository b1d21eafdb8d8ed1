"""Which sensor a heading or a cell means: by name or tag, also inside a server's path, and with a suffix or a unit."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from sdif.model.plant import Model
from sdif.readers.exports.tag_units import is_unit, unit_in_tag
from sdif.readers.exports.words import Role, role_of

_LONGEST = 300
_BRACKETED = re.compile(r"(.+?) ?[(\[]((?:[^()\[\]]|\([^()]*\))*)[)\]]")
_TRAILING_UNIT = re.compile(r"(.+?)(?:,| in|) (\S*(?:[^\W\d][23²³]?/[^\W\d]|[%°])\S*)")
_NUMBERED = re.compile(r"(.+?) ?#(\d{1,3})")
_STEP = re.compile(r"[\\/.:!|\]=;]+")  # Between the parts of a path.
_GAP = re.compile(r"[\s\\/.:|_,-]+")
_BLOCK = re.compile(r"daca|pida|(ai|pid|in)\d*", re.IGNORECASE)  # Function blocks, between a tag and its PV.


class Mention(NamedTuple):
    """`variables` has more than one if the text is ambiguous. `meters` are those of its sensors, from 1, that the text
    may mean. `aspect` is the heading that says what of the sensor this is. It is `exact` if no path was left off.

    `doubt` is a part of a tag that may be a unit, but is not taken as one.
    """

    variables: tuple[str, ...]
    meters: tuple[int, ...]
    unit: str = ""
    aspect: str = ""
    exact: bool = True
    doubt: str = ""

    @property
    def sensor(self) -> tuple[tuple[str, ...], tuple[int, ...]]:
        return self.variables, self.meters


def loose(name: str) -> str:
    """A separator between two digits is kept: F1_2 is not F12."""
    return re.sub(
        r"(?<![0-9])_|_(?![0-9])", "", re.sub(r"[\s_–‑-]+", "_", unicodedata.normalize("NFKC", name).casefold())
    )


def without_unit(text: str) -> tuple[str, str]:
    """A heading such as "feed (kg/h)" as its name and its unit."""
    found = _BRACKETED.fullmatch(text[:_LONGEST])
    return (found[1], found[2].strip()) if found else (text, "")


class Names:
    """Finds the sensor that a text names, by its variable or its tag, or by one of the further `spellings`."""

    def __init__(self, model: Model, spellings: Sequence[tuple[str, str]] = ()) -> None:
        self.model = model
        tagged = [(sensor.tag, name) for name in model.sensors for sensor in model.meters(name) if sensor.tag]
        self.exact: dict[str, set[str]] = defaultdict(set)
        self._loose: dict[str, set[str]] = defaultdict(set)
        self._found: dict[str, Mention | None] = {}
        for spelling, name in [*tagged, *((name, name) for name in model.variables)]:
            self.exact[spelling].add(name)
            self._loose[loose(spelling)].add(name)
        self._add(spellings)

    def _add(self, spellings: Sequence[tuple[str, str]]) -> None:
        tags = (
            {loose(meter.tag) for name in self.model.sensors for meter in self.model.meters(name)} if spellings else ()
        )
        for spelling, name in spellings:
            if loose(spelling) not in tags and spelling not in self.model.sensors:
                self.exact[spelling].add(name)
                self._loose[loose(spelling)].add(name)

    def within(self, stream: str) -> "Names | None":
        """Names in which `x[feed,Fe]` is also `x Fe` or `Fe`, and `T_feed` also `T`; None if no sensor is of the
        stream."""
        spellings, own = [], loose(stream.strip())
        for name in self.model.sensors if own else ():
            parts = [part for part in re.split(r"[\[\],]" if "[" in name else r"[_.]", name) if part]
            rest = [part for part in parts if loose(part) != own]
            if rest and len(rest) == len(parts) - 1:
                forms = [
                    " ".join(rest),
                    *([f"{rest[0]}[{','.join(rest[1:])}]", " ".join(rest[1:])] if rest[1:] else ()),
                ]
                spellings += [(form, name) for form in forms]
        return Names(self.model, spellings) if spellings else None

    def find(self, text: str) -> Mention | None:
        """
        >>> import sdif
        >>> names = Names(sdif.parse('a = b\\nmeasured a with tag = "FI-101"'))
        >>> names.find(r"\\\\PI01\\FI101.PV - Quality")
        Mention(variables=('a',), meters=(1,), unit='', aspect='Quality', exact=False, doubt='')
        """
        if text not in self._found:
            found = self._whole(text) or (self._with_unit(text) if len(text) <= _LONGEST else None)
            self._found[text] = self._with_unit_of_tag(found) if found and found.variables else None
        return self._found[text]

    def _with_unit_of_tag(self, found: Mention) -> Mention:
        """A logger's name for a channel, which is then its tag, may have the unit in it."""
        name = found.variables[0]
        attributes, tag = self.model.attributes.get(name), self.model.meters(name)[found.meters[0] - 1].tag
        if found.unit or not tag or not attributes or not attributes.unit:
            return found
        return found._replace(**unit_in_tag(tag[:_LONGEST], attributes.unit)._asdict())

    def _whole(self, text: str) -> Mention | None:
        """The name of a variable with no sensor gives a mention of none, which ends the search."""
        numbered = _NUMBERED.fullmatch(text[:_LONGEST])
        for plain in (text, numbered[1]) if numbered else (text,):
            if found := self.exact.get(plain) or self._loose.get(loose(plain)):
                variables = tuple(sorted(found & self.model.sensors.keys()))
                meters = self._meters(variables[0], plain) if variables else ()
                if plain is not text and numbered and int(numbered[2]) in meters:
                    meters = (int(numbered[2]), *(k for k in meters if k != int(numbered[2])))
                return Mention(variables, meters)
        return None

    def _meters(self, name: str, text: str) -> tuple[int, ...]:
        """Those whose tag this is, or else any."""
        meters = self.model.meters(name)
        tagged = [k for k, meter in enumerate(meters, 1) if meter.tag and loose(meter.tag) == loose(text)]
        return tuple(tagged if tagged and name in self.model.sensor_types else range(1, len(meters) + 1))

    def _with_unit(self, text: str) -> Mention | None:
        head, inside = without_unit(text)
        if inside and (role := role_of(head)) and (found := self._whole(inside)):  # Avg(FI-101)
            return found._replace(aspect=head if role is not Role.SENSOR else "", exact=False)
        if not inside and (trailing := _TRAILING_UNIT.fullmatch(text)):
            head, inside = trailing[1], trailing[2]
        # Inlet, °F (S/N 111)
        name, _, unit = (part.strip() for part in head.rpartition(","))
        if name and not self._whole(head) and not role_of(unit) and (found := self._whole(name)) and is_unit(unit):
            return found._replace(unit=unit, aspect=inside if role_of(inside) else "")
        if not inside or not (found := self._whole(head) or self._with_aspect(head)):
            return self._with_aspect(text)
        if role_of(found.aspect) is Role.SIGMA:
            return found._replace(aspect=f"{found.aspect} ({inside})")
        # FI-101 (Avg); but "min" may as well be a unit, and "Q" or "Hi" anything.
        if not found.aspect and role_of(inside) and inside != "min" and len(inside) > 1:
            return found._replace(aspect=inside, exact=False)
        return found._replace(unit=inside)

    def _with_aspect(self, text: str) -> Mention | None:
        gaps = list(_GAP.finditer(text))
        for gap in gaps[-3:]:
            head, aspect = text[: gap.start()], text[gap.end() :]
            if role_of(aspect) and (found := self._whole(head) or self._in_path(head)):
                return found._replace(aspect=aspect, exact=False)
        for gap in gaps[:2]:
            aspect, rest = text[: gap.start()].rstrip(), text[gap.end() :].removeprefix("of ")
            # A prefix of a letter or two is a quantity: Q_feed is no quality, and SP_feed is caught as no sensor.
            if len(aspect) > 2 and (role := role_of(aspect)) and (found := self._whole(rest)):
                return found._replace(aspect=aspect if role is not Role.SENSOR else "", exact=False)
        return self._in_path(text)

    def _in_path(self, text: str) -> Mention | None:
        """A path ends with its tag, or with the blocks that lead to its value. One that names two sensors is a sum."""
        while (steps := list(_STEP.finditer(text))) and (
            role_of(last := text[steps[-1].end() :]) is Role.VALUE or _BLOCK.fullmatch(last)
        ):
            text = text[: steps[-1].start()]
            if found := self._whole(text):
                return found._replace(exact=False)
        for step in steps:
            if found := self._whole(text[step.end() :].strip()):
                before = _STEP.split(text[: step.start()])
                return None if any(self._whole(part.strip()) for part in before) else found._replace(exact=False)
        return None

"""Errors that name the place and the cause, and the phrases that messages share."""

import difflib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import groupby

_LEAST_PERCENT, _MOST_PERCENT = 1e-4, 1_000_000
_RUNS_SHOWN = 5


@dataclass(frozen=True)
class Problem:
    """One fault in the input. Lines and columns count from 1; 0 means that there is no such place."""

    message: str
    file: str = ""
    line: int = 0
    column: int = 0
    text: str = ""
    severity: str = "error"
    note: "Problem | None" = None  # A second place, such as the line of a template.

    def __str__(self) -> str:
        place = f"{self.file}:{self.line}:{max(self.column, 1)}" if self.line else self.file
        head = printable(f"{place or 'sdif'}: {self.severity}: {self.message}")
        if not self.text:
            return head
        start = max(0, self.column - 80)
        lead = "..." if start else ""
        shown = lead + printable(self.text[start : start + 160]) + ("..." if len(self.text) > start + 160 else "")
        marked = f"{head}\n  {shown}\n  {' ' * (len(lead) + max(self.column, 1) - 1 - start)}^"
        return f"{marked}\n{self.note}" if self.note else marked


class InputError(ValueError):
    """The model, the readings or an argument cannot be used. `problems` lists each fault."""

    def __init__(self, *problems: Problem | str) -> None:
        super().__init__(*problems)
        self.problems = tuple(Problem(p) if isinstance(p, str) else p for p in problems)

    def __str__(self) -> str:
        return "\n".join(map(str, self.problems))


def printable(text: str) -> str:
    """The text with a space for each control character, so that it cannot steer a terminal."""
    return text if text.isprintable() else "".join(c if c.isprintable() else " " for c in text)


def did_you_mean(name: str, known: Iterable[str]) -> str:
    """A suffix for a message that suggests the nearest known name, or nothing.

    >>> did_you_mean("vapor", ["feed", "vapour"])
    "; did you mean 'vapour'?"
    """
    name = name[:100].casefold()
    near = {other.casefold(): other for other in known if abs(len(other) - len(name)) <= 3}
    pool = list(near) if len(near) < 5000 else [o for o in near if o[:2] == name[:2] or o[-2:] == name[-2:]][:5000]
    best = [name] if name in near else difflib.get_close_matches(name, pool, 1, 0.5 if len(name) < 3 else 0.6)
    return f"; did you mean '{near[best[0]]}'?" if best else ""


def listing(names: Sequence[str], most: int = 8) -> str:
    """Names joined by commas, cut short when there are many."""
    if len(names) <= most:
        return ", ".join(names)
    return f"{', '.join(names[:most])} and {len(names) - most:,} more"


def counted(number: int, noun: str) -> str:
    """The number with its noun, in the plural where needed."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def percent(share: float, digits: int = 3) -> str:
    """A share as people write it, with no power of ten.

    >>> percent(72.04, 2), percent(0.01234), percent(3e-9), percent(1e9)
    ('7,200 %', '1.23 %', 'under 0.0001 %', 'over 1,000,000 %')
    """
    value = float(f"{100 * share:.{digits}g}")
    if 0 < value < _LEAST_PERCENT:
        return f"under {_LEAST_PERCENT:g} %"
    return f"over {_MOST_PERCENT:,} %" if value > _MOST_PERCENT else f"{value:,.15g} %"


class NoWitnessError(RuntimeError):
    """No solution of the equations was found, and this question cannot be answered without one."""


def rows_text(rows: Iterable[int]) -> str:
    """Rows that are counted from 0, as a person counts them, with each run as a range.

    >>> rows_text([0, 4, 5, 6])
    'rows 1, 5 to 7'
    """
    numbers = sorted(row + 1 for row in rows)
    runs = [[number for _, number in run] for _, run in groupby(enumerate(numbers), lambda pair: pair[1] - pair[0])]
    texts = [f"{run[0]} to {run[-1]}" if len(run) > 1 else str(run[0]) for run in runs]
    return f"row{'s' * (len(numbers) > 1)} {listing(texts, _RUNS_SHOWN)}"

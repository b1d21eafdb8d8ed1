"""Names that are probably misspelt. A misspelt variable is a new unknown, and silently changes every verdict."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence

from sdif.model import limits
from sdif.model.errors import Problem, did_you_mean
from sdif.model.records import Stream

_DIGITS = re.compile(r"\d+")
_IDLE_UNDERSCORE = re.compile(r"(?<!\d)_|_(?!\d)")  # Between two numbers it matters: P12 is not p1_2.
_LOOK_ALIKE = str.maketrans("OlIµ", "011μ")


def likely_typos(once: Sequence[str], others: Iterable[str]) -> list[tuple[str, str]]:
    """Pairs of a name used once and another name that it nearly matches.

    Names that differ in their numbers or in one capital (x1A, x2A, x1B) are a family, not a slip.

    >>> likely_typos(["vapor", "x2A", "TO", "P12"], ["vapour", "x1A", "x2B", "T0", "p1_2"])
    [('vapor', 'vapour'), ('TO', 'T0')]
    """
    if not once:
        return []
    names = list(others)
    lines = "\n".join(names)  # One pass over all names is far quicker than one over each.
    folded = dict(zip(_fold(lines).split("\n"), names, strict=False))
    patterns: dict[str, set[str]] = defaultdict(set)
    for pattern, other in zip(_DIGITS.sub("#", lines).split("\n"), names, strict=False):
        patterns[pattern].add(other)
    shortened: dict[str, list[str]] = {}
    for pattern in patterns:
        for key in _deletions(pattern):
            shortened.setdefault(key, []).append(pattern)
    pairs = []
    for name in once:
        found = folded.get(_fold(name)) if len(name) > 1 else None
        pattern, numbers = _DIGITS.sub("#", name), _DIGITS.findall(name)
        for near in () if found else (p for key in _deletions(pattern) for p in shortened.get(key, ())):
            if near.count("#") == pattern.count("#") == len(numbers) and _is_slip(pattern, near):
                other = "".join(a + b for a, b in zip(near.split("#"), [*numbers, ""], strict=True))
                if other in patterns[near]:
                    found = other
                    break
        if found:
            pairs.append((name, found))
            if len(pairs) == limits.ERRORS_SHOWN:
                break
    return pairs


def _fold(name: str) -> str:
    if "_" in name:
        name = _IDLE_UNDERSCORE.sub("", name)
    return name.translate(_LOOK_ALIKE).casefold().replace("l", "1").replace("i", "1").replace("o", "0")


def _deletions(pattern: str) -> Iterator[str]:
    yield pattern
    if len(pattern) <= 60:
        yield from (pattern[:i] + pattern[i + 1 :] for i, c in enumerate(pattern) if c != "#")


def _is_slip(a: str, b: str) -> bool:
    if a == b or max(sum(map(str.isalpha, name.partition("[")[0])) for name in (a, b)) < 4:
        return False
    if a.partition("[")[2] != b.partition("[")[2]:
        return False
    if _differ_in_a_short_part(a, b):
        return False
    changed = [i for i, (x, y) in enumerate(zip(a, b, strict=False)) if x != y]
    if len(a) != len(b):
        return bool(changed) or not max(a, b, key=len)[-1].isupper()
    if len(changed) == 1:
        i = changed[0]
        return a[i].islower() and a[max(i - 1, 0) : i].isalpha() and a[max(i - 2, 0) : i].islower()
    return len(changed) == 2 and changed[1] == changed[0] + 1


def _differ_in_a_short_part(a: str, b: str) -> bool:
    """`eta_hp`, `eta_ip` and `eta_p` are a family: a part of one or two letters is a subscript, and no word."""
    first, second = (re.split(r"[_.]", name.partition("[")[0]) for name in (a, b))
    different = [(x, y) for x, y in zip(first, second, strict=False) if x != y]
    return len(first) == len(second) > 1 and len(different) == 1 and max(map(len, different[0])) <= 2


def dead_ends(streams: Sequence[Stream], file: str) -> list[Problem]:
    """A warning for each node with a single stream: its balance makes that flow zero, which is rarely meant."""
    ends = Counter(node for stream in streams for node in (stream.source, stream.target))
    warnings: list[Problem] = []
    for stream in streams:
        for node in (stream.source, stream.target):
            if node is not None and ends[node] == 1 and len(warnings) < 5:
                hint = did_you_mean(node, (other for other in ends if other and other != node))
                message = f"'{stream.name}' is the only stream at the node '{node}', so its flow is zero"
                advice = hint or "; leave that end empty for the environment"
                warnings.append(Problem(message + advice, file, stream.line, severity="warning"))
    return warnings

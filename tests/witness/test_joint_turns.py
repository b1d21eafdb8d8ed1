"""Classes that change only with several switches turned together. The reference tries every combination of sides."""

import random
import re
from itertools import product

import numpy as np
import pytest

import sdif
from sdif.witness.crossing import Crossing
from sdif.witness.joint_turns import JointTurns
from sdif.witness.search import Search
from sdif.witness.start import Origin

SHARE_MEASURED = {"a": 0.85, "b": 0.6, "x": 0.3}


def limiters(seed, lengths=(5, 7)):
    """Units in series that multiply a signal x by a, and limit it by b. Returns the text and the classes."""
    rng = random.Random(seed)
    count = rng.randint(*lengths)
    names = ["x0", *(name for k in range(count) for name in (f"a{k}", f"b{k}", f"x{k + 1}"))]
    measured = [name for name in names if rng.random() < SHARE_MEASURED[name[0]]] or ["x0"]
    lines = [f"x{k + 1} = {rng.choice(['max', 'min'])}(a{k}*x{k}, b{k})" for k in range(count)]
    for name in names:
        lines.append(f"variable {name} with min = 0" + (f", guess = {rng.randint(1, 30)}" if seed % 2 else ""))
    found = [classes_on(sides, names, measured) for sides in product((True, False), repeat=count)]
    kinds = {name: {own[name] for own in found} for name in names}
    text = "\n".join([*lines, f"measured {', '.join(measured)}"])
    return text, {name: own.pop() if len(own) == 1 else "unknown" for name, own in kinds.items()}


def classes_on(sides, names, measured):
    """In logarithms, each side is linear."""
    slopes = dict(zip(names, np.eye(len(names)), strict=True))
    for k, passes in enumerate(sides):
        slopes[f"x{k + 1}"] = slopes[f"a{k}"] + slopes[f"x{k}"] if passes else slopes[f"b{k}"]

    def follows(name):
        others = [np.zeros(len(names)), *(slopes[other] for other in measured if other != name)]
        return np.linalg.matrix_rank([*others, slopes[name]]) == np.linalg.matrix_rank(others)

    words = {True: ("nonredundant", "redundant"), False: ("unobservable", "observable")}
    return {name: words[name in measured][int(follows(name))] for name in names}


@pytest.mark.parametrize("seed", [0, 3, 44])
def test_limiters_in_series_have_the_classes_of_all_their_combinations(seed):
    text, expected = limiters(seed)
    result = sdif.analyse(sdif.parse(text))
    assert {name: verdict.kind for name, verdict in result.variables.items()} == expected
    assert not result.warnings


def test_a_hundred_switches_are_turned_many_at_a_time():
    texts, expected = [], {}
    for part in range(50):
        text, own = limiters(part, lengths=(2, 2))
        texts.append(re.sub(r"\b[abx]\d\b", rf"\g<0>[{part}]", text))
        expected |= {f"{name}[{part}]": kind for name, kind in own.items()}
    result = sdif.analyse(sdif.parse("\n".join([*texts, "c[i] = c[i-1] + 1 for i in 1..50"])))
    assert {name: result[name].kind for name in expected} == expected


# At the guesses, each floor is above the signal that comes to it.
FLOORS = """
    x1 = max(x0, b0)
    x2 = max(x1, b1)
    x3 = max(x2, b2)
    x4 = max(x3, b3)
    x5 = max(x4, b4)
    variable x0, x1, x2, x3, x4, x5 with guess = 1
    variable b0 with guess = 2
    variable b1 with guess = 3
    variable b2 with guess = 4
    variable b3 with guess = 5
    variable b4 with guess = 6
    measured x5
"""


def test_a_signal_shows_only_if_it_passes_five_floors():
    assert sdif.analyse(sdif.parse(FLOORS))["x0"].note == "observable in one regime, unobservable in another"


def test_a_verdict_is_put_in_doubt_if_the_switches_could_not_be_turned_together(monkeypatch):
    to = Crossing.to
    monkeypatch.setattr(Crossing, "to", lambda self, sides, origin: to(self, sides, origin) if len(sides) < 2 else None)
    result = sdif.analyse(sdif.parse(FLOORS))
    (warning,) = result.warnings
    assert result["x0"].kind == "unobservable" and "not reached" in result["x0"].note
    assert "not reached" in warning and "x0" in warning


def test_as_few_switches_as_will_do_are_proposed_if_a_whole_combination_is_out_of_reach():
    search = Search(sdif.parse("y = max(a, b)\nz = max(y, c)\np = max(u, v)\nmeasured z"), 0)
    origin = Origin({"a": 1, "b": 2, "c": 3, "y": 2, "z": 3, "u": 1, "v": 2, "p": 2}, {}, False)
    turns = JointTurns(Crossing(search, False), origin, dict.fromkeys(range(3), -1), [0, 1, 2])
    turns.cover({1: 1})
    assert search.model.names(turns.in_doubt) == ("a",)
    assert list(turns.proposals()) == [{0: 1, 1: 1, 2: 1}, {0: 1, 1: 1, 2: -1}, {0: 1, 1: 1}]

"""Classes that change only with several switches turned together. The reference tries every combination of sides."""

import random
from itertools import product

import numpy as np
import pytest

import sdif
from sdif.witness.crossing import Crossing

SHARE_MEASURED = {"a": 0.85, "b": 0.6, "x": 0.3}


def limiters(seed):
    """Units in series that multiply a signal x by a, and limit it by b. Returns the text and the classes."""
    rng = random.Random(seed)
    count = rng.randint(5, 7)
    names = ["x0", *(name for k in range(count) for name in (f"a{k}", f"b{k}", f"x{k + 1}"))]
    measured = [name for name in names if rng.random() < SHARE_MEASURED[name[0]]]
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
        others = [slopes[other] for other in measured if other != name]
        return np.linalg.matrix_rank([*others, slopes[name]]) == np.linalg.matrix_rank(others)

    words = {True: ("nonredundant", "redundant"), False: ("unobservable", "observable")}
    return {name: words[name in measured][int(follows(name))] for name in names}


@pytest.mark.parametrize("seed", [0, 3, 44])  # In the last, a switch that is left free undoes the change.
def test_limiters_in_series_have_the_classes_of_all_their_combinations(seed):
    text, expected = limiters(seed)
    result = sdif.analyse(sdif.parse(text))
    assert {name: verdict.kind for name, verdict in result.variables.items()} == expected
    assert not result.warnings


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


def test_switches_that_could_not_be_turned_together_are_named(monkeypatch):
    to = Crossing.to
    monkeypatch.setattr(Crossing, "to", lambda self, sides, origin: to(self, sides, origin) if len(sides) < 2 else None)
    result = sdif.analyse(sdif.parse(FLOORS))
    (warning,) = result.warnings
    assert result["x0"].kind == "unobservable"
    assert "turned together" in warning and "x0" in warning

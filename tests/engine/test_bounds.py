"""Bounds that a linear model cannot keep, against the vertices of the box that they make."""

import itertools
import random

import pytest

import sdif
from sdif.engine.bounds import impossible_bounds


@pytest.mark.parametrize("seed", range(30))
def test_one_equation_against_the_corners_of_its_box(seed):
    rng = random.Random(seed)
    weights, level = [rng.choice((-3, -1, 1, 2)) for _ in range(3)], rng.randint(-25, 25)
    boxes = [sorted(rng.sample(range(-5, 6), 2)) for _ in weights]
    text = " + ".join(f"({w})*x{k}" for k, w in enumerate(weights)) + f" = {level}\n"
    text += "\n".join(f"variable x{k} with min = {low}, max = {high}" for k, (low, high) in enumerate(boxes))
    sums = [sum(w * x for w, x in zip(weights, corner, strict=True)) for corner in itertools.product(*boxes)]
    assert bool(impossible_bounds(sdif.parse(text))) == (not min(sums) <= level <= max(sums))


def test_a_network_names_only_the_bounds_that_conflict():
    model = sdif.parse("a = b + c\nc = d\nvariable a with max = 5\nvariable b, d with min = 3, max = 9\nmeasured a, b")
    result = sdif.analyse(model)
    assert result["d"].kind == "observable"
    assert "within max = 5 on a, min = 3 on b, min = 3 on d." in result.warnings[0]

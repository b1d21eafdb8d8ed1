"""What the search assumes of each unknown before it starts."""

import random

import pytest

import sdif
from sdif.witness.search import Search
from sdif.witness.zeros import Zeros


def problem_of(text):
    return Search(sdif.parse(text), 0).problem(direct=True, pliable=False)


def test_a_variable_is_likely_to_be_positive_unless_its_guess_or_its_bound_says_otherwise():
    problem = problem_of("a*b = c*d\nvariable a with guess = 2\nvariable b with guess = -2\nvariable c with max = -1")
    positive = dict(zip(problem.model.variables, problem.unknowns.positive.tolist(), strict=False))
    assert positive == {"a": True, "b": False, "c": False, "d": True}


def test_a_factor_of_a_term_that_equals_a_constant_is_never_the_one_that_vanishes():
    simplified = problem_of("a*b = 0\na*c = 5\nb*d + b*e + b*f = g").simplified
    forced = Zeros(simplified, [True] * len(simplified.names)).forced(random.Random(0))
    assert simplified.index["b"] in forced.columns and simplified.index["a"] not in forced.columns


def test_a_factor_of_a_term_that_equals_a_variable_may_vanish():
    simplified = problem_of("a = 0\na*c = d").simplified
    forced = Zeros(simplified, [True] * len(simplified.names)).forced(random.Random(0))
    assert forced.columns == {simplified.index["a"], simplified.index["d"]}


@pytest.mark.parametrize(
    ("relations", "solved"), [([">="], True), ([">"], False), ([">", ">="], False), ([">=", ">"], False)]
)
def test_a_strict_assumption_holds_beside_its_loose_twin(relations, solved):
    assumptions = "".join(f"assume a {relation} b\n" for relation in relations)
    result = sdif.analyse(sdif.parse(f"a = b\nc = a*T\nmeasured a, b, T\n{assumptions}"))
    assert result["a"].verified == solved
    assert any("no solution was found" in warning for warning in result.warnings) != solved

import random
from collections import Counter
from itertools import combinations

import pytest

import sdif
from benchmarks import generators
from sdif.analyses.analyse import list_cycles


def literal_cycles(model):
    """Every minimal set of streams that meets each node an even number of times."""
    cycles = []
    for size in range(1, len(model.streams) + 1):
        for streams in combinations(model.streams, size):
            names = {stream.name for stream in streams}
            ends = Counter(node for stream in streams for node in (stream.source, stream.target))
            if all(times % 2 == 0 for times in ends.values()) and not any(cycle <= names for cycle in cycles):
                cycles.append(names)
    return cycles


@pytest.mark.parametrize("seed", range(120))
def test_cycles_symbolic_and_the_literal_rules_agree(seed):
    rng = random.Random(seed)
    plant = generators.network(rng.randint(1, 10), seed, rng.random(), tangled=True)
    model, measured = sdif.parse(plant.text), set(plant.measured)
    cycles = literal_cycles(model)
    assert sorted(map(sorted, list_cycles(model))) == sorted(map(sorted, cycles))
    fewest = {name: min((len(c & measured) for c in cycles if name in c), default=9) for name in model.variables}
    rules = {
        name: ("redundant" if least > 1 else "nonredundant")
        if name in measured else ("observable" if least else "unobservable")
        for name, least in fewest.items()
    }  # fmt: skip
    results = [sdif.analyse(model, method) for method in ("cycles", "symbolic")]
    for result in results:
        assert {name: verdict.kind for name, verdict in result.variables.items()} == rules
    assert (results[0].redundancy, results[0].freedom) == (results[1].redundancy, results[1].freedom)


@pytest.mark.parametrize("seed", range(30))
def test_balances_are_recognised_and_the_formulas_follow_from_them(seed):
    rng, plant = random.Random(seed), generators.network(14, seed, 0.6, tangled=seed % 2)
    scaled = [f"{rng.choice((1, -2, 0.5))}*({equation[:-4]}) = 0" for equation in plant.equations]
    present = [name for name in plant.measured if any(f"{name} " in equation for equation in plant.equations)]
    result = sdif.analyse(sdif.parse(generators.Plant(equations=scaled, measured=present).text))
    assert result.method == "cycles" and len(result.redundancy_equations) == result.redundancy
    known = set(present)
    for name, relation in [*((None, r) for r in result.redundancy_equations), *result.deductions.items()]:
        known.add(name)
        assert {word for word in relation.formula.replace("-", " ").split() if word[0] == "s"} <= known
        # A formula that follows from the balances leaves its own remainder no way to move.
        equations = [*plant.equations, "remainder = {} - ({})".format(*relation.formula.split(" = "))]
        assert "remainder" not in generators.Plant(equations=equations, values=plant.values | {"remainder": 0}).unknown(
            ()
        )
    assert known - {None} == set(present) | set(result.of_class("observable"))


@pytest.mark.parametrize(
    ("equation", "cause"),
    [
        ("c = d*e", "not linear"),
        ("c = d + 1", "constant"),
        ("c = 2*d", "differ"),
        ("b = d", "two other"),
        ("a + c = 0", "both"),
    ],
)
def test_forcing_the_method_names_the_equation(equation, cause):
    with pytest.raises(sdif.InputError, match=f"is not a node balance: .*{cause}") as error:
        sdif.analyse(sdif.parse(f"a = b\nb = c\nodd: {equation}"), "cycles")
    assert "'odd'" in str(error.value)

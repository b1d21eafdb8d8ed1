import random
import re
from dataclasses import replace

import pytest

import sdif
from benchmarks import generators
from benchmarks.reference import Plant


def classes(text, **options):
    result = sdif.analyse(sdif.parse(text), **options)
    assert result.ok
    return {name: verdict.kind for name, verdict in result.variables.items()}


@pytest.mark.parametrize("seed", range(24))
def test_flowsheets_agree_with_the_constructed_solution(seed):
    plant = generators.flowsheet(20 + 8 * seed, seed, share=0.25 + 0.1 * (seed % 4))
    assert classes(plant.text, seed=seed) == plant.classes()


def test_bounds_do_not_trap_an_exchangers_duty_at_zero():
    # One of this plant's exchangers has both inlets at one temperature, so a duty of zero is a branch of its own.
    plant = generators.flowsheet(120, 1384)
    bounds = {r"x\d+[ABC]": "min = 0, max = 1", r"F\d+": "min = 0", r"T\d+": "min = 250, max = 600"}
    for pattern, attributes in bounds.items():
        plant.header += [f"variable {name} with {attributes}" for name in plant.values if re.fullmatch(pattern, name)]
    result = sdif.analyse(sdif.parse(plant.text))
    assert not result.warnings and {name: v.kind for name, v in result.variables.items()} == plant.classes()


@pytest.mark.parametrize("seed", range(8))
def test_power_grids_agree_with_the_constructed_solution(seed):
    plant = generators.power_grid(4 + 4 * seed, seed)
    assert classes(plant.text) == plant.classes()


@pytest.mark.parametrize("seed", range(40))
def test_linear_models_are_exact_by_both_methods(seed):
    plant = generators.linear_plant(10, 7, seed, share=0.4)
    assert classes(plant.text) == classes(plant.text, method="symbolic") == plant.classes()


@pytest.mark.parametrize("seed", range(6))
def test_classes_survive_rewriting(seed):
    rng, plant = random.Random(seed), generators.flowsheet(50, 100 + seed)
    expected = plant.classes()
    rng.shuffle(plant.equations)
    sides = [equation.split(" = ") for equation in plant.equations]
    for k in rng.sample(range(len(sides)), 8):
        factor = rng.choice(("1e7", "-0.003", "7/3"))
        plant.equations[k] = f"{factor}*({sides[k][0]}) = {factor}*({sides[k][1]})"
    for _ in range(4):
        (a, b), (c, d) = rng.sample(sides, 2)
        plant.equations.append(f"{a} + {c} = {b} + {d}")
    renamed = {name: f"ρ{k}_" for k, name in enumerate(rng.sample(sorted(expected), len(expected)))}
    text = re.sub(r"\w+", lambda match: renamed.get(match[0], match[0]), plant.text)
    assert classes(text) == {renamed[name]: kind for name, kind in expected.items()}


@pytest.mark.parametrize("seed", range(12))
def test_roles_and_blocks_agree_with_the_classes(seed):
    plant = (generators.flowsheet(60, seed), generators.network(12, seed, 0.5, tangled=True))[seed % 2]
    result = sdif.analyse(sdif.parse(plant.text))
    roles = list(result.equations.values())
    assert sorted(name for block in result.blocks for name in block.variables) == sorted(result.of_class("observable"))
    assert roles.count("assigned") == result.counts["observable"]
    assert result.freedom == result.counts["unobservable"] - roles.count("unassigned")
    assert result.redundancy == roles.count("redundant")
    if seed % 2 == 0:
        independent = [eq for eq, role in zip(plant.equations, roles, strict=True) if role != "dependent"]
        assert replace(plant, equations=independent).classes() == plant.classes()


BLOCK_PLANTS = {
    "flowsheet": lambda seed: generators.flowsheet(60, seed),
    "network": lambda seed: generators.network(12, seed, 0.3, tangled=True),
    "linear": lambda seed: generators.linear_plant(10, 8, seed, share=0.2),
}


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize(("kind", "method"), [*((kind, "auto") for kind in BLOCK_PLANTS), ("linear", "symbolic")])
def test_the_equations_of_each_block_determine_its_variables(kind, method, seed):
    plant = BLOCK_PLANTS[kind](seed)
    result = sdif.analyse(model := sdif.parse(plant.text), method)
    texts = {equation.label: str(equation) for equation in model.equations}
    known = set(model.sensors)
    for block in result.blocks:
        alone = Plant(equations=[texts[label] for label in block.equations], values=plant.values)
        alone.constants, alone.calls = plant.constants, plant.calls
        assert alone.unknown(known).isdisjoint(block.variables)
        known.update(block.variables)
    assert known == {*model.sensors, *result.of_class("observable")}


def test_model_insight():
    result = sdif.analyse(
        sdif.parse("total: F = V + L\nA: F*z = V*y + L*x\nB: F*(1-z) = V*(1-y) + L*(1-x)\nmeasured F, V, L, z")
    )
    assert sorted(result.equations.values()) == ["dependent", "redundant", "unassigned"]
    assert (result.redundancy, result.freedom) == (1, 1)


def test_the_witness_overrules_the_symbolic_method_and_says_so():
    # Substitution knows no double-angle formula, so it misses that k is multiplied by zero.
    result = sdif.analyse(sdif.parse("(sin(2*a) - 2*sin(a)*cos(a))*k + c = d\ne = d^3 + d\nmeasured a, c, e, k"))
    assert result["k"] == ("nonredundant", "witness", True, "overrules substitution, which says redundant")
    assert result["c"].evidence == "tree+witness"


def test_long_fractions_fall_back_on_modular_arithmetic():
    text = "x[i+1] = 1.37*x[i] for i in 1..3000\ny = x[1] + z\nmeasured x[1], x[3001], y"
    assert [classes(text)[name] for name in ("x[1]", "x[1500]", "y")] == ["redundant", "observable", "nonredundant"]


@pytest.mark.parametrize(
    ("text", "named"),
    [
        ("a: x + y = 1\nb: z = x\nc: z + y = 2\nd: x + y = 3\ne: w = z", {"a", "d"}),
        ("a: x*y + z = 1\nb: w = z^2\nc: 2*y*x + 2*z = 3", {"a", "c"}),
        ("a: x = 2\nb: y = 3\nother: w = x*v\nc: x*y = 7", {"a", "b", "c"}),
    ],
)
def test_a_contradiction_names_a_smallest_set(text, named):
    with pytest.raises(sdif.InputError, match="contradict") as error:
        sdif.analyse(sdif.parse(text))
    assert set(re.findall(r"'(\w+)'", error.value.problems[0].message)) == named


def test_compare_gives_each_cause(root):
    def cause(case, name):
        return sdif.compare(sdif.load(root / f"tests/cases/{case}.eqn")).disagreements[name].cause

    assert cause("papers/sdif_linear", "m4") == "cancellation"
    assert cause("traps/parallel_unmeasured", "a") == "singular block"
    assert cause("traps/dependent_splitter_balance", "x1") == "dependent equation"


def test_results_convert():
    result = sdif.analyse(sdif.parse('title "<b>"\na = b\nmeasured a with tag = "<i>"'))
    assert result["<i>"].kind == "nonredundant"
    assert "<i>" not in result._repr_html_() and "&lt;i&gt;" in result._repr_html_()
    assert result.to_dataframe().set_index("variable").loc["b", "class"] == "observable"
    with pytest.raises(KeyError, match="no variable 'c'"):
        result["c"]

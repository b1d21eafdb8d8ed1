import json

import pytest

import sdif
from benchmarks import generators
from sdif.engine import assumptions
from sdif.engine.tree import by_tree
from sdif.symbolic.judges import ByTree, allowance


def kinds(model, method="symbolic", **options):
    model = sdif.parse(model) if isinstance(model, str) else model
    return {name: verdict.kind for name, verdict in sdif.analyse(model, method, **options).variables.items()}


def test_section_5_2_of_the_paper(models):
    model = sdif.load(models / "sdif_linear.eqn")
    method = ByTree(model, lambda _: False, allowance()).sdif
    graph = method.graph
    measured, unmeasured = (list(map(graph.variable, names.split())) for names in ("m1 m2 m3 m4 m5 m6", "x1 x2 x3 x4"))
    dmx = [[method.slopes[x].get(m, graph.zero).number for m in measured] for x in unmeasured]
    assert dmx == [[0, 1, 1, 0, 0, 0], [0, 1, 1, -1, 0, 0], [0, 0, 0, 0, 1, -1], [0, 0, 0, 0, 0, 1]]
    labels = [equation.label for equation in model.equations]
    r = {labels[i]: [row.get(m, graph.zero).number for m in measured] for i, row in method.rows.items()}
    assert r == {"D": [0, 1, 1, 0, -1, 0], "A": [1, -1, -1, 0, 0, 0]}


@pytest.mark.parametrize("limits", [{}, {"max_size": 200_000, "max_depth": 6}, {"max_size": 1, "max_depth": 0}])
def test_the_reactor_and_flash_is_decided_whole(models, limits):
    model = sdif.load(models / "reactor_flash.eqn")
    assert kinds(model, **limits) == kinds(model, "auto")


def test_the_tree_alone_decides_it_with_both_kinds_of_edge_and_no_numbers(models, monkeypatch):
    model = sdif.load(models / "reactor_flash.eqn")
    default = sdif.analyse(model)
    monkeypatch.setattr("sdif.symbolic.values.Field.__init__", None)
    alone = sdif.analyse(model, "tree")
    assert [v.kind for v in alone.variables.values()] == [v.kind for v in default.variables.values()]
    assert {v.evidence for v in alone.variables.values()} == {"tree"} and min(alone.trees) > 0
    assert {v.evidence for v in default.variables.values()} == {"tree+witness"} and min(default.trees) > 0
    assert alone.redundancy == default.redundancy


def test_evidence_names_what_did_the_work(root):
    model = sdif.load(root / "tests/cases/literature/pai_fisher.eqn")
    alone, both, default = (sdif.analyse(model, method) for method in ("tree", "symbolic", "auto"))
    assert alone.of_class("unknown") and not both.of_class("unknown")
    for name in model.variables:
        word = "substitution" if alone[name].kind == "unknown" else "tree"
        assert (both[name].evidence, default[name].evidence) == (word, f"{word}+witness")
    compared = sdif.compare(model)
    assert compared[alone.of_class("unknown")[0]]["tree"] == "unknown" and not compared.disagreements


def test_a_class_that_rests_on_an_undecided_pivot_says_so(root):
    result = sdif.analyse(sdif.load(root / "tests/cases/traps/column_indexed.eqn"), "tree")
    assert any(verdict.note == "it takes a block to be regular" for verdict in result.variables.values())


def ring(equation, size=9):
    """A block whose last pivots are too long to check."""
    rows = [equation.format(i=i, j=(i + 1) % size, k=(i + 3) % size, m=(i + 4) % size) for i in range(size)]
    return "\n".join([*rows, f"measured {', '.join(f'a{i}, b{i}, c{i}' for i in range(size))}"])


@pytest.mark.parametrize(
    "text",
    [
        ring("a{i}*x{i}*x{j} + b{i}*x{k}^2 = c{i}*x{j}^2"),  # All flows can be scaled.
        ring("a{i}*exp(x{i} - x{j}) + b{i}*(x{i} - x{k})^2 = c{i}"),  # All levels can be shifted.
        ring("a{i}*x{i}*x{k} + b{i}*x{i} + c{i} = a{j}*x{j}*x{m} + b{j}*x{j} + c{j}"),  # The equations add up to 0.
    ],
)
def test_a_large_block_with_a_symmetry_is_not_taken_as_regular(text):
    assert kinds(text, "auto")["x0"] == "unobservable"
    assert kinds(text, "tree")["x0"] != "observable"


@pytest.mark.parametrize(
    ("method", "folder", "floor"),
    [
        ("tree", "traps", 0.9),
        ("tree", "engineering", 0.9),
        ("symbolic", "traps", 0.95),
        ("symbolic", "literature", 0.98),
    ],
)
def test_the_tree_agrees_with_the_references_and_decides_most(root, method, folder, floor):
    decided = total = compared = 0
    for path in sorted((root / "tests/cases" / folder).glob("*.eqn")):
        found = kinds(sdif.load(path), method)
        for run in json.loads(path.with_suffix(".json").read_text()):
            for name, truth in run.get("expect", {}).get("variables", {}).items() if run["args"] == ["analyse"] else ():
                if isinstance(truth.get("class"), str):
                    assert found[name] in (truth["class"], "unknown"), (path.name, name)
                    compared += 1
        decided, total = decided + sum(kind != "unknown" for kind in found.values()), total + len(found)
    assert decided > floor * total and compared > 50


@pytest.mark.parametrize("seed", [*range(10), 46, 64, 93, 131])  # The last four have a block that is singular.
def test_the_tree_agrees_with_elimination_at_a_constructed_solution(seed):
    for plant in (generators.flowsheet(60, seed), generators.power_grid(6, seed)):
        truth = plant.classes()
        assert kinds(plant.text, seed=seed) == truth
        assert all(kind in ("unknown", truth[name]) for name, kind in kinds(plant.text, "tree").items())


CUBICS = """
x^3 + x*a^3 = a^4 + 1
x^3*b^3 + x^5*c^3 + a^3*x^4 = d^3 + c^5*d^4
y^3 + y^4*x^3 = e^3*y^5 + 1
y^3*x^4 + e^4*f^3 = f^5*y^4 + 2
g + h = k
measured a, b, c, d, e, f, g, h, k
"""


def test_higher_limits_never_decide_less(root):
    for model in (sdif.parse(CUBICS), sdif.load(root / "tests/cases/artefacts/trivial_root.eqn")):
        found = {(d, s): kinds(model, max_depth=d, max_size=s) for d in (0, 1, 3) for s in (1, 40, 2000)}
        assert "unknown" in found[0, 1].values()
        for low, lower in found.items():
            for higher in (found[high] for high in found if high[0] >= low[0] and high[1] >= low[1]):
                assert all(kind in ("unknown", higher[name]) for name, kind in lower.items())


def test_a_hard_block_costs_only_what_depends_on_it():
    dense = "\n".join(" + ".join(f"{(i + 2) ** k}*x{k}" for k in range(12)) + f" = m{i}" for i in range(12))
    model = sdif.parse(
        f"{dense}\ny = x0*p\nq*r = s\ns = t*p\nmeasured p, q, r, t, {', '.join(f'm{i}' for i in range(12))}"
    )
    found = dict(zip(model.variables, by_tree(model, work=1500).kinds, strict=True))
    assert [found[name] for name in ("x3", "y", "m0", "s")] == ["unknown"] * 3 + ["observable"]
    assert {name for name, kind in found.items() if kind == "redundant"} == set("pqrt")


@pytest.mark.parametrize("work", [10, 100, 400, 1500])
def test_work_that_runs_out_gives_unknown_and_nothing_wrong(work):
    plant = generators.flowsheet(150, 3)
    model, truth = sdif.parse(plant.text), plant.classes()
    found = by_tree(model, work=work).kinds
    assert "unknown" in found and all(
        kind in ("unknown", truth[name]) for name, kind in zip(model.variables, found, strict=True)
    )


def test_a_singular_block_is_repaired(root):
    result = sdif.analyse(sdif.load(root / "tests/cases/traps/parallel_unmeasured.eqn"), "symbolic")
    assert (result.of_class("unobservable"), result.of_class("redundant")) == (["a", "b"], ["m1", "m2"])


@pytest.mark.parametrize(
    "text",
    [
        "function h(T)\nh(a) = h(b)\nk*(a - b) + c = d\nmeasured a, k, c, d",
        "function h(T)\na = b\nk*(h(a) - h(b)) + c = d\nmeasured a, k, c, d",
        "log(a) = 0\nk*(a - 1) + c = d\nmeasured k, c, d",
        "a^2 + b^2 = 1\n(a^2 + b^2 - 1)*k + c = d\nmeasured a, k, c, d",
    ],
)
def test_a_factor_that_vanishes_only_through_other_equations(text):
    found = kinds(text)
    assert (found["k"], found["c"]) == ("nonredundant", "redundant")


def test_a_class_that_depends_on_a_switch_is_unknown():
    result = sdif.analyse(sdif.parse("y = max(a, b)\nz = y\nmeasured a, b, z"), "symbolic")
    assert result["a"] == ("unknown", "tree", False, "it depends on the side of a switch")
    assert result["z"].kind == "redundant"


@pytest.mark.parametrize(
    ("text", "assumption"),
    [
        ("(sin(2*a) - 2*sin(a)*cos(a))*k + c = d\nmeasured a, c, d, k", assumptions.SIMPLIFIED),
        ("a^3 + a = b^3 + b\nb^5 + b^3 = c^5 + c^3\n(a - c)*k + e = d\nmeasured a, d, e", assumptions.REGULAR),
    ],
)
def test_compare_names_the_assumption_that_failed(text, assumption):
    result = sdif.compare(sdif.parse(text))
    wrong = {
        name for name in result.model.variables if result[name]["symbolic"] not in ("unknown", result[name]["default"])
    }
    assert "k" in wrong and result.assumptions == dict.fromkeys(wrong, assumption)
    assert result.to_dict()["variables"]["k"]["assumption"] == assumption


def test_the_default_method_gives_the_tree_a_share_of_a_large_model():
    plant = generators.flowsheet(900, 2)
    variables = sdif.analyse(sdif.parse(plant.text)).variables.values()
    assert sum(verdict.evidence == "tree+witness" for verdict in variables) > 120
    assert not any("overrules" in verdict.note for verdict in variables)


def test_the_tree_confirms_what_no_switch_touches_in_a_model_with_too_many_sides_for_it():
    chain = "x[i] = x[i-1]*exp(a[i]) for i in 1..125\nmeasured x[0]\nmeasured a[i] for i in 1..125\n"
    result = sdif.analyse(sdif.parse(chain + "y = max(x[1], b)\nz = min(y, c)\nmeasured b, c"))
    assert (result["x[50]"].evidence, result["y"].evidence) == ("tree+witness", "witness")


def test_the_default_method_keeps_a_very_long_equation_from_the_tree():
    model = sdif.parse("s = " + " + ".join(f"x{i}*y" for i in range(300)) + "\nc = a*b\nmeasured a, b, s")
    result = sdif.analyse(model)
    assert (result["s"].evidence, result["c"].evidence) == ("witness", "tree+witness")
    assert sdif.analyse(model.part([0], model.occurrence[0]))["s"] == ("nonredundant", "witness", True, "")


def test_an_argument_has_short_formulas_and_defines_its_names(models):
    found = sdif.explain(sdif.load(models / "reactor_flash.eqn"), "T[out]", tree=True)
    assert {root.verdict for root in found.tree} == {"Zero"} and "u1" in found.definitions
    assert max(len(root.formula) for root in found.tree) < 300
    assert found.to_dict()["definitions"] == found.definitions


def test_measurements_that_the_equations_tie_are_not_taken_as_independent():
    text = "a^3 + a = b^3 + b\nb^5 + b^3 = c^5 + c^3\n(a - c)*k + e = d\nmeasured a, b, c, d, e, k"
    assert (kinds(text, "auto")["k"], kinds(text, "tree")["k"]) == ("nonredundant", "unknown")


def test_equal_calls_keep_a_small_block_from_being_taken_as_regular(root):
    assert kinds(sdif.load(root / "tests/cases/artefacts/extensive_function.eqn"), "tree")["s"] == "unknown"

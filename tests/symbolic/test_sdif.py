import pytest
import symengine as se

import sdif
from sdif.symbolic.implicit import Sdif
from sdif.symbolic.symbols import Symbols
from sdif.symbolic.zero_check import Limits, ZeroCheck

x1, m1, m2 = se.symbols("x1 m1 m2")
PAPER = (m1 + x1) * x1 * m2**2 + m1 * m2 + m1**2


def checker(**limits):
    zero = ZeroCheck(Symbols(), Limits(**limits))
    zero.slopes[x1] = {m1: se.Integer(1)}
    return zero


def nodes(node):
    return [node, *(below for child in node.children for below in nodes(child))]


def test_section_5_1_of_the_paper():
    root = checker().check(PAPER)
    deciding = [node for node in nodes(root) if node.verdict == "Nonzero" and not node.children]
    assert root.verdict == "Nonzero" and max(node.level for node in nodes(root)) == 2
    assert [(node.level, se.expand(node.formula)) for node in deciding] == [(2, 4 * m2**2 + 2)]


def test_section_5_2_of_the_paper(models):
    method = Sdif(sdif.load(models / "sdif_linear.eqn"), Limits())
    measured = se.symbols("m1 m2 m3 m4 m5 m6")
    dmx = [[method.slopes[x].get(m, 0) for m in measured] for x in se.symbols("x1 x2 x3 x4")]
    assert dmx == [[0, 1, 1, 0, 0, 0], [0, 1, 1, -1, 0, 0], [0, 0, 0, 0, 1, -1], [0, 0, 0, 0, 0, 1]]
    r = {method.model.equations[i].label: [row.get(m, 0) for m in measured] for i, row in method.rows.items()}
    assert r == {"D": [0, 1, 1, 0, -1, 0], "A": [1, -1, -1, 0, 0, 0]}


@pytest.mark.parametrize("limits", [{"depth": 1}, {"size": 5}])
def test_limits_give_unknown(limits):
    assert checker(**limits).check(PAPER).verdict == "Unknown"


def test_factor_edges_have_no_length():
    root = checker(depth=0).check(se.expand((m1 + m2) * (x1 + 1)))
    assert root.verdict == "Nonzero" and [(child.edge, child.level) for child in root.children] == [("factor", 0)] * 2


@pytest.mark.parametrize("zero", [(m1 + x1) ** 2 - m1**2 - x1**2 - 2 * m1 * x1, se.sin(x1) ** 2 + se.cos(x1) ** 2 - 1])
def test_identities_are_zero(zero):
    assert checker().check(zero).verdict == "Zero"


def test_a_constant_is_never_guessed():
    assert checker().check(x1 - m1).verdict == "Unknown"
    fixed = checker()
    fixed.slopes[x1] = {}
    assert fixed.check(x1 - 5).verdict == "Unknown"


def test_on_the_traps_the_tree_is_right_or_says_unknown(root):
    decided = total = 0
    for path in sorted((root / "tests/cases/traps").glob("*.eqn")):
        model = sdif.load(path)
        tree, truth = sdif.analyse(model, "symbolic", max_size=300), sdif.analyse(model)
        assert all(tree[name].kind in (truth[name].kind, "unknown") for name in model.variables), path.name
        decided, total = decided + len(model.variables) - tree.counts["unknown"], total + len(model.variables)
    assert decided > 0.45 * total


def test_a_singular_block_is_repaired(root):
    result = sdif.analyse(sdif.load(root / "tests/cases/traps/parallel_unmeasured.eqn"), "symbolic")
    assert (result.of_class("unobservable"), result.of_class("redundant")) == (["a", "b"], ["m1", "m2"])

import random

import pytest
import sympy

import sdif
from sdif.symbolic.calculus import Calculus
from sdif.symbolic.explicit import unsubstituted
from sdif.symbolic.names import Writer
from sdif.symbolic.zero_check import TreeLimits, ZeroCheck

PAPER = "(m1 + x1)*x1*m2^2 + m1*m2 + m1^2"


def check(text, slopes=("m1",), **limits):
    """As in section 5.1 of the paper: all that is known of x1 is that its slope by m1 is 1."""
    model = sdif.parse(f"{text} = y\ny = x1 + m1 + m2")
    calculus = Calculus(model)
    graph = calculus.graph
    zero = ZeroCheck(calculus, unsubstituted(graph, [graph.variable("x1")]))
    zero.slopes[graph.variable("x1")] = {graph.variable(name): graph.one for name in slopes}
    return zero.check(calculus.formula(model.equations[0].left), TreeLimits(**limits))


def nodes(node):
    return [node, *(below for child in node.children for below in nodes(child))]


def in_sympy(formula):
    writer = Writer(())
    expr = sympy.sympify(writer.text(formula), rational=True)
    names = {sympy.Symbol(k): sympy.sympify(text, rational=True) for k, text in writer.definitions(10**4).items()}
    while expr.free_symbols & names.keys():
        expr = expr.xreplace(names)
    return expr


def test_section_5_1_of_the_paper():
    root = check(PAPER)
    deciding = [node for node in nodes(root) if node.verdict == "Nonzero" and not node.children]
    assert root.verdict == "Nonzero" and max(node.level for node in nodes(root)) == 2
    assert [(node.level, sympy.expand(in_sympy(node.formula))) for node in deciding] == [(2, sympy.S("4*m2**2 + 2"))]


@pytest.mark.parametrize("limits", [{"depth": 1}, {"size": 5}])
def test_limits_give_unknown(limits):
    assert check(PAPER, **limits).verdict == "Unknown"


def test_factor_edges_have_no_length():
    root = check("m1*x1 + m2*x1 + m1 + m2", depth=0)
    assert root.verdict == "Nonzero" and [(child.edge, child.level) for child in root.children] == [("factor", 0)] * 2


@pytest.mark.parametrize(
    "zero",
    [
        "(m1 + x1)^2 - m1^2 - x1^2 - 2*m1*x1",
        "sin(x1)^2 + cos(x1)^2 - 1",
        "cosh(x1)^2 - sinh(x1)^2 - 1",
        "exp(m1 + x1) - exp(m1)*exp(x1)",
        "log(m1/x1) + log(x1) - log(m1)",
        "sqrt(m1*x1) - sqrt(m1)*sqrt(x1)",
        "sqrt(m1 + x1)^2 - m1 - x1",
        "sqrt(x1)*sqrt(x1) - x1",
        "10^log10(x1) - x1",
    ],
)
def test_identities_are_zero(zero):
    assert check(zero).verdict == "Zero"


def test_a_constant_is_never_guessed():
    assert check("x1 - m1").verdict == "Unknown"
    assert check("x1 - 5", slopes=()).verdict == "Unknown"


def random_text(rng, depth):
    if not depth:
        return rng.choice(["a", "b", "c", "(a + 2)", "(b + 0.5)"])
    forms = [
        "({} + {})",
        "({} + 3*{})",
        "{}*{}",
        "{}/({})",
        "({})^2",
        "({})^0.3",
        "sqrt({})",
        "exp(-{}/7)",
        "log(2 + {})",
    ]
    forms += ["(2 + sin({}))", "tanh({})", "atan({})", "({})^(1/({}))"]
    return rng.choice(forms).format(random_text(rng, depth - 1), random_text(rng, depth - 1))


@pytest.mark.parametrize("seed", range(40))
def test_derivatives_and_their_text_agree_with_sympy(seed):
    text = random_text(random.Random(seed), 3)
    model = sdif.parse(f"{text} = y")
    calculus = Calculus(model)
    point = {sympy.Symbol(name): sympy.Float(value, 30) for name, value in zip("abc", (0.7, 1.3, 2.1), strict=True)}
    gradient = {v.name: entry for v, entry in calculus.gradient(calculus.formula(model.equations[0].left)).items()}
    for name in "abc":
        found = in_sympy(gradient[name]).xreplace(point) if name in gradient else 0
        assert float(found) == pytest.approx(float(sympy.S(text).diff(name).xreplace(point)), rel=1e-4, abs=1e-12)


def test_of_the_calls_only_an_exponential_is_nonzero_at_sight():
    assert check("exp(x1)").reason == "an exponential" != check("sin(x1)").reason

import random
from dataclasses import replace

import pytest
import sympy

import sdif
from sdif.symbolic.calculus import Calculus
from sdif.symbolic.derivatives import Derivatives
from sdif.symbolic.judges import ByTree, allowance
from sdif.symbolic.names import Writer
from sdif.symbolic.signs import Signs
from sdif.symbolic.simplifier import Simplifier
from sdif.symbolic.zero_check import TreeCounts, TreeLimits, ZeroCheck

PAPER = "(m1 + x1)*x1*m2^2 + m1*m2 + m1^2"
# No feed brings the first component into the loop.
LOOP = """
z[1] = 0
F*z[c] + R*x[c] = G*y[c] for c in 1..4
G*y[c] = R*x[c] + P*x[c] + W*y[c] for c in 1..4
"""


def checker(text, slopes=("m1",)):
    """As in section 5.1 of the paper: all that is known of x1 is that its slope by m1 is 1."""
    model = sdif.parse(f"{text} = y\ny = x1 + m1 + m2")
    calculus = Calculus(model)
    graph, simplifier = calculus.graph, Simplifier(calculus.graph)
    known = {graph.variable("x1"): {graph.variable(name): graph.one for name in slopes}}
    zero = ZeroCheck(Derivatives(calculus, simplifier, known, set()), Signs(calculus, simplifier), TreeCounts())
    return zero, calculus.formula(model.equations[0].left)


def check(text, slopes=("m1",), **limits):
    zero, formula = checker(text, slopes)
    return zero.check(formula, TreeLimits(**limits))


def given(equations, text, **limits):
    """The tree for a formula, on the solutions of these equations."""
    model = sdif.parse(f"probe = {text}\n{equations}")
    curved = sdif.parse("p*q = r").equations  # In a linear model, the tree would meet only numbers.
    plant = replace(model, variables=(*model.variables, *"pqr"), equations=model.equations[1:] + curved)
    judge = ByTree(plant, lambda _: False, allowance())
    return judge.zero.check(judge.calculus.formula(model.equations[0].right), TreeLimits(**limits))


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
    zero, formula = checker(PAPER)
    root = zero.check(formula, TreeLimits())
    by_m1 = next(node for node in root.children if node.edge.name == "m1")
    assert root.verdict == "Nonzero" and max(node.level for node in nodes(root)) == 2
    assert zero.counts.factor_edges and zero.counts.derivative_edges
    expected = sympy.S("(3*x1 + m1)*m2**2 + m2 + 2*m1")
    assert sympy.expand(in_sympy(zero.simplifier.formula(by_m1.value)) - expected) == 0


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
        "(1 + sqrt(x1))*(1 - sqrt(x1)) + x1 - 1",
        "sin(m1 - x1) + sin(x1 - m1)",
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


@pytest.mark.parametrize(
    ("equations", "text"),
    [
        ("a = b\nb = c", "a - c"),
        ("F*a = G*b\nF = G", "a - b"),
        ("F*a = G*b\nF*(1 - a) = G*(1 - b)", "a - b"),
        ("function h(T)\nF*h(a) = F*h(b)", "a - b"),
        ("function f(T)\nfunction g(P) with inverse = f\nT = f(P)", "g(T) - P"),
        ("F*x = 0\nF*y = u\nF*z = v", "x"),
        ("a*b = c^2 + 1", "k*a*b - k*c^2 - k"),
    ],
)
def test_what_the_equations_plainly_make_zero(equations, text):
    assert given(equations, text).verdict == "Zero"


@pytest.mark.parametrize(
    ("equations", "text"),
    [
        ("F*a = F*b\nF = 0", "a - b"),  # The flow does not run, so it cannot be divided out.
        ("F*x = 0\nF*y = u\nF*z = v", "F"),
        ("a*b = c^2 + 1", "a*b - c^2"),
    ],
)
def test_what_they_do_not(equations, text):
    assert given(equations, text).verdict != "Zero"


@pytest.mark.parametrize(
    ("equations", "text"),
    [
        ("a*b = c*d\nc*d = e*f\nmeasured a, b, c, d, e, f", "a*b - e*f"),  # Measured, and yet not independent.
        ("function h(T)\na^3*c + a = d\nb^3*c + b = d", "h(a) - h(b)"),
        (LOOP, "x[1]"),
        ("y = exp(a)\nz = exp(2*a)", "y^2 - z"),
        ("(a - b)*(c - d) = 0", "a - b"),
        ("y = a", "sin(2*a) - 2*sin(a)*cos(a)"),
        ("y = a", "1/(y - a)"),
    ],
)
def test_what_may_be_zero_is_not_called_nonzero(equations, text):
    assert given(equations, text).verdict != "Nonzero"


@pytest.mark.parametrize(
    ("facts", "text"),
    [
        ("variable a, b with min = 1", "a*b + a + 3*b"),
        ("assume a > b", "a - b"),
        ("variable a with min = 1\nvariable b with max = -1", "a - b"),
        ("variable a with min = 0", "a + exp(b)"),
    ],
)
def test_a_known_sign_decides_with_no_edge(facts, text):
    tied = "a^5*b + b^3 = 2 + a^2\nz = 0"
    assert given(tied, text, depth=0).verdict == "Unknown"
    assert "sign" in given(f"{tied}\n{facts}", text, depth=0).reason


def test_the_slopes_of_one_monotone_function_have_one_sign():
    model = sdif.parse("function h(T)\nfunction g(T)\ny = F*h(a) + G*h(b) + g(a)\nvariable F, G with min = 1")
    judge = ByTree(model, lambda _: False, allowance())
    graph, signs = judge.calculus.graph, Signs(judge.calculus, judge.simplifier)
    ha, hb, ga = (graph.call(f"@{name}", [graph.variable(at)], (0,)) for name, at in ("ha", "hb", "ga"))
    known = [signs.of(judge.simplifier.of(graph.variable("F") * ha + other)) for other in (hb, -hb, ga)]
    assert known[0].strict and known[1:] == [None, None]


@pytest.mark.parametrize("seed", range(20))
def test_factors_agree_with_sympy(seed):
    rng = random.Random(seed)

    def polynomial():
        terms = ("*".join(rng.choices("abcd", k=rng.randint(0, 3))) or "1" for _ in range(rng.randint(2, 4)))
        return sympy.S(" + ".join(f"{rng.choice((-3, -1, 1, 2, 10**25))}*{term}" for term in terms))

    product = sympy.expand(polynomial() * polynomial() ** 2 * polynomial())
    model = sdif.parse(f"y = {product}".replace("**", "^"))
    calculus = Calculus(model)
    simplifier = Simplifier(calculus.graph)
    found = simplifier.of(calculus.formula(model.equations[0].right))
    assert sorted(power for _, power in found.powers) == sorted(power for _, power in sympy.factor_list(product)[1])

"""Short formulas for people to read."""

from collections.abc import Collection, Sequence

import symengine as se

from sdif.model.expression import find
from sdif.model.operators import is_switch
from sdif.model.plant import Equation
from sdif.symbolic.symbols import Symbols, text
from sdif.symbolic.zero_check import Limits, ZeroCheck


def explicit_formula(equations: Sequence[Equation], target: str, sensors: Collection[str]) -> str:
    """The relation between the target and the sensors, if substitution alone removes every other variable."""
    if find((side for equation in equations for side in equation[1:3]), is_switch):
        return ""
    symbols = Symbols()
    zero = ZeroCheck(symbols, Limits(work=100_000))
    goal, kept = se.Symbol(target), {se.Symbol(name) for name in (target, *sensors)}
    pending = [symbols.convert(equation.left) - symbols.convert(equation.right) for equation in equations]
    while len(pending) > 1:
        for e in sorted(pending, key=lambda e: len(symbols.variables(e) - kept)):
            if any(zero.learn(e, variable) for variable in sorted(symbols.variables(e) - kept, key=str)):
                pending.remove(e)
                pending = [zero.bounded(zero.substituted(other)) for other in pending]
                break
        else:
            return ""
    relation = symbols.cancel(pending[0])
    relation = se.Mul(*(factor for factor in symbols.factors(relation) if goal in symbols.variables(factor)))
    variables = symbols.variables(relation)
    if zero.too_large or goal not in variables or not variables <= kept:
        return ""
    solved = symbols.solve(relation, goal)
    return f"{target} = {text(symbols.cancel(solved[1]))}" if solved else f"{text(relation)} = 0"

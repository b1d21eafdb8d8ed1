"""Short formulas for people to read."""

from collections.abc import Collection, Sequence

import symengine as se

from sdif.model.expression import find
from sdif.model.operators import is_switch
from sdif.model.records import Equation
from sdif.symbolic.symbols import Symbolic, Symbols, replaced, text

# In nodes: an equation that is solved for a variable, and one that the solution is put into.
_SOLVED_SIZE, _LARGEST_SIZE = 120, 2000


def explicit_formula(equations: Sequence[Equation], target: str, sensors: Collection[str]) -> str:
    """The relation between the target and the sensors, if substitution alone removes every other variable."""
    if find((side for equation in equations for side in equation[1:3]), is_switch):
        return ""
    symbols = Symbols()
    goal, kept = se.Symbol(target), {se.Symbol(name) for name in (target, *sensors)}
    pending = [symbols.convert(equation.left) - symbols.convert(equation.right) for equation in equations]
    while len(pending) > 1:
        for e in sorted(pending, key=lambda e: len(symbols.variables(e) - kept)):
            if solution := _solution(symbols, e, sorted(symbols.variables(e) - kept, key=str)):
                pending.remove(e)
                pending = [_substituted(symbols, other, solution) for other in pending]
                break
        else:
            return ""
        if any(symbols.size(e, _LARGEST_SIZE) > _LARGEST_SIZE for e in pending):
            return ""
    relation = symbols.cancel(pending[0])
    relation = se.Mul(*(factor for factor in symbols.factors(relation) if goal in symbols.variables(factor)))
    variables = symbols.variables(relation)
    if goal not in variables or not variables <= kept:
        return ""
    solved = symbols.solve(relation, goal)
    return f"{target} = {text(symbols.cancel(solved[1]))}" if solved else f"{text(relation)} = 0"


def _solution(symbols: Symbols, equation: Symbolic, variables: Sequence[Symbolic]) -> dict[Symbolic, Symbolic]:
    """The equation solved for the first of the variables for which that is short, and on the running branch."""
    if symbols.size(equation, _SOLVED_SIZE) > _SOLVED_SIZE:
        return {}
    for variable in variables:
        if solved := symbols.solve(equation, variable):
            slope, value = solved
            idle = value == 0 and symbols.variables(slope)
            if not idle and symbols.size(value, _SOLVED_SIZE) <= _SOLVED_SIZE and not symbols.looks_zero(slope):
                return {variable: value}
    return {}


def _substituted(symbols: Symbols, e: Symbolic, solution: dict[Symbolic, Symbolic]) -> Symbolic:
    changes = dict(solution)
    for symbol in e.free_symbols:
        if call := symbols.calls.get(symbol):
            arguments = tuple(symbols.tidy(_substituted(symbols, a, solution)) for a in call.arguments)
            changes[symbol] = symbols.call(call._replace(arguments=arguments))
    return replaced(e, changes)

"""True values for calls of `props`, from CoolProp, and for dependency-only functions that are bound to callables."""

import math
import re
import statistics
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache, lru_cache
from typing import cast

import numpy as np

from sdif.model.errors import InputError
from sdif.model.expression import Expr, Node, find, linear_form
from sdif.model.fluids import TYPICAL, Spec, is_props, spec_of
from sdif.model.notation import expression_text
from sdif.model.operators import FUNCTION, Maths, Operands, Operator, Quantity, Sign, Slopes, is_function
from sdif.model.plant import Equation, Model

_STEP = 1e-4  # Relative. Property packages solve to about 1e-10, so central differences keep six digits.
_LEAST_STEP = 1e-8
_JUMP = 10  # If one side of a difference is this much steeper, it has crossed a phase boundary.
_REMEMBERED = 100_000


def has_true_values(model: Model, operator: str) -> bool:
    """Whether a function can be evaluated, itself or as the inverse of one that is bound."""
    name = operator.removeprefix(FUNCTION)
    bound = name in model.functions or model.inverses.get(name) in model.functions
    return is_props(operator) or (is_function(operator) and bound)


@cache
def _props_si() -> Callable[..., float]:
    try:
        from CoolProp.CoolProp import PropsSI
    except ImportError:
        raise InputError('the values of props(...) need CoolProp: pip install "sdif-analyser[coolprop]"') from None
    return cast(Callable[..., float], PropsSI)


def _from_coolprop(spec: Spec) -> Callable[..., float]:
    props_si, highest = _props_si(), {}
    for key, name in (("T", "Tmax"), ("P", "pmax")):
        try:
            highest[key] = props_si(name, spec.fluid)
        except ValueError:
            highest[key] = math.inf

    def evaluate(a: float, b: float) -> float:
        # Past these, CoolProp extrapolates without a word.
        for key, value in zip(spec.keys, (a, b), strict=True):
            if value > highest.get(key, math.inf):
                raise ValueError(f"{key} is above {highest[key]:g}, where the equation of state ends")
        return props_si(spec.output, spec.first, a, spec.second, b, spec.fluid)

    return evaluate


def _unknown_text(spec: Spec) -> str:
    """What CoolProp says of a fluid or a property that it does not know; empty if it knows both."""
    try:
        _props_si()(spec.output, spec.first, -1.0, spec.second, -1.0, spec.fluid)
    except ValueError as error:
        if str(error).startswith("Initialize failed"):
            return f"CoolProp has no fluid '{spec.fluid}'"
        if str(error).startswith("Output parameter parsing failed"):
            return f"CoolProp has no property '{spec.output}'"
    return ""


class _Function:
    """A callable as an operator. Where it raises ValueError or ArithmeticError, the value is NaN."""

    def __init__(self, name: str, evaluate: Callable[..., float]) -> None:
        self.evaluate = evaluate
        self.at = lru_cache(_REMEMBERED)(self._at)
        self.operator = Operator(name, self._value, self._slopes, Sign.POSITIVE)

    def _at(self, *arguments: float) -> float:
        return math.nan if isinstance(value := self.outcome(arguments), str) else value

    def outcome(self, arguments: Sequence[float]) -> float | str:
        """The value, or why there is none."""
        try:
            value = float(self.evaluate(*arguments)) if all(map(math.isfinite, arguments)) else math.nan
        except (ValueError, ArithmeticError) as error:
            return re.sub(r"\s*: PropsSI\(.*", "", str(error), flags=re.DOTALL)
        return value if math.isfinite(value) else "it has no finite value"

    @staticmethod
    def _points(operands: Operands) -> list[list[float]]:
        points: list[list[float]] = np.array(operands, float).T.tolist()
        return points

    def _value(self, _: Maths, operands: Operands) -> Quantity:
        return cast(Quantity, np.array([self.at(*point) for point in self._points(operands)]))

    def _slopes(self, _: Maths, operands: Operands, value: Quantity) -> Slopes:
        points = self._points(operands)
        return [cast(Quantity, np.array([self._slope(point, k) for point in points])) for k in range(len(operands))]

    def _slope(self, point: list[float], k: int) -> float:
        step, here = max(_STEP * abs(point[k]), _LEAST_STEP), self.at(*point)
        sides = ((self.at(*point[:k], point[k] + h, *point[k + 1 :]) - here) / h for h in (step, -step))
        slopes = sorted(filter(math.isfinite, sides), key=abs)
        if len(slopes) == 2 and abs(slopes[1]) <= _JUMP * abs(slopes[0]):
            return (slopes[0] + slopes[1]) / 2
        return slopes[0] if slopes else math.nan


class Properties:
    """`operators` has every function of the model that has true values."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.calls: list[tuple[Equation, Node]] = []
        self._functions = {FUNCTION + name: _Function(FUNCTION + name, f) for name, f in model.functions.items()}
        for equation in model.equations:
            for call in find((equation.left, equation.right), is_function):
                if call[0] not in self._functions and (spec := spec_of(call[0])):
                    if mistake := _unknown_text(spec):
                        raise InputError(model.problem(mistake, equation.line))
                    self._functions[call[0]] = _Function(call[0], _from_coolprop(spec))
                if call[0] in self._functions:
                    self.calls.append((equation, call))
        self.operators = {name: function.operator for name, function in self._functions.items()}

    def out_of_range(self, values: Mapping[str, float]) -> tuple[Equation, str] | None:
        """The first call whose arguments these values give, and that has no value there."""
        for equation, call in self.calls:
            arguments = [value for argument in call[1:] if (value := _value_of(argument, values)) is not None]
            if len(arguments) == len(call) - 1 and isinstance(why := self._functions[call[0]].outcome(arguments), str):
                state = ", ".join(f"{value:.6g}" for value in arguments)
                return equation, f"in '{equation.label}', {expression_text(call)} is out of range at ({state}): {why}"
        return None

    def starts(self, values: Mapping[str, float]) -> Iterator[dict[str, float]]:
        """The values, with some for the other arguments: a temperature starts among the known temperatures."""
        known, missing = defaultdict(list), {}
        for _, call in self.calls:
            spec = spec_of(call[0])
            for k, argument in enumerate(call[1:]):
                slot, form = spec.keys[k] if spec else f"{call[0]} {k}", linear_form(argument) or {}
                if (value := _value_of(argument, values)) is not None:
                    known[slot].append(value)
                elif len(names := [name for name in form if isinstance(name, str)]) == 1:
                    missing[names[0]] = (slot, float(form[names[0]]), float(form.get(1, 0)))
        for choose in (statistics.median, max, min) if missing else ():
            start = dict(values)
            for name, (slot, factor, offset) in missing.items():
                if known[slot] or slot in TYPICAL:
                    start[name] = (choose(known[slot] or [TYPICAL[slot]]) - offset) / factor
            yield start


def _value_of(argument: Expr, values: Mapping[str, float]) -> float | None:
    form = linear_form(argument)
    if form is None or any(name != 1 and name not in values for name in form):
        return None
    return math.fsum(float(factor) * (values[name] if isinstance(name, str) else 1.0) for name, factor in form.items())

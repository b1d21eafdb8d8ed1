"""True values for calls of `props`, from CoolProp, and for dependency-only functions that are bound to callables."""

import math
import re
import statistics
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cache
from typing import cast

import numpy as np

from sdif.model.errors import InputError
from sdif.model.expression import Expr, Node, find, linear_form
from sdif.model.fluids import TYPICAL, Spec, is_props, spec_of
from sdif.model.notation import expression_text
from sdif.model.operators import FUNCTION, Maths, Operands, Operator, Quantity, Sign, Slopes, is_function
from sdif.model.plant import Model
from sdif.model.records import Assumption, Equation
from sdif.numerics.arrays import Array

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


class _CoolProp:
    """One property of one fluid. Past its limits CoolProp extrapolates without a word, so those are kept here."""

    def __init__(self, spec: Spec) -> None:
        self.spec, self.highest = spec, [math.inf, math.inf]
        for k, key in enumerate(spec.keys):
            with suppress(ValueError, KeyError):
                self.highest[k] = _props_si()({"T": "Tmax", "P": "pmax"}[key], spec.fluid)

    def __call__(self, a: float, b: float) -> float:
        spec = self.spec
        for key, value, highest in zip(spec.keys, (a, b), self.highest, strict=True):
            if value > highest:
                raise ValueError(f"{key} is above {highest:g}, where the equation of state ends")
        return _props_si()(spec.output, spec.first, a, spec.second, b, spec.fluid)

    def of_many(self, points: Array) -> Array:
        """Not finite where there is no value. One call for all spares CoolProp from setting the fluid up for each."""
        spec, values = self.spec, np.full(len(points), np.nan)
        within = (points <= self.highest).all(axis=1) & np.isfinite(points).all(axis=1)
        with suppress(ValueError):  # None of them has a value.
            a, b = np.ascontiguousarray(points[within].T)
            values[within] = _props_si()(spec.output, spec.first, a, spec.second, b, spec.fluid) if len(a) else 0
        return values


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
        self._known: dict[tuple[float, ...], float] = {}
        self.operator = Operator(name, self._value, self._slopes, Sign.POSITIVE)

    def outcome(self, arguments: Sequence[float]) -> float | str:
        """The value, or why there is none."""
        try:
            value = float(self.evaluate(*arguments)) if all(map(math.isfinite, arguments)) else math.nan
        except (ValueError, ArithmeticError) as error:
            return re.sub(r"\s*: PropsSI\(.*", "", str(error), flags=re.DOTALL)
        return value if math.isfinite(value) else "it has no finite value"

    def _at(self, points: Array) -> Array:
        """The value at each point, whose arguments run along the last axis."""
        if len(self._known) > _REMEMBERED:
            self._known.clear()
        flat = points.reshape(-1, points.shape[-1])
        keys, known = list(map(tuple, np.where(np.isnan(flat), np.inf, flat).tolist())), self._known
        if new := list(dict.fromkeys(key for key in keys if key not in known)):
            if isinstance(self.evaluate, _CoolProp):
                known.update(zip(new, self.evaluate.of_many(np.array(new)).tolist(), strict=True))
            else:
                known.update((key, math.nan if isinstance(v := self.outcome(key), str) else v) for key in new)
        values = np.array([known[key] for key in keys]).reshape(points.shape[:-1])
        return np.where(np.isfinite(values), values, np.nan)

    def _value(self, _: Maths, operands: Operands) -> Quantity:
        return cast(Quantity, self._at(np.stack(cast(list[Array], operands), axis=-1)))

    def _slopes(self, _: Maths, operands: Operands, value: Quantity) -> Slopes:
        points = np.stack(cast(list[Array], operands), axis=-1)
        return [cast(Quantity, self._slope(points, cast(Array, value), k)) for k in range(len(operands))]

    def _slope(self, points: Array, here: Array, k: int) -> Array:
        """A central difference; or the gentler side's, if the other has no value or has crossed a jump."""
        step = np.maximum(_STEP * abs(points[..., k]), _LEAST_STEP)
        shift = step[..., None] * (np.arange(points.shape[-1]) == k)
        up, down = (self._at(points + shift) - here) / step, (here - self._at(points - shift)) / step
        gentle = np.where((abs(up) < abs(down)) | np.isnan(down), up, down)
        slope: Array = np.where(np.maximum(abs(up), abs(down)) <= _JUMP * abs(gentle), (up + down) / 2, gentle)
        return slope


class Properties:
    """`operators` has every function of the model that has true values.

    `superheats` has T > Tsat(P) for each state at which CoolProp chooses the phase, under the label of its equation.
    """

    def __init__(self, model: Model) -> None:
        self.model = model
        self.calls: list[tuple[Equation, Node]] = []
        self._functions = {FUNCTION + name: _Function(FUNCTION + name, f) for name, f in model.functions.items()}
        for equation in model.equations:
            for call in find((equation.left, equation.right), is_function):
                if call[0] not in self._functions and (spec := spec_of(call[0])):
                    if mistake := _unknown_text(spec):
                        raise InputError(model.problem(mistake, equation.line))
                    self._functions[call[0]] = _Function(call[0], _CoolProp(spec))
                if call[0] in self._functions:
                    self.calls.append((equation, call))
        self.superheats = list({found[1:3]: found for found in self._superheats()}.values())
        self.operators = {name: function.operator for name, function in self._functions.items()}

    def _superheats(self) -> Iterator[Assumption]:
        for equation, call in self.calls:
            spec = spec_of(call[0])
            if not spec or set(spec.keys) != {"T", "P"} or spec.phase or spec.substance.startswith("INCOMP::"):
                continue
            state, boiling = dict(zip(spec.keys, call[1:], strict=True)), Spec("T", "P", "Q", spec.fluid)
            if (name := FUNCTION + boiling.name) not in self._functions:
                self._functions[name] = _Function(name, _CoolProp(boiling))
            yield Assumption(equation.label, state["T"], (name, state["P"], 1))

    def out_of_range(self, values: Mapping[str, float], label: str | None = None) -> tuple[Equation, str] | None:
        """The first call whose arguments these values give, and that has no value there."""
        for equation, call in (entry for entry in self.calls if label in (None, entry[0].label)):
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

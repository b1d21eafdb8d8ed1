"""True values for calls of `props`, from CoolProp, and for dependency-only functions that are bound to callables."""

import math
import statistics
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import cast

import numpy as np

from sdif.estimation.solver.coolprop import Flashes, Outcome, Property, Unknown
from sdif.model.errors import InputError
from sdif.model.expression import Expr, Node, find, linear_form
from sdif.model.fluids import Spec, is_props, spec_of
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


def _of_callable(evaluate: Callable[..., float], point: Sequence[float]) -> Outcome | str:
    try:
        return Outcome(float(evaluate(*point)))
    except (ValueError, ArithmeticError) as error:
        return str(error)


class _Function:
    """As an operator, what `evaluate` gives for a point. Where that is the reason for no value, the value is NaN."""

    def __init__(self, name: str, evaluate: Callable[[Sequence[float]], Outcome | str]) -> None:
        self.evaluate = evaluate
        self._known: dict[tuple[float, ...], tuple[float, ...]] = {}
        self.operator = Operator(name, self._value, self._slopes, Sign.POSITIVE)

    def outcome(self, point: Sequence[float]) -> Outcome | str:
        """The value, or why there is none."""
        found = self.evaluate(point) if all(map(math.isfinite, point)) else Outcome(math.nan)
        return found if isinstance(found, str) or math.isfinite(found.value) else "it has no finite value"

    def _table(self, points: Array) -> Array:
        """For each point, whose arguments run along the last axis: its value, and its slopes where they are known."""
        if len(self._known) > _REMEMBERED:
            self._known.clear()
        width = points.shape[-1]
        flat, nothing = points.reshape(-1, width), (math.nan,) * width
        keys, known = list(map(tuple, np.where(np.isnan(flat), np.inf, flat).tolist())), self._known
        for key in (key for key in keys if key not in known):
            found = self.outcome(key)
            known[key] = (math.nan, *nothing) if isinstance(found, str) else (found.value, *(found.slopes or nothing))
        return np.array([known[key] for key in keys]).reshape(*points.shape[:-1], width + 1)

    def _at(self, points: Array) -> Array:
        return self._table(points)[..., 0]

    def _value(self, _: Maths, operands: Operands) -> Quantity:
        return cast(Quantity, self._at(np.stack(cast(list[Array], operands), axis=-1)))

    def _slopes(self, _: Maths, operands: Operands, value: Quantity) -> Slopes:
        points = np.stack(cast(list[Array], operands), axis=-1)
        table = self._table(points)
        lacking = np.isnan(table[..., 1]) & ~np.isnan(table[..., 0])
        for k in range(len(operands)) if lacking.any() else ():
            table[lacking, k + 1] = self._slope(points[lacking], table[lacking, 0], k)
        return [cast(Quantity, table[..., k + 1]) for k in range(len(operands))]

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
        self._flashes: dict[Spec, Flashes] = {}
        self._functions = {
            FUNCTION + name: _Function(FUNCTION + name, partial(_of_callable, f)) for name, f in model.functions.items()
        }
        for equation in model.equations:
            for call in find((equation.left, equation.right), is_function):
                if spec := spec_of(call[0]):
                    self._add(spec, equation)
                if call[0] in self._functions:
                    self.calls.append((equation, call))
        self.superheats = list({found[1:3]: found for found in self._superheats()}.values())
        self.operators = {name: function.operator for name, function in self._functions.items()}

    def _add(self, spec: Spec, equation: Equation) -> None:
        if (name := FUNCTION + spec.name) not in self._functions:
            try:
                self._functions[name] = _Function(name, Property(spec, self._flashes).outcome)
            except Unknown as error:
                raise InputError(self.model.problem(str(error), equation.line)) from None

    def _superheats(self) -> Iterator[Assumption]:
        for equation, call in self.calls:
            spec = spec_of(call[0])
            if not spec or set(spec.keys) != {"T", "P"} or spec.phase:
                continue
            if not spec.needs_phase or spec.substance.startswith("INCOMP::"):
                continue
            state, boiling = dict(zip(spec.keys, call[1:], strict=True)), Spec("T", "P", "Q", spec.fluid)
            self._add(boiling, equation)
            yield Assumption(equation.label, state["T"], (FUNCTION + boiling.name, state["P"], 1))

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
        known, missing, typical = defaultdict(list), {}, {}
        for _, call in self.calls:
            spec = spec_of(call[0])
            for k, argument in enumerate(call[1:]):
                slot, form = spec.keys[k] if spec else f"{call[0]} {k}", linear_form(argument) or {}
                if spec and (size := spec.typical(slot)):
                    typical[slot := f"{slot} of air" if spec.third else slot] = float(size)
                if (value := _value_of(argument, values)) is not None:
                    known[slot].append(value)
                elif len(names := [name for name in form if isinstance(name, str)]) == 1:
                    missing[names[0]] = (slot, float(form[names[0]]), float(form.get(1, 0)))
        for choose in (statistics.median, max, min) if missing else ():
            start = dict(values)
            for name, (slot, factor, offset) in missing.items():
                if known[slot] or slot in typical:
                    start[name] = (choose(known[slot] or [typical[slot]]) - offset) / factor
            yield start


def _value_of(argument: Expr, values: Mapping[str, float]) -> float | None:
    form = linear_form(argument)
    if form is None or any(name != 1 and name not in values for name in form):
        return None
    return math.fsum(float(factor) * (values[name] if isinstance(name, str) else 1.0) for name, factor in form.items())

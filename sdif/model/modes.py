"""Operating modes: states of the plant in which some equations give way to others, as with a pump off."""

from collections.abc import Collection, Mapping
from fractions import Fraction
from typing import NamedTuple

from sdif.model.errors import Problem, did_you_mean, listing
from sdif.model.expression import BadConstant, Expr, Number, linear_form, substitute, subtract
from sdif.model.records import Assumption, Attributes, Equation, Requirement, Stream, node_balances


class Mode(NamedTuple):
    """Its own `equations` hold in it, and the model's that are labelled in `without` do not."""

    name: str
    equations: tuple[Equation, ...]
    without: frozenset[str]
    requirements: tuple[Requirement, ...] = ()
    line: int = 0


class Operation(NamedTuple):
    """The fields of a `Model` that a mode changes."""

    equations: tuple[Equation, ...]
    streams: tuple[Stream, ...]
    attributes: Mapping[str, Attributes]
    assumptions: tuple[Assumption, ...]
    requirements: tuple[Requirement, ...]
    unfolded: Mapping[str, tuple[Expr, Expr]]
    warnings: tuple[Problem, ...]
    modes: Mapping[str, Mode]


def no_such_mode(name: str, modes: Collection[str]) -> str:
    """The message for a mode that the model does not declare."""
    known = f"; it has {listing(list(modes))}" if modes else "; declare one as in: mode summer: F = 0"
    return f"the model has no mode '{name}'{did_you_mean(name, modes) or known}"


def under(written: Operation, mode: Mode, faults: int, file: str) -> Operation:
    """What holds in the mode. The equations of the `faults` and the balances of nodes stay last."""
    nodes = len(node_balances(written.streams))
    own, last = len(written.equations) - nodes - faults, len(written.equations) - nodes
    stated, of_faults, balances = written.equations[:own], written.equations[own:last], written.equations[last:]
    streams = written.streams
    if any(balance.label in mode.without for balance in balances):
        # Streams would bring the balance back, so those that still hold become plain equations.
        stated, balances, streams = stated + balances, (), ()
    kept = [equation for equation in stated if equation.label not in mode.without]
    fixed = _fixed_by(mode)
    lifted = [name for name, value in fixed.items() if not _within(written.attributes.get(name), value)]
    broken = [assumption for assumption in written.assumptions if _breaks(assumption, fixed)]
    attributes = {
        name: _fixed_at(written.attributes[name], fixed[name]) for name in fixed if name in written.attributes
    }
    waived = [f"the bounds of {name}" for name in lifted] + [f"'assume {assumption}'" for assumption in broken]
    message = f"the mode '{mode.name}' sets values that break {listing(waived)}; in it, the mode's values hold"
    return Operation(
        (*kept, *mode.equations, *of_faults, *balances),
        streams,
        {**written.attributes, **attributes},
        tuple(assumption for assumption in written.assumptions if assumption not in broken),
        mode.requirements,
        {label: sides for label, sides in written.unfolded.items() if label not in mode.without},
        written.warnings + (Problem(message, file, severity="note"),) * bool(waived),
        {},
    )


def _fixed_by(mode: Mode) -> dict[str, Number]:
    """The variables that the mode's equations set to a number."""
    fixed: dict[str, Number] = {}
    for equation in mode.equations:
        form = linear_form(equation.left, equation.right) or {}
        if len(names := [key for key in form if isinstance(key, str)]) == 1:
            fixed[names[0]] = -Fraction(form.get(1, 0)) / form[names[0]]
    return fixed


def _within(attributes: Attributes | None, value: Number) -> bool:
    low, high = (attributes.min, attributes.max) if attributes else (None, None)
    return (low is None or low <= float(value)) and (high is None or float(value) <= high)


def _fixed_at(attributes: Attributes, value: Number) -> Attributes:
    """Bounds, guesses and nominal values describe equipment that runs, so a mode's own value comes before them."""
    if not _within(attributes, value):
        attributes = attributes._replace(min=None, max=None)
    return attributes._replace(
        guess=None if attributes.guess is None else float(value),
        nominal=None if attributes.nominal is None else float(value),
    )


def _breaks(assumption: Assumption, fixed: Mapping[str, Number]) -> bool:
    try:
        margin = substitute(subtract(assumption.larger, assumption.smaller), fixed)
    except BadConstant:
        return True
    return not isinstance(margin, str | tuple) and (margin < 0 or (assumption.strict and margin == 0))

"""Values and slopes from CoolProp, through its state objects: one flash serves all properties of a state."""

import atexit
import math
import re
from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from types import ModuleType
from typing import NamedTuple
from weakref import WeakSet

from sdif.model.errors import InputError
from sdif.model.fluids import Spec

_REMEMBERED = 100_000
_SAMPLE_OF_AIR = ("T", 300.0, "P", 101_325.0, "R", 0.5)
_IN_USE: "WeakSet[Flashes]" = WeakSet()


class Unknown(Exception):
    """CoolProp does not have what a call names. The message says what."""


class Outcome(NamedTuple):
    """`slopes` has one for each argument, or none if they must come from differences."""

    value: float
    slopes: tuple[float, ...] = ()


@cache
def _library() -> ModuleType:
    try:
        from CoolProp import CoolProp
    except ImportError:
        raise InputError('the values of props(...) need CoolProp: pip install "sdif-analyser[coolprop]"') from None
    library: ModuleType = CoolProp
    return library


@atexit.register
def _release() -> None:
    """CoolProp's bindings print a page of complaints if one of its states outlives the interpreter."""
    for flashes in _IN_USE:
        del flashes.state


def _cause(error: Exception) -> str:
    return re.sub(r"\s*: (HA)?PropsSI\(.*", "", str(error), flags=re.DOTALL)


class Flashes:
    """The states of one fluid, given by one pair of inputs. Each flash works out all the `outputs` that are in use.

    Past its limits CoolProp extrapolates without a word, so those are kept here.
    """

    def __init__(self, spec: Spec) -> None:
        self.library, self.spec, self.outputs = _library(), spec, list[int]()
        library = self.library
        try:
            self.back_end, name = library.extract_backend(spec.fluid)
            self.back_end = "HEOS" if self.back_end == "?" else self.back_end
            fluids, fractions = library.extract_fractions(name)
            self.state = state = library.AbstractState(self.back_end, "&".join(fluids))
        except (ValueError, RuntimeError):
            raise Unknown(f"CoolProp has no fluid '{spec.fluid}'") from None
        _IN_USE.add(self)
        if len(fluids) > 1 and not fractions:
            raise Unknown(f"the mixture '{spec.fluid}' needs its mole fractions, as in Methane[0.9]&Ethane[0.1]")
        try:
            self._compose(fractions)
        except ValueError as error:
            raise Unknown(f"CoolProp cannot make up '{spec.fluid}': {_cause(error)}") from None
        self.inputs = [library.get_parameter_index(text.partition("|")[0]) for text in spec.inputs]
        self.highest = [math.inf, math.inf]
        for k, key in enumerate(spec.keys):
            with suppress(ValueError, KeyError):
                self.highest[k] = {"T": state.Tmax, "P": state.pmax}[key]()
        self._known: dict[tuple[float, ...], list[Outcome | str]] = {}

    def _compose(self, fractions: list[float]) -> None:
        """A brine's share is by mass or by volume, whichever its data are for."""
        if self.back_end != "INCOMP":
            if len(fractions) > 1:
                self.state.set_mole_fractions(fractions)
            return
        if fractions:
            try:
                self.state.set_mass_fractions(fractions)
            except ValueError:
                self.state.set_volu_fractions(fractions)

    def place_of(self, output: str) -> int | None:
        """Where an output stands among the outcomes; None for one that is a formula, such as a derivative."""
        try:
            index = self.library.get_parameter_index(output)
        except (ValueError, RuntimeError):
            if "(" not in output:
                raise Unknown(f"CoolProp has no property '{output}'") from None
            return None
        if index not in self.outputs:
            self.outputs.append(index)
            self._known.clear()
        return self.outputs.index(index)

    def at(self, point: tuple[float, ...]) -> list[Outcome | str]:
        """For each output, its value or why there is none."""
        if point not in self._known:
            if len(self._known) > _REMEMBERED:
                self._known.clear()
            failure = self._flash(point)
            self._known[point] = [self._outcome(index, failure) for index in self.outputs]
        return self._known[point]

    def _flash(self, point: tuple[float, ...]) -> str:
        library, state = self.library, self.state
        for key, value, highest in zip(self.spec.keys, point, self.highest, strict=True):
            if value > highest:
                return f"{key} is above {highest:g}, where the equation of state ends"
        try:
            with suppress(ValueError):  # Not every back end has phases. A flash that fails may leave one imposed.
                state.unspecify_phase()
                if self.spec.phase:
                    state.specify_phase(library.get_phase_index(f"phase_{self.spec.phase}"))
            state.update(*library.generate_update_pair(self.inputs[0], point[0], self.inputs[1], point[1]))
        except (ValueError, RuntimeError, IndexError) as error:
            return _cause(error) or "CoolProp finds no such state"
        return ""

    def _outcome(self, index: int, failure: str) -> Outcome | str:
        library = self.library
        try:
            if library.is_trivial_parameter(index):
                return Outcome(self.state.trivial_keyed_output(index), (0.0, 0.0))
            if failure:
                return failure
            value = self.state.keyed_output(index)
        except (ValueError, RuntimeError, IndexError) as error:
            return _cause(error)
        if index == library.iQ and not 0 <= value <= 1:  # CoolProp's mark for one phase is -1.
            return "the state has one phase, and so no quality"
        return Outcome(value, self._slopes(index))

    def _slopes(self, index: int) -> tuple[float, ...]:
        """CoolProp's derivatives are those of one phase, and it gives them for two as well, without a word."""
        if self.back_end != "HEOS" or self.state.phase() == self.library.iphase_twophase or "Q" in self.spec.keys:
            return ()
        (a, b), slope = self.inputs, self.state.first_partial_deriv
        try:
            slopes = slope(index, a, b), slope(index, b, a)
        except (ValueError, RuntimeError):
            return ()
        return slopes if all(map(math.isfinite, slopes)) else ()


class Property:
    """One call of `props`. `flashes` has those that calls share, by their fluid and inputs. Raises `Unknown`."""

    def __init__(self, spec: Spec, flashes: dict[Spec, Flashes]) -> None:
        self.spec, self.flashes, self.place = spec, None, None
        if spec.third:
            try:
                _library().HAPropsSI(spec.output, *_SAMPLE_OF_AIR)
            except ValueError:
                raise Unknown(f"CoolProp has no property '{spec.output}' of humid air") from None
            return
        if (state := spec._replace(output="")) not in flashes:
            flashes[state] = Flashes(state)
        self.flashes, self.place = flashes[state], flashes[state].place_of(spec.output)

    def outcome(self, point: Sequence[float]) -> Outcome | str:
        """The value, or why there is none."""
        if self.flashes and self.place is not None:
            return self.flashes.at(tuple(point))[self.place]
        spec, library = self.spec, _library()
        state = [part for pair in zip(spec.inputs, point, strict=True) for part in pair]
        try:
            return Outcome(
                library.HAPropsSI(spec.output, *state)
                if spec.third
                else library.PropsSI(spec.output, *state, spec.fluid)
            )
        except ValueError as error:
            return _cause(error)

"""What every analysis asks its questions of: the motions of the plant that a model describes."""

import math
from collections.abc import Callable, Collection, Sequence
from functools import cached_property
from typing import TypeVar

from sdif.algebra.motions import Motions
from sdif.engine.absent import absent_fractions
from sdif.engine.bounds import impossible_bounds
from sdif.engine.corrected import Artefact, CorrectedModel
from sdif.engine.solved import UNCLEAR, Solved
from sdif.model.errors import InputError, NoWitnessError, listing
from sdif.model.expression import signed_terms
from sdif.model.plant import Model
from sdif.model.runtime import SEARCH_SECONDS, progress, time_is_up, time_limited
from sdif.structure.verdicts import Verdicts, classes_of

T = TypeVar("T")


class Engine:
    """`solved` holds the motions, for the model less its artefacts, or if `exact` as it is written.

    An engine serves every choice of sensors, though rounding that only other sensors bring to light needs
    `reconsider`. The search for a witness ends after `time_limit` seconds.
    """

    def __init__(
        self, model: Model, seed: int = 0, thorough: bool = False, exact: bool = False, time_limit: float | None = None
    ) -> None:
        if seed < 0:
            raise InputError("the seed cannot be negative")
        if time_limit is not None and not 0 <= time_limit <= math.inf:
            raise InputError("the time limit must be a number, and not negative")
        self.model, self.seed, self.thorough, self.exact = model, seed, thorough, exact
        self._modes: dict[str, Engine] = {}
        self.time_limit = SEARCH_SECONDS if time_limit is None else time_limit
        with time_limited(self.time_limit):
            self.corrected = CorrectedModel(model, seed, thorough, exact)
            self._late = time_is_up()

    def for_mode(self, name: str) -> "Engine":
        """An engine with the same options for a mode of the model. It is made once."""
        if name not in self._modes:
            self._modes[name] = Engine(self.model.in_mode(name), self.seed, self.thorough, self.exact, self.time_limit)
        return self._modes[name]

    @property
    def solved(self) -> Solved:
        return self.corrected.solved

    @property
    def kind(self) -> str:
        """cycles, exact or witness."""
        return self.solved.kind

    @property
    def regimes(self) -> list[Motions]:
        return self.solved.regimes

    @cached_property
    def artefacts(self) -> list[Artefact]:
        return self.corrected.artefacts()

    @property
    def warnings(self) -> tuple[str, ...]:
        notes = [artefact.warning for artefact in self.artefacts]
        notes += [*self._zero_notes(), *self.solved.notes, *self._bound_notes]
        # A root that may as well be geometry, and whose smoothing changes nothing, is no switch to the user.
        reported = any(artefact.cause == "smoothing" for artefact in self.artefacts)
        unremarked = set() if reported else {smoothing.label for smoothing in self.corrected.smoothings}
        if one_sided := [label for label in self.solved.one_sided if label not in unremarked]:
            notes.append(
                f"a switch was only ever seen on one side in {listing(one_sided)}; "
                "the verdicts do not cover the other side"
            )
        if labels := list(dict.fromkeys(smoothing.label for smoothing in self.corrected.on_corner)):
            notes.append(
                f"the guesses put the plant on the corner of a smoothed switch in {listing(labels, 5)}, where both "
                "sides count; away from it, only one does"
            )
        if labels := list(dict.fromkeys(smoothing.label for smoothing in self.corrected.untested)):
            notes.append(
                f"no solution was found with a hard switch in {listing(labels, 5)}, so it stays smoothed. What only "
                "leaks through its corner may look observable or redundant"
            )
        if self.corrected.incomplete and self._late:
            notes.append("the time limit came before the test of rounding had finished; --time-limit allows more")
        elif self.corrected.incomplete:
            notes.append("some terms nearly cancel, and it could not be tested whether that is only rounding")
        return with_notes(self.model, notes)

    @cached_property
    def _bound_notes(self) -> list[str]:
        """A linear model needs no solution, so nothing else would notice that it has none within its bounds."""
        return [] if self.kind == "witness" else impossible_bounds(self.solved.model)

    def _zero_notes(self) -> list[str]:
        """A zero that the model states outright is no news."""
        model, zeros = self.model, self.solved.zeros if self.regimes else {}
        if not zeros:
            return []
        alone = (signed_terms(equation.left, equation.right) for equation in model.equations)
        stated = {terms[0][1] for terms in alone if len(terms) == 1 and isinstance(terms[0][1], str)}
        absent = absent_fractions(model, model.names(zeros), stated)
        notes, zeros = [], {j: proved for j, proved in zeros.items() if model.variables[j] not in absent}
        if tested := model.names(j for j, proved in zeros.items() if not proved):
            notes.append(f"zero in every solution found, and taken as forced (tested, not proved): {listing(tested)}")
        # What stops along with the equipment that a mode stops is no news either.
        stated |= set(model.variables) if model.mode else set()
        if proved := [name for name in model.names(j for j, proved in zeros.items() if proved) if name not in stated]:
            notes.append(f"forced to zero by the equations (proved): {listing(proved)}")
        return notes

    def reconsider(self, counts: dict[int, int]) -> bool:
        """Look for effects of rounding with these sensors. If there are any, earlier answers are out of date."""
        with time_limited(self.time_limit):
            changed = self.corrected.reconsider(counts)
            self._late |= time_is_up()
        if changed:
            self.__dict__.pop("artefacts", None)
        return changed

    def decide(self, question: Callable[[list[Motions]], T]) -> T:
        """See `Solved.decide`."""
        try:
            return self.solved.decide(question)
        except NoWitnessError:
            raise NoWitnessError("\n".join(self.warnings)) from None

    def classify(self, held: Collection[int]) -> list[Verdicts]:
        """The verdicts in each regime, with sensors on the `held` variables."""
        progress("eliminating the unmeasured variables")
        return self.decide(lambda regimes: [motions.classify(held) for motions in regimes])


def with_notes(model: Model, notes: list[str]) -> tuple[str, ...]:
    """The model's own warnings, and these."""
    where = f"in the mode '{model.mode}': " if model.mode else ""
    return (*map(str, model.warnings), *(f"{model.file or 'sdif'}: warning: {where}{note}" for note in notes))


def decide_together(engines: Sequence[Engine], question: Callable[[list[list[Motions]]], T]) -> T:
    """`Engine.decide`, for a question about the motions of several engines."""
    from sdif.algebra.arithmetic import Undecided

    while True:
        regimes = [engine.decide(list) for engine in engines]
        try:
            return question(regimes)
        except Undecided:
            # It is not known whose arithmetic fell short, so each takes the next that it has.
            sharpened = [engine.solved.sharpened() for engine in engines]
            if not any(sharpened):
                raise NoWitnessError("\n".join(with_notes(engines[0].model, [UNCLEAR]))) from None


def classes(model: Model, verdicts: Verdicts, unknown: Collection[int] = ()) -> list[str]:
    """The class of each variable; `unknown` lists those that have none."""
    return classes_of(model.counts, len(model.variables), verdicts, unknown)

"""The choice of how to find a model's motions: from its graph, in exact arithmetic, or at a witness."""

import random
from collections.abc import Callable, Collection, Iterator
from functools import cache
from typing import TYPE_CHECKING, Any, TypeVar

from sdif.algebra.motions import Motions, Verdicts
from sdif.analyses.result import NoWitnessError
from sdif.model.errors import InputError, counted, listing
from sdif.model.expression import linear_form
from sdif.model.plant import Model
from sdif.model.runtime import progress
from sdif.network.graph import GraphMotions
from sdif.network.recognise import Network, recognise

if TYPE_CHECKING:
    from sdif.witness.search import Search

T = TypeVar("T")


class Engine:
    """`kind` is cycles, exact or witness. `regimes` has the motions at each witness; it is empty if there is none.

    An engine depends on the equations alone, so it serves every choice of sensors.
    """

    def __init__(self, model: Model, seed: int = 0, thorough: bool = False) -> None:
        if seed < 0:
            raise InputError("the seed cannot be negative")
        self.model, self.seed = model, seed
        self.notes: list[str] = []
        self.unclosed: tuple[str, ...] = ()
        self.network = recognise(model)
        self._sources: list[Iterator[Motions]]
        if isinstance(self.network, Network):
            self.kind, self._sources = "cycles", [iter([GraphMotions(self.network, seed)])]
        elif forms := _linear_forms(model):
            self.kind, self._sources = "exact", [self._exact(forms)]
        else:
            self.kind, self._sources = "witness", self._witnesses(thorough)
        self.regimes: list[Motions] = []
        self._sharpen()

    @property
    def warnings(self) -> tuple[str, ...]:
        return (*map(str, self.model.warnings), *(f"{self.model.file or 'sdif'}: warning: {n}" for n in self.notes))

    def decide(self, question: Callable[[list[Motions]], T]) -> T:
        """The answer to a question about the motions, asked again in stronger arithmetic until it is clear."""
        if self.kind == "cycles":
            return question(self.regimes)
        from sdif.algebra.arithmetic import Undecided

        while self.regimes:
            try:
                return question(self.regimes)
            except Undecided:
                self._sharpen()
        raise NoWitnessError("\n".join(self.warnings))

    def classify(self, held: Collection[int]) -> list[Verdicts]:
        progress("eliminating the unmeasured variables")
        return self.decide(lambda regimes: [motions.classify(held) for motions in regimes])

    def _sharpen(self) -> None:
        try:
            self.regimes = [next(source) for source in self._sources]
        except StopIteration:
            self.regimes = []
            self.notes.append(
                "a solution was found, but even the highest precision cannot tell zero from nonzero there"
            )

    def _exact(self, forms: list[dict[Any, Any]]) -> Iterator[Motions]:
        from sdif.algebra.arithmetic import Modular, Rational, Undecided
        from sdif.algebra.jacobian import JacobianMotions
        from sdif.analyses.consistency import examine

        index = self.model.index
        for arithmetic in (Rational(), Modular(random.Random(self.seed))):
            number = arithmetic.number
            rows = {
                i: {index[name]: number(v) for name, v in form.items() if name != 1} for i, form in enumerate(forms)
            }
            motions = JacobianMotions(rows, len(index), arithmetic, self.seed)
            try:
                if len(motions.independent) < len(rows) and any(1 in form for form in forms):
                    examine(self.model)
            except Undecided:
                continue
            yield motions

    def _witnesses(self, thorough: bool) -> list[Iterator[Motions]]:
        from sdif.analyses.consistency import examine
        from sdif.witness.regimes import survey

        model = self.model
        search, witnesses, one_sided = survey(model, self.seed, cache(lambda: examine(model)), thorough)
        if not witnesses:
            self._explain_failure(search)
            return []
        if zero := set(range(len(model.variables))).intersection(*(witness.zero for witness in witnesses)):
            self.notes.append(
                f"zero in every solution found, and taken as forced by the equations: {listing(model.names(zero))}"
            )
        if any(witness.tuned for witness in witnesses):
            self.notes.append(
                "the equations hold only for special values of the parameters or functions that the model leaves open; "
                "the verdicts are for such values"
            )
        if one_sided:
            self.notes.append(
                f"an abs, min or max was only ever seen on one side in {listing(model.labels(one_sided))}; "
                "the verdicts do not cover the other side"
            )
        return [search.motions(witness) for witness in witnesses]

    def _explain_failure(self, search: "Search") -> None:
        rows, collapsed = search.failure
        self.unclosed = self.model.labels(rows)
        if collapsed:
            names = self.model.names(collapsed)
            self.notes.append(
                f"no running solution was found: the equations closed only with {listing(names)} at zero. "
                f"Look for an equation too many; or, if that flow is meant to be zero, add '{names[0]} = 0'"
            )
        else:
            self.notes.append(
                f"no solution was found: {counted(len(rows), 'equation')} would not close: {listing(self.unclosed)}. "
                "Check them and the bounds, or give guesses, as in 'variable T with guess = 350'"
            )


def _linear_forms(model: Model) -> list[dict[Any, Any]]:
    forms = []
    for equation in model.equations:
        if (form := linear_form(equation.left, equation.right)) is None:
            return []
        forms.append(form)
    return forms

"""The motions of one set of equations, taken literally: from their graph, in exact arithmetic, or at witnesses."""

import random
from collections.abc import Callable, Collection, Iterator, Sequence
from functools import cache, cached_property
from typing import TYPE_CHECKING, Literal, NamedTuple, TypeVar

from sdif.algebra.motions import Motions
from sdif.model.errors import NoWitnessError, listing
from sdif.model.expression import LinearForm, find
from sdif.model.plant import Model
from sdif.model.runtime import time_is_up
from sdif.network.graph import GraphMotions
from sdif.network.recognise import Network, recognise

if TYPE_CHECKING:
    from sdif.algebra.jacobian import JacobianMotions
    from sdif.witness.conflicts import StartWithout
    from sdif.witness.polish import Witness
    from sdif.witness.search import Search, Setback
    from sdif.witness.start import Origin

T = TypeVar("T")
UNCLEAR = "a solution was found, but even the highest precision cannot tell zero from nonzero there"


class Start(NamedTuple):
    """Where the search for a witness begins. If `operating`, the `origin` is the user's own operating point.

    `smoothed` holds the rows whose switches were smoothed. `stalled` hears where a descent has failed. If there is no
    witness, the search for the equations in conflict begins from what `without` gives.
    """

    origin: "Origin | None" = None
    operating: bool = False
    smoothed: frozenset[int] = frozenset()
    stalled: Callable[["Setback"], None] | None = None
    without: "StartWithout | None" = None


class Solved:
    """`regimes` has the motions at each witness, and is empty if there is none. `notes` are warnings.

    With no witness, some equations are `unclosed`, and may have been shown to be `in_conflict`.
    If some equations are `empty` at the witness, the last regime is the one in which they have a meaning.
    `one_sided` equations have a switch whose other side no witness covers. The variables `in_doubt` may have another
    class on sides that were not reached. If all witnesses lie on double roots, `model` is the deflated one.
    """

    def __init__(self, model: Model, seed: int, thorough: bool = False, start: Start | None = None) -> None:
        self.model, self.seed = model, seed
        self.notes: list[str] = []
        self.witnesses: list[Witness] = []
        self.unclosed: tuple[str, ...] = ()
        self.empty: tuple[str, ...] = ()
        self.one_sided: tuple[str, ...] = ()
        self.in_doubt: Sequence[int] = ()
        self.operating = self.in_conflict = False
        self.network = recognise(model)
        self.kind: Literal["cycles", "exact", "witness"]
        self._sources: list[Iterator[Motions]]
        if isinstance(self.network, Network):
            self.kind, self._sources = "cycles", [iter([GraphMotions(self.network, seed)])]
        elif forms := model.linear_forms:
            self.kind, self._sources = "exact", [self._exact(forms)]
        else:
            self.kind, self._sources = "witness", self._at_witnesses(start or Start(), thorough)
        self.regimes: list[Motions] = []
        self._sharpen()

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
        raise NoWitnessError("\n".join(self.notes))

    def sharpened(self) -> bool:
        """Take the motions in the next stronger arithmetic. False if there is none."""
        try:
            self.regimes = [next(source) for source in self._sources]
        except StopIteration:
            return False
        return True

    def _sharpen(self) -> None:
        if not self.sharpened():
            self.regimes = []
            self.notes.append(UNCLEAR)

    def _exact(self, forms: list[LinearForm]) -> Iterator[Motions]:
        from sdif.algebra.arithmetic import Modular, Rational, Undecided
        from sdif.algebra.jacobian import JacobianMotions
        from sdif.engine.consistency import examine

        index, full_rank = self.model.index, False
        for arithmetic in (Rational(), Modular(random.Random(self.seed))):
            number = arithmetic.number
            rows = {
                i: {index[name]: number(v) for name, v in form.items() if isinstance(name, str)}
                for i, form in enumerate(forms)
            }
            motions = JacobianMotions(rows, len(index), arithmetic, self.seed)
            if full_rank:  # As the fractions have shown.
                motions.independent = rows
            try:
                full_rank = len(motions.independent) == len(rows)
                if not full_rank and any(1 in form for form in forms):
                    examine(self.model)
            except Undecided:
                continue
            yield motions

    def _at_witnesses(self, start: Start, thorough: bool) -> list[Iterator[Motions]]:
        from sdif.engine.consistency import examine
        from sdif.witness.degenerate import merged_guesses
        from sdif.witness.regimes import survey
        from sdif.witness.search import Search

        model = self.model
        search = Search(model, self.seed, cache(lambda: examine(model)), start.stalled, start.operating)
        found = survey(search, start.origin, start.smoothed, thorough)
        self.witnesses, self.operating = found.witnesses, found.operating
        if not self.witnesses:
            self._explain_failure(search, start)
            return []
        for rows in dict.fromkeys(root.rows for witness in self.witnesses for root in witness.double_roots):
            self.notes.append(
                f"there is a double root, as in (a - b)^2 = 0, in {listing(model.labels(rows))}. The verdicts take it "
                "as a - b = 0, even with equipment at rest; it is better to write that condition itself"
            )
        if all(witness.double_roots for witness in self.witnesses):
            self.model = self.witnesses[0].problem.model
        if any(witness.tuned for witness in self.witnesses):
            self.notes.append(
                "the equations hold only for special values of the parameters or functions that the model leaves open; "
                "the verdicts are for such values"
            )
        if found.operating and (found.settled or start.smoothed):
            self.notes.append(
                "the guesses solve the equations, so they are taken as the operating point; "
                "the verdicts are for the side of each switch that the plant is on there"
            )
        roots = () if found.operating else search.unparted(self.witnesses[0])
        if found.operating and (pair := merged_guesses(self.witnesses[0].problem, self.witnesses[0].values)):
            self.notes.append(
                f"'{pair[0]}' and '{pair[1]}' are equal in the solution found, but not in the guesses. That may be a "
                "trivial root, with other verdicts than the plant's; to rule it out, assume that the first is larger"
            )
        elif roots:
            self.notes.append(
                f"{listing(roots)} stay in one proportion in every solution found, which makes some equations say the "
                "same. That may be a trivial root, with other verdicts than the plant's; to rule it out, give guesses "
                "near the plant's values, or assume which is larger"
            )
        if pinned := model.names(self.witnesses[0].past_bounds):
            self.notes.append(
                f"the solution lies on the bounds of {listing(pinned)}. A bound counts as no measurement, "
                "so the verdicts are those just beside it"
            )
        if found.unmoved:
            self.notes.append(
                "the verdicts are for the very point that the guesses give. No solution beside it was "
                f"{'tried in time' if time_is_up() else 'found'}, so what is zero or equal there may be so by accident"
            )
        elif time_is_up():
            self.notes.append(
                "the search reached its time limit after it had found a solution. Not tested: whether what is zero or "
                "equal there is so by accident, and the other sides of switches; --time-limit allows more"
            )
        if found.in_doubt:
            self.notes.append(
                "some combinations of the sides of switches were not reached. If the plant can run so, the verdicts on "
                f"{listing(model.names(found.in_doubt))} may not hold there"
            )
        self.one_sided, self.in_doubt = model.labels(found.one_sided), found.in_doubt
        return [*map(self._motions, self.witnesses), *self._with_meaning(self.witnesses[0], roots)]

    def _motions(self, witness: "Witness") -> Iterator["JacobianMotions"]:
        from sdif.artefacts.mending import TRUSTED_BITS
        from sdif.witness.jacobian import motions_at

        if find(witness.problem.system.compiled.numbers, "about".__eq__):
            return motions_at(witness, self.seed, TRUSTED_BITS)
        return motions_at(witness, self.seed)

    def _with_meaning(self, witness: "Witness", roots: Collection[str]) -> list[Iterator[Motions]]:
        """One more regime, if some equations are 0 = 0: any verdict that it changes is not to be trusted.

        At a trivial root, those are among the equations in which the equal `roots` meet.
        """
        from sdif.algebra.arithmetic import Undecided
        from sdif.engine.consistency import repeated_rows
        from sdif.witness.empty import empty_rows, filled, hollow_rows

        model, hollow = self.model, hollow_rows(witness)
        equal = {model.index[name] for name in roots}
        meeting = [i for i, row in enumerate(model.occurrence) if len(equal.intersection(row)) > 1] if equal else []
        empty = {i: model.occurrence[i] for i in sorted({*hollow, *meeting})}
        repeated = repeated_rows(model, empty) if empty else set()
        for motions in self._motions(witness) if empty else ():
            try:
                empty = empty_rows(motions, empty, repeated)
                break
            except Undecided:
                continue
        if not empty:
            return []
        self.empty = model.labels(empty)
        if unexplained := model.labels(empty.keys() - set(meeting)):
            self.notes.append(
                f"0 = 0 wherever the plant runs, so nothing that depends on it is verified: {listing(unexplained)}. "
                "If that is a log-mean of two equal differences, write it with lmtd(a, b)"
            )
        return [(filled(motions, empty, repeated) for motions in self._motions(witness))]

    def _explain_failure(self, search: "Search", start: Start) -> None:
        from sdif.witness.failure import failure_at

        if time_is_up():
            self.notes.append("the search for a solution reached its time limit; --time-limit allows more")
        if search.setback:
            message, rows, self.in_conflict = failure_at(search.setback, start.without)
            self.notes.append(message)
            self.unclosed = self.model.labels(rows)
        elif not self.notes:
            self.notes.append("no solution was found. Check the equations and the bounds, or give guesses")

    @cached_property
    def zeros(self) -> dict[int, bool]:
        """The variables that are zero all over the running branch, and whether each is proved to be."""
        if self.kind == "witness":
            if not self.witnesses:
                return {}
            everywhere = set.intersection(*(witness.zero_variables for witness in self.witnesses))
            forced = self.witnesses[0].forced
            return {j: j in forced.columns and not forced.toss_up for j in sorted(everywhere)}
        model = self.model
        fixed = set(range(len(model.variables))) - self.decide(lambda regimes: regimes[0].moving(()))
        if fixed and self.kind == "exact" and any(1 in form for form in model.linear_forms):
            fixed = self.decide(lambda regimes: _zero_among(model, regimes[0], fixed))
        return dict.fromkeys(sorted(fixed), True)


def _zero_among(model: Model, motions: Motions, fixed: Collection[int]) -> set[int]:
    """The fixed variables of a linear model that its constant terms do not reach."""
    from sdif.algebra.elimination import Elimination

    matrix, forms = motions.jacobian, model.linear_forms
    one, number = matrix.size, matrix.arithmetic.number
    rows = {i: row | ({one: number(forms[i][1])} if 1 in forms[i] else {}) for i, row in matrix.independent.items()}
    return set(fixed) - Elimination(rows, matrix.arithmetic).eliminate(range(one)).motion({one: number(1)}).keys()

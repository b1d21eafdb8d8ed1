"""From the equations as written to those of the plant, in which rounding and smoothing give no information."""

from collections.abc import Collection, Hashable, Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import partial
from typing import TYPE_CHECKING, Literal, NamedTuple

from sdif.algebra.motions import Motions
from sdif.artefacts.screening import nothing_cancels
from sdif.engine.solved import Solved, Start
from sdif.model.errors import InputError, NoWitnessError, listing
from sdif.model.expression import Expr, variables_in
from sdif.model.plant import Model
from sdif.model.rounded import constants_in, rounded
from sdif.model.runtime import time_limited
from sdif.network.recognise import Network, recognise

if TYPE_CHECKING:
    from sdif.algebra.arithmetic import Row
    from sdif.artefacts.rounding import Audit, Mend
    from sdif.artefacts.smoothing import Smoothing
    from sdif.witness.polish import DoubleRoot
    from sdif.witness.search import Setback
    from sdif.witness.start import Origin

_ROUNDS = 8  # Mending one identity can uncover, or break, another.
_AUDITED_STALLS, _AUDITED_WITNESSES = 3, 3
_UNAUDITED_STALLS = 2
# A flowsheet has hundreds of near cancellations that are only physics, and would spend any budget on them.
_SHARE_OF_A_FLOWSHEET = 0.25
_LITERAL_SECONDS = 20  # For solving the model as it is written, only to say what an artefact changes.
_COMPARED_ROWS = 30


class Artefact(NamedTuple):
    """Something in the way these equations are written that would have given information. `text` says what."""

    cause: Literal["rounding", "smoothing"]
    equations: tuple[str, ...]
    constants: tuple[str, ...]
    text: str

    @property
    def warning(self) -> str:
        return f"{self.text}; --exact takes it as written"


class _Mended(Exception):
    """The search stalled because of rounded constants, which have now been mended."""


class CorrectedModel:
    """`solved` is for the model with its `smoothings` at their limits and its `mends` applied.

    If `exact`, there are none of either.
    """

    def __init__(self, model: Model, seed: int, thorough: bool, exact: bool) -> None:
        self.written = self.hard = model
        self.seed, self.thorough = seed, thorough
        self.smoothings: list[Smoothing] = []
        self.on_corner: Sequence[Smoothing] = ()
        self.untested: Sequence[Smoothing] = ()
        self.mends: list[Mend] = []
        self.incomplete = False
        self._mending = bool(model.unfolded) and not exact
        self._start, self._stalls = Start(), 0
        self._considered: set[tuple[Solved, frozenset[int]]] = set()
        self._literal: dict[str, Solved | None] = {}
        self._linear = isinstance(recognise(model), Network) or bool(model.linear_forms)
        if self._linear:
            self._begin_linear()
        else:
            self._begin_nonlinear(exact)

    @property
    def model(self) -> Model:
        return self._with(self.mends)

    def _with(self, mends: list["Mend"]) -> Model:
        if not mends:
            return self.hard
        from sdif.artefacts.rounding import mended

        return mended(self.hard, mends)

    @property
    def _is_small(self) -> bool:
        from sdif.witness.effort import EFFORT

        return EFFORT.is_small(len(self.written.equations))

    def _audit(self) -> "Audit":
        from sdif.artefacts.rounding import Audit

        return Audit(self.hard, self.mends)

    def _sampling_audit(self, roots: Collection["DoubleRoot"] = ()) -> "Audit":
        from sdif.artefacts.rounding import Audit
        from sdif.witness.double_roots import deflated

        return Audit(deflated(self.hard, roots), self.mends, 1 if self._is_small else _SHARE_OF_A_FLOWSHEET)

    def _begin_linear(self) -> None:
        try:
            self.solved = Solved(self.written, self.seed)
        except InputError:
            if not (self._mending and self._mend_terms()):
                raise
            self.solved = Solved(self.model, self.seed)
        self._mending = self._mending and (bool(self.mends) or not nothing_cancels(self.written))
        self.reconsider(self.written.counts)

    def _mend_terms(self) -> bool:
        audit = self._audit().terms()
        self.mends = audit.mends
        return audit.found

    def _begin_nonlinear(self, exact: bool) -> None:
        from sdif.artefacts.corners import clear_of_corners
        from sdif.artefacts.smoothing import hardened, smoothings
        from sdif.witness.operating import operating_point

        if self._mending:
            self._mend_terms()
        origin = operating = operating_point(self.written)
        if not exact:
            clear = clear_of_corners(self.model, smoothings(self.written), operating, self.seed)
            self.smoothings, origin, self.on_corner, self.untested = clear
            self.hard = hardened(self.written, self.smoothings)
        labels = {smoothing.label for smoothing in self.smoothings}
        smoothed = frozenset(i for i, equation in enumerate(self.hard.equations) if equation.label in labels)
        stalled = self._stalled if self._mending else None
        self._start = Start(origin, operating is not None, smoothed, stalled, self._start_without)
        while True:
            try:
                self.solved = Solved(self.model, self.seed, self.thorough, self._start)
                break
            except _Mended:
                continue
        # A later search only tries a variant of the model, and nobody is told why that fails.
        self._start = self._start._replace(stalled=None, without=None)
        self.reconsider(self.written.counts)

    def _start_without(self, rows: Collection[int]) -> "Origin | None":
        """The guesses, if they solve the other equations. Else a rough solution while their switches are smooth."""
        from sdif.artefacts.corners import clear_of_corners
        from sdif.witness.operating import operating_point

        left_out = set(rows)
        others = tuple(equation for i, equation in enumerate(self.written.equations) if i not in left_out)
        model = replace(self.written, equations=others, streams=())
        return clear_of_corners(model, self.smoothings, operating_point(model), self.seed).origin if others else None

    def _stalled(self, setback: "Setback") -> None:
        from sdif.witness.start import origin_at

        self._stalls += 1
        # A large model mostly stalls for other reasons, and another start costs far less than an audit.
        if 0 < self._stalls - (0 if self._is_small else _UNAUDITED_STALLS) <= _AUDITED_STALLS + len(self.mends):
            audit = self._sampling_audit().around(origin_at(setback.problem, setback.point), None, ())
            if audit.found:
                self.mends = audit.mends
                raise _Mended

    def reconsider(self, counts: dict[int, int]) -> bool:
        """Mend the constants wherever rounding changes what these sensors tell. Returns whether it did."""
        before = self.solved
        if (before, frozenset(counts)) in self._considered:
            return False
        for _ in range(_ROUNDS if self._mending else 0):
            mends = next((audit.mends for audit in self._audits(counts) if audit.found), None)
            if mends is None or self._harmless(mends, counts):
                break
            candidate = self._solved_with(mends, self._start)
            if candidate is None or _fingerprint(candidate, counts) == _fingerprint(self.solved, counts):
                self.incomplete |= candidate is None
                break
            self.mends, self.solved = mends, candidate
        self._considered.add((self.solved, frozenset(counts)))
        return self.solved is not before

    def _audits(self, held: Collection[int]) -> Iterator["Audit"]:
        if self._linear:
            audit = self._audit().linear(held)
            self.incomplete |= audit.incomplete
            yield audit
            return
        for k, witness in enumerate(self.solved.witnesses[:_AUDITED_WITNESSES]):
            try:
                rows = self.solved.decide(partial(_independent_rows, k))
            except NoWitnessError:
                return
            audit = self._sampling_audit(witness.double_roots).around(witness.origin, rows, held)
            self.incomplete |= audit.incomplete
            yield audit
            if audit.exhausted:  # The next witness has the same suspects.
                return

    def _harmless(self, mends: list["Mend"], counts: dict[int, int]) -> bool:
        """Whether a flowsheet has the same verdicts with these mends, beside each witness. That spares a new search."""
        if self._linear or self._is_small or self._start.operating:
            return False
        known = _fingerprint(self.solved, counts)
        for witness in self.solved.witnesses:
            beside = self._solved_with(mends, self._start._replace(origin=witness.origin, operating=True))
            if not (known and beside and (found := _fingerprint(beside, counts)) and found <= known):
                return False
        return True

    def _solved_with(self, mends: list["Mend"], start: Start) -> Solved | None:
        try:
            candidate = Solved(self._with(mends), self.seed, self.thorough, start)
        except InputError:
            return None
        return candidate if candidate.regimes else None

    def literal(self, cause: str) -> Solved | None:
        """The model with its rounding taken literally, or its smoothing too. None if that has no solution."""
        if cause not in self._literal:
            from sdif.witness.operating import operating_point

            try:
                with time_limited(_LITERAL_SECONDS):
                    operating = operating_point(self.written)
                    start = self._start if cause == "rounding" else Start(operating, operating is not None)
                    solved = Solved(self.hard if cause == "rounding" else self.written, self.seed, False, start)
                self._literal[cause] = solved if solved.regimes else None
            except InputError:
                self._literal[cause] = None
        return self._literal[cause]

    def artefacts(self) -> list[Artefact]:
        """The rounding and smoothing that were found, and taken out of the equations."""
        found = [rounding_artefact(self.written, mend) for mend in self.mends if mend.changed]
        if self.smoothings and self._smoothing_matters():
            found.append(smoothing_artefact(self.written, self.smoothings))
        return found

    def _smoothing_matters(self) -> bool:
        """A switch that shuts a variable out does. A root that may as well be geometry does if a class changes."""
        model, counts = self.hard, self.written.counts
        if not self.solved.regimes or len(model.equations) > _COMPARED_ROWS:
            return True
        row = {equation.label: i for i, equation in enumerate(model.equations)}
        for smoothing in self.smoothings:
            columns = {model.index[name] for name in variables_in(smoothing.distance)}
            if any(columns - motions.jacobian.rows[row[smoothing.label]].keys() for motions in self.solved.regimes):
                return True
        literal = self.literal("smoothing")
        return literal is None or _fingerprint(literal, counts) != _fingerprint(self.solved, counts)


def _independent_rows(regime: int, regimes: list[Motions]) -> dict[int, "Row"]:
    return regimes[regime].jacobian.independent


def _fingerprint(solved: Solved, counts: dict[int, int]) -> frozenset[Hashable] | None:
    """All that the analyses say of these sensors, in short: the ranks, the zeros, the classes and the degrees."""

    def of(motions: Motions) -> Hashable:
        verdicts, everything = motions.classify(counts), motions.moving(())
        spots = motions.jacobian.weak_spots(counts, everything - verdicts.moving, 2, False)
        degrees = frozenset((j, min(sum(counts[k] for k in sensors), 3)) for j, sensors in spots.items())
        sets = (everything, verdicts.moving, verdicts.checked, solved.zeros)
        return verdicts.roles.count("dependent"), degrees, *map(frozenset, sets)

    try:
        return solved.decide(lambda regimes: frozenset(map(of, regimes)))
    except NoWitnessError:
        return None


def rounding_artefact(model: Model, mend: "Mend") -> Artefact:
    """A mend of rounded constants, as the user is told of it."""

    def named(spelling: str) -> str:
        return f"{model.constant_names[spelling]} = {spelling}" if spelling in model.constant_names else spelling

    def shown(spelling: str, value: Expr) -> str:
        number: Fraction = value[1] if isinstance(value, tuple) else Fraction(value)
        digits = sum(map(str.isdigit, spelling.partition("e")[0].lstrip("0."))) + 3
        return f"{float(number):.{min(digits, 15)}g} for {spelling}"

    holding = {label for label, sides in model.unfolded.items() if mend.values.keys() & constants_in(sides)}
    labels = [equation.label for equation in model.equations]
    first = mend.equations & holding or holding
    equations = (*(label for label in labels if label in first), *(e for e in labels if e in mend.equations - first))
    constants = sorted(mend.values, key=lambda spelling: -rounded(spelling).value)
    text = (
        f"rounding: terms cancel to within the last digit of {listing([named(spelling) for spelling in constants])} in "
        f"{listing([repr(label) for label in equations])}. What is left is taken as no effect, as it would be with "
        f"{listing([shown(*pair) for pair in mend.changed.items()], 4)}"
    )
    return Artefact("rounding", equations, tuple(constants), text)


def smoothing_artefact(model: Model, smoothings: list["Smoothing"]) -> Artefact:
    """Smoothed switches that were taken as hard, as the user is told of them."""
    equations = tuple(dict.fromkeys(smoothing.label for smoothing in smoothings))
    constants = tuple(dict.fromkeys(f"{smoothing.constant:g}" for smoothing in smoothings))
    text = (
        f"smoothing: {listing(constants)} only {'round' if len(constants) > 1 else 'rounds'} the corner of a switch in "
        f"{listing([repr(label) for label in equations], 5)}. "
        "The plant runs clear of it, so the switch is taken as hard"
    )
    return Artefact("smoothing", equations, constants, text)


def without_search(model: Model) -> tuple[Model, list[Artefact]]:
    """The plant's equations as far as they can be told with no solution, and what had to be put right."""
    from sdif.artefacts.rounding import Audit, mended
    from sdif.artefacts.smoothing import hardened, smoothings

    if model.linear_forms:
        plant = CorrectedModel(model, 0, thorough=False, exact=False)
        return plant.model, plant.artefacts()
    narrow = [smoothing for smoothing in smoothings(model) if smoothing.narrow]
    mends = Audit(model, ()).terms().mends if model.unfolded else []
    found = [rounding_artefact(model, mend) for mend in mends if mend.changed]
    return mended(hardened(model, narrow), mends), found + ([smoothing_artefact(model, narrow)] if narrow else [])

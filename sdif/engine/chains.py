"""The fewest equations and sensors that determine a variable, in calculation order and as a formula."""

from collections.abc import Collection
from fractions import Fraction
from typing import NamedTuple

from sdif.algebra.arithmetic import Rational, Undecided
from sdif.algebra.derivation import Deriver
from sdif.algebra.motions import Motions
from sdif.engine.engine import Engine
from sdif.model.errors import NoWitnessError
from sdif.model.expression import by_column, linear_form
from sdif.model.notation import sum_text
from sdif.model.plant import Model
from sdif.structure.partition import partition
from sdif.structure.verdicts import Block

_CONFIRMED_ROWS, _PRUNED_SENSORS, _FORMULA_ROWS, _FORMULA_LENGTH = 60, 40, 25, 200
_TREE_WORK, _SIDES = 30_000, 4


class Chain(NamedTuple):
    """The blocks that give a variable, in order; the sensors that they use; and a formula, if it is short."""

    blocks: list[Block]
    sensors: list[int]
    formula: str


class Chains:
    """Finds the chain for any observable or redundant variable of a model."""

    def __init__(self, model: Model, engine: Engine) -> None:
        self.model, self.engine = model, engine
        self._derivers: dict[int, Deriver] = {}

    def of(self, target: int) -> Chain | None:
        """How the sensors on other variables determine the target; None if they do not."""
        held = self.model.counts.keys() - {target}
        found = self.engine.decide(lambda regimes: self._derive(regimes[0], target, held))
        if found is None:
            return None
        rows, sensors = found
        if self.engine.kind == "witness" and not self._is_square(rows, sensors, held):
            rows, sensors = self._confirmed(rows, target, held) or found
        occurrence = [self.model.occurrence[i] for i in rows]
        parts = partition(occurrence, {j for row in occurrence for j in row}.difference(held))
        blocks = [Block([rows[k] for k in block.rows], block.columns) for block in parts.blocks]
        if rest := sorted(parts.redundant + parts.unassigned):
            blocks.append(Block([rows[k] for k in rest], [target] if target in parts.unobservable else []))
        formula = self._linear_formula(rows, target, held) or self._formula(blocks, target, sensors)
        return Chain(blocks, sensors, formula if len(formula) <= _FORMULA_LENGTH else "")

    def _is_square(self, rows: list[int], sensors: list[int], held: Collection[int]) -> bool:
        """With an equation for each unknown, and no sensor that cancels, a chain owes nothing to other equations."""
        columns = {j for i in rows for j in self.model.occurrence[i]}
        return len(columns.difference(held)) == len(rows) and len(columns) == len(rows) + len(sensors)

    def _derive(self, motions: Motions, target: int, held: Collection[int]) -> tuple[list[int], list[int]] | None:
        matrix = motions.jacobian
        if id(matrix) not in self._derivers:
            self._derivers = {id(matrix): Deriver(matrix.rows, matrix.arithmetic)}
        deriver = self._derivers[id(matrix)]
        multiples = deriver.shortest(target, held)
        return None if multiples is None else (sorted(multiples), sorted(deriver.combine(multiples).keys() - {target}))

    def _confirmed(self, rows: list[int], target: int, held: Collection[int]) -> tuple[list[int], list[int]] | None:
        """The chain, made to stand alone. A derivative may vanish at the witness only through another equation."""
        occurrence, given = self.model.occurrence, set(rows)
        while len(rows) <= _CONFIRMED_ROWS:
            if (sensors := self._sensors(rows, target, held)) is not None:
                for i in sorted(rows, key=lambda i: i in given) if len(rows) > len(given) else ():
                    fewer = self._sensors([k for k in rows if k != i], target, held) if len(rows) > 1 else None
                    if fewer is not None:
                        rows, sensors = [k for k in rows if k != i], fewer
                return rows, sensors
            inside = {j for i in rows for j in occurrence[i]}
            outside = {i: sum(j not in inside for j in row) for i, row in enumerate(occurrence) if i not in rows}
            near = sorted((i for i in outside if outside[i] < len(occurrence[i])), key=outside.__getitem__)
            if not near:
                break
            rows = sorted(rows + near[: max(4, len(rows) // 2)])
        return None

    def _sensors(self, rows: list[int], target: int, held: Collection[int]) -> list[int] | None:
        """A minimal set of sensors with which these equations alone determine the target."""
        from sdif.symbolic.judges import BySubstitution, allowance
        from sdif.symbolic.sides import on_each_side

        columns = sorted({target, *(j for i in rows for j in self.model.occurrence[i])})
        part = self.model.part(rows, columns)
        if (name := self.model.variables[target]) in part.sensors:
            part = part.with_sensors(drop=[name])
        sides = list(on_each_side(BySubstitution, part, allowance(_TREE_WORK, self.engine.seed), _SIDES))
        if all(side.is_certain for side in sides):
            slopes = ((side, side.sdif.slopes.get(side.sdif.graph.variable(name))) for side in sides)
            needed = [row for side, row in slopes if row is not None and side.measured.issuperset(row)]
            return sorted({self.model.index[sensor.name] for row in needed for sensor in row}) if needed else None
        engine = Engine(part, self.engine.seed, exact=True)
        kept, goal = {k for k, j in enumerate(columns) if j in held}, columns.index(target)

        def known(sensors: set[int]) -> bool:
            return engine.decide(lambda regimes: any(goal not in motions.moving(sensors) for motions in regimes))

        try:
            if not known(kept):
                return None
            for k in sorted(kept)[:_PRUNED_SENSORS]:
                if known(kept - {k}):
                    kept.remove(k)
        except NoWitnessError:
            return None
        return [columns[k] for k in sorted(kept)]

    def _linear_formula(self, rows: list[int], target: int, held: Collection[int]) -> str:
        model, arithmetic, one = self.model, Rational(), len(self.model.variables)
        matrix = {}
        for i in rows:
            if (form := linear_form(model.equations[i].left, model.equations[i].right)) is None:
                return ""
            matrix[i] = {j: arithmetic.number(value) for j, value in by_column(form, model.index).items()}
        deriver = Deriver(matrix, arithmetic)
        try:
            total = deriver.combine(deriver.shortest(target, {one, *held}) or {})
        except Undecided:
            return ""
        names = (*model.variables, "")
        terms = [(-value / total[target], names[j]) for j, value in sorted(total.items()) if j != target]
        exact = [(Fraction(int(value.numerator), int(value.denominator)), name) for value, name in terms]
        return f"{names[target]} = {sum_text(sorted(exact, key=lambda term: term[0] < 0))}" if total else ""

    def _formula(self, blocks: list[Block], target: int, sensors: list[int]) -> str:
        from sdif.symbolic.formula import explicit_formula

        rows = [i for block in blocks for i in block.rows]
        if len(rows) > _FORMULA_ROWS:
            return ""
        model = self.model
        return explicit_formula([model.equations[i] for i in rows], model.variables[target], model.names(sensors))

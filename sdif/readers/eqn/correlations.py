"""`correlation` statements."""

from sdif.model import limits
from sdif.model.errors import did_you_mean, listing
from sdif.model.plant import Model
from sdif.model.records import Correlated
from sdif.readers.eqn.declarations import Declarations
from sdif.readers.eqn.statement import Indices, Mistake, Statement
from sdif.readers.eqn.syntax import CorrelationStatement, Quoted, Reference

_LEAST_EIGENVALUE = 1e-8  # Below this, one sensor's error is as good as fixed by the others'.


class Correlations:
    """Gathers the correlations between the errors of a model's sensors."""

    def __init__(self, model: Model, declared: Declarations) -> None:
        self.model, self.scope, self.whole = model, declared.scope, declared.whole
        self._pairs: dict[tuple[tuple[str, str], ...], float] = {}
        self._sensors: dict[tuple[str, str], int] = {}

    @property
    def found(self) -> tuple[Correlated, ...]:
        return tuple(Correlated(first, second, value) for (first, second), value in self._pairs.items())

    def read(self, syntax: CorrelationStatement, st: Statement) -> None:
        """Check and record one `correlation` statement."""
        first, second, node = syntax.first, syntax.second, syntax.coefficient
        for indices in self.scope.loop(syntax.loops, st, {}) if self.whole else ():
            pair = tuple(sorted(self._sensor(one, st, indices) for one in (first, second)))
            if pair[0] == pair[1]:
                raise Mistake("a correlation is between two different sensors", second.at)
            value = self.scope.expression(node, st, indices)
            if isinstance(value, str | tuple) or not -1 < value < 1:
                raise Mistake("a correlation must be a number above -1 and below 1", node.at)
            if self._pairs.setdefault(pair, float(value)) != float(value):
                raise Mistake("these two sensors already have another correlation", node.at)
            for sensor in pair:
                self._sensors.setdefault(sensor, len(self._sensors))
            if len(self._sensors) > limits.CORRELATED_SENSORS:
                raise Mistake(f"this is past the limit of {limits.CORRELATED_SENSORS:,} correlated sensors")

    def _sensor(self, node: Reference | Quoted, st: Statement, indices: Indices) -> tuple[str, str]:
        model = self.model
        if isinstance(node, Quoted):
            tag = st.unquoted(node.at)
            tagged = [(name, meter.tag) for name in model.sensors for meter in model.meters(name) if meter.tag]
            owners = [name for name, other in tagged if other == tag]
            if len(owners) != 1:
                cause = "several sensors have" if owners else "no sensor has"
                hint = "" if owners else did_you_mean(tag, [other for _, other in tagged])
                raise Mistake(f"{cause} the tag '{tag}'{hint}", node.at)
            return owners[0], tag if model.sensors[owners[0]].number > 1 else ""
        name = self.scope.name(node, st, indices)
        if name not in model.sensors:
            raise Mistake(
                f"'{name}' has no sensor{'' if name in model.index else did_you_mean(name, model.sensors)}", node.at
            )
        if model.sensors[name].number > 1:
            raise Mistake(f"'{name}' has several sensors; give each a tag, and write that here in quotes", node.at)
        return name, ""

    def check(self) -> None:
        """Each correlation may be possible, and yet not all of them at once."""
        import numpy as np

        matrix = np.eye(len(self._sensors))
        for (first, second), value in self._pairs.items():
            i, j = self._sensors[first], self._sensors[second]
            matrix[i, j] = matrix[j, i] = value
        values, vectors = np.linalg.eigh(matrix)
        if len(values) and values[0] < _LEAST_EIGENVALUE:
            parts = zip(self._sensors, abs(vectors[:, 0]), strict=True)
            names = [tag or name for (name, tag), part in parts if part > _LEAST_EIGENVALUE]
            raise Mistake(f"no errors can have all of the correlations that are given among {listing(names)}")

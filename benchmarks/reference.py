"""Classes and degrees by exact elimination modulo a prime at a known solution. It shares no code with sdif."""

import ast
import heapq
import random
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property

PRIME = 2**61 - 1
Vector = dict[str, int]


def inverse(value: int) -> int:
    return pow(value, -1, PRIME)


@dataclass
class Plant:
    """Equations with a solution. `calls` gives the value and partial derivatives of each function call there."""

    header: list[str] = field(default_factory=list)
    equations: list[str] = field(default_factory=list)
    values: Vector = field(default_factory=dict)
    constants: Vector = field(default_factory=dict)
    calls: dict[tuple[object, ...], tuple[int, list[int]]] = field(default_factory=dict)
    measured: list[str] = field(default_factory=list)

    @property
    def text(self) -> str:
        sensors = [f"measured {', '.join(self.measured[i : i + 10])}" for i in range(0, len(self.measured), 10)]
        return "\n".join([*self.header, *(f"param {name}" for name in self.constants), *self.equations, *sensors, ""])

    @cached_property
    def jacobian(self) -> list[Vector]:
        rows = []
        for equation in self.equations:
            left, right = equation.rpartition(":")[2].replace("^", "**").split("=")
            residual, gradient = self.evaluate(f"{left} - ({right})")
            assert residual == 0, equation
            rows.append(gradient)
        return rows

    def evaluate(self, text: str) -> tuple[int, Vector]:
        return self._dual(ast.parse(text.strip(), mode="eval").body)

    def _dual(self, node: ast.expr) -> tuple[int, Vector]:
        if isinstance(node, ast.Constant):
            number = Fraction(str(node.value))
            return number.numerator * inverse(number.denominator) % PRIME, {}
        if isinstance(node, ast.Name):
            return (self.constants[node.id], {}) if node.id in self.constants else (self.values[node.id], {node.id: 1})
        if isinstance(node, ast.UnaryOp):
            parts = [self._dual(node.operand)]
            value, slopes = -parts[0][0], [-1]
        elif isinstance(node, ast.Call):
            parts = [self._dual(argument) for argument in node.args]
            value, slopes = self.calls[ast.unparse(node.func), *(part[0] for part in parts)]
        else:
            assert isinstance(node, ast.BinOp)
            parts = [self._dual(node.left), self._dual(node.right)]
            (a, _), (b, _) = parts
            if isinstance(node.op, ast.Add | ast.Sub):
                sign = 1 if isinstance(node.op, ast.Add) else -1
                value, slopes = a + sign * b, [1, sign]
            elif isinstance(node.op, ast.Mult):
                value, slopes = a * b, [b, a]
            elif isinstance(node.op, ast.Div):
                value, slopes = a * inverse(b), [inverse(b), -a * inverse(b * b)]
            else:
                value, slopes = a**b, [b * a ** (b - 1), 0]
        gradient: Vector = defaultdict(int)
        for slope, (_, part) in zip(slopes, parts, strict=True):
            for name, entry in part.items():
                gradient[name] += slope * entry
        return value % PRIME, {name: entry % PRIME for name, entry in gradient.items() if entry % PRIME}

    def unknown(self, measured: Iterable[str]) -> set[str]:
        """The variables that can move while these are held."""
        return self._eliminate(set(measured))[0]

    def classes(self) -> dict[str, str]:
        held = set(self.measured)
        moving, checked = self._eliminate(held)
        return {
            name: ("redundant" if name in checked else "nonredundant")
            if name in held
            else ("unobservable" if name in moving else "observable")
            for name in self.values
        }

    def _eliminate(self, held: set[str]) -> tuple[set[str], set[str]]:
        """Rows carry a random combination of themselves in reverse, so measured columns never cause fill."""
        rng = random.Random(0)
        rows = [{name: entry for name, entry in row.items() if name not in held} for row in self.jacobian]
        where = defaultdict(set)
        for i, row in enumerate(rows):
            for name in row:
                where[name].add(i)
        heap = sorted((len(members), name) for name, members in where.items())
        steps = []
        while heap:
            count, name = heapq.heappop(heap)
            if len(where[name]) > count:
                heapq.heappush(heap, (len(where[name]), name))
            elif where[name]:
                pivot = min(where[name], key=lambda i: (len(rows[i]), i))
                for other in rows[pivot]:
                    where[other].discard(pivot)
                scale = inverse(rows[pivot][name])
                multiples = {i: -rows[i][name] * scale % PRIME for i in where[name]}
                for i, multiple in multiples.items():
                    for other, entry in rows[pivot].items():
                        rows[i][other] = (rows[i].get(other, 0) + multiple * entry) % PRIME
                        where[other].add(i)
                        if not rows[i][other]:
                            del rows[i][other]
                            where[other].discard(i)
                steps.append((name, pivot, scale, multiples))
        motion = {name: rng.randrange(1, PRIME) for name in self.values if name not in held}
        weights = [rng.randrange(1, PRIME) for _ in rows]
        for name, pivot, scale, multiples in reversed(steps):
            motion[name] = -scale * sum(v * motion[other] for other, v in rows[pivot].items() if other != name) % PRIME
            weights[pivot] = sum(multiple * weights[i] for i, multiple in multiples.items()) % PRIME
        check: Vector = defaultdict(int)
        for weight, row in zip(weights, self.jacobian, strict=True):
            for name in held.intersection(row):
                check[name] += weight * row[name]
        return {name for name, step in motion.items() if step}, {name for name, total in check.items() if total % PRIME}

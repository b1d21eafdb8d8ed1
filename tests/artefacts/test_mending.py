"""A fit of the constants counts only if it also holds at a point that took no part in it."""

import gmpy2
import pytest

from sdif.artefacts.mending import MarginFit, RoundingEffect
from sdif.artefacts.parametric_matrix import ParametricMatrix, as_written
from sdif.artefacts.traced_elimination import BITS, traced_input


class OneEntry(ParametricMatrix):
    """Its entry is a function of the point's number, and of two constants that are written as 0.333 and 0.251."""

    points, constants = 4, ("0.333", "0.251")

    def __init__(self, entry):
        super().__init__(None, {0: [0]}, work=10**6)
        self.entry = entry

    def _sample(self, point, values):
        return lambda _: self.entry(point, *(values.get(written, as_written(written)) for written in self.constants))


@pytest.mark.parametrize(
    ("entry", "vanishes"),
    [
        pytest.param(lambda k, a, b: (3 * a - 1) * (1 + k), True, id="one condition"),
        pytest.param(lambda k, a, b: (3 * a - 1) + k * (b - 0.2512), True, id="a second shows at the second point"),
        pytest.param(lambda k, a, b: 3 * a - 1 + k / 10, False, id="small by chance at the first point"),
        pytest.param(lambda k, a, b: 3 * a - 1 + 1e-4 * (k == 1) + 0 * b, False, id="another root at each point"),
    ],
)
def test_a_fit_is_confirmed_at_a_further_point(entry, vanishes):
    with gmpy2.context(precision=BITS):
        matrix = OneEntry(entry)
        fit = MarginFit([RoundingEffect(matrix, traced_input((0, 0), matrix.screening({})), matrix.constants)], {})
        assert fit.succeeds() == vanishes
        assert not vanishes or all(abs(matrix.sample(k, fit.values)[0]((0, 0))) < 1e-12 for k in range(4))

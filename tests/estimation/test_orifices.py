"""Square-root laws on a shut line, against a search along the law."""

import numpy as np
import pytest

import sdif
from sdif.estimation.orifices import with_orifices_squared


@pytest.mark.parametrize("law", ["10*sqrt(P1 - P2)", "20*(P1 - P2)^0.5/2", "20*sqrt((P1 - P2)/4)"])
def test_noise_on_a_shut_line_is_fitted_within_the_domain_of_the_root(law):
    model = sdif.parse(f"Q = {law}\nmeasured Q, P1, P2 with sigma = 0.1")
    table = np.random.default_rng(0).normal([0, 1, 1], 0.1, (60, 3))
    result = sdif.reconcile(model, [{"Q": q, "P1": a, "P2": b} for q, a, b in [*table, (20, 5, 1)]])
    flows = np.linspace(0, 1, 20001)[:, None]
    costs = (flows - table[:, 0]) ** 2 / 0.01 + (flows**2 / 100 - (table[:, 1] - table[:, 2])) ** 2 / 0.02
    assert [sample.chi_square for sample in result.samples] == pytest.approx([*costs.min(axis=0), 0], abs=1e-4)


@pytest.mark.parametrize(
    "text",
    ["Q = -2*sqrt(a - b)\nmeasured Q, a, b", "Q = k*sqrt(a - b)\nmeasured Q, a, b", "Q = sqrt(a - b)\nmeasured a, b"],
)
def test_a_law_is_left_alone_if_its_flow_may_be_negative_or_is_only_computed(text):
    model = sdif.parse(text)
    assert with_orifices_squared(model) is model

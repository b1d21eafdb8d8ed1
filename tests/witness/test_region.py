import numpy as np
import pytest

import sdif
from benchmarks import generators
from sdif.witness import degenerate
from sdif.witness.descend import Descent
from sdif.witness.region import Region


@pytest.mark.parametrize("failures", [0, 2])
def test_a_zero_of_a_large_plant_moves_with_no_descent_of_the_whole(monkeypatch, failures):
    trials, real = [], Region.descend

    def in_region(region, point):
        trials.append(region)
        return real(region, point) if len(trials) > failures else Descent(np.ones(region._height), 1)

    monkeypatch.setattr(Region, "descend", in_region)
    monkeypatch.setattr(degenerate, "descend", lambda *_, **__: pytest.fail("the whole model was solved again"))
    plant = generators.flowsheet(2500, 5)
    found = sdif.analyse(sdif.parse(plant.text))
    assert len(trials) > failures
    assert {name: verdict.kind for name, verdict in found.variables.items()} == plant.classes()

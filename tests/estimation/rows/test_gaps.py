import numpy as np
import pytest

from sdif.estimation.rows.gaps import Whole, without_sensors


@pytest.mark.parametrize("kept", [0, 2e-5])
def test_what_a_sensor_keeps_of_its_checks_is_not_lost_in_cancellation(kept):
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(2, 2)))[0]
    roots = np.array([[1, 0], [0.7, 0.7 * kept], [0.3, 1]]) @ turn
    whole = Whole(roots, np.linalg.norm(roots, axis=1), np.eye(3), roots)
    update = without_sensors(whole, np.ones(2), np.array([0]))
    assert update.lengths[1] == pytest.approx(0.7 * kept, rel=1e-9, abs=1e-14)

import pytest

from benchmarks.fuzz import fuzz


@pytest.mark.parametrize("seed", range(4))
def test_every_input_gives_a_result_or_a_located_error(seed, tmp_path):
    read, refused = fuzz(400, seed, tmp_path, analysed=0.03)
    assert read > 50 and refused > 50

"""Awkward shapes, far past Python's limit on recursion. `python -m benchmarks limits` runs them at full size."""

import pytest

import sdif
from benchmarks.limits import shapes


@pytest.mark.parametrize("name", shapes(1))
def test_awkward_shapes_finish(name):
    text, variable, expected = shapes(0.05)[name]
    result = sdif.analyse(sdif.parse(text))
    assert result.ok and result[variable].kind == expected

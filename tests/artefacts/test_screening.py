"""The audit of a linear model is skipped only where it could find nothing."""

import pytest

import sdif
from sdif.artefacts.screening import nothing_cancels


@pytest.mark.parametrize(
    "text",
    [
        "a = 0.333*b\n3*a = b + c",
        "a + 0.333*b = b/3",
        "a = (1 - 3*0.333)*b",
        "a = log(2.718)*b - b",
    ],
)
def test_a_cancellation_is_still_found(text):
    model = sdif.parse(text + "\nmeasured b")
    assert not nothing_cancels(model)
    assert [artefact.cause for artefact in sdif.analyse(model).artefacts] == ["rounding"]


def test_a_chain_needs_no_audit():
    steps = []
    with sdif.on_progress(steps.append):
        result = sdif.analyse(sdif.parse("x[i] = 1.01*x[i-1] + 1 for i in 1..50\nmeasured x[0], x[50]"))
    assert result["x[0]"].kind == "redundant"
    assert not any("rounding" in step for step in steps)

"""What a program adds to a model is what the same statements in a file give."""

import pytest

import sdif

PLANT = (
    "a = b + c + leak\nc = d\nmeasured a with sigma = 1\nvariable a with nominal = 10\nvariable b with nominal = 4\n"
)


def test_the_same_as_statements():
    written = sdif.parse(
        PLANT + "fault leak\ncandidate b, c with cost = 2, sigma = 2% + 0.1, max_count = 2, failure_rate = 0.5\n"
        "require degree 1 d\nrequire sigma 5% d after 1\nrequire detectable leak\nrequire bias 3 a"
    )
    built = (
        sdif.parse(PLANT)
        .with_faults("leak")
        .with_candidates(["b", "c"], cost=2, sigma="2% + 0.1", max_count=2, failure_rate=0.5)
        .with_requirement("degree", "d", 1)
        .with_requirement("sigma", ["d"], "5%", after_failure=True)
        .with_requirement("detectable", "leak")
        .with_requirement("bias", "a", 3)
    )
    for model in (built, sdif.parse(sdif.to_eqn(built))):
        assert (model.candidates, model.requirements, model.faults) == (
            written.candidates,
            written.requirements,
            written.faults,
        )
        assert list(map(str, model.equations)) == list(map(str, written.equations))


def test_a_fault_in_a_network_keeps_the_balances_last():
    model = sdif.parse("stream a: -> N\nstream b: N ->\nstream leak: N ->\nmeasured a, b").with_faults(["leak"])
    assert sdif.analyse(sdif.parse(sdif.to_eqn(model)))["a"].kind == "redundant"


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda m: m.with_candidates("b", cost=-1), "the cost of 'b'"),
        (lambda m: m.with_candidates("b", cost="dear"), "the cost of 'b'"),
        (lambda m: m.with_candidates("b", max_count=0), "max_count"),
        (lambda m: m.with_candidates("b", sigma="some"), "the sigma of 'b'"),
        (lambda m: m.with_candidates("bb"), "no variable 'bb'"),
        (lambda m: m.with_faults("a"), "cannot be a fault"),
        (lambda m: m.with_faults("leak").with_candidates("leak"), "is a fault"),
        (lambda m: m.with_faults("leak").with_requirement("observable", "leak"), "is a fault"),
        (lambda m: m.with_requirement("observble", "b"), "observable"),
        (lambda m: m.with_requirement("degree", "b"), "whole number"),
        (lambda m: m.with_requirement("sigma", "b"), "above zero"),
        (lambda m: m.with_requirement("observable", "b", 2), "no number"),
        (lambda m: m.with_requirement("bias", "a", 2, after_failure=True), "only a sigma"),
    ],
)
def test_mistakes(change, words):
    with pytest.raises(sdif.InputError, match=words):
        change(sdif.parse(PLANT))

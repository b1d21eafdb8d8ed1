import pytest

import sdif


@pytest.mark.parametrize("combined", ["f(a) + f(b)", "f(a)*f(b)"])
def test_a_function_of_one_argument_is_no_straight_line_and_no_exponential(combined):
    """If it were, one of these would tell no more than the sum of the arguments does."""
    model = sdif.parse(f"function f(T)\ns = a + b\nt = {combined}\nmeasured s, t")
    assert sdif.analyse(model, witness=True).variables["a"].kind == "observable"

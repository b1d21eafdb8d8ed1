"""The figures of `precision` where a variable has several meters, against closed forms."""

import pytest

import sdif

PIPE = "a = b\nvariable a, b with nominal = 10\nmeasured b with sigma = 1\n"


@pytest.mark.parametrize("order", [1, -1])
def test_of_two_meters_the_one_that_hides_the_larger_bias_counts(order):
    meters = ['measured a with sigma = 1, type = "fine"', 'measured a with sigma = 3, type = "coarse"'][::order]
    found = sdif.precision(sdif.parse(PIPE + "\n".join(meters))).variables
    # A bias shows against the mean of the other meters, so it scales with the sigma of that difference.
    coarse, fine = (9 + 1 / 2) ** 0.5, (1 + 9 / 10) ** 0.5
    assert found["a"].smallest_bias / found["b"].smallest_bias == pytest.approx(coarse / fine)


@pytest.mark.parametrize(("room", "sigma"), [(1, None), (2, 0.5**0.5)])
def test_a_further_meter_is_advised_only_where_there_is_room(room, sigma):
    best = (
        sdif.precision(sdif.parse(f"{PIPE}candidate b with sigma = 1, max_count = {room}"))
        .variables["a"]
        .best_candidate
    )
    assert (best and best.sigma) == pytest.approx(sigma)

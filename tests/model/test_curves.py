"""`interp`, against NumPy's."""

import numpy as np
import pytest

import sdif

XS, YS = [0, 100, 200, 300], [60, 57, 48, 30]
POINTS = "param q[1..4] = 0, 100, 200, 300\nparam head[1..4] = 60, 57, 48, 30\n"
CURVE = POINTS + "H = interp(Q, q, head)\n"


def test_values_and_sigmas_on_every_piece_and_beyond_the_ends():
    flows = [-20, 50, 120, 299, 340]
    samples = sdif.reconcile(sdif.parse(CURVE + "measured Q with sigma = 1"), [{"Q": Q} for Q in flows]).samples
    assert [sample.variables["H"].value for sample in samples] == pytest.approx(np.interp(flows, XS, YS))
    assert [sample.variables["H"].sigma for sample in samples] == pytest.approx([0, 0.03, 0.09, 0.18, 0], abs=1e-9)


def test_a_curve_is_read_backwards():
    model = sdif.parse(CURVE + "measured H with sigma = 1")
    assert sdif.analyse(model)["Q"].kind == "observable"
    samples = sdif.reconcile(model, [{"H": H} for H in (59, 50, 33)]).samples
    assert [sample.variables["Q"].value for sample in samples] == pytest.approx(
        np.interp([59, 50, 33], YS[::-1], XS[::-1])
    )


def test_past_its_end_a_curve_tells_nothing():
    assert sdif.analyse(sdif.parse(CURVE + "assume Q > 300\nmeasured H"))["Q"].kind == "unobservable"
    sample = sdif.reconcile(sdif.parse(CURVE + "measured H with sigma = 1"), {"H": 29.5}).samples[0]
    assert sample.variables["Q"].value is None


@pytest.mark.parametrize("heads", [[55], [40], [40, 40, 55, 35], [55, 58, 40, 52]])
def test_both_flows_of_a_curve_with_a_hump_are_found(heads):
    model = sdif.parse("H = interp(Q, 0, 100, 200, 50, 60, 30)\nmeasured H with sigma = 0.1")
    for H, sample in zip(heads, sdif.reconcile(model, [{"H": H} for H in heads]).samples, strict=True):
        roots = [100 + (60 - H) / 0.3, *[10 * (H - 50)] * (H > 50)]
        assert sample.variables["Q"].value in map(pytest.approx, roots)
        assert list(sample.ambiguous) == ["Q"] * (H > 50)


@pytest.mark.parametrize("seed", range(8))
def test_any_curve_read_backwards_gives_a_root_and_says_if_there_are_more(seed):
    rng = np.random.default_rng(seed)
    xs, ys = 40 + np.cumsum(rng.integers(5, 50, 3 + seed % 3)), rng.choice(90, 3 + seed % 3, replace=False)
    ys = np.sort(ys)[::-1] if seed % 2 else ys
    heads = rng.integers(ys.min(), ys.max(), 5) + 0.5
    model = sdif.parse(f"H = interp(Q, {', '.join(map(str, [*xs, *ys]))})\nmeasured H with sigma = 0.01")
    for H, sample in zip(heads, sdif.reconcile(model, [{"H": H} for H in heads]).samples, strict=True):
        shares = (H - ys[:-1]) / np.diff(ys)
        roots = (xs[:-1] + shares * np.diff(xs))[(shares > 0) & (shares < 1)]
        assert sample.variables["Q"].value in map(pytest.approx, roots) and bool(sample.ambiguous) == (len(roots) > 1)


def test_a_step_that_overshoots_onto_the_flat_end_is_taken_back():
    curve = "H = interp(Q, 31, 74, 103, 142, 183, 190, 220, 50, 35, 50, 46, 53, 82, 83)\nmeasured H with sigma = 0.01"
    sample = sdif.reconcile(sdif.parse(curve), {"H": 65.5}).samples[0]
    assert sample.variables["Q"].value == pytest.approx(183 + 7 * 12.5 / 29)


def test_a_flat_stretch_is_crossed():
    model = sdif.parse("y = interp(x, 0, 1, 2, 3, 0, 1, 1, 2)\nmeasured y with sigma = 0.01")
    samples = sdif.reconcile(model, [{"y": y} for y in (0.5, 1.5, 0.2)]).samples
    assert [sample.variables["x"].value for sample in samples] == pytest.approx([0.5, 2.5, 0.2])


def test_it_is_written_as_it_is_read_and_gives_way_to_a_function_of_that_name():
    model = sdif.parse(CURVE + "K = interp(150, q, head)")
    assert [own.right for own in sdif.parse(sdif.to_eqn(model)).equations] == [own.right for own in model.equations]
    assert model.equations[1].right == 52.5
    assert str(sdif.parse("function interp(a, b, c) = a*b*c\ny = interp(u, v, w)").equations[0]) == "y = u*v*w"


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        ("interp(Q, q)", "write a curve as in"),
        ("interp(Q, q, Z)", "no parameter"),
        ("interp(Q, q, 3)", "4 values of x, but 1 of y"),
        ("interp(Q, 0, 2, 2, 5, 6, 7)", "in order, and differ"),
        (f"interp(Q, {', '.join(map(str, range(202)))})", "limit of 100"),
    ],
    ids=range(5),
)
def test_mistakes(call, cause):
    with pytest.raises(sdif.InputError, match=cause):
        sdif.parse(f"{POINTS}H = {call}")

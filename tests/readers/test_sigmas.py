"""Floors, exact sensors and periods: read, written back, and used."""

import pytest

import sdif


def test_a_floor_is_added_to_the_share_and_is_written_back():
    model = sdif.parse("b = a\nmeasured a with sigma = 2% + 0.05\nvariable a with nominal = 10")
    for each in (model, sdif.parse(sdif.to_eqn(model)), model.with_sigmas({"a": "2% + 0.05"})):
        sigmas = [estimate.sigma for estimate in sdif.reconcile(each, [{"a": 10}, {"a": 0}])["b"]]
        assert sigmas == pytest.approx([0.25, 0.05])
        assert sdif.precision(each).variables["b"].sigma == pytest.approx(0.25)


def test_a_floor_in_a_stream_table(tmp_path):
    (path := tmp_path / "streams.csv").write_text("stream,from,to,measured,sigma\na,,U,yes,2% + 0.05\nb,U,,no,\n")
    assert sdif.reconcile(sdif.load(path), [{"a": 10}])["b"][0].sigma == pytest.approx(0.25)


def test_a_sum_before_the_percent_sign_gets_a_warning():
    assert "for a floor, write" in str(sdif.parse("b = a\nmeasured a with sigma = 0.05 + 2%").warnings)


def test_an_exact_reading_is_not_adjusted():
    model = sdif.parse("b = 2*a\nmeasured a with sigma = 0\nmeasured b with sigma = 1")
    sample = sdif.reconcile(sdif.parse(sdif.to_eqn(model)), [{"a": 3, "b": 8}]).samples[0]
    assert (sample.variables["b"].value, sample.chi_square) == pytest.approx((6, 4))


@pytest.mark.parametrize(
    "statement",
    [
        "measured a with sigma = 2% + -1",
        "measured a with sigma = -1",
        "candidate a with sigma = 0",
        "variable a with period = 0",
    ],
)
def test_what_makes_no_sense_is_refused_at_its_line(statement):
    with pytest.raises(sdif.InputError, match=r":2:.*(sigma|period)"):
        sdif.parse(f"b = a\n{statement}")

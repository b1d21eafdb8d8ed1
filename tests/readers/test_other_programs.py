"""The models of other programs are told what they are."""

import pytest

import sdif


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("p.nl", "g3 1 1 0\t# problem unknown\n 2 1 1 0 1\nC0\nn0\n", "from_pyomo"),
        ("net.INP", "[TITLE]\n[JUNCTIONS]\n;ID Elev\n 10 710\n[END]\n", "EPANET"),
        ("case9.m", "function mpc = case9\nmpc.version = '2';\n", "MATPOWER"),
        ("tank.mo", "model Tank\n  Real h;\nequation\n  der(h) = 1;\nend Tank;\n", "Modelica"),
    ],
)
def test_it_is_named_with_what_to_do(tmp_path, name, text, words):
    (tmp_path / name).write_text(text)
    with pytest.raises(sdif.InputError, match=words):
        sdif.load(tmp_path / name)


def test_a_model_with_such_an_ending_still_opens(tmp_path):
    (tmp_path / "plant.m").write_text("a = b + c\n")
    assert sdif.load(tmp_path / "plant.m").variables == ("a", "b", "c")

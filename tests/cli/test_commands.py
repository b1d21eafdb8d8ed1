import csv
import os
import subprocess
import sys

import pytest

from benchmarks import generators


def process(*arguments, **options):
    return subprocess.run([sys.executable, *map(str, arguments)], capture_output=True, text=True, **options)


@pytest.mark.parametrize("command", ["analyse", "analyze", "compare", "diagnose", "reliability", "design", "explain"])
def test_each_command_in_each_form(cli, models, command):
    arguments = [command, models / "fifteen_streams_missing.eqn", *["x1"] * (command == "explain")]
    assert cli(*arguments).code == 2
    arguments[1] = models / "eight_streams.eqn"
    text, table = cli(*arguments), cli(*arguments, "--csv")
    assert text.code == table.code == 0 and text.out.isascii() and "\x1b" not in text.out
    assert len({len(row) for row in csv.reader(table.out.splitlines())}) == 1
    assert cli(*arguments, "--json").json["schema"] == 1


def test_measure_and_drop(cli, models):
    done = cli("analyse", models / "flash.eqn", "--measure", "x[butane], Q", "--drop", "L", "--json")
    assert [done.json["variables"][name]["class"] for name in ("L", "Q")] == ["observable", "nonredundant"]
    assert "did you mean 'T_feed'" in cli("analyse", models / "flash.eqn", "--measure", "Tfeed").err


def test_large_output_is_short_unless_all_is_asked_for(cli, tmp_path):
    (tmp_path / "site.eqn").write_text(generators.network(5000, 1).text)
    assert len(cli("analyse", "site.eqn").out.splitlines()) < 100
    assert len(cli("analyse", "site.eqn", "--all").out.splitlines()) > 5000


def test_users_text_cannot_steer_the_terminal(cli, tmp_path):
    (tmp_path / "m.eqn").write_text('title "[red]\x1b[2J"\na = b\nmeasured a with tag = "[/x]"')
    out = cli("analyse", "m.eqn").out
    assert "[red]" in out and "[/x]" in out and "\x1b" not in out


def test_examples(cli, tmp_path):
    assert "reactor_flash" in cli("examples").out
    assert cli("examples", "swartz_exchangers").code == 0
    assert cli("reconcile", "swartz_exchangers.eqn", "swartz_exchangers.csv", "--json").json["samples"][0][
        "suspects"
    ] == ["TA7"]
    (tmp_path / "cstr.eqn").write_text("mine")
    assert cli("examples", "cstr").code == 2 and (tmp_path / "cstr.eqn").read_text() == "mine"


def test_ctrl_c_stops_cleanly(cli, models, monkeypatch):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr("sdif.witness.search.descend", interrupt)
    assert cli("analyse", models / "cstr.eqn") == (130, "", "sdif: interrupted\n")


def test_a_failed_write_leaves_the_old_file(cli, models, tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    (tmp_path / "out.eqn").write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    assert "No space" in cli("convert", models / "cstr.eqn", "-o", "out.eqn").err
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("out.eqn", "old")]


def test_output_is_the_same_on_every_run(models):
    arguments = ("-m", "sdif", "analyse", models / "reactor_flash.eqn", "--json")
    first, second = (process(*arguments, env=os.environ | {"PYTHONHASHSEED": seed}) for seed in "12")
    assert first.returncode == 0 and first.stdout == second.stdout


def test_heavy_libraries_are_imported_late(models):
    def imported(*arguments):
        return {
            line.rpartition("|")[2].strip()
            for line in process("-X", "importtime", "-m", "sdif", *arguments).stderr.splitlines()
        }

    assert {"click"} == imported("--help") & {"click", "numpy", "lark", "rich"}
    assert {"lark"} == imported("analyse", models / "ten_streams.eqn") & {"lark", "sympy", "symengine", "scipy"}


@pytest.mark.parametrize(
    ("case", "lines"),
    [
        ("idle_branch", ["At rest: m1.", "Not determined by this row, so not estimated\nTr1"]),
        ("idle_branch_hides_bias", ["At rest: F[b_in], F[b] in row "]),
        ("other_root", ["Other solutions fit about as well", "AMBIGUOUS", "0.35"]),
        ("meter_drops_to_zero", ["F[juice] (dead)", "Taken as dead: F[juice]."]),
        ("pinched_exchanger", ["Outputs that have no value", "'line 4' has no solution"]),
    ],
)
def test_reconcile_shows_the_state_of_a_row(cli, root, case, lines):
    out = cli("reconcile", *(root / f"tests/cases/states/{case}.{kind}" for kind in ("eqn", "csv"))).out
    assert [line for line in lines if line not in out] == []

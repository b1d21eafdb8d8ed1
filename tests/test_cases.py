"""The reference cases: published figures, and results computed apart from sdif."""

import json
from pathlib import Path

import pytest

CASES = [
    pytest.param(path, run, id=f"{path.stem} {' '.join(run['args'])}")
    for path in sorted(Path(__file__).with_name("cases").rglob("*.eqn"))
    for run in json.loads(path.with_suffix(".json").read_text())
]
SLOW = ("site_300", "flue_gas", "ethylene", "trivial_root")  # These are not run a second time, for their text.


def matches(want, got, tolerance):
    if isinstance(want, dict):
        if "one_of" in want:
            return any(matches(option, got, tolerance) for option in want["one_of"])
        if "at_least" in want:
            return got >= want["at_least"]
        if "includes" in want:
            return all(any(matches(member, item, tolerance) for item in got) for member in want["includes"])
        return all(matches(value, got.get(key, "<missing>"), tolerance) for key, value in want.items())
    if isinstance(want, list):
        if all(isinstance(item, str) for item in want):
            return sorted(want) == sorted(got)
        return len(want) == len(got) and all(matches(a, b, tolerance) for a, b in zip(want, got, strict=True))
    return got == (pytest.approx(want, rel=tolerance[0], abs=tolerance[1]) if isinstance(want, float) else want)


@pytest.mark.parametrize(("path", "run"), CASES)
def test_case(cli, monkeypatch, path, run):
    monkeypatch.chdir(path.parent)
    verb, *rest = run["args"]
    done = cli(verb, path.name, *rest, "--json")
    if done.code == 2 and "or_refuse" in run:
        assert any(word in done.err.replace(rest[0] if rest else path.name, "") for word in run["or_refuse"])
        return
    assert done.code in ([run["exit"]] if "exit" in run else [0, 1])
    assert all(word in done.err for word in run.get("stderr", []))
    assert not (run.get("quiet") and done.err)
    if "expect" in run:
        assert matches(run["expect"], done.json, run.get("tolerance", (1e-5, 1e-7)))
    if run["args"] == ["analyse"] and done.code < 2:
        assert done.json["verified"] == (path.stem not in ("log_mean_of_equals", "gas_wells", "too_many_equations"))
    if path.parent.name not in ("engineering", "properties") and not path.stem.startswith(SLOW):
        assert cli(verb, path.name, *rest).code == done.code

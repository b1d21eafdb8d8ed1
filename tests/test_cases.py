"""The reference cases: published figures, and results computed apart from sdif."""

import json
from pathlib import Path

import pytest

CASES = [
    pytest.param(path, run, id=f"{path.stem} {' '.join(run['args'])}")
    for path in sorted(Path(__file__).with_name("cases").rglob("*.eqn"))
    for run in json.loads(path.with_suffix(".json").read_text())
]


def matches(want, got):
    if isinstance(want, dict):
        if "one_of" in want:
            return any(matches(option, got) for option in want["one_of"])
        return all(key in got and matches(value, got[key]) for key, value in want.items())
    if isinstance(want, list):
        if all(isinstance(item, str) for item in want):
            return sorted(want) == sorted(got)
        return len(want) == len(got) and all(map(matches, want, got))
    return got == (pytest.approx(want, rel=1e-5, abs=1e-7) if isinstance(want, float) else want)


@pytest.mark.parametrize(("path", "run"), CASES)
def test_case(cli, monkeypatch, path, run):
    monkeypatch.chdir(path.parent)
    verb, *rest = run["args"]
    done = cli(verb, path.name, *rest, "--json")
    assert done.code in ([run["exit"]] if "exit" in run else [0] if run["args"] == ["analyse"] else [0, 1])
    assert all(word in done.err for word in run.get("stderr", []))
    if "expect" in run:
        assert matches(run["expect"], done.json)
    assert cli(verb, path.name, *rest).code == done.code

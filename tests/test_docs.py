"""Runs the manual. A block whose first line is `# NAME.eqn` or `# NAME.csv` is a file for the commands after it."""

import doctest
import re
import shlex
from pathlib import Path

import pytest

import sdif

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page):
    return re.findall(r"(?ms)^```(\S+)\n(.*?)^```", page.read_text(encoding="utf-8"))


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name)
def test_examples(page, cli, tmp_path):
    names = {}
    for kind, text in blocks(page):
        if named := re.match(r"# (\S+\.(?:eqn|csv))\n", text):
            (tmp_path / named[1]).write_text(text[named.end() :], encoding="utf-8")
        if kind == "eqn":
            assert not sdif.parse(text).warnings
        elif kind == "pycon":
            example = doctest.DocTestParser().get_doctest(text, names, page.name, None, 0)
            assert doctest.DocTestRunner().run(example, clear_globs=False).failed == 0
            names = example.globs
        elif kind == "console":
            for command, shown in re.findall(r"(?m)^\$ sdif (.*)\n((?:(?!\$ ).*\n)*)", text):
                done = cli(*shlex.split(command))
                printed = done.out or done.err
                assert printed.startswith(shown[:-4]) if shown.endswith("...\n") else printed == shown, command


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    prose = re.sub(r"(?s)```.*?```|`[^`\n]*`", "", page.read_text(encoding="utf-8"))
    for target, anchor in re.findall(r"\]\(([^)#]+)(?:#([\w-]+))?\)", prose):
        text = (page.parent / target).read_text(encoding="utf-8")
        assert not anchor or f"# {anchor.replace('-', ' ')}\n" in text.lower().replace("-", " ").replace("?", "")


def test_the_picture_is_that_of_the_model_beside_it(cli, tmp_path):
    (tmp_path / "plant.eqn").write_text(next(text for kind, text in blocks(PAGES[0]) if kind == "eqn"))
    cli("plot", "plant.eqn")
    assert (tmp_path / "plant_flowsheet.svg").read_bytes() == (ROOT / "docs/flowsheet.svg").read_bytes()

"""A model from someone else can be kept from reading files outside its folder."""

import pytest

import sdif


@pytest.fixture
def theirs(tmp_path):
    (tmp_path / "theirs_too").mkdir()
    for path in ("private.txt", "theirs_too/private.txt"):
        (tmp_path / path).write_text("hidden words = = here\n")
    (tmp_path / "theirs" / "parts").mkdir(parents=True)
    (tmp_path / "theirs" / "parts" / "a.eqn").write_text('include "../b.eqn"\n')
    (tmp_path / "theirs" / "b.eqn").write_text("a = b\n")
    (tmp_path / "theirs" / "link.eqn").symlink_to(tmp_path / "private.txt")
    return tmp_path / "theirs"


@pytest.mark.parametrize("name", ["../private.txt", "../theirs_too/private.txt", "link.eqn", "../absent.txt"])
def test_nothing_outside_is_opened(cli, theirs, name):
    (theirs / "m.eqn").write_text(f'include "{name}"\nx = y\n')
    done = cli("analyse", theirs / "m.eqn", "--confine", theirs)
    assert done.code == 2
    assert "m.eqn:1:9: error: this lies outside" in done.err
    assert "hidden" not in done.err


def test_its_own_files_and_the_library_still_open(theirs):
    (theirs / "m.eqn").write_text('include flows\ninclude "parts/a.eqn"\n')
    assert sdif.load(theirs / "m.eqn", confine=theirs).variables == ("a", "b")

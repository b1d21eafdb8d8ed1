import inspect
import shutil
import subprocess
import sys
import zipfile

import sdif


def test_the_wheel_runs_outside_the_checkout(root, tmp_path):
    source = tmp_path / "source"
    shutil.copytree(root, source, ignore=shutil.ignore_patterns(".*", "*.egg-info", "build", "__pycache__"))
    subprocess.run([sys.executable, "-m", "build", "-wn", "-o", tmp_path, source], check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("sdif_analyser-*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")
        shipped = set(wheel.namelist())
    assert {path.relative_to(source).as_posix() for path in source.glob("sdif/**/*.*")} <= shipped
    for arguments in (["examples", "cstr"], ["report", "cstr.eqn"]):
        subprocess.run(
            [sys.executable, "-m", "sdif", *arguments], cwd=tmp_path / "site", check=True, capture_output=True
        )
    assert "Cooled stirred-tank" in (tmp_path / "site/cstr.html").read_text(encoding="utf-8")


def test_every_public_name_is_importable_and_documented(root):
    manual = (root / "docs/python.md").read_text(encoding="utf-8")
    for name in sdif.__all__:
        assert getattr(sdif, name).__name__ == name and name in manual
        if inspect.isfunction(function := getattr(sdif, name)):
            assert all(parameter in manual for parameter in inspect.signature(function).parameters)

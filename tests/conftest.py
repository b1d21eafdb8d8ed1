import gc
import json
import os
from pathlib import Path
from typing import NamedTuple

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from click.testing import CliRunner

from sdif.cli.commands import sdif

ROOT = Path(__file__).parent.parent


def pytest_collection_finish():
    """Spares the garbage collector from scanning all the imported libraries again and again."""
    gc.freeze()
    gc.set_threshold(50_000)


class Run(NamedTuple):
    code: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


@pytest.fixture
def cli(tmp_path, monkeypatch):
    """Runs a command in an empty folder."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("SDIF_DEBUG", "1")

    def run(*arguments):
        result = CliRunner().invoke(sdif, list(map(str, arguments)), catch_exceptions=False, prog_name="sdif")
        return Run(result.exit_code, result.stdout, result.stderr)

    return run


@pytest.fixture(scope="session")
def root():
    return ROOT


@pytest.fixture(scope="session")
def models():
    return ROOT / "models"

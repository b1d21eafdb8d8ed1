import re

import pytest

import sdif
from tests.readers.exports.samples import MODEL, T1, T2


@pytest.fixture
def read(tmp_path):
    def read_file(content, model=MODEL, **options):
        content = (
            re.sub(r"\bT2\b", T2, re.sub(r"\bT1\b", T1, content)).encode() if isinstance(content, str) else content
        )
        (tmp_path / "d").write_bytes(content)
        return sdif.readings(model, tmp_path / "d", **options)

    return read_file

"""Work in pieces must give what work on the whole does. The pieces are made tiny, so that a short table is long."""

import io

import numpy as np
import pandas
import pytest

import sdif
from benchmarks import year
from sdif.model import limits
from sdif.numerics import pieces
from sdif.output.files import write_table
from sdif.readers.tables import packed
from tests.readers.exports.writer import Export


def test_every_form_of_export_is_read_from_packed_rows(tmp_path, monkeypatch):
    monkeypatch.setattr(packed, "BLOCK_ROWS", 2)
    outcomes = {seed: Export(seed).outcome(tmp_path / "d") for seed in range(120)}
    assert {seed: text for seed, text in outcomes.items() if text != "same"} == {}


def test_packed_parquet_keeps_its_gaps(tmp_path, monkeypatch):
    import pyarrow
    from pyarrow import parquet

    monkeypatch.setattr(packed, "BLOCK_ROWS", 2)
    parquet.write_table(
        pyarrow.table({"a": [1.5, None, 3.5, 4.5, 5.5], "b": [1, 2, None, 4, 5]}), stream := io.BytesIO()
    )
    (tmp_path / "d").write_bytes(stream.getvalue())
    values = sdif.readings(sdif.parse("a = b\nmeasured a, b"), tmp_path / "d").readings.values
    np.testing.assert_equal(values.T, [[1.5, np.nan, 3.5, 4.5, 5.5], [1, 2, np.nan, 4, 5]])


def outcome(model, table, path):
    result = sdif.reconcile(model, table, eliminate=True)
    write_table(str(path), *result._table())
    return result, pandas.read_csv(path)


@pytest.mark.parametrize(("sigma", "gaps", "more"), [("2", 0, ""), ("1%", 0.01, ""), ("2", 0, "d0*d1 = product\n")])
def test_pieces_reconcile_as_the_whole_does(tmp_path, monkeypatch, sigma, gaps, more):
    path, data = year.write(tmp_path, 90, sigma, gaps)
    model = sdif.parse(path.read_text() + more)
    table = sdif.readings(model, data)
    table.readings.values[55:, 20] += 20
    table.readings.values[71, 3] = 0
    whole, cells = outcome(model, table, tmp_path / "whole.csv")
    monkeypatch.setattr(pieces, "CELLS", 300)
    steps = []
    with sdif.on_progress(steps.append):
        result, in_pieces = outcome(model, table, tmp_path / "pieces.csv")
    assert any(step.startswith("reconciling [#####") for step in steps) and "writing [" in steps[-1]
    pandas.testing.assert_frame_equal(in_pieces, cells, atol=1e-5)
    assert result.sample(71).dead == ("m3",)
    assert [r.value for r in result.sample(80).residuals] == pytest.approx(
        [r.value for r in whole.sample(80).residuals]
    )
    assert result.steady.chi_square == pytest.approx(whole.steady.chi_square, rel=0.01)
    assert (result.steady.passed, result.steady.since) == (False, whole.steady.since)


def test_an_array_is_kept_in_memory_if_the_disk_is_full(monkeypatch):
    def full():
        raise OSError

    monkeypatch.setattr(pieces, "CELLS", 10)
    monkeypatch.setattr(pieces.tempfile, "TemporaryFile", full)
    assert np.isnan(pieces.blank(50, 5)).all()


def test_a_failure_in_a_late_piece_leaves_the_old_file(tmp_path, monkeypatch):
    monkeypatch.setattr(pieces, "CELLS", 2)
    header, rows = sdif.readings(sdif.parse("a = b\nmeasured a, b"), [{"a": k, "b": k} for k in range(20)])._table()
    make, target = rows.make, tmp_path / "out.csv"
    target.write_text("old")
    rows.make = lambda piece: make(piece) if piece.start < 15 else 1 / 0
    with pytest.raises(ZeroDivisionError):
        write_table(str(target), header, rows)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize(
    ("lowered", "message"), [("LONG_CELLS", "limit of 10 cells"), ("LONG_ROWS", "limit of 10 rows")]
)
def test_limits(tmp_path, monkeypatch, lowered, message):
    (tmp_path / "d").write_text("a,b\n" + "1,2\n" * 30)
    monkeypatch.setattr(limits, "TABLE_CELLS", 10)
    model = sdif.parse("a = b\nmeasured a, b")
    assert len(sdif.readings(model, tmp_path / "d").readings.times) == 30
    monkeypatch.setattr(limits, lowered, 10)
    with pytest.raises(sdif.InputError, match=message):
        sdif.readings(model, tmp_path / "d")

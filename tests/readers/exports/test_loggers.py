"""Codes, units in names, and layouts, as loggers and laboratories write them."""

import io

import openpyxl
import pytest

import sdif
from sdif.readers.common.unit_conversion import is_known
from tests.readers.exports.samples import rows

BOTH = [{"a": 1, "b": 2}, {"a": 3, "b": 4}]


def test_codes_can_be_declared_missing(read, cli, tmp_path):
    text = "t,a (t/h),b\nT1,-9999,2\nT2,0.003,9.900000302096328e37\n"
    assert "--missing=-9999" in str(read(text).warnings)
    table = read(text, missing=[-9999, 9.9e37])
    assert rows(table) == [{"b": 2}, {"a": 3}] and "'-9999' (1)" in str(table.warnings)
    (tmp_path / "m.eqn").write_text("a = b\nmeasured a, b")
    assert cli("readings", "m.eqn", "d", "--missing", "-9999,9.9e37", "--json").json["counts"] == {"a": 1, "b": 1}
    assert "'x' is no number" in cli("readings", "m.eqn", "d", "--missing", "x").err


@pytest.mark.parametrize(("first", "second"), [("Storing", "Prima"), (24, 24)])
def test_a_quality_that_is_not_understood_is_not_good(read, first, second):
    text = f"Tag,Time,Value,Quality\na,T1,1,{first}\nb,T1,2,{second}\n"
    with pytest.raises(sdif.InputError, match="nothing tells which readings are good"):
        read(text)
    assert rows(read(text, good=[first, second])) == BOTH[:1]


def test_a_quality_in_wide_letters_is_understood(read):
    good, bad = ("".join(chr(ord(letter) + 0xFEE0) for letter in word) for word in ("Good", "Bad"))
    assert rows(read(f"Tag,Value,Quality\na,1,{good}\nb,2,{bad}\n")) == [{"a": 1}]


def test_an_error_in_place_of_a_sigma_is_reported(read):
    table = read("Tag,Value,Sigma\na,1,#DIV/0!\nb,2,3\n")
    assert rows(table, "sigmas") == [{"b": 3}] and "'#DIV/0!' for a" in str(table.warnings)


@pytest.mark.parametrize(
    ("tag", "heading", "value", "warning"),
    [
        ("Inlet", "Inlet, °F (LGR S/N: 111)", 100, "converted"),
        ("Inlet", "Inlet, degF", 100, "converted"),
        ("Temp, °F (LGR S/N: 111, SEN S/N: 2)", None, 100, "converted"),
        ("TI-1 [degF]", None, 100, "converted"),
        ("Temp (F)", None, 212, "has 'F' in it"),
        ("AirTemp_degF", None, 212, "has 'degF' in it"),
        ("Temp (°Q)", None, 212, "has '°Q' in it"),
        ("Temp (°C)", None, 212, ""),
        ("Bearing (A)", None, 212, ""),
    ],
)
def test_a_unit_in_a_name_is_converted_or_pointed_out(read, tag, heading, value, warning):
    model = sdif.parse(f'T = U\nvariable T with unit = "degC"\nmeasured T with tag = "{tag}"')
    table = read(f'time,"{heading or tag}"\nT1,212\n', model)
    assert rows(table) == [{"T": pytest.approx(value)}]
    assert warning in str(table.warnings) if warning else not table.warnings


def test_only_listed_units_are_known():
    assert not any(map(is_known, ["pc", "Da", "yd_x", "planck_time", "at/h_", "fm", "Ea", "pt", "cup"]))
    assert all(map(is_known, ["hPa", "kgf/cm2", "mmHg", "hp", "mA", "kVA", "µS/cm", "cSt", "Torr", "ft/s", "deg", "K"]))


def test_every_conversion_is_reported(read):
    units = ["t/h", "kg/s", "lb/h", "t/d", "kg/min", "g/s", "klb/h"]
    model = sdif.parse('x[i] = y for i in 1..7\nmeasured x[1..7]\nvariable x[1..7] with unit = "kg/h"')
    table = read(",".join(f"x[{k}] ({unit})" for k, unit in enumerate(units, 1)) + "\n1,1,1,1,1,1,1\n", model)
    assert sum("(times " in warning for warning in table.warnings) == len(units)


@pytest.mark.parametrize(
    "text",
    [
        '"date","a","b"\n"1","T1",1,2\n"7","T2",3,4\n',
        '"a" "b"\n"first" 1 2\n"second" 3 4\n',
        "a\tb\n1\t1\t2\n2\t3\t4\n",
        '"FI-1 Time";"FI-1 ValueY";"FI-2 Time";"FI-2 ValueY"\nT1;1,0;T1;2,0\nT2;3,0;T2;4,0\n',
    ],
)
def test_row_names_and_trends(read, text):
    assert rows(read(text)) == BOTH


def test_a_decimal_comma_is_no_row_name(read):
    with pytest.raises(sdif.InputError, match="decimal comma needs quotes here; if the first column has row names"):
        read("n,a,b\n1,1,5,2\n2,3,5,4\n")


@pytest.mark.parametrize("labelled", [True, False])
def test_a_sheet_for_each_stream(read, labelled):
    model = sdif.parse(
        "set S = feed, tails\nset C = Fe, Si\nF[feed]*x[feed,c] = F[tails]*x[tails,c] for c in C\nmeasured F[S], x[S,C]"
    )
    book = openpyxl.Workbook()
    for name, runs in (
        ("Feed", [("r1", 1, 2, 3, 0.1), ("r2", 4, 5, 6, 0.2)]),
        ("tails", [("r2", 10, 11, 12, 0.4), ("r1", 7, 8, 9, 0.3)]),
    ):
        sheet = book.create_sheet(name)
        for row in [("Run", "F", "Fe", "x Si", "Fe_std"), *(runs if labelled else sorted(runs))]:
            sheet.append(row if labelled else row[1:])
    book.save(stream := io.BytesIO())
    table = read(stream.getvalue(), model)
    assert table.readings.sensors == ["F[feed]", "x[feed,Fe]", "x[feed,Si]", "F[tails]", "x[tails,Fe]", "x[tails,Si]"]
    assert table.readings.values.tolist() == [[1, 2, 3, 7, 8, 9], [4, 5, 6, 10, 11, 12]]
    assert rows(table, "sigmas")[1] == {"x[feed,Fe]": 0.2, "x[tails,Fe]": 0.4}
    assert ("by their order" in str(table.warnings)) != labelled

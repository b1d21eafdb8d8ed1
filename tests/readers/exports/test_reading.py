"""Readings as historians and spreadsheets export them."""

import gzip
import io
import subprocess
import sys
from datetime import datetime

import openpyxl
import pytest

import sdif
from sdif.model import limits
from sdif.readers.common import unit_conversion
from tests.readers.exports.samples import MODEL, T1, T2, rows
from tests.readers.exports.writer import Export

BOTH = [{"a": 1, "b": 2}, {"a": 3, "b": 4}]
ONE_BAD = [{"a": 1, "b": 2}, {"a": 3}]


def long(heads, good, bad):
    return f"{heads}\nFI-1,T1,1,{good}\nFI-2,T1,2,{good}\nFI-1,T2,3,{good}\nFI-2,T2,4,{bad}\n"


@pytest.mark.parametrize("first", range(0, 400, 100))
def test_random_forms_give_the_clean_table(tmp_path, first):
    outcomes = {seed: Export(seed).outcome(tmp_path / "d") for seed in range(first, first + 100)}
    assert {seed: text for seed, text in outcomes.items() if text != "same"} == {}


@pytest.mark.parametrize(
    "content",
    [
        "FI-1,Time,FI-2,Time\n1,T1,2,T1\n3,T2,4,T2\n",
        "FI-1 Time,FI-1 Value,FI-2 Time,FI-2 Value\nT1,1,T1,2\nT2,3,T2,4\n",
        "Tag: FI-1\nTime,Value\nT1,1\nT2,3\nTag: TI-9\nTime,Value\nT1,7\nT2,7\nTag: FI-2\nTime,Value\nT1,2\nT2,4\n",
        "Time,FI-1\nT1,1\nT2,3\nTime,TI-9\nT1,7\nT2,7\nTime,FI-2\nT1,2\nT2,4\n",
        "Tag,Time,Value\nFI-1,,\n,T1,1\n,T2,3\nFI-2,,\n,T1,2\n,T2,4\n",
        "Tag,Time,Value\nFI-1,T1,1\nFI-1,T2,3\nFI-1,Average,2\nTime,Value,Tag\nT1,2,FI-2\nT2,4,FI-2\n",
        "Tag,Time,Min,Avg,Max,StdDev\nFI-1,T1,0,1,9,5\nFI-2,T1,0,2,9,5\nFI-1,T2,0,3,9,5\nFI-2,T2,0,4,9,5\n",
        "Time,FI-1.SP,FI-1.PV,FI-1.OP,Avg(FI-2),Max(FI-2)\nT1,9,1,9,2,9\nT2,9,3,9,4,9\n",
        "Time,FI-1.PV,FI-1,FI-2/AI1/PV.CV,FI-1/FI-2\nT1,9,1,2,9\nT2,9,3,4,9\n",
        "Time,FI-1,FI-2\nSpan,100,100\nT1,1,2\nTotal,1,2\nT2,3,4\n,2,3\nPrinted by,J,\n",
        "Start,T1\nInterval,60\nTime,FI-1,FI-2,remark\nT1,1,2,a\nT2,3,4,a\n",
        "Date,Time,FI-1,FI-2\n2026-03-04,08:00,1,2\n,09:00,3,4\n",
        "Date,Hour,FI-1,FI-2\n20260304,8,1,2\n20260304,9,3,4\n",
        "Start,End,FI-1,FI-2\nT1,T2,1,2\nT2,2026-03-04 10:00,3,4\n",
        "FI-1,T1,1\nFI-2,T1,2\nFI-1,T2,3\nFI-2,T2,4\n",
        "id,Tag,Description,Time,Value\n1,FI-1,b,T1,1\n2,FI-2,a,T1,2\n3,FI-1,b,T2,3\n4,FI-2,a,T2,4\n",
        "Tag,T1\nFI-1,1\nFI-2,2\nTag,T2\nFI-2,4\nFI-1,3\n",
        "Time,FI-1,FI-2\nT1,1000 g/h,2 kg/h\nT2,0.003 t/h,4\n",
        "Time\tFI-1, kg/h\tFI-2 in kg/h\n4. März 2026 08:00\t1\t2\nWed, 4th March 2026 9:00 AM\t3\t4\n",
    ],
)
def test_layouts(read, content):
    table = read(content)
    assert rows(table) == BOTH and rows(table, "timestamp") == ["2026-03-04T08:00:00", "2026-03-04T09:00:00"]


@pytest.mark.parametrize(
    ("content", "assumed"),
    [
        (long("TagName,DateTime,Value,Quality", 0, 1), "Wonderware"),
        (long("Tag,Time,Value,Quality,QualityDetail", "133,44", "0,64"), "Wonderware"),
        (long("NAME,TS,VALUE,STATUS", 0, 1), "IP.21"),
        (long("Tag,Time,Value,Quality", 192, 0), "OPC codes"),
        (long("Tag,Time,Value,StatusCode", 0, "0x80340000"), "OPC UA"),
        (long("Tag,Time,Value,Confidence", 100, 50), "PHD"),
        (long("Tag,Time,Value,Validity", 1, 0), "1 for good"),
        (long("Tag,Time,Value,Good,Substituted", "True,False", "True,True"), "left out 1 reading"),
        (long("Tag,Time,Value,Status", "Good", "Held"), "unknown words 'Held', taken as bad"),
        (long("Tag,Time,Value,", "Good", "Uncertain"), "left out 1 reading"),
        (long("Tag,Time,Value,Flag", "", "Q"), "left out 1 reading"),
        ("Time,Quality,FI-1,Quality,FI-2\nT1,Good,1,Good,2\nT2,Good,3,Bad,4\n", "b (1)"),
        ("Time,FI-1,FI-2\nT1,1,2\nT2,3,4 (Questionable)\n", "no reading: '4 (Questionable)' (1)"),
        ("Time,FI-1,FI-2\nT1,1,2\nT2,3,> 400\n", "no reading: '> 400' (1)"),
    ],
)
def test_qualities(read, content, assumed):
    table = read(content)
    assert rows(table) == ONE_BAD and assumed in "".join(table.warnings)


@pytest.mark.parametrize(
    ("content", "options", "cause", "settling", "expected"),
    [
        (long("Tag,Time,Value,Quality", 1, 0), {}, "nothing tells which", {"good": [1]}, ONE_BAD),
        ("t,a,b\n3/4/2026,1,2\n4/3/2026,3,4\n", {"every": "1d"}, "day or the month", {"dates": "mdy"}, BOTH),
        ("Tag,in,out\nFI-1,1,9\nFI-2,2,9\n", {}, "which is the value", {"roles": {"in": "value"}}, BOTH[:1]),
        ("Tag,Time,Value\na,T1,0\na,T1,2\nb,T1,2\n", {}, "two different readings at 2026", {"every": "1h"}, BOTH[:1]),
        ("Time,x/FI-1,y/FI-1,b\nT1,1,9,2\n", {}, "more readings", {"roles": {"column C": "note"}}, BOTH[:1]),
        ("Tag,Value\nx/FI-1,1\ny/FI-1,9\nb,2\n", {}, "could be a", {"roles": {"y/FI-1": "note"}}, BOTH[:1]),
        (
            "Time,FI-1 Min,FI-2 Min\nT1,1,2\n",
            {},
            "no column holds",
            {"roles": {"column B": "a", "FI-2 Min": "b"}},
            BOTH[:1],
        ),
        ("T1,1,2\nT2,3,4\n", {}, "nothing here", {"roles": {"column B": "a", "column C": "FI-2"}}, BOTH),
        ("a (m3/h),b\n1,2\n", {}, "cannot be converted", {"units": {"a": "kg/h"}}, BOTH[:1]),
        ("a (tons/h),b\n0.001,2\n", {}, "usage differs", {"units": {"FI-1": "t/h"}}, BOTH[:1]),
        ("t,a (t/h),b\n,kg/h,kg/h\nT1,0.001,2\n", {}, "two units", {"roles": {"row 2": "note"}}, BOTH[:1]),
    ],
)
def test_what_is_ambiguous_is_refused_and_an_option_settles_it(read, content, options, cause, settling, expected):
    with pytest.raises(sdif.InputError, match=cause) as caught:
        read(content, **options)
    assert caught.value.problems[0].line and rows(read(content, **options, **settling)) == expected


@pytest.mark.parametrize(
    ("content", "options", "cause"),
    [
        ("t,a,b\n,kg/h,kg/h\nT1,1,2\n,t/h,t/h\nT2,3,4\n", {}, "units change here"),
        ("t,a,b\nT1,1,2\n,Good,Bad\nT2,3,4\n", {}, "qualities are read beside"),
        ("t,a,b\n23:00,1,2\n01:00,3,4\n", {"every": "1h"}, "needs the date too"),
        ("t,a,b\nx,1,2\n", {"every": "1h"}, "needs times"),
        ("t,a,b\nT1,1,2\n", {"every": "often"}, "no interval"),
        ("t,a,b\nT1,1,2\n", {"roles": {"c": "note"}}, "no column or row is that"),
        ("t,a,b\nT1,1,2\n", {"roles": {"a": "qualty"}}, "did you mean 'quality'"),
        ("t,a,b\nT1,1l,2\n", {}, "is not a number"),
        ("<html><table><tr><td>a", {}, "a web page"),
        ('[{"a": 1, "b": 2}]', {}, "JSON"),
        (b"%PDF-1.7", {}, "a PDF"),
        (gzip.compress(b"a,b\n1,2\n", mtime=0)[:-9], {}, "cut short"),
        (b"PAR1junk", {}, "not a readable Parquet"),
        (b"\xd0\xcf\x11\xe0junk", {}, "has a password"),
    ],
)
def test_refusals(read, content, options, cause):
    with pytest.raises(sdif.InputError, match=cause):
        read(content, **options)


def test_unpacking_has_a_limit(read, monkeypatch):
    monkeypatch.setattr(limits, "LONG_BYTES", 1000)
    with pytest.raises(sdif.InputError, match="unpacked, this is past"):
        read(gzip.compress(b"a,b\n" + b"1,2\n" * 1000))


@pytest.mark.parametrize(
    ("content", "named"),
    [
        ("t,a,b,\nT1,1,2,7\n", "no heading in column D"),
        ("t,a,b\nT1,1,2\nT2,3,4\nDesign,5,5\n", "row 4 ('Design')"),
        ("t,a,b\nT1,1,2\nT1,3,4\n", f"repeated, and each stands for a row of its own: {T1}"),
        ("t,a,b\n3/4/2026,1,2\n", "--dates dmy"),
        ("Tag,Time,Value,Mode\na,T1,1,auto\na,T2,1,hand\nb,T1,1,auto\n", "ignored the columns 'Mode'"),
        ("Tag,Time,Value\na,T1,1\nb,T2,1\n", "--every"),
        ("a (widgets),b\n1,2\n", "'widgets' is no known unit"),
        ("t,a,b\nT1,1,2\nT2,3", "may be cut short"),
    ],
)
def test_what_is_not_used_is_named(read, content, named):
    assert named in "".join(read(content).warnings)


def test_every_averages_the_good_readings(read):
    content = "Tag,Time,Value,Q\nb,08:59,2,Good\na,08:00,0,Good\na,08:20,99,Bad\n"
    content += "a,08:40,2,Good\na,09:00,3,Good\nb,09:30,4,Good\n"
    assert rows(read(content, every="1h")) == BOTH


def test_times_in_other_zones_meet(read):
    assert rows(read("Tag,Time,Value\na,2026-03-04T08:00:00Z,1\nb,2026-03-04 09:00:00+01:00,2\n")) == BOTH[:1]


@pytest.mark.parametrize(
    ("stated", "wanted", "number", "expected"),
    [
        ("°F", "degC", 212, 100), ("C", "K", 20, 293.15), ("degC", "delta_degF", 10, 18), ("barg", "kPa", 1, 201.325),
        ("psig", "barg", 100, 6.894757), ("kg/cm2", "bar", 1, 0.980665), ("MT/D", "kg/h", 24, 1000),
        ("bbl/d", "m³/h", 24, 0.158987295), ("gpm", "L/s", 60, 3.785411784), ("wt%", "kg/kg", 12.5, 0.125),
        ("ppm", "%", 100, 0.01), ("MW", "kJ/h", 1, 3.6e6), ("mW", "MW", 1e9, 1), ("kJ/(kg °C)", "J/kg/K", 4, 4000),
        ("10^3 Nm3/h", "Nm³/hr", 2, 2000), ("lbmol/hr", "kmol/h", 1, 0.45359237), ("kg h-1", "kg/s", 3600, 1),
    ],
)  # fmt: skip
def test_conversions(stated, wanted, number, expected):
    model = sdif.parse(f'a = b\nmeasured a\nvariable a with unit = "{wanted}"')
    assert rows(sdif.readings(model, {f"a [{stated}]": number}))[0]["a"] == pytest.approx(expected)


@pytest.mark.parametrize(("stated", "wanted"), [("Nm3/h", "m3/h"), ("mol%", "wt%"), ("Sm3/h", "Nm3/h"), ("K", "bar")])
def test_units_that_cannot_be_converted(stated, wanted):
    with pytest.raises(sdif.InputError, match="cannot be converted"):
        sdif.readings(sdif.parse(f'a = b\nmeasured a\nvariable a with unit = "{wanted}"'), {f"a [{stated}]": 1})


def test_a_unit_is_never_evaluated():
    assert "no known unit" in sdif.readings(MODEL, {"a [kg**9**9**9]": 1, "b": 1}).warnings[0]


def test_a_sigma_is_converted_with_its_reading(read):
    model = sdif.parse('a = b\nmeasured a, b\nvariable a, b with unit = "K"')
    assert rows(read("Tag,Value,Sigma,Unit\na,212,1.8,degF\nb,50,2%,degC\n", model), "sigmas") == [
        pytest.approx({"a": 1, "b": 1})
    ]


def test_pint_loads_only_where_units_differ(root):
    case = root / "tests/cases/exports/unit_same_spelling"
    code = f"import sdif, sys; sdif.readings(sdif.load(r'{case}.eqn'), r'{case}.csv'); sys.exit('pint' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_a_unit_spelt_out_in_base_units_is_known_without_pint():
    import pint

    units = pint.UnitRegistry()
    for long, short in unit_conversion._SPELT_OUT.items():
        assert units.Quantity(1, long).to(short).magnitude == pytest.approx(1, rel=1e-12)
        assert unit_conversion.are_alike(long, short) and not unit_conversion.are_alike(long, f"k{short}")


def test_sums_of_unlike_units(read):
    text = 'Q = F*(T - P)\nF = G + 2*T\nT = C + 273.15\nvariable T with unit = "K"\nvariable P with unit = "bar"\n'
    model = sdif.parse(
        text + 'variable F with unit = "kg/h"\nvariable G with unit = "t/h"\nvariable C with unit = "°C"'
    )
    assert [(w.line, w.message.split(", ")[1]) for w in model.warnings] == [
        (1, "which measure different things"),
        (2, "with no factor between them"),
    ]
    assert "in this file's units" in read("a (t/h),b (kg/h)\n1,2\n", sdif.parse("a = b\nmeasured a, b")).warnings[0]


ASSAYS = sdif.parse("set S = f, c\nset E = Fe, Cu\nm[f]*g[f,e] = m[c]*g[c,e] for e in E\nmeasured m[S], g[S,E]")


@pytest.mark.parametrize(
    "content",
    ["assay,f,c\nm,1,2\nFe,3,4\nCu,5,6\n", "Time,Stream,m,g Fe,Cu (%),Zn\nT1,F,1,3,5,9\n,C,2,4,6,9\n"],
)
def test_assays(read, content):
    assert rows(read(content, ASSAYS)) == [
        {"m[f]": 1, "m[c]": 2, "g[f,Fe]": 3, "g[c,Fe]": 4, "g[f,Cu]": 5, "g[c,Cu]": 6}
    ]


def workbook(sheets, change=lambda book: None):
    book, stream = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for name, table in sheets.items():
        sheet = book.create_sheet(name)
        for row in table:
            sheet.append(row)
    change(book)
    book.save(stream)
    return stream.getvalue()


def test_sheets(read):
    def hide(book):
        book["old"].sheet_state = "hidden"

    full = [["t", "a", "b"], [T1, 1, 2], [T2, 3, 4]]
    assert rows(read(workbook({"old": [["a", "b"], [9, 9]], "new": [["a"], [1]]}, hide))) == [{"a": 1}]
    with pytest.raises(sdif.InputError, match="only the hidden sheet 'old'"):
        read(workbook({"new": [["x"]], "old": full}, hide))
    copied = read(workbook({"tags": [["Tag", "Lo", "Hi"], ["a", 0, 9], ["b", 0, 9]], "data": full, "copy": full}))
    assert rows(copied) == BOTH and "but not 'copy', 'tags'" in copied.warnings[0]
    by_tag = {"FI-1": [["Time", "Value"], [T1, 1], [T2, 3]], "FI-2": [["Time", "Value"], [T1, 2], [T2, 4]]}
    assert rows(read(workbook(by_tag))) == BOTH
    days = read(workbook({"2026-03-04": [full[0], ["08:00", 1, 2]], "2026-03-05": [full[0], ["08:00", 3, 4]]}))
    assert rows(days) == BOTH and rows(days, "timestamp")[1] == "2026-03-05T08:00:00"


def xls(table, percent, merged):
    import xlwt

    book, stream = xlwt.Workbook(), io.BytesIO()
    sheet = book.add_sheet("s", cell_overwrite_ok=True)
    for r, row in enumerate(table):
        for c, cell in enumerate(row):
            style = "0%" if (r, c) == percent else "yyyy-mm-dd" if isinstance(cell, datetime) else "General"
            sheet.write(r, c, cell, xlwt.easyxf(num_format_str=style))
    sheet.merge(merged[0], merged[0] + 1, merged[1], merged[1])
    book.save(stream)
    return stream.getvalue()


def ods(table, percent, merged):
    from odf.opendocument import OpenDocumentSpreadsheet
    from odf.table import Table, TableCell, TableRow

    book, sheet, stream = OpenDocumentSpreadsheet(), Table(name="s"), io.BytesIO()
    for r, row in enumerate(table):
        sheet.addElement(line := TableRow())
        for c, cell in enumerate(row):
            kind = {"valuetype": "percentage" if (r, c) == percent else "float", "value": cell}
            kind = {"valuetype": "string", "stringvalue": cell} if isinstance(cell, str) else kind if cell else {}
            line.addElement(TableCell(**kind, **({"numberrowsspanned": 2} if (r, c) == merged else {})))
    book.spreadsheet.addElement(sheet)
    book.write(stream)
    return stream.getvalue()


def xlsx(table, percent, merged):
    def change(book):
        book["s"].cell(percent[0] + 1, percent[1] + 1).number_format = "0.0%"
        book["s"].merge_cells(None, merged[0] + 1, merged[1] + 1, merged[0] + 2, merged[1] + 1)

    return workbook({"s": table}, change)


@pytest.mark.parametrize("kind", [xlsx, xls, ods])
def test_percentages_and_merged_cells_in_a_stream_table(tmp_path, kind):
    table = [["stream", "from", "to", "sigma"], ["f", None, "drum", 0.02], ["v", "drum", None, 3], ["l", None, None, 3]]
    (path := tmp_path / f"s.{kind.__name__}").write_bytes(kind(table, (1, 3), (2, 1)))
    model = sdif.load(path)
    assert [stream[:3] for stream in model.streams] == [("f", None, "drum"), ("v", "drum", None), ("l", "drum", None)]
    assert model.sensors["f"][:2] == (0.02, True)


def test_dates_in_xls(read):
    table = [["t", "a", "b", "note"], [datetime(2026, 3, 4, 8), 1, 2, "x"], [datetime(2026, 3, 4, 9), 3, 4]]
    assert rows(read(xls(table, None, (1, 3))), "timestamp") == ["2026-03-04T08:00:00", "2026-03-04T09:00:00"]


@pytest.mark.parametrize("name", ["clean.csv", "clean.xlsx"])
def test_the_clean_table_reads_back_the_same(cli, tmp_path, name):
    (tmp_path / "m.eqn").write_text(MODEL.source)
    (tmp_path / "d.csv").write_text(
        "Tag,Time,Value,sd,Unit,Q\na,3/4/26 8:00,1,2%,t/h,1\nb,3/4/26 8:00,990,,,1\nb,3/4/26 9:00,5,,,0\n"
    )
    first = cli(
        "readings", "m.eqn", "d.csv", "--dates", "mdy", "--good", "1", "--role", "column C=value", "-o", name, "--json"
    )
    second = cli("readings", "m.eqn", name, "--json")
    assert not second.err and [s | {"time": 0} for s in first.json["samples"]] == [
        s | {"time": 0} for s in second.json["samples"]
    ]
    assert second.json["samples"][0]["sigmas"] == {"a": 20}


@pytest.mark.parametrize("content", ["day,1,2\n1,2,1\n2,1,2\n", "run,sensor,value\n1,1,2\n1,2,1\n2,1,1\n2,2,2\n"])
def test_numbered_streams_whose_readings_look_like_names(read, content):
    assert rows(read(content, sdif.parse("`1` = `2`\nmeasured `1`, `2`"))) == [{"1": 2, "2": 1}, {"1": 1, "2": 2}]


@pytest.mark.parametrize(
    ("zone", "utc"), [("+05:30", "02:30"), ("-0330", "11:30"), ("+05:45", "02:15"), ("-02", "10:00")]
)
@pytest.mark.parametrize("local", ["2026-03-04T08:00:00", "4 March 2026 08:00 "])
def test_the_minutes_of_an_offset_count(read, local, zone, utc):
    [sample] = read(f"time,a,b\n{local}{zone},1,2\n").to_dict()["samples"]
    assert datetime.fromisoformat(sample["timestamp"]) == datetime.fromisoformat(f"2026-03-04T{utc}Z")

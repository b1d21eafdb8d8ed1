import csv
import datetime

import openpyxl
import pytest

import sdif

MODEL = sdif.parse('F1 = F2 + F3\nmeasured F1, F2, F3 with sigma = 10\nmeasured F1 with tag = "FI-101"')
CLEAN = "time,F1,F2,F3\n08:00,1200.5,700.25,500\n09:00,1100,,400.125\n"
STREAMS = "stream,from,to,measured,sigma,cost\nfeed,,mixer,yes,1.5,\nS-2,mixer,drum,no,,4\nout,drum,,yes,2%,\n"


def readings(tmp_path, content, **options):
    path = tmp_path / "data.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    result = sdif.reconcile(MODEL, path, **options)
    return [(sample.time, *(sample.variables[name].reading for name in MODEL.variables)) for sample in result.samples]


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.replace(",", "\t").encode("utf-16"),
        "\ufeff" + CLEAN.replace("\n", "\r\n"),
        "sep=;\n" + CLEAN.replace(",", ";").replace(".", ","),
        "Débits, 2 mars\n\ntime;F1;F2;F3\n;t/h;t/h;t/h\n08:00;1.200,5;700,25;500\n\n;;;\n"
        "09:00;1 100;Bad;400,125\n".encode("cp1252"),
        'Time , fi-101 , f2 (t/h), F3 ,remark\n08:00,"1,200.5", 700.25 ,5e2,ok\n'
        '09:00,"1,100",I/O Timeout,400.125,\nTotal,1,2,3,\n',
        "time,sensor,value\n08:00,FI-101,1200.5\n08:00,F2,700.25\n08:00,F3,500\n09:00,F1,1100\n09:00,F3,400.125\n",
    ],
    ids=range(7),
)
def test_readings_as_people_export_them(tmp_path, content):
    assert readings(tmp_path, content) == [("08:00", 1200.5, 700.25, 500), ("09:00", 1100, None, 400.125)]


def test_a_row_for_each_sensor_may_give_its_sigma(tmp_path):
    (tmp_path / "d.csv").write_text("sensor,value,sigma\nF1,100,3\nF2,50,8%\nF3,40,\n")
    assert sdif.reconcile(MODEL, tmp_path / "d.csv").samples[0].chi_square == pytest.approx(100 / (9 + 16 + 100))


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("F1;F2;F3\n1,200;700;500\n", "cell A2: '1,200' could have decimals or thousands"),
        ("F1,F2,F3\n12,7O,5\n", "cell B2: '7O' is not a number"),
        ("F1,F2,F3\n12,5,7,5,5\n", "more cells than the header"),
        ("F1,FI-101,F3\n12,7,5\n", "cell B1: 'F1' has more readings"),
        ("a,b\n1,2\n", "nothing here names a sensor"),
        ("F1,F2,F3\n", "no readings"),
        ("", "nothing here"),
        (b"PK\x03\x04broken", "not a readable"),
    ],
)
def test_faults_name_the_cell(tmp_path, content, words):
    with pytest.raises(sdif.InputError, match=words):
        readings(tmp_path, content)


def test_an_option_settles_the_decimal_mark(tmp_path):
    assert readings(tmp_path, "F1;F2;F3\n1,200;700;500\n", decimal=",")[0][1] == 1.2


def test_other_columns_are_named_once(tmp_path):
    (tmp_path / "d.csv").write_text("F1,F2,F3,TI-7\n3,2,1,0\n3,2,1,0\n")
    assert sum(warning.count("TI-7") for warning in sdif.reconcile(MODEL, tmp_path / "d.csv").warnings) == 1


def workbook(path, rows):
    book = openpyxl.Workbook()
    book.active.append(["Notes"])
    sheet = book.create_sheet("data")
    for row in rows:
        sheet.append(row)
    book.save(path)


def test_workbooks_in_and_out(cli, tmp_path):
    moment = datetime.datetime(2026, 3, 2, 8)
    (tmp_path / "m.eqn").write_text(MODEL.source)
    workbook("d.xlsx", [["Flows"], ["time", "F1", "F2", "F3"], [moment, 100, "60", 40.0], ["+cmd", 100, 60, "#N/A"]])
    assert cli("reconcile", "m.eqn", "d.xlsx", "-o", "out.xlsx").code == 0
    sheet = openpyxl.load_workbook("out.xlsx").active
    assert [(cell.value, cell.data_type) for cell in sheet["A"]] == [("time", "s"), (moment, "d"), ("+cmd", "s")]
    workbook("d.xlsx", [["F1", "F2", "F3"], ["=B2+C2", 60, 40]])
    assert "no saved value" in cli("reconcile", "m.eqn", "d.xlsx").err


def test_text_stays_text_and_inputs_stay_whole(cli, tmp_path):
    (tmp_path / "m.eqn").write_text(MODEL.source)
    (tmp_path / "d.csv").write_text(text := CLEAN.replace("08:00", "=1+1"))
    for name in ("out.csv", "out.xlsx"):
        assert cli("reconcile", "m.eqn", "d.csv", "-o", name).code == 0
    assert [row[0] for row in csv.reader((tmp_path / "out.csv").read_text().splitlines())] == ["time", "'=1+1", "09:00"]
    assert openpyxl.load_workbook("out.xlsx").active["A2"].data_type == "s"
    (tmp_path / "link.csv").symlink_to("d.csv")
    assert cli("reconcile", "m.eqn", "d.csv", "-o", "link.csv").code == 2
    assert (tmp_path / "d.csv").read_text() == text


@pytest.mark.parametrize(
    "content",
    [
        STREAMS,
        "Unit 4\n\n Stream ;FROM;To;Measured;Sigma;Cost (€)\n"
        "feed;env;mixer;X;1,5;\n\nS-2; Mixer ;drum;;;4\nout;DRUM;-;TRUE;2 %;\n",
    ],
)
def test_stream_tables(cli, tmp_path, content):
    (tmp_path / "s.csv").write_text(content, encoding="utf-8")
    assert cli("convert", "s.csv", "-o", "s.eqn").code == 0
    for model in map(sdif.load, ("s.csv", "s.eqn")):
        assert [stream[:3] for stream in model.streams] == [
            ("feed", None, "mixer"),
            ("S-2", "mixer", "drum"),
            ("out", "drum", None),
        ]
        assert [sensor[:2] for sensor in model.sensors.values()] == [(1.5, False), (0.02, True)]
        assert {name: place.cost for name, place in model.places.items()} == {"S-2": 4}
    assert cli("analyse", "s.csv", "--json").json["variables"]["S-2"]["class"] == "observable"


def test_faults_in_a_stream_table(cli, tmp_path):
    workbook("s.xlsx", [["stream", "from", "to", "measured"], [1, None, "A", "maybe"], [1, "A", None, True]])
    done = cli("analyse", "s.xlsx")
    assert done.code == 2 and "cell D2: 'maybe' is not yes or no" in done.err and "cell A3: '1' is already" in done.err

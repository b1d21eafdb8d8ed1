"""Days of 23 and 25 hours, against moments that are counted in UTC."""

import io
import subprocess
import sys
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

import sdif
from tests.readers.exports.samples import rows

CHANGES = [
    ("Europe/Berlin", datetime(2026, 10, 24)),
    ("Europe/Berlin", datetime(2026, 3, 28)),
    ("America/Chicago", datetime(2026, 10, 31)),
    ("Australia/Sydney", datetime(2026, 4, 4)),
]


def three_days(zone, first, minutes):
    start = first.replace(tzinfo=ZoneInfo(zone)).astimezone(UTC)
    return [(start + timedelta(minutes=k)).astimezone(ZoneInfo(zone)) for k in range(0, 70 * 60, minutes)]


def means(moments, key):
    groups = {}
    for k, moment in enumerate(moments):
        groups.setdefault(key(moment), []).append(k)
    return [pytest.approx(sum(own) / len(own)) for own in groups.values()]


@pytest.mark.parametrize(("zone", "first"), CHANGES)
@pytest.mark.parametrize("form", ["%Y-%m-%dT%H:%M%z", "%d.%m.%Y %H:%M %Z", "%Y-%m-%d %H:%M", "UTC"])
def test_a_day_is_one_day_and_an_hour_one_hour(read, zone, first, form):
    moments = three_days(zone, first, 30)
    texts = [str(int(m.timestamp())) if form == "UTC" else m.strftime(form) for m in moments]
    text = "time,a,b\n" + "".join(f"{time},{k},1\n" for k, time in enumerate(texts))
    options = {} if "%z" in form.lower() else {"timezone": zone}
    for every, key in (
        ("1d", datetime.date),
        ("8h", lambda m: (m.date(), m.hour // 8)),
        ("1h", lambda m: m.timestamp() // 3600),
    ):
        assert [row["a"] for row in rows(read(text, every=every, **options))] == means(moments, key)
    assert [t.timestamp() for t in read(text, **options).readings.timestamps] == [m.timestamp() for m in moments]


@pytest.mark.parametrize("backwards", [False, True])
def test_the_hour_that_comes_twice_in_a_long_table(read, backwards):
    moments = three_days(*CHANGES[0], 60)
    lines = [f"{name},{m:%Y-%m-%d %H:%M},{k}\n" for k, m in enumerate(moments) for name in "ab"]
    table = read("Tag,Time,Value\n" + "".join(lines[::-1] if backwards else lines), timezone="Europe/Berlin")
    found = {t.timestamp(): row for t, row in zip(table.readings.timestamps, rows(table), strict=True)}
    assert found == {m.timestamp(): {"a": k, "b": k} for k, m in enumerate(moments)}


@pytest.mark.parametrize(
    ("text", "options", "warning"),
    [
        (
            "t,a,b\n2026-10-25 02:00,1,1\n2026-10-25 02:00,2,2\n",
            {"every": "1h"},
            "clocks seem to go back on 2026-10-25",
        ),
        ("t,a,b\n2026-10-25 02:30,1,1\n", {"timezone": "Europe/Berlin"}, "taken as the first"),
        ("t,a,b\n2026-10-25 02:30 CST,1,1\n", {}, "'CST' could be several zones"),
    ],
)
def test_what_is_assumed_of_a_clock_is_said(read, text, options, warning):
    assert warning in str(read(text, **options).warnings)


def test_days_of_loggers_in_different_zones_go_by_one_clock(read):
    lines = (f"2026-03-04T{h:02}:00Z,{h},2026-03-04T{h + 2:02}:00+02:00,{h}\n" for h in range(22))
    table = read("a Time,a Value,b Time,b Value\n" + "".join(lines), every="12h")
    assert rows(table) == [{"a": 5.5, "b": 5.5}, {"a": 16.5, "b": 16.5}] and "several zones" in str(table.warnings)


def test_a_heading_gives_the_offset_of_its_times(read):
    assert read('"Date Time, GMT-08:00",a,b\nT1,1,2\n').readings.timestamps == [datetime(2026, 3, 4, 16, tzinfo=UTC)]
    assert read("Time (UTC),a,b\nT1,1,2\n", timezone="Asia/Tokyo").readings.timestamps[0].hour == 17


@pytest.mark.parametrize(
    ("zone", "message"),
    [
        ("Europe/Berlin", "cell A2: the clocks of Europe/Berlin skip"),
        ("Europe/Berlim", "Europe/Berlin"),
        ("../../etc/passwd", "is no time zone"),
    ],
)
def test_refusals(read, zone, message):
    with pytest.raises(sdif.InputError, match=message):
        read("t,a,b\n2026-03-29 02:30,1,1\n", timezone=zone)


def test_parquet_with_nanoseconds_needs_no_pandas(tmp_path):
    import pyarrow
    from pyarrow import parquet

    times = pyarrow.array([1_772_611_200_123_456_789], pyarrow.timestamp("ns", "Europe/Berlin"))
    parquet.write_table(pyarrow.table({"time": times, "a": [1.0], "b": [2.0]}), stream := io.BytesIO())
    (tmp_path / "d").write_bytes(stream.getvalue())
    (tmp_path / "pandas.py").write_text("raise ImportError")
    script = "import sdif; print(sdif.readings(sdif.parse('a = b\\nmeasured a, b'), 'd').readings.timestamps[0])"
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, cwd=tmp_path, check=False)
    assert done.stdout == "2026-03-04 09:00:00.123456+01:00\n", done.stderr

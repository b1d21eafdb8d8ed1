"""The public functions that join a reader or a writer to an analysis."""

import os
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Literal, TypeAlias

from sdif.model.errors import InputError
from sdif.model.plant import Model
from sdif.model.runtime import own_settings, within_time_limit

if TYPE_CHECKING:
    from sdif.analyses.caveats import Caveats
    from sdif.analyses.monitor import Monitoring
    from sdif.analyses.precision import Precision
    from sdif.analyses.readings import ReadingTable
    from sdif.analyses.reconciliation import Reconciliation
    from sdif.model.readings import Readings
    from sdif.readers.tables.grid import TableOptions

    Data: TypeAlias = str | os.PathLike[str] | Iterable[object] | ReadingTable


def _table_options(sheet: str | None, decimal: str | None, encoding: str | None) -> "TableOptions":
    from sdif.readers.tables.grid import TableOptions

    if decimal not in (None, ".", ","):
        raise InputError("the decimal mark must be '.' or ','")
    return TableOptions(sheet, decimal, encoding)


@own_settings()
def load(
    path: str | os.PathLike[str],
    *,
    sheet: str | None = None,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
    confine: str | os.PathLike[str] | None = None,
) -> Model:
    """The model in an .eqn file, or in a stream table (CSV, or a workbook). Raises `InputError` with each fault found.

    `sheet`, `decimal` and `encoding` are needed only where a file is ambiguous. With `confine`, the model may include
    only files under that folder: use it for a model from someone else.
    """
    from sdif.readers.load import load_model

    within = None if confine is None else os.fspath(confine)
    return load_model(os.fspath(path), _table_options(sheet, decimal, encoding), within)


@own_settings()
@within_time_limit
def reconcile(
    model: Model,
    data: "Data",
    *,
    alpha: float = 0.05,
    eliminate: bool = False,
    every: str | None = None,
    seed: int = 0,
    sheet: str | None = None,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
    exact: bool = False,
    time_limit: float | None = None,
) -> "Reconciliation":
    """Test each row of readings, name the suspects, and estimate every measured and observable variable.

    `data` is a file, a mapping of sensors to readings, a list of those, a pandas DataFrame, or what `readings` gives.
    `alpha` is the rate of false alarms. With `eliminate`, suspects are dropped until the row passes.

    >>> import sdif
    >>> result = sdif.reconcile(sdif.parse("a = b\\nmeasured a, b with sigma = 1"), {"a": 10, "b": 12})
    >>> round(result.samples[0].variables["a"].value, 6)
    11.0
    """
    from sdif.analyses.reconcile import reconcile_readings

    table = readings(model, data, every=every, sheet=sheet, decimal=decimal, encoding=encoding)
    return reconcile_readings(model, table.readings, alpha, eliminate, seed, exact, time_limit)


@own_settings()
@within_time_limit
def monitor(
    model: Model,
    data: "Data",
    sound: "Data | None" = None,
    *,
    alpha: float = 0.05,
    seed: int = 0,
    exact: bool = False,
    time_limit: float | None = None,
) -> "Monitoring":
    """The events in a history of readings, each sensor's true noise, and the totals.

    `data` and `sound` are anything that `readings` takes or gives. The noise is learnt from the `sound` readings if
    there are any. `alpha` is the chance that a sound history has an event.

    >>> import sdif
    >>> model = sdif.parse("a = b\\nmeasured a, b with sigma = 1")
    >>> rows = [{"a": 10 + k % 3 / 10, "b": 10 + k % 2 / 10 + 9 * (k >= 12)} for k in range(20)]
    >>> [(event.kind, event.faults + event.or_else, event.first) for event in sdif.monitor(model, rows).events]
    [('bias', ('a', 'b'), 12)]
    """
    from sdif.analyses.monitor import monitor_readings
    from sdif.estimation.statistics.by_mode import Options

    taught = None if sound is None else readings(model, sound).readings
    return monitor_readings(
        model, readings(model, data).readings, taught, Options(alpha, False, seed, exact, time_limit)
    )


@own_settings()
@within_time_limit
def precision(
    model: Model,
    at: "Data | None" = None,
    *,
    row: int | None = None,
    seed: int = 0,
    thorough: bool = False,
    sheet: str | None = None,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
    exact: bool = False,
    time_limit: float | None = None,
) -> "Precision":
    """Each variable's sigma, also after a failure, and each sensor's smallest detectable bias.

    The operating point comes from the model's `nominal` values, or from readings `at`, in any form that `reconcile`
    takes. `row` counts from 1.

    >>> import sdif
    >>> model = sdif.parse("a = b + c\\nmeasured a with sigma = 4\\nmeasured b with sigma = 3")
    >>> round(sdif.precision(model)["c"].sigma, 6)
    5.0
    """
    from sdif.analyses.precision import precision_at

    found = None if at is None else readings(model, at, sheet=sheet, decimal=decimal, encoding=encoding).readings
    return precision_at(_in_mode_of_row(model, found, row), found, row, seed, thorough, exact, time_limit)


@own_settings()
@within_time_limit
def caveats(
    model: Model,
    at: "Data | None" = None,
    *,
    row: int | None = None,
    seed: int = 0,
    thorough: bool = False,
    exact: bool = False,
    time_limit: float | None = None,
) -> "Caveats":
    """Where the verdicts stop holding: blind spots, and second solutions with the same readings.

    `at` and `row` give an operating point, as for `precision`.

    >>> import sdif
    >>> tee = sdif.parse("a + b = F\\na*Ta + b*Tb = F*T\\nmeasured F, Ta, Tb, T")
    >>> sdif.caveats(tee).blind_spots[0].loses
    ('a', 'b')
    """
    from sdif.analyses.caveats import caveats_with
    from sdif.engine.engine import Engine

    if at is None and row is not None:
        raise InputError("a row can be chosen only from readings; give them with --at")
    found = None if at is None else readings(model, at).readings
    model = _in_mode_of_row(model, found, row)
    return caveats_with(model, Engine(model, seed, thorough, exact, time_limit), found, row)


def _in_mode_of_row(model: Model, found: "Readings | None", row: int | None) -> Model:
    named = found.modes[(row or 1) - 1 :][:1] if found and (row is None or row > 0) else ()
    return model.in_mode(named[0] or model.mode) if named else model


@own_settings()
def readings(
    model: Model,
    data: "Data",
    *,
    every: str | None = None,
    dates: Literal["dmy", "mdy", "ymd"] | None = None,
    good: Sequence[object] = (),
    roles: Mapping[str, str] | None = None,
    units: Mapping[str, str] | None = None,
    timezone: str | None = None,
    missing: Sequence[float] | float = (),
    sheet: str | None = None,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
) -> "ReadingTable":
    """The clean table of a file of readings, and how the file was understood.

    `every` averages over intervals such as "1h". The others settle what is ambiguous: the order of `dates`, the `good`
    qualities, the `roles` of columns and rows (by heading, or as "column C" and "row 5"), the `units` of sensors,
    the `timezone` of the plant, such as "Europe/Berlin", and the numbers that stand for `missing` values.

    >>> import sdif
    >>> model = sdif.parse('a = b\\nmeasured a, b\\nvariable a, b with unit = "kg/h"')
    >>> sdif.readings(model, {"a (t/h)": 1.5, "b": 1490}).to_records()
    [{'time': None, 'a [kg/h]': 1500.0, 'b [kg/h]': 1490.0}]
    """
    from sdif.analyses.readings import ReadingTable
    from sdif.readers.exports.options import ReadingOptions
    from sdif.readers.exports.reading import read_readings, readings_from

    codes = [missing] if isinstance(missing, str | int | float) else list(missing)
    if isinstance(data, ReadingTable):
        if data.model.sensors != model.sensors or any((every, dates, good, roles, units, timezone, codes)):
            raise InputError("these readings are already read; give the file again, for other sensors or options")
        return data
    good = [good] if isinstance(good, str | int) else good
    options = ReadingOptions(
        _table_options(sheet, decimal, encoding), every, dates, good, roles, units, timezone, codes
    )
    if isinstance(data, str | os.PathLike):
        found = read_readings(os.fspath(data), model, options)
    else:
        found = readings_from(data, model, options)
    return ReadingTable(model, tuple(found.warnings), found)


@own_settings()
@within_time_limit
def report(
    model: Model,
    *,
    data: "Data | None" = None,
    alpha: float = 0.05,
    failure_rate: float | None = None,
    seed: int = 0,
    thorough: bool = False,
    exact: bool = False,
    time_limit: float | None = None,
) -> str:
    """The findings, pictures and tables for a design review, as the text of one self-contained HTML page.

    With `data`, in any form that `reconcile` takes, it also has the tests of those readings.
    """
    from sdif.analyses.report import review, with_readings
    from sdif.estimation.statistics.by_mode import Options
    from sdif.output.page import page

    found = review(model, failure_rate=failure_rate, seed=seed, thorough=thorough, exact=exact, time_limit=time_limit)
    if data is not None:
        found = with_readings(found, readings(model, data).readings, Options(alpha, False, seed, exact, time_limit))
    return page(found)

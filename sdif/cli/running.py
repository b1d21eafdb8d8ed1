"""What every command does around its work: options, progress, errors, printing and the exit code."""

import gc
import math
import os
import re
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, NoReturn, TypeVar

import click

from sdif.cli.interrupts import begin_work, interrupted
from sdif.output.stream import emit, emit_json, inert, is_out_of_room

if TYPE_CHECKING:
    from sdif.analyses.readings import ReadingTable
    from sdif.engine.result import Result
    from sdif.model.plant import Model
    from sdif.output.terminal import Section

F = TypeVar("F", bound=Callable[..., object])
_QUIET_SECONDS = 1.5
_START_SECONDS = 1.0
_DATA_OPTIONS = ("every", "dates", "timezone", "missing", "good", "roles", "units")


def options(*decorators: Callable[[F], F]) -> Callable[[F], F]:
    """Several of Click's options as one decorator, in the order that the help shows."""

    def decorate(function: F) -> F:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return decorate


model_options = options(
    click.argument("model"),
    click.option("--measure", multiple=True, metavar="NAMES", help="Try one more sensor on each of these variables."),
    click.option("--drop", multiple=True, metavar="NAMES", help="Try without the sensors on these variables."),
    click.option("--mode", metavar="NAME", help="Answer for this operating mode of the model."),
    click.option("--sheet", metavar="NAME", help="The sheet to read from a workbook."),
    click.option(
        "--decimal", type=click.Choice([".", ","]), metavar="MARK", help="A table's decimal mark, if in doubt."
    ),
    click.option("--encoding", metavar="NAME", help="If not UTF-8, UTF-16 or Windows-1252."),
    click.option("--confine", metavar="FOLDER", help="Let the model include only files under this folder."),
    click.option("--json", "as_json", is_flag=True, help="Print one JSON object."),
)
data_options = options(
    click.option("--every", metavar="SPAN", help="Average each sensor's good readings over intervals such as 1h."),
    click.option("--dates", type=click.Choice(["dmy", "mdy", "ymd"]), help="The order of day and month, if in doubt."),
    click.option("--timezone", metavar="NAME", help="The plant's time zone, such as Europe/Berlin."),
    click.option("--missing", multiple=True, metavar="CODES", help="Numbers that mean no value, such as -9999."),
    click.option(
        "--good", multiple=True, metavar="CODES", help="The qualities that mark a good reading, such as 0,192."
    ),
    click.option(
        "--role", "roles", multiple=True, metavar="PLACE=ROLE", help="What a heading, 'column C' or 'row 5' holds."
    ),
    click.option(
        "--unit", "units", multiple=True, metavar="NAME=UNIT", help="The unit of a sensor's readings in DATA."
    ),
)
point_options = options(
    click.option("--at", metavar="DATA", help="Take the operating point from these readings."),
    click.option("--row", type=click.IntRange(1), metavar="N", help="The row of DATA to take [the first]."),
)
table_options = options(
    click.option("--csv", "as_csv", is_flag=True, help="Print the main table as CSV."),
    click.option("--all", "everything", is_flag=True, help="Do not cut long lists short."),
)
plant_options = options(
    click.option("--exact", is_flag=True, help="Take rounded constants and smoothed switches as they are written."),
    click.option("--seed", type=click.IntRange(0), default=0, metavar="N", help="Change the random draws."),
)
thorough_option = click.option("--thorough", is_flag=True, help="Check at several witnesses.")
time_option = click.option("--time-limit", type=float, metavar="SECONDS", help="Stop then, with what there is so far.")
witness_options = options(plant_options, thorough_option, time_option)
tree_options = options(
    click.option(
        "--max-depth", type=click.IntRange(0, 20), default=3, metavar="N", help="Levels of the zero-check tree [3]."
    ),
    click.option(
        "--max-size", type=click.IntRange(1), default=2000, metavar="N", help="Terms of one of its formulas [2000]."
    ),
)
alpha_option = click.option("--alpha", type=float, default=0.05, help="The rate of false alarms [0.05].")
rate_option = click.option(
    "--failure-rate", type=float, metavar="RATE", help="For sensors that have none in the model."
)


class Job:
    """The shared options of one command, taken out of its arguments."""

    def __init__(self, arguments: dict[str, Any]) -> None:
        self.path: str = arguments.pop("model")
        self.measure, self.drop = (_names(arguments.pop(key)) for key in ("measure", "drop"))
        self.confine: str | None = arguments.pop("confine", None)
        self.mode: str | None = arguments.pop("mode", None)
        self.reading = {key: arguments.pop(key) for key in ("sheet", "decimal", "encoding")}
        self.as_json, self.as_csv, self.everything = (
            bool(arguments.pop(key, False)) for key in ("as_json", "as_csv", "everything")
        )
        context = click.get_current_context().params
        self.outputs = [
            context[key] for key in ("output", "write_lp", "write_guesses", "write_sigmas") if context.get(key)
        ]
        self.data = {key: arguments.pop(key) for key in _DATA_OPTIONS if key in arguments}
        if self.as_json and self.as_csv:
            raise click.UsageError("give --json or --csv, not both")

    def load(self, with_sheet: bool = True) -> "Model":
        """The model, with the changes of --mode, --measure and --drop. --sheet applies to it only `with_sheet`."""
        from sdif.api import load

        model = load(
            self.path, confine=self.confine, **(self.reading if with_sheet else self.reading | {"sheet": None})
        )
        if any(
            os.path.exists(path) and os.path.samefile(path, part) for path in self.outputs for part in model.included
        ):
            raise click.UsageError("the output is a file that the model includes, and will not be overwritten")
        model = model.in_mode(self.mode)
        if not (self.measure or self.drop):
            return model
        model = model.with_sensors(drop=self.drop)
        for name in map(model.resolve, self.measure):
            if name in model.sensors:
                warn([f"{self.path}: warning: '{name}' is already measured; --measure adds a further sensor"])
        return model.with_sensors(self.measure)

    def with_readings(self, path: str | None) -> tuple["Model", "ReadingTable | None"]:
        """The model, and these readings if there are any; --sheet then applies to them."""
        if path is None:
            if any(self.data.values()):
                raise click.UsageError(
                    "--every, --dates, --timezone, --missing, --good, --role and --unit apply to readings, "
                    "but none are given"
                )
            return self.load(), None
        model = self.load(with_sheet=False)
        return model, self.readings(model, path)

    def readings(self, model: "Model", path: str) -> "ReadingTable":
        """A file of readings, under the options for data."""
        from sdif.api import readings

        pairs = {key: _pairs(self.data[key], key) for key in ("roles", "units")}
        stated: dict[str, Any] = self.data | pairs | {key: _names(self.data[key]) for key in ("good", "missing")}
        return readings(model, path, **stated, **self.reading)

    def finish(self, result: "Result", view: Callable[[], Iterable["Section"]], **extra: object) -> NoReturn:
        """Print the result in the form asked for, and exit."""
        if not gc.isenabled():
            # A long output may leave cycles behind, but the model and the result need no scan.
            gc.freeze()
            gc.enable()
        if self.as_json:
            self.print_json(result._streamed() | extra)
        elif self.as_csv:
            from sdif.output.files import csv_pieces

            stop_progress()
            for text in csv_pieces(*result._table()):
                emit(text)
        else:
            from sdif.output.precision_views import strength_view
            from sdif.output.terminal import show

            parts = [*view(), *(strength_view(result.strength, self.everything) if result.strength else ())]
            stop_progress()
            show(parts)
        warn(result.warnings)
        sys.exit(0 if result.ok else 1)

    def print_json(self, fields: dict[str, object]) -> None:
        """Print one JSON object with these fields, after the schema's version."""
        stop_progress()
        emit_json({"schema": 1} | fields)

    def wrote(self, files: list[str], warnings: Iterable[str], ok: bool = True, **fields: object) -> NoReturn:
        """Say which files were written, and exit."""
        if self.as_json:
            self.print_json({"files": files, "warnings": list(warnings)} | fields)
        else:
            stop_progress()
            emit("".join(f"Wrote {file}\n" for file in files))
        warn(warnings)
        sys.exit(0 if ok else 1)


def _names(values: Iterable[str]) -> list[str]:
    """Names split at the commas that are outside square brackets."""
    return [name.strip() for value in values for name in re.findall(r"(?:\[[^\]]*\]|[^,])+", value) if name.strip()]


def _pairs(values: Iterable[str], name: str) -> dict[str, str]:
    """Split at the last = outside brackets, since a heading or a role may be 'sigma (k=2)'."""
    found = [re.fullmatch(r"(.+)=(?![^(]*\))(.+)", value) for value in values]
    if not all(found):
        example = "--role 'column C=quality'" if name == "roles" else "--unit feed=t/h"
        raise click.UsageError(f"write it as in {example}")
    return {pair[1].strip(): pair[2].strip() for pair in found if pair}


def warn(lines: Iterable[str]) -> None:
    """Print lines on standard error."""
    for line in lines:
        click.echo("\r\033[K" * sys.stderr.isatty() + inert(line), err=True)


class _Ticker(threading.Thread):
    """Shows the latest step on one line of standard error, once a run has lasted a while."""

    def __init__(self) -> None:
        super().__init__(daemon=True)
        self.message, self.done = "starting", threading.Event()

    def tell(self, message: str) -> None:
        self.message = message

    def run(self) -> None:
        start, shown = time.monotonic(), False
        while not self.done.wait(0.25 if shown else _QUIET_SECONDS):
            width = os.get_terminal_size(sys.stderr.fileno()).columns or 80
            sys.stderr.write("\r" + f"[{time.monotonic() - start:.0f} s] {inert(self.message)}"[: width - 1] + "\033[K")
            sys.stderr.flush()
            shown = True
        sys.stderr.write("\r\033[K" * shown)
        sys.stderr.flush()


def stop_progress() -> None:
    """Clear the line of progress, if there is one."""
    for thread in threading.enumerate():
        if isinstance(thread, _Ticker):
            thread.done.set()
            thread.join()


def _fail(message: str, code: int) -> NoReturn:
    stop_progress()
    click.echo(inert(message), err=True)
    sys.exit(code)


@contextmanager
def running(arguments: dict[str, Any]) -> Iterator[Job]:
    """Run a command with progress at a terminal, and with a message in place of any traceback."""
    job = Job(arguments)
    try:
        from sdif.model.errors import InputError, NoWitnessError
        from sdif.model.runtime import listener, time_limited

        if sys.stderr.isatty():
            ticker = _Ticker()
            listener.set(ticker.tell)
            ticker.start()
        begin_work()
        # Reading the files counts too; but not starting up, which would leave nothing of a short limit.
        limit = arguments.get("time_limit")
        with time_limited(limit + _START_SECONDS if limit is not None and limit >= 0 else math.inf):
            yield job
    except KeyboardInterrupt:
        _fail("sdif: interrupted", 130)
    except InputError as error:
        _fail(str(error), 2)
    except NoWitnessError as error:
        if job.as_json:
            job.print_json({"verified": False, "warnings": str(error).splitlines()})
        _fail(
            f"{error}\nThis needs a solution of the equations; `sdif analyse` gives unverified classes without one.", 1
        )
    except MemoryError:
        _fail(f"{job.path}: error: there is not enough memory for this model", 2)
    except (BrokenPipeError, click.ClickException):
        raise
    except Exception as error:
        if interrupted:  # A library that is stopped as it loads may raise an error of its own.
            _fail("sdif: interrupted", 130)
        if is_out_of_room(error):
            _fail(f"sdif: error: cannot write the output: {getattr(error, 'strerror', '')}", 2)
        if os.environ.get("SDIF_DEBUG"):
            raise
        cause = f"{type(error).__name__}: {error}"
        _fail(f"{job.path}: error: sdif itself failed ({cause}); SDIF_DEBUG=1 shows where, for a bug report", 2)
    finally:
        stop_progress()

"""The commands. Each imports what it needs only when it runs, so that `sdif --help` is quick."""

import os
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import click

from sdif.cli.running import (
    alpha_option,
    data_options,
    model_options,
    plant_options,
    point_options,
    rate_option,
    running,
    table_options,
    thorough_option,
    time_option,
    tree_options,
    warn,
    witness_options,
)
from sdif.version import VERSION

if TYPE_CHECKING:
    from sdif.output.terminal import Section


class _Commands(click.Group):
    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        return super().get_command(ctx, "analyse" if cmd_name == "analyze" else cmd_name)

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(VERSION, message="sdif %(version)s")
def sdif() -> None:
    """Observability, redundancy and sensor design for steady-state plant models.

    MODEL is an .eqn file, or a stream table (CSV, or a workbook). To start:

    \b
      sdif examples reactor_flash
      sdif analyse reactor_flash.eqn

    Exit codes: 0 done; 1 done, but something needs attention; 2 bad input.
    """


@sdif.command(short_help="Which sensors are redundant, and which variables are observable.")
@click.option(
    "--method", type=click.Choice(["auto", "symbolic", "tree", "cycles", "structural"]), default="auto", help="[auto]"
)
@click.option("--equations", is_flag=True, help="Also show each equation's role, and the blocks in order.")
@click.option("--cycle-matrix", is_flag=True, help="Also show all cycles of a small carriage network.")
@click.option("--witness", is_flag=True, help="Also show the solution at which the verdicts were tested.")
@click.option("--write-guesses", metavar="FILE", help="Write the model with that solution as its guesses.")
@model_options
@table_options
@witness_options
@tree_options
def analyse(equations: bool, cycle_matrix: bool, witness: bool, write_guesses: str | None, **arguments: Any) -> None:
    """Classify each sensor as redundant or not, and each unmeasured variable as observable or not."""
    with running(arguments) as job:
        from sdif.analyses.analyse import analyse, list_cycles
        from sdif.output.files import check_target, write_whole

        if write_guesses:
            _check_model_name(write_guesses)
            check_target(write_guesses, [job.path])
        model = job.load()
        cycles = list_cycles(model) if cycle_matrix else None
        result = analyse(model, **arguments, witness=witness or bool(write_guesses))
        if write_guesses and result.witness and result.witness["values"]:
            from sdif.output.eqn import to_eqn

            write_whole(write_guesses, to_eqn(model, guesses=result.witness["values"]))
            warn([f"Wrote {write_guesses}. {result.witness['note']}"])

        def view() -> Iterable["Section"]:
            from sdif.output.class_views import analysis_view, cycles_view, witness_view

            yield from analysis_view(result, job.everything, equations)
            yield from witness_view(result, job.everything) if witness else ()
            yield from () if cycles is None else cycles_view(model, cycles)

        job.finish(result, view, **({} if cycles is None else {"cycles": cycles}))


@sdif.command(short_help="Why one variable has its class.")
@model_options
@click.argument("variable", metavar="NAME")
@click.option("--tree", is_flag=True, help="Also draw the zero-check tree.")
@table_options
@witness_options
@tree_options
def explain(**arguments: Any) -> None:
    """Show how NAME is computed or checked, or what moves with it and which new sensor would help."""
    with running(arguments) as job:
        from sdif.analyses.explain import explain
        from sdif.output.class_views import explanation_view

        result = explain(job.load(), **arguments)
        job.finish(result, lambda: explanation_view(result, job.everything))


@sdif.command(short_help="Every method side by side, and why they differ.")
@model_options
@table_options
@witness_options
@tree_options
def compare(**arguments: Any) -> None:
    """Classify by structure, by the zero-check tree alone and with substitution, by cycles, and by default."""
    with running(arguments) as job:
        from sdif.analyses.compare import compare
        from sdif.output.class_views import comparison_view

        result = compare(job.load(), **arguments)
        job.finish(result, lambda: comparison_view(result, job.everything))


@sdif.command(short_help="Where the verdicts stop holding: blind spots and second solutions.")
@point_options
@model_options
@data_options
@table_options
@witness_options
def caveats(**arguments: Any) -> None:
    """Give each condition under which a variable stops being observable or checked, and the second solutions.

    The operating point comes from `nominal` values, or from DATA, to which --sheet then applies.
    """
    with running(arguments) as job:
        from sdif.api import caveats
        from sdif.output.caveat_views import caveats_view

        result = caveats(*job.with_readings(arguments.pop("at")), **arguments)
        job.finish(result, lambda: caveats_view(result, job.everything))


@sdif.command(short_help="What survives sensor failures, and which failures can be told apart.")
@click.option("--max-degree", type=click.IntRange(0), metavar="K", help="Look no further [2; for a network, no limit].")
@model_options
@table_options
@witness_options
def diagnose(**arguments: Any) -> None:
    """Give each variable's degree of redundancy, the failure signatures, and whether each requirement is met."""
    with running(arguments) as job:
        from sdif.analyses.diagnose import diagnose
        from sdif.output.sensor_views import diagnosis_view

        result = diagnose(job.load(), **arguments)
        job.finish(result, lambda: diagnosis_view(result, job.everything))


@sdif.command(short_help="How well each variable is known, and how large a bias must be to show.")
@point_options
@model_options
@data_options
@table_options
@witness_options
def precision(**arguments: Any) -> None:
    """Give each variable's sigma, also after a failure, and each sensor's smallest detectable bias.

    The operating point comes from `nominal` values, or from DATA, to which --sheet then applies.
    """
    with running(arguments) as job:
        from sdif.api import precision
        from sdif.output.precision_views import precision_view

        result = precision(*job.with_readings(arguments.pop("at")), **arguments)
        job.finish(result, lambda: precision_view(result, job.everything))


@sdif.command(short_help="How long the required variables stay known.")
@click.option("--time", type=float, metavar="T", help="Also give R(T).")
@rate_option
@model_options
@table_options
@witness_options
def reliability(**arguments: Any) -> None:
    """Give R(t), the mean time to failure, the tolerated sets of failures, and the sensors that matter most."""
    with running(arguments) as job:
        from sdif.analyses.reliability import reliability
        from sdif.output.sensor_views import reliability_view

        result = reliability(job.load(), **arguments)
        job.finish(result, lambda: reliability_view(result, job.everything))


@sdif.command(short_help="The cheapest sensors that meet the requirements.")
@click.option("--alternatives", type=click.IntRange(0), default=0, metavar="N", help="Also list the N next cheapest.")
@click.option("--time-limit", type=float, metavar="SECONDS", help="Stop with the best so far, as Ctrl-C does.")
@click.option("--min-mttf", type=float, metavar="T", help="The cheapest design that lasts this long.")
@click.option("--budget", type=float, metavar="COST", help="The most reliable design within this cost.")
@click.option("--pareto", is_flag=True, help="The trade-off between cost and MTTF.")
@rate_option
@click.option("-o", "--output", metavar="FILE", help="Write the model with the new sensors.")
@click.option("--write-lp", metavar="FILE", help="Write the 0/1 programme in LP format.")
@model_options
@table_options
@plant_options
@thorough_option
def design(output: str | None, write_lp: str | None, **arguments: Any) -> None:
    """Choose new sensors for the model's `require` statements, keeping those that are installed."""
    with running(arguments) as job:
        from sdif.analyses.design import design
        from sdif.output.eqn import to_eqn
        from sdif.output.files import check_target, write_whole
        from sdif.output.sensor_views import design_view

        for path in filter(None, (output, write_lp)):
            check_target(path, [job.path])
        if output and write_lp and os.path.realpath(output) == os.path.realpath(write_lp):
            raise click.UsageError("--output and --write-lp need different files")
        _check_model_name(output)
        result = design(job.load(), **arguments)
        if write_lp:
            write_whole(write_lp, result.programme)
        if output and result.ok:
            write_whole(output, to_eqn(result.upgraded))
        warn(f"Wrote {path}" for path in (write_lp, output if result.ok else None) if path)
        job.finish(result, lambda: design_view(result, job.everything))


def _check_model_name(path: str | None) -> None:
    if path and path.lower().endswith((".csv", ".tsv", ".xlsx", ".xls")):
        raise click.UsageError("the model is written in the .eqn language; give a name that ends in .eqn")


def _check_table_name(path: str | None, inputs: list[str]) -> None:
    from sdif.output.files import check_target

    if path:
        check_target(path, inputs)
        if not path.lower().endswith((".csv", ".xlsx")):
            raise click.UsageError("the name of the output must end in .csv or .xlsx")


@sdif.command(short_help="How a file of readings is understood.")
@model_options
@click.argument("data")
@click.option("-o", "--output", metavar="FILE", help="Write the clean table as .csv or .xlsx.")
@data_options
@table_options
def readings(data: str, output: str | None, **arguments: Any) -> None:
    """Show the role of each column and row of DATA, and the readings in the model's units. --sheet applies to DATA."""
    with running(arguments) as job:
        from sdif.output.files import write_table
        from sdif.output.reading_views import table_view

        _check_table_name(output, [job.path, data])
        table = job.with_readings(data)[1]
        assert table
        if output:
            write_table(output, *table._table())
            warn([f"Wrote {output}"])
        job.finish(table, lambda: table_view(table, job.everything))


@sdif.command(short_help="Test plant readings, find the faulty sensor, and estimate.")
@model_options
@click.argument("data")
@alpha_option
@click.option("--eliminate", is_flag=True, help="Drop suspects one at a time, and estimate each bias.")
@click.option("-o", "--output", metavar="FILE", help="Write every row's estimates as .csv or .xlsx.")
@data_options
@table_options
@plant_options
@time_option
def reconcile(data: str, output: str | None, **arguments: Any) -> None:
    """Reconcile each row of DATA (CSV, or a workbook) with the model. --sheet applies to DATA."""
    with running(arguments) as job:
        from sdif.api import reconcile
        from sdif.output.files import write_table

        _check_table_name(output, [job.path, data])
        model, table = job.with_readings(data)
        result = reconcile(model, table or data, **arguments)
        if output:
            write_table(output, *result._table())
            warn([f"Wrote {output}"])

        def view() -> Iterable["Section"]:
            from sdif.output.reading_views import reconciliation_view

            return reconciliation_view(result, job.everything, detail=not output)

        job.finish(result, view)


@sdif.command(short_help="From a history of readings to the instruments to check.")
@model_options
@click.argument("data")
@click.option("--sound", metavar="DATA", help="Readings of sound operation, to learn the noise from.")
@click.option("--alpha", type=float, default=0.05, help="The chance that a sound history has an event [0.05].")
@click.option("-o", "--output", metavar="FILE", help="Write the page as .html, or the events as .csv or .xlsx.")
@click.option("--write-sigmas", metavar="FILE", help="Write the learnt sigmas as .eqn statements.")
@data_options
@table_options
@plant_options
@time_option
def monitor(data: str, sound: str | None, output: str | None, write_sigmas: str | None, **arguments: Any) -> None:
    """Find which sensors are wrong in DATA, since when and by how much. --sheet applies to the readings."""
    with running(arguments) as job:
        from sdif.api import monitor
        from sdif.output.files import check_target, write_table, write_whole
        from sdif.output.history_views import monitoring_view, sigma_statements

        for path in filter(None, (output, write_sigmas)):
            check_target(path, [job.path, data, sound or data])
        if output and not output.lower().endswith((".html", ".csv", ".xlsx")):
            raise click.UsageError("the name of the output must end in .html, .csv or .xlsx")
        if write_sigmas and not write_sigmas.lower().endswith(".eqn"):
            raise click.UsageError("the sigmas are written in the .eqn language; give a name that ends in .eqn")
        model, table = job.with_readings(data)
        result = monitor(model, table or data, job.readings(model, sound) if sound else None, **arguments)
        if output and output.lower().endswith(".html"):
            from sdif.analyses.report import outline
            from sdif.output.history_page import history_page

            plant = outline(model, arguments["seed"], arguments["exact"], arguments["time_limit"])
            write_whole(output, history_page(result, plant))
        elif output:
            write_table(output, *result._table())
        if write_sigmas:
            write_whole(write_sigmas, sigma_statements(result))
        warn(f"Wrote {path}" for path in (output, write_sigmas) if path)
        job.finish(result, lambda: monitoring_view(result, job.everything))


@sdif.command(short_help="All of it on one HTML page.")
@click.option("-o", "--output", metavar="FILE", help="[MODEL's name with .html, in this folder]")
@click.option("--data", metavar="DATA", help="Also test these readings; --sheet then applies to them.")
@alpha_option
@rate_option
@model_options
@data_options
@witness_options
def report(output: str | None, data: str | None, alpha: float, **arguments: Any) -> None:
    """Write a self-contained page for a design review: findings, pictures, and a table that explains each verdict."""
    with running(arguments) as job:
        from sdif.analyses.report import review, with_readings
        from sdif.estimation.statistics.by_mode import Options
        from sdif.output.files import check_target, write_whole
        from sdif.output.page import page

        output = output or os.path.splitext(os.path.basename(job.path))[0] + ".html"
        check_target(output, [job.path, data or job.path])
        model, table = job.with_readings(data)
        found = review(model, **arguments)
        if table:
            options = Options(alpha, False, arguments["seed"], arguments["exact"], arguments["time_limit"])
            found = with_readings(found, table.readings, options)
        write_whole(output, page(found))
        job.wrote([output], found.warnings, found.ok)


@sdif.command(short_help="The report's pictures, as SVG files.")
@click.option("-o", "--output", metavar="FOLDER", default=".", help="[this folder]")
@click.option("--around", metavar="NAME", help="The variable whose equations to draw.")
@rate_option
@model_options
@witness_options
def plot(output: str, around: str | None, **arguments: Any) -> None:
    """Write the flowsheet or a variable's graph, the occurrence and signature matrices, and R(t)."""
    with running(arguments) as job:
        from sdif.analyses.report import review
        from sdif.model.errors import InputError, Problem
        from sdif.output.files import check_target, write_whole
        from sdif.output.page import pictures

        model = job.load()
        centre = around and model.resolve(around)
        found = review(model, **arguments, brief=True)
        try:
            os.makedirs(output, exist_ok=True)
        except OSError as error:
            raise InputError(Problem(f"cannot make this folder: {error.strerror}", output)) from None
        stem = os.path.splitext(os.path.basename(job.path))[0]
        files = {
            os.path.normpath(os.path.join(output, f"{stem}_{name}.svg")): svg
            for name, svg in pictures(found, centre).items()
        }
        for path, svg in files.items():
            check_target(path, [job.path])
            write_whole(path, svg)
        job.wrote(list(files), found.analysis.warnings, found.analysis.ok)


@sdif.command(short_help="Write any model as .eqn.")
@click.option("-o", "--output", metavar="FILE", help="[standard output]")
@model_options
def convert(output: str | None, **arguments: Any) -> None:
    """Write a stream table, a model of units, or one with other sensors, as plain .eqn equations."""
    with running(arguments) as job:
        from sdif.output.eqn import to_eqn
        from sdif.output.files import check_target, write_whole
        from sdif.output.stream import emit

        _check_model_name(output)
        if output:
            check_target(output, [job.path])
        model = job.load()
        text, warnings = to_eqn(model, plain=True), [str(warning) for warning in model.warnings]
        if output:
            write_whole(output, text)
            job.wrote([output], warnings)
        warn(warnings)
        if job.as_json:
            job.print_json({"eqn": text, "warnings": warnings})
        else:
            emit(text)


@sdif.command(short_help="List the example models, or copy one here.")
@click.argument("name", required=False)
@click.option("-o", "--output", metavar="PATH", default=".", help="The file or folder to copy to [this folder].")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
def examples(name: str | None, output: str, as_json: bool) -> None:
    """List the example models. With NAME, copy that one out, with its readings if it has any."""
    from sdif.cli.examples import copy_example, list_examples

    arguments = {"model": "sdif", "measure": (), "drop": (), "sheet": None, "decimal": None, "encoding": None}
    with running(arguments | {"as_json": as_json}) as job:
        if name:
            job.wrote(copy_example(name, output), [])
        if as_json:
            job.print_json({"examples": list_examples()})
        else:
            from sdif.output.terminal import Table, show

            show(
                [Table(("name", "title"), list(list_examples().items())), "", "Copy one here with: sdif examples NAME"]
            )

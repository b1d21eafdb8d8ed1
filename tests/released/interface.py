"""What a version of sdif offers to programs, as a set of facts. A later version must have every one of them.

To record a release, copy its models and tables to a folder here, list commands in its `runs.txt`, and run
`python interface.py FOLDER` with that release installed.
"""

import contextlib
import inspect
import json
import sys
import tempfile
from collections.abc import Mapping
from pathlib import Path

from click.testing import CliRunner

import sdif
from sdif.cli.commands import sdif as command_line


def calls():
    for name in sdif.__all__:
        yield f"sdif.{name}"
        member = getattr(sdif, name)
        functions = {name: member} if inspect.isfunction(member) else {}
        functions |= {f"{name}.{k}": v for k, v in inspect.getmembers(member, inspect.isfunction) if k[0] != "_"}
        for title, function in functions.items():
            for place, parameter in enumerate(inspect.signature(function).parameters.values()):
                default = "" if parameter.default is parameter.empty else f" = {parameter.default!r}"
                yield f"{title}({parameter.name}{default})"
                if parameter.kind is parameter.POSITIONAL_OR_KEYWORD:
                    yield f"{title}(argument {place} is {parameter.name})"


def options():
    for name, command in command_line.commands.items():
        for option in command.params:
            for spelling in option.opts:
                yield f"sdif {name} {spelling}" + " VALUE" * (not getattr(option, "is_flag", True))


def keys(value, path, names):
    """With * for the name of a variable or an equation."""
    if isinstance(value, dict):
        for key, inner in value.items():
            yield (below := f"{path}.{'*' if key in names else key}")
            yield from keys(inner, below, names)
    elif isinstance(value, list):
        for inner in value:
            yield from keys(inner, f"{path}[]", names)
    elif value is not None:
        yield f"{path} is {'a number' if type(value) in (int, float) else type(value).__name__}"


def outputs(folder):
    models = [sdif.load(path) for path in folder.glob("*.eqn")] + [sdif.load(folder / "streams.csv")]
    names = {name for model in models for name in (*model.variables, *(eq.label for eq in model.equations))}
    for line in (folder / "runs.txt").read_text().splitlines():
        with contextlib.chdir(folder):
            done, table = (CliRunner().invoke(command_line, [*line.split(), form]) for form in ("--json", "--csv"))
        yield f"{line}: exit {done.exit_code}"
        yield from keys(json.loads(done.stdout or "{}"), f"{line.split()[0]} --json ", names)
        for place, heading in enumerate(table.stdout.partition("\n")[0].split(",")[:8] if table.stdout else ()):
            yield f"{line} --csv: column {place} is {heading}"
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        for command, *rest in (["report"], ["plot"], ["convert", "-o", "again.eqn"]):
            done = CliRunner().invoke(command_line, [command, str(folder / "ten_streams.eqn"), *rest, "--json"])
            yield f"{command}: exit {done.exit_code}"
            yield from keys(json.loads(done.stdout or "{}"), f"{command} --json ", names)


def members(value, path, depth=3):
    if isinstance(value, tuple) and hasattr(value, "_fields"):
        yield from (f"{path}[{place}] is {name}" for place, name in enumerate(value._fields))
    elif isinstance(value, Mapping | tuple | list):
        for inner in value.values() if isinstance(value, Mapping) else value:
            yield from members(inner, f"{path}[]", depth)
        return
    if type(value).__module__.startswith("sdif") and depth:
        for name in dir(value):
            if name[0] != "_" and name != "model" and not hasattr(tuple, name):
                yield f"{path}.{name}"
                yield from members(getattr(value, name), f"{path}.{name}", depth - 1)


def results(folder):
    model, plant = sdif.load(folder / "ten_streams_design.eqn"), sdif.load(folder / "streams.csv")
    for value in (
        model,
        sdif.analyse(plant),
        sdif.compare(sdif.load(folder / "sdif_linear.eqn")),
        sdif.explain(sdif.load(folder / "sdif_linear.eqn"), "m4", tree=True),
        sdif.diagnose(model),
        sdif.reliability(plant, failure_rate=0.1),
        sdif.design(model, alternatives=1),
        sdif.reconcile(plant, folder / "readings.csv", eliminate=True),
        sdif.readings(plant, folder / "readings.csv"),
        sdif.precision(sdif.load(folder / "swartz_exchangers.eqn"), folder / "swartz_exchangers.csv"),
    ):
        yield from members(value, type(value).__name__)


def models(folder):
    for path in [*sorted(folder.glob("*.eqn")), folder / "streams.csv"]:
        model, analysis = (model := sdif.load(path)), sdif.analyse(model)
        yield f"{path.name}: {model.title!r}, {model.size}"
        yield from (f"{path.name}: {equation.label}: {equation}" for equation in model.equations)
        yield from (f"{path.name}: {name} has {tuple(sensor)[:5]}" for name, sensor in model.sensors.items())
        yield from (f"{path.name}: {name} offers {tuple(offer)[:3]}" for name, offer in model.candidates.items())
        yield from (f"{path.name}: require {need}" for need in model.requirements)
        for kind in ("redundant", "nonredundant", "observable", "unobservable"):
            yield f"{path.name}: {kind}: {' '.join(sorted(analysis.of_class(kind)))}"


def tables(folder):
    """The numbers that are read from each table that has a model of its name."""
    for path in sorted([*folder.glob("*.csv"), *folder.glob("*.xlsx")]):
        if path.with_suffix(".eqn").exists():
            readings = sdif.readings(sdif.load(path.with_suffix(".eqn")), path).readings
            for name, values in zip(readings.sensors, readings.values.T, strict=True):
                yield f"{path.name}: {name} reads {' '.join(f'{value:.10g}' for value in values)}"


def facts(folder):
    return {*tables(folder), *calls(), *options(), *outputs(folder), *results(folder), *models(folder)}


if __name__ == "__main__":
    release = Path(sys.argv[1]).resolve()
    (release / "facts.txt").write_text("\n".join(sorted(facts(release))) + "\n")

"""Choosing the reader for the file of a model."""

import os
from dataclasses import replace

from sdif.model.errors import InputError, Problem
from sdif.model.plant import Model
from sdif.readers.common.text import TABLES, decode, doubts, read_bytes
from sdif.readers.tables.formats import is_binary_table
from sdif.readers.tables.grid import TableOptions

_FROM_PYOMO = "sdif.from_pyomo(model, measured=...)"
# For the models of other programs: what each is, and what to do instead.
_FOREIGN = {
    ".nl": (
        "an AMPL problem, as written for a solver",
        f"If Pyomo wrote it, pass the model itself to {_FROM_PYOMO}; else write its constraints in a .eqn file",
    ),
    ".inp": (
        "an input file of EPANET, SWMM or Aspen Plus",
        "List its pipes or streams in a table with the columns stream, from and to; "
        "or write its equations in a .eqn file",
    ),
    ".m": (
        "a MATLAB file, such as a MATPOWER case",
        f"Write its equations in a .eqn file, or build the model in Pyomo and call {_FROM_PYOMO}",
    ),
    ".mo": (
        "a Modelica model",
        "Copy the equations of the flattened model to a .eqn file, with each der(x) as 0 and no semicolons",
    ),
}


def load_model(file: str, options: TableOptions, confine: str | None = None) -> Model:
    """The model in a file of .eqn text, or in a stream table. Raises `InputError` with each fault found."""
    if file.lower().endswith(TABLES):
        return _from_table(file, options)
    data = read_bytes(file)
    if foreign := _FOREIGN.get(os.path.splitext(file)[1].lower()):
        return _in_spite_of_its_name(file, options, data, confine, foreign)
    return _by_content(file, options, data, confine)


def _in_spite_of_its_name(
    file: str, options: TableOptions, data: bytes, confine: str | None, foreign: tuple[str, str]
) -> Model:
    """A model that has another program's ending is read all the same. If it is none, the ending says why."""
    try:
        return _by_content(file, options, data, confine)
    except InputError:
        what, instead = foreign
        message = f"by its ending this is {what}, which sdif does not read. {instead}"
        message += ". If it is written for sdif, rename it to .eqn to see its errors"
        raise InputError(Problem(message, file)) from None


def _by_content(file: str, options: TableOptions, data: bytes, confine: str | None) -> Model:
    text = "" if is_binary_table(data) else decode(data, file, options.encoding)
    # Excel saves its tab-separated text as .txt, so for other endings the content decides.
    if not (file.lower().endswith(".eqn") or not data or "=" in text or "->" in text):
        return _from_table(file, options)
    from sdif.readers.eqn.reader import parse

    model = parse(text, file, include_from=os.path.dirname(file), confine=confine)
    notes = (Problem(note, file, severity="warning") for note in doubts(data, options.encoding))
    return replace(model, warnings=(*notes, *model.warnings))


def _from_table(file: str, options: TableOptions) -> Model:
    """A network of the streams. With a `level` column, it is built from the library's units."""
    from sdif.readers.streams.table import read_stream_table, with_table

    network, units = read_stream_table(file, options)
    if not units.level:
        warnings = (*network.warnings, *units.warnings)
        return replace(network, flowsheet=units.flowsheet(network.streams), warnings=warnings)
    from sdif.readers.eqn.reader import parse

    built = parse(units.text(network.streams, whole=True), file)
    return replace(with_table(built, network), source="")

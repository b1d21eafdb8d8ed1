"""Choosing the reader for the file of a model."""

import os
from dataclasses import replace

from sdif.model.errors import Problem
from sdif.model.plant import Model
from sdif.readers.common.text import TABLES, decode, doubts, read_bytes
from sdif.readers.tables.formats import is_binary_table
from sdif.readers.tables.grid import TableOptions


def load_model(file: str, options: TableOptions) -> Model:
    """The model in a file of .eqn text, or in a stream table. Raises `InputError` with each fault found."""
    if file.lower().endswith(TABLES):
        return _from_table(file, options)
    data = read_bytes(file)
    text = "" if is_binary_table(data) else decode(data, file, options.encoding)
    # Excel saves its tab-separated text as .txt, so for other endings the content decides.
    if not (file.lower().endswith(".eqn") or not data or "=" in text or "->" in text):
        return _from_table(file, options)
    from sdif.readers.eqn.reader import parse

    model = parse(text, file, include_from=os.path.dirname(file))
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

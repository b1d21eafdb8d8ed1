"""`include`: the statements of a model from all of its files."""

import os
from collections.abc import Iterator
from pathlib import Path

from sdif.model import limits
from sdif.model.errors import InputError, Problem, did_you_mean, listing
from sdif.model.plant import Model
from sdif.readers.common.text import TABLES, decode, doubts, read_bytes
from sdif.readers.eqn.parser import Source
from sdif.readers.eqn.statement import Mistake, Statement, Text
from sdif.readers.eqn.syntax import IncludeStatement, TitleStatement
from sdif.resources import LEVELS, data_folder


class Includes:
    """Files are opened only if there is a `folder` for the main text. Each is read once, however often it is named.

    `tables` has the model of each stream table, whose sensors are still to be added. No file of the user's is opened
    outside the folder that they are confined `within`, if there is one.
    """

    def __init__(self, source: Source, folder: str | None, within: str | None) -> None:
        self.source, self.folder, self.within = source, folder, within
        self.files: list[str] = []
        self.tables: list[Model] = []
        self._seen: set[str] = set()
        self.level = ""
        self._size = sum(map(len, source.main.lines))

    def statements(self) -> Iterator[Statement]:
        """The main file's statements, with those of each included file in the place of its `include`."""
        main = self.source.main
        return self._of(main, self.folder, {os.path.realpath(main.file): main.file})

    def _of(self, text: Text, folder: str | None, chain: dict[str, str]) -> Iterator[Statement]:
        for st in self.source.statements(text):
            if not isinstance(st.syntax, IncludeStatement):
                # The title of a part is not that of the whole.
                if not (text.line and isinstance(st.syntax, TitleStatement)):
                    yield st
                continue
            try:
                path = self._path(st, folder)
                if (real := os.path.realpath(path)) in chain:
                    circle = list(chain.values())[list(chain).index(real) :]
                    raise Mistake(f"these files include each other: {listing([*circle, path])}", 1)
                if real not in self._seen:
                    self._seen.add(real)
                    yield from self._of(self._read(st, path, len(chain)), os.path.dirname(path), chain | {real: path})
            except Mistake as mistake:
                self.source.report(mistake, st)

    def _path(self, st: Statement, folder: str | None) -> str:
        name = st.tokens[1]
        if not _is_quoted(name):
            if name not in LEVELS and not st.text.shipped:
                hint = did_you_mean(name, LEVELS) or "; a file of your own goes in double quotes"
                raise Mistake(f"the library has flows, components and energy, but no '{name}'{hint}", 1)
            if name in LEVELS and (level := self.level or name) != name:
                raise Mistake(f"the level '{level}' is already included; a model has one level", 1)
            self.level = self.level or name
            return str(data_folder("library") / f"{name}.eqn")
        if folder is None:
            raise Mistake("no file is opened for a text; use sdif.load, or give sdif.parse a folder as include_from", 1)
        path = os.path.normpath(os.path.join(folder, st.unquoted(1).replace("\\", "/")))
        # This comes first, so that the message does not tell whether a file exists out there. Links are followed.
        if self.within is not None and not Path(os.path.realpath(path)).is_relative_to(os.path.realpath(self.within)):
            raise Mistake(f"this lies outside '{self.within}', to which includes are confined", 1)
        if not os.path.isfile(path):
            stem = os.path.basename(path).removesuffix(".eqn")
            hint = f"; for the library, write: include {stem}" if stem in LEVELS else ""
            raise Mistake(f"there is no file '{path}'{hint}", 1)
        return path

    def _read(self, st: Statement, path: str, depth: int) -> Text:
        if len(self._seen) > limits.INCLUDED_FILES or depth > limits.INCLUDE_DEPTH:
            raise Mistake(
                f"this is past the limit of {limits.INCLUDED_FILES:,} included files, {limits.INCLUDE_DEPTH} deep", 1
            )
        self._size += os.path.getsize(path)
        if self._size > limits.FILE_BYTES:
            raise Mistake(f"with this file, the model is past the limit of {limits.FILE_BYTES // 10**6} MB", 1)
        if not _is_quoted(st.tokens[1]):
            lines = decode(read_bytes(path), path).split("\n")
            return Text(f"library/{os.path.basename(path)}", lines, st.main_line, shipped=True)
        self.files.append(path)
        try:
            return Text(path, self._content(path).split("\n"), st.main_line)
        except InputError as error:
            raise InputError(
                *(problem if problem.line else Problem(problem.message, path, 1) for problem in error.problems)
            ) from None

    def _content(self, path: str) -> str:
        if not path.lower().endswith(TABLES):
            data = read_bytes(path)
            self.source.warnings += [Problem(note, path, severity="warning") for note in doubts(data, None)]
            return decode(data, path)
        from sdif.readers.streams.table import read_stream_table
        from sdif.readers.tables.grid import TableOptions

        network, units = read_stream_table(path, TableOptions())
        self.tables.append(network)
        return units.text(network.streams, whole=False)


def _is_quoted(token: str) -> bool:
    return token[0] in '"“„'

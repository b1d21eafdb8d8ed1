"""Which shape a sheet has, and where its blocks begin and end."""

import re
from collections import Counter
from dataclasses import replace
from itertools import pairwise

from sdif.model.errors import listing
from sdif.readers.exports.crossed import Crossed
from sdif.readers.exports.long import Long
from sdif.readers.exports.sheet import CellKind, Sheet, SheetBlock, kind_of
from sdif.readers.exports.wide import Wide
from sdif.readers.exports.words import Role, role_of
from sdif.readers.tables.grid import text_of
from sdif.readers.tables.numbers import is_status

_HEAD_ROWS = 10  # Above the names of a later block, at most so many rows are its own.
_PERIOD = re.compile(r"(?i)(mon|tue|wed|thu|fri|sat|sun|jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?")


def sensors_named(sheet: Sheet) -> int:
    """How many of the model's sensors the sheet names."""
    named = {name for row in sheet.mentions.values() for mention in row.values() for name in mention.variables[:1]}
    return max(len(named), Crossed(sheet).found)


def blocks_of(sheet: Sheet) -> list[SheetBlock]:
    """Empty if the sheet names no sensor."""
    crossed, mentions = Crossed(sheet), sheet.mentions
    if crossed.found > len({mention.variables for row in mentions.values() for mention in row.values()}):
        return [crossed.read()]
    if not mentions:
        return _by_title(sheet) or _by_stated_columns(sheet)
    across = {r: len({mention.variables for mention in row.values()}) for r, row in mentions.items()}
    header, (tags, down) = max(across, key=across.__getitem__), _tag_column(sheet, range(len(sheet.grid.rows)))
    # A remark beside each row may name a sensor too, but then there is a header with numbers below it.
    headed = across[header] > 1 and header + 1 < len(sheet.grid.rows) and not sheet.has_data(header, mentions[header])
    headed = headed and not any(tags in mentions[r] and sheet.has_data(r, (tags,)) for r in mentions if r < header)
    if headed or not down or 1 < across[header] >= down:
        return _wide(sheet)
    return _transposed(sheet, tags) or _long(sheet)


def _tag_column(sheet: Sheet, rows: range) -> tuple[int, int]:
    """The column that names sensors beside data, and in how many rows. Tags come before descriptions."""
    times, distinct, tagged = Counter[int](), set(), Counter[int]()
    for r in (r for r in sheet.mentions if r in rows):
        any_data = sheet.has_data(r)
        for c, mention in sheet.mentions[r].items():
            beside = "" if c + 1 in sheet.mentions[r] else sheet.grid.cell(r, c + 1)
            if (
                (any_data and sheet.has_data(r, (c,)))
                or kind_of(beside) is CellKind.QUANTITY
                or (beside != "" and is_status(beside))
            ):
                times[c] += 1
                tagged[c] += (c, mention.sensor) not in distinct
                distinct.add((c, mention.sensor))
    top = rows[0] - 1 if rows[0] else 0

    def rank(c: int) -> tuple[bool, bool, bool, int, int]:
        heading, stated = sheet.text(top, c), sheet.heading(top, c)
        role = role_of(stated)
        return (
            stated != heading and role is Role.SENSOR,
            role in (None, Role.SENSOR),
            role is Role.SENSOR,
            tagged[c],
            -c,
        )

    best = max(times, key=rank, default=0)
    return best, times[best]


def _by_title(sheet: Sheet) -> list[SheetBlock]:
    """A sheet for each sensor, which its tab names."""
    grid = sheet.grid
    if not grid.rows or not sheet.names.find(grid.sheet):
        return []
    titled = replace(grid, rows=[[grid.sheet], *grid.rows], lines=[grid.lines[0], *grid.lines])
    return _wide(Sheet(titled, sheet.names, sheet.stated))


def _by_stated_columns(sheet: Sheet) -> list[SheetBlock]:
    """A table with no names at all, whose columns the user gives to sensors."""
    grid = sheet.grid
    if not grid.rows or not any(sheet.names.find(sheet.heading(None, c)) for c in range(len(grid.rows[-1]))):
        return []
    first = next((r for r in range(len(grid.rows)) if sheet.has_data(r)), 0)
    if not first:
        grid = replace(grid, rows=[[""] * len(grid.rows[0]), *grid.rows], lines=[grid.lines[0], *grid.lines])
    return [Wide(Sheet(grid, sheet.names, sheet.stated), 0, max(first - 1, 0), len(grid.rows)).read()]


def _wide(sheet: Sheet) -> list[SheetBlock]:
    grid, blocks, headers = sheet.grid, [], _headers(sheet)
    starts = [0]
    for before, header in pairwise(headers):
        start = header
        while start > max(before + 1, header - _HEAD_ROWS) and not sheet.has_data(start - 1):
            start -= 1
        starts.append(start)
    for header, start, stop in zip(headers, starts, [*starts[1:], len(grid.rows)], strict=True):
        end = _end(sheet, header, stop)
        blocks.append(Wide(sheet, start, header, end).read())
        others = [r for r in range(end, stop) if sheet.has_data(r)]
        if others:
            names = listing([repr(text[:40]) for cell in grid.rows[end] if (text := text_of(cell))])
            blocks[-1].notes.append(f"ignored the block from {grid.row_name(end)}, as it names no sensor: {names}")
    return blocks


def _headers(sheet: Sheet) -> list[int]:
    """Of each run of rows that name sensors with no data between them, the one that names most, by tag if it can."""
    grid, mentions = sheet.grid, sheet.mentions

    def rank(r: int) -> tuple[bool, int, bool]:
        label = sheet.stated.of(grid.row_name(r))
        by_tag = any(sheet.text(r, c) not in sheet.names.model.index for c in mentions[r])
        return label == Role.SENSOR, len({mention.sensor for mention in mentions[r].values()}), by_tag

    worded = [r for r in mentions if any(kind_of(grid.cell(r, c)) is not CellKind.NUMBER for c in mentions[r])]
    clean = [
        r
        for r in worded
        if not any(kind_of(cell) is CellKind.NUMBER and c not in mentions[r] for c, cell in enumerate(grid.rows[r]))
    ]
    clean = [r for r in clean if len(mentions[r]) > 1 or not sheet.has_data(r, mentions[r])]
    best = max(mentions, key=rank)
    runs: list[list[int]] = []
    for r in sorted({*clean, best}):
        if sheet.stated.of(grid.row_name(r)) == Role.NOTE:
            continue
        # A lone name in a table of several sensors is a remark.
        if rank(best)[1] > 1 and sum(bool(text_of(cell)) for cell in grid.rows[r]) == 1:
            continue
        if runs and not any(map(sheet.has_data, range(runs[-1][-1] + 1, r))):
            runs[-1].append(r)
        else:
            runs.append([r])
    headers = [max(run, key=rank) for run in runs] or [best]
    # Names above the best header that head nothing like it are the title's.
    return [
        r for r in headers if r >= best or 2 * rank(r)[1] >= rank(best)[1] or role_of(sheet.text(r, 0)) is Role.TIME
    ]


def _end(sheet: Sheet, header: int, stop: int) -> int:
    """Where a header of other tags ends the block."""
    grid, columns = sheet.grid, list(sheet.mentions[header])
    first = next((r for r in range(header + 1, stop) if sheet.has_data(r)), stop)
    timed = first < stop and CellKind.TIME in map(kind_of, grid.rows[first])
    corner = "" if 0 in columns else sheet.text(header, 0)
    for r, cell in enumerate(grid.column(columns[0], range(first + 1, stop)), first + 1):
        if kind_of(cell) is not CellKind.TEXT or is_status(cell) or sheet.has_data(r):
            continue
        label = sheet.text(r, 0)
        if (
            (corner and label == corner)
            or role_of(label) is Role.TIME
            or (timed and len(columns) == 1 and not role_of(label))
        ):
            return r
    return stop


def _transposed(sheet: Sheet, tags: int) -> list[SheetBlock]:
    """Sensors down and times across: a row above them has times, or labels that differ only in a number."""
    grid = sheet.grid
    records = [r for r, row in sheet.mentions.items() if tags in row]
    first = records[0]
    numeric = [c for c in range(tags + 1, len(grid.rows[first])) if kind_of(grid.cell(first, c)) is not CellKind.TIME]
    if CellKind.TIME in map(kind_of, grid.rows[first]):
        return []
    filled = [c for c in numeric if sheet.content(c, records)[CellKind.NUMBER]]
    if not any(_heads_times(sheet, r, tags, numeric, filled) for r in range(first)):
        return []
    later = (r for r in range(first, len(grid.rows)) if tags not in sheet.mentions.get(r, ()))
    if (again := next((r for r in later if kind_of(grid.cell(r, numeric[-1])) is CellKind.TIME), None)) is not None:
        parts = (slice(again), slice(again, None))
        halves = (replace(grid, rows=grid.rows[part], lines=grid.lines[part]) for part in parts)
        return [block for half in halves for block in blocks_of(Sheet(half, sheet.names, sheet.stated))]
    turned = Sheet(grid.transposed(), sheet.names, sheet.stated)
    return [Wide(turned, 0, tags, len(turned.grid.rows)).read()]


def _heads_times(sheet: Sheet, row: int, tags: int, beside: list[int], filled: list[int]) -> bool:
    """Whether this row has times, or labels in step, over the columns `beside` the tags. The `filled` have numbers."""
    grid = sheet.grid
    if sheet.stated.of(grid.row_name(row)) == Role.TIME:
        return True
    label = role_of(sheet.text(row, tags))
    times = sum(kind_of(grid.cell(row, c)) is CellKind.TIME for c in beside)
    over_values = bool(filled) and kind_of(grid.cell(row, filled[-1])) is CellKind.TIME
    if times > 1 and (over_values or times >= len(filled) - 1):
        return True
    if over_values and (len(filled) == 1 or label):
        return True
    heads = [text for c in beside if (text := sheet.text(row, c)) and not role_of(text)]
    return _are_in_step(heads) and bool(label or not sheet.has_data(row))


def _are_in_step(heads: list[str]) -> bool:
    """Such as Run 1, Run 2 or Mon, Tue."""
    stems = {"" if _PERIOD.fullmatch(head) else re.sub(r"\d+", "", head) for head in heads}
    return len(stems) == 1 and 1 < len(heads) == len(set(heads))


def _long(sheet: Sheet) -> list[SheetBlock]:
    grid = sheet.grid
    first = next(r for r in sheet.mentions if _tag_column(sheet, range(r, r + 1))[1])
    above = [r for r in range(first) if not sheet.has_data(r) or _headings(sheet, r) > 1]
    above = [r for r in above if sum(bool(text_of(cell)) for cell in grid.rows[r]) > 1]
    top = max(above[::-1], key=lambda r: min(_headings(sheet, r), 2), default=None)
    later = [r for r in range(first, len(grid.rows)) if r not in sheet.mentions and not sheet.has_data(r)]
    headers = [top, *(r for r in later if _headings(sheet, r) > 1)]
    blocks = []
    for header, stop in zip(headers, [*headers[1:], len(grid.rows)], strict=True):
        rows = range(0 if header is None else header + 1, stop or 0)
        tags, down = _tag_column(sheet, rows) if rows else (0, 0)
        if down:
            blocks.append(Long(sheet, header, rows, tags).read())
        elif unread := [r for r in rows if sheet.has_data(r)]:
            blocks.append(SheetBlock("long", notes=sheet.unread(unread, "as they name no sensor")))
    numbers = [r for r in range(top or 0) if sum(kind_of(cell) is CellKind.NUMBER for cell in grid.rows[r]) > 1]
    blocks[0].notes += sheet.unread(numbers, "as they stand above the header")
    return blocks


def _headings(sheet: Sheet, row: int) -> int:
    return len({role_of(text_of(cell)) for cell in sheet.grid.rows[row]} - {None})

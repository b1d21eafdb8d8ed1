"""Writes known readings in a random combination of the forms that exports have."""

import csv
import gzip
import io
import random
from datetime import datetime, timedelta

import openpyxl

import sdif

TAGS = {"feed": "FI-101", "top": "10FT102", "bottom": "FIC_7", "T": "TI-9"}
MODEL = sdif.parse(
    'feed = top + bottom\nQ = 2*T\nvariable feed, top, bottom with unit = "kg/h"\nvariable T with unit = "K"\n'
    + "".join(f'measured {name} with sigma = 1, tag = "{tag}"\n' for name, tag in TAGS.items())
)
# Each with what turns the model's number into the file's.
FLOWS = {"kg/h": 1, "KG/HR": 1, "t/h": 1e-3, "tonnes per day": 0.024, "kg/s": 1 / 3600, "lb/hr": 1 / 0.45359237}
DEGREES = {"K": lambda k: k, "°C": lambda k: k - 273.15, "DEG F": lambda k: 1.8 * k - 459.67}
SPELLINGS = ("{}", "{}", "{}.PV", r"\\PISRV01\{}", "[default]Site/Area 2/{}", "ns=2;s=Plant.{}.PV")
QUALITIES = (
    ("Quality", "Good", "Bad"), ("Status", "OK", "Comm Failure"), ("Quality", 192, 0), ("OPCQuality", 216, 64),
    ("Confidence", 100, 0), ("Validity", 1, 0), ("Questionable", "FALSE", "TRUE"), ("Quality", 0, 16), ("Status", 0, 2),
)  # fmt: skip
STATUSES = ("", "Bad", "I/O Timeout", "[-11059] No Good Data For Calculation", "<0.01", "#N/A", "Intf Shut", "NaN")
TIMES = (
    lambda t: [t.isoformat(" ")], lambda t: [t.isoformat()], lambda t: [f"{t:%d-%b-%y %H:%M:%S}.0".upper()],
    lambda t: [f"{t:%d.%m.%Y %H:%M}"], lambda t: [f"{t.month}/{t.day}/{t.year} {t:%I:%M:%S %p}"],
    lambda t: [f"{t:%b %d, %Y %H:%M}"], lambda t: [f"{t:%d/%m/%Y}", f"{t:%H:%M:%S}"],
    lambda t: [(t - datetime(1899, 12, 30)) / timedelta(1)],
    lambda t: [int((t - datetime(1970, 1, 1)).total_seconds() * 1000)],
    lambda t: [t],
)  # fmt: skip


class Export:
    """`clean` has the good readings by time and variable."""

    def __init__(self, seed):
        self.rng = rng = random.Random(seed)
        start, step = (
            datetime(2026, rng.randint(1, 12), rng.randint(13, 25), rng.randint(4, 23)),
            rng.choice((10, 60, 480)),
        )
        self.times = [start + k * timedelta(minutes=step) for k in range(rng.randint(2, 7))]
        self.names = rng.sample(list(TAGS), rng.randint(2, 4))
        self.spelling, self.clock = rng.choice(SPELLINGS), rng.choice(TIMES)
        self.quality, stated = rng.choice((None, None, rng.choice(QUALITIES))), rng.random() < 0.6
        self.units = {name: rng.choice(list(DEGREES if name == "T" else FLOWS)) * stated for name in TAGS}
        self.clean, self.cells = {time: {} for time in self.times}, {}
        for time in self.times:
            for name in self.names:
                self.cells[time, name] = self._cell(time, name)
        self.heads = ["Date", "Time"] if len(self.clock(start)) == 2 else [rng.choice(("Timestamp", "Time", "t_stamp"))]
        self.shape = rng.choice((self.wide, self.wide, self.long, self.long, self.pairs, self.stacked, self.transposed))

    def _cell(self, time, name):
        rng, unit = self.rng, self.units[name]
        value = rng.uniform(300, 400) if name == "T" else rng.uniform(50, 90_000)
        shown = value if not unit else DEGREES[unit](value) if name == "T" else value * FLOWS[unit]
        if rng.random() < 0.1 and time != self.times[0]:
            return [rng.choice(STATUSES), *(self.quality[2:] if self.quality else ())]
        if self.quality and rng.random() < 0.2 and time != self.times[0]:
            return [shown, self.quality[2]]
        self.clean[time][name] = value
        return [shown, *(self.quality[1:2] if self.quality else ())]

    def tag(self, name):
        return self.spelling.format(TAGS[name])

    def wide(self, times, names=None):
        rng, names, lead = self.rng, names or self.names, len(self.heads) - 1
        style, in_heading = rng.choice(("suffix", "bare", "below")), rng.random() < 0.5
        head, below, units, notes = (
            [*self.heads],
            [""] * (lead + 1),
            [rng.choice(("", "Unit")), *[""] * lead],
            ["Description", *[""] * lead],
        )
        for name in names:
            head.append(self.tag(name) + (f" ({self.units[name]})" if in_heading and self.units[name] else ""))
            below, units, notes = (
                [*below, "Value"],
                [*units, self.units[name]],
                [*notes, f"{rng.randint(1, 9)}th stage"],
            )
            if self.quality:
                word = self.quality[0]
                head.append({"suffix": f"{self.tag(name)} {word}", "bare": word, "below": ""}[style])
                below, units, notes = [*below, word], [*units, ""], [*notes, ""]
        top = [head, *[below] * (style == "below"), *[units] * (not in_heading and any(self.units.values()))]
        if rng.random() < 0.3:
            top.insert(rng.choice((0, 1, len(top))), notes)
        rows = [[*self.clock(time), *(cell for name in names for cell in self.cells[time, name])] for time in times]
        for label in rng.sample(("Average", "Std Dev", "Daily total", "High limit", "Count"), rng.choice((0, 0, 2))):
            rows.insert(
                rng.choice((0, len(rows))), [label, *[""] * lead, *(rng.uniform(1, 9) for _ in head[lead + 1 :])]
            )
        return top + rows

    def stacked(self, times):
        if self.rng.random() < 0.5:
            return [row for name in self.names for row in (*self.wide(times, [name]), [])]
        return self.wide(times[:1]) + (self.wide(times[1:], self.names[::-1]) if times[1:] else [])

    def pairs(self, times):
        over_times, head, rows = self.rng.random() < 0.5, [], [[] for _ in times]
        for name in self.names:
            text, blanks = (
                self.tag(name) + (f" [{self.units[name]}]" if self.units[name] else ""),
                [""] * len(self.heads),
            )
            head += [text, *blanks] if over_times else [*self.heads, text]
            head += self.quality[:1] if self.quality else []
            own = [time for time in times if name in self.clean[time] or name == self.names[0] or time == times[0]]
            for k, row in enumerate(rows):
                row += (
                    [*self.clock(own[k]), *self.cells[own[k], name]] if k < len(own) else [""] * (len(head) - len(row))
                )
        return [head, *rows]

    def long(self, times):
        rng, by_time = self.rng, self.rng.random() < 0.5
        head = [rng.choice(("Tag", "Tag Name", "NAME")), *self.heads, rng.choice(("Value", "Wert", "Flow"))]
        head += [*(self.quality[:1] if self.quality else ()), rng.choice(("EngUnits", "UOM", "in"))]
        pairs = [(t, n) for t in times for n in self.names] if by_time else [(t, n) for n in self.names for t in times]
        rows = [[self.tag(name), *self.clock(time), *self.cells[time, name], self.units[name]] for time, name in pairs]
        if rng.random() < 0.3:
            once = slice(1, 1 + len(self.heads)) if by_time else slice(1)
            for k in range(len(rows) - 1, 0, -1):
                rows[k][once] = [""] * len(rows[k][once]) if rows[k][once] == rows[k - 1][once] else rows[k][once]
        order = rng.sample(range(len(head)), len(head))
        return [[row[c] for c in order] for row in (head, *rows)]

    def transposed(self, times):
        if self.quality or isinstance(self.clock(times[0])[0], int | float):
            return self.wide(times)
        rows = [["Tag", "Unit", *cells] for cells in zip(*map(self.clock, times), strict=True)]
        return rows + [[self.tag(n), self.units[n], *(self.cells[time, n][0] for time in times)] for n in self.names]

    def write(self, path):
        rng, title = self.rng, [["Plant 4: shift report"], []] * (self.rng.random() < 0.3)
        if rng.random() < 0.3:
            book = openpyxl.Workbook()
            book.active.append(["Exported by the historian"])
            parts = [self.times[:1], self.times[1:]] if rng.random() < 0.4 else [self.times]
            for number, times in enumerate(parts, 1):
                sheet = book.create_sheet(f"Day {number}")
                for row in title + self.shape(times):
                    sheet.append(row)
            book.save(path)
            return
        stream, separator = io.StringIO(), rng.choice(",;\t")
        mark = "," if separator == ";" else "."
        rows = title + self.shape(self.times)
        csv.writer(stream, delimiter=separator).writerows(
            [repr(cell).replace(".", mark) if isinstance(cell, float) else cell for cell in row] for row in rows
        )
        data = stream.getvalue().encode(rng.choice(("utf-8", "utf-8-sig", "utf-16", "cp1252")))
        path.write_bytes(gzip.compress(data) if rng.random() < 0.1 else data)

    def outcome(self, path):
        """'same', 'refused' with its cause, or what differs."""
        self.write(path)
        try:
            table = sdif.readings(MODEL, path).to_dict()
        except sdif.InputError as error:
            return f"refused: {error}" if error.problems[0].line else f"no place: {error}"
        found = [(sample["timestamp"], sample["readings"]) for sample in table["samples"]]
        wanted = [(time.isoformat(), values) for time, values in self.clean.items()]
        same = len(found) == len(wanted) and all(
            t == u and a.keys() == b.keys() and all(abs(a[name] / b[name] - 1) < 1e-9 for name in a)
            for (t, a), (u, b) in zip(found, wanted, strict=True)
        )
        return "same" if same else f"read {found}, and not {wanted}; {table['warnings']}"

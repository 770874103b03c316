"""A table written in a random dialect reads back as the same numbers."""

import gzip
import random
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import dpcfast as dpc

NAMES = ["feed", "T°out", "Wärme", "level 2", "FIC101.PV", "valve [%]"]
STAMPS = [
    *("%Y-%m-%d %H:%M:%S", "%Y-%m-%dT%H:%M:%SZ", "%d.%m.%Y %H:%M:%S", "%m/%d/%Y %I:%M:%S %p"),
    *("%d-%b-%y %H:%M:%S", None, None),
]


def random_log(draw):
    """Names, times and values with gaps. The first value shows which mark is decimal."""
    n, width = draw.randint(8, 30), draw.randint(2, 5)
    values = np.array(
        [
            [round(draw.gauss(0, scale), digits) for _ in range(n)]
            for scale, digits in (
                (10 ** draw.randint(0, 4), draw.randint(0, 5)) for _ in range(width)
            )
        ]
    ).T
    values[0] = 0.5
    for _ in range(draw.randint(0, 3)):
        values[draw.randrange(1, n), draw.randrange(width)] = np.nan
    values[np.isnan(values).all(axis=1), 0] = 1
    times = pd.date_range("2023-05-17 23:55", periods=n, freq=f"{draw.choice([1, 30, 600])}s")
    return draw.sample(NAMES, width), times, values


def heading(draw, names, has_time):
    if draw.random() < 0.2:
        return []
    titles = draw.choice([[], [], [["Export of unit 7"], []], [["Site: north"], ["By: J. Doe"]]])
    units = draw.choice([[], [], [["[UTC]"] * has_time + ["kg/s"] * len(names)]])
    return [*titles, ["Time"] * has_time + [name.upper() for name in names], *units]


def write_text(draw, path, top, stamps, values):
    separator = draw.choice([",", ", ", ";", "\t", "|", "   "])
    is_spaced = separator == "   "
    marks = draw.choice([",."] if "," in separator else [",.", ".,", "\u00a0,"])
    style = draw.choice(["", "", ".9e"] + [","] * ("," not in separator))
    gap = draw.choice(["NaN", "#N/A", "-77777"] + ["", "Bad Data"] * (not is_spaced))
    quote = '"' * (draw.random() < 0.2)
    ending = draw.choice(["", "", separator])

    def spell(value):
        return (
            gap if np.isnan(value) else format(value, style).translate(str.maketrans(",.", marks))
        )

    rows = [[*stamp, *map(spell, row)] for stamp, row in zip(stamps, values.tolist(), strict=True)]
    rows.insert(draw.randrange(len(rows)), [])
    lines = [separator.join(quote + cell + quote for cell in row) for row in top + rows]
    lines = [line + ending if line else "" for line in lines] + [ending] * draw.randint(0, 2)
    text = draw.choice(["\n", "\r\n", "\r"]).join(lines)
    path.write_bytes(text.encode(draw.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"])))


def write_workbook(draw, path, top, stamps, values):
    book, gap = openpyxl.Workbook(), draw.choice([None, "Bad Data", -77777])
    rows = [[gap if np.isnan(value) else value for value in row] for row in values.tolist()]
    for row in top + [[*stamp, *row] for stamp, row in zip(stamps, rows, strict=True)]:
        book.active.append(row)
    book.save(path)


def check(seed, path):
    draw = random.Random(seed)
    names, times, values = random_log(draw)
    spelling, is_workbook = draw.choice(STAMPS), seed % 10 == 0
    top = heading(draw, names, bool(spelling))
    stamps = [[t if is_workbook else t.strftime(spelling)] if spelling else [] for t in times]
    (write_workbook if is_workbook else write_text)(draw, path, top, stamps, values)

    columns = names if top else [i + 1 + bool(spelling) for i in range(len(names))]
    record = dpc.read_record(path, columns[:1], columns[1:], missing=-77777)
    assert_array_equal(np.hstack([record.u, record.y]), values)
    assert_array_equal(record.time, times if spelling else None)
    assert_array_equal(dpc.read_table(path, missing=-77777).iloc[:, -len(names) :], values)


@pytest.mark.parametrize("seed", range(80))
def test_the_numbers_come_back(seed, tmp_path):
    check(seed, tmp_path / "log")


MORE_STAMPS = [
    *filter(None, STAMPS),
    *("%a %b %d %H:%M:%S UTC %Y", "%H:%M:%S %d/%b/%Y", "%Y-%m-%d_%H-%M-%S", "%d/%m/%Y %H.%M.%S"),
    *("%Y-%m-%d %H:%M:%S:000", "%Y-%m-%d %H:%M:%S +0000 UTC"),
]


class Export:
    """A historian's view of a log with one input, which moves now and then."""

    def __init__(self, draw):
        self.draw, n = draw, draw.randint(24, 60)
        self.names = draw.sample(NAMES, draw.randint(2, 4))
        self.times = pd.date_range("2023-05-17 23:55", periods=n, freq=f"{draw.choice([1, 30])}s")
        self.values = np.array(
            [[round(draw.gauss(50, 9), 2) for _ in self.names] for _ in range(n)]
        )
        self.changes = [0, *sorted(draw.sample(range(1, n), draw.randint(1, 4)))]
        self.states = draw.choice([None, None, ("OFF", "ON"), ("False", "True")])
        for i, start in enumerate(self.changes):
            self.values[start:, 0] = i % 2 if self.states else 10.5 * (i + 1)
        self.bad = draw.sample(range(1, n - 1), draw.choice([0, 0, 2]))
        self.values[self.bad, -1] = np.nan
        self.marks = draw.choice([("Good", "Bad"), ("192", "0")])
        self.spelling, self.unit = draw.choice(MORE_STAMPS), draw.choice(["", "", " bar", "%"])
        self.is_on_change = draw.random() < 0.5

    def rows_of(self, tag):
        return self.changes if tag == 0 and self.is_on_change else range(len(self.times))

    def stamp(self, k):
        return self.times[k].strftime(self.spelling)

    def cells(self, k, tag):
        """The value, and its quality if any is bad."""
        value = self.values[k, tag]
        cell = (
            self.states[int(value)]
            if self.states and tag == 0
            else f"{np.nan_to_num(value)}{self.unit}"
        )
        return [cell, self.marks[int(np.isnan(value))]][: 1 + bool(self.bad)]

    def heads(self, name):
        return [name, "Quality"][: 1 + bool(self.bad)]

    def wide(self):
        head = [self.draw.choice(["Time", "t_stamp", "logged"])]
        rows = [[self.stamp(k)] for k in range(len(self.times))]
        for tag, name in enumerate(self.names):
            head += self.heads(name)
            for k, row in enumerate(rows):
                row += [cell * (k in self.rows_of(tag)) for cell in self.cells(k, tag)]
        counts = [["Number of values:"] + [str(len(rows))] * (len(head) - 1)]
        return [head, *self.draw.choice([[], counts]), *rows[:: self.draw.choice([1, -1])]]

    def by_tag(self):
        keys = [(k, tag) for tag in range(len(self.names)) for k in self.rows_of(tag)]
        keys = self.draw.choice([keys, sorted(keys), sorted(keys, reverse=True)])
        rows = [[self.names[tag], self.stamp(k), *self.cells(k, tag)] for k, tag in keys]
        return [["Tag", "Time", *self.heads("Value")], *rows]

    def with_own_stamps(self):
        rows = [[] for _ in range(len(self.times) + 1)]
        for tag, name in enumerate(self.names):
            block = [[self.stamp(k), *self.cells(k, tag)] for k in self.rows_of(tag)]
            block.insert(0, ["Time", *self.heads(name)])
            for i, row in enumerate(rows):
                row += block[i] if i < len(block) else [""] * len(block[0])
        return rows


def check_export(seed, path):
    draw = random.Random(seed)
    export = Export(draw)
    rows = draw.choice([export.wide, export.by_tag, export.with_own_stamps])()
    separator, quote = draw.choice(",;\t"), '"' * (draw.random() < 0.2)
    titles = draw.choice([[], [["Export of unit 7"], []], [["Rate:", "10"], ["Tags:", "2"]]])
    lines = [separator.join(quote + cell + quote for cell in row) for row in titles + rows]
    content = draw.choice(["\n", "\r\n"]).join(lines).encode(draw.choice(["utf-8", "utf-16"]))
    if (packing := draw.choice(["", "", "gzip", "zip"])) == "zip":
        with zipfile.ZipFile(path, "w") as archive:
            archive.writestr("export.csv", content)
    else:
        path.write_bytes(gzip.compress(content) if packing else content)

    record = dpc.read_record(path, export.names[:1], export.names[1:])
    assert_array_equal(np.hstack([record.u, record.y]), export.values)
    assert_array_equal(record.time, export.times)


@pytest.mark.parametrize("seed", range(120))
def test_the_numbers_come_back_from_a_historians_layouts(seed, tmp_path):
    check_export(seed, tmp_path / "log")

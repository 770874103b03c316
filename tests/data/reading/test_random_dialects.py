"""A table written in a random dialect reads back as the same numbers."""

import random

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

"""A column's values: numbers, with or without a unit, states such as ON, and gaps."""

from collections import Counter

import numpy as np

from dpcfast import _checks
from dpcfast._checks import Floats, Indices, Mask
from dpcfast.reading import _numbers
from dpcfast.reading._cells import EMPTY, Cells
from dpcfast.reading._options import option
from dpcfast.reading._rows import quoted
from dpcfast.reading._sentinels import likely_sentinels
from dpcfast.reading._spelling import is_number, is_status, state_of, unit_of
from dpcfast.reading._table import Table


def _decimal_mark(table: Table, column: int, cells: Cells, spellings: np.ndarray) -> str:
    if table.dialect.decimal:
        return table.dialect.decimal
    rows = _numbers.witnesses(cells, spellings)
    telling = list(cells.take(rows))
    mark = _numbers.decimal_mark(
        telling, lambda: table.marks_in_file, lambda i: table.place(rows[i], column)
    )
    # Semicolons suggest a country where the point may mark thousands.
    doubtful = mark == "." and table.separator == ";" and _numbers.doubtful_cell(telling)
    if doubtful and not table.marks_in_file:
        table.note(
            column,
            f"took the point in {quoted(doubtful)} as decimal; if it marks thousands, give "
            f"{option('decimal', ',')}",
        )
    return mark


def _without_unit(table: Table, column: int, cells: Cells, is_read: Mask) -> Cells:
    labels, shapes = cells.distinct(digits_alike=True)
    units = {label: unit_of(shapes[label]) for label in np.unique(labels[is_read]).tolist()}
    used = {unit: label for label, unit in units.items() if unit}
    if not used or any(is_number(shapes[label]) for label in units):
        return cells
    usual, *others = used
    if others:
        row = int((labels == used[others[0]]).argmax())
        raise ValueError(
            f"{table.place(row, column)}: {quoted(cells[row])} is not in {quoted(usual)}, as "
            "other cells are; export the column in one unit"
        )
    table.note(column, f"dropped the unit {quoted(usual)} from its cells")
    cuts = [
        len(shape.encode()) - len(shape.removesuffix(usual).rstrip().encode()) for shape in shapes
    ]
    return cells.shortened(np.where(is_read, np.array(cuts)[labels], 0))


def _read_states(
    table: Table, column: int, cells: Cells, values: Floats, texts: Indices
) -> Indices:
    """Beside other numbers, a word such as OFF is a status. Returns the texts that are left."""
    if not texts.size or (values * (values - 1) != 0)[~np.isnan(values)].any():
        return texts
    labels, words = cells.take(texts).distinct()
    # Beside any number, MANUAL is a status too.
    states = {word: state_of(word, or_mode=bool(np.isnan(values).all())) for word in words}
    values[texts] = np.array([states[word] for word in words], dtype=float)[labels]
    if read := [
        f"{quoted(word)} as {state:g}" for word, state in states.items() if state is not None
    ]:
        table.note(column, f"read {', '.join(read[:6])}")
    return texts[np.isnan(values[texts])]


def _refuse_texts(table: Table, column: int, cells: Cells, values: Floats, texts: Indices) -> None:
    if texts.size and np.isnan(values).all():
        raise ValueError(
            f"{table.place(texts[0], column)}: {quoted(cells[texts[0]])} is not a finite "
            "number, nor is any other cell of the column"
        )
    is_refused = (values > _checks.LARGEST) | (values < -_checks.LARGEST)
    is_refused[texts] = ~cells.take(texts).where(is_status)
    if is_refused.any():
        row, count = int(is_refused.argmax()), is_refused.sum()
        advice = f"correct it, or make it a gap with {option('missing')}"
        if len(cells.take(np.flatnonzero(is_refused)).distinct()[1]) > 10:
            advice = f"{count} cells are like it: export plain numbers"
        raise ValueError(
            f"{table.place(row, column)}: {quoted(cells[row])} is not a finite number; {advice}"
        )


def _note_gaps(table: Table, column: int, cells: Cells, gaps: Indices) -> None:
    labels, texts = cells.take(gaps).distinct()
    kinds = Counter(dict(zip(texts, np.bincount(labels).tolist(), strict=True))).most_common(4)
    listed = ", ".join(quoted(text) for text, _ in kinds[:3]) + ", …" * (len(kinds) > 3)
    table.note(
        column, f"{len(gaps)} cell(s) of {listed} are gaps, from line {table.lines[gaps[0]]}"
    )


def read_numbers(
    table: Table, column: int, *, is_time: bool = False, bad: Mask | None = None
) -> Floats:
    """Empty cells, status texts, the user's sentinels and `bad` rows are NaN.

    A time has no sentinels.
    """
    written = cells = table.cells(column)
    named = np.zeros(len(table), bool)
    if table.gap_texts and not is_time:
        named = cells.where(table.is_named_missing) & cells.filled
    is_skipped = named if bad is None else named | bad
    values, spellings = cells.plain_numbers()
    if (np.isnan(values) | is_skipped).all():
        cells = _without_unit(table, column, cells, ~is_skipped)
        values, spellings = cells.plain_numbers()
    values[is_skipped], spellings[is_skipped] = np.nan, EMPTY
    mark = _decimal_mark(table, column, cells, spellings)
    texts = _numbers.parse_the_rest(cells, values, spellings, mark)
    if table.sentinels and not is_time:
        named |= np.isin(values, table.sentinels)
        values[named] = np.nan
    texts = _read_states(table, column, cells, values, texts)
    _refuse_texts(table, column, written, values, texts)

    named[texts] = True
    if named.any():
        _note_gaps(table, column, written, np.flatnonzero(named))
    for value in [] if is_time else likely_sentinels(values):
        row, shown = (
            int((values == value).argmax()),
            int(value) if value % 1 == 0 and abs(value) < 1e15 else value,
        )
        table.note(
            column,
            f"kept {quoted(cells[row])} as a number in {(values == value).sum()} cell(s), from "
            f"line {table.lines[row]}; if it means no value, give {option('missing', shown)}",
        )
    return values

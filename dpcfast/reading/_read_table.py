"""`read_table`."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

from dpcfast.reading._numbers import AmbiguousNumber
from dpcfast.reading._options import Column, Columns, Dialect, Markers, Timing
from dpcfast.reading._table import Table
from dpcfast.reading._values import read_numbers
from dpcfast.reading.formats._source import Source
from dpcfast.reading.timing._time_column import find_time
from dpcfast.reading.timing._time_reading import read_timeline

if TYPE_CHECKING:
    import pandas


def _numbers_or_text(table: Table, column: int) -> Any:
    if table.holds_numbers(column):
        try:
            return read_numbers(table, column)
        except AmbiguousNumber:
            raise
        except ValueError as error:
            table.notes.append(f"Kept a column as text: {error}")
    labels, texts = table.cells(column).distinct()
    kept = [str(text) if text and not table.is_named_missing(text) else math.nan for text in texts]
    return list(map(kept.__getitem__, labels.tolist()))


def read_table(
    path: Source,
    *,
    missing: Markers = (),
    decimal: str | None = None,
    separator: str | None = None,
    encoding: str | None = None,
    sheet: Column | None = None,
    header: bool | None = None,
    skip_rows: int = 0,
    skip_bad_rows: bool = False,
    time: Columns | bool | None = None,
    day_first: bool | None = None,
    timezone: str | None = None,
) -> pandas.DataFrame:
    """The rows of a file in their own order, with an account in `.attrs["notes"]`.

    Columns of numbers are floats, with NaN for gaps, and the others are text. So are time stamps,
    unless `time`, `day_first` or `timezone` is given. The options are those of `read_record`.
    """
    import pandas

    timing = Timing(time=time, day_first=day_first, timezone=timezone)
    dialect = Dialect(
        missing=missing,
        decimal=decimal,
        separator=separator,
        encoding=encoding,
        sheet=sheet,
        header=header,
        skip_rows=skip_rows,
        skip_bad_rows=skip_bad_rows,
    )
    table = Table(path, dialect)
    table = table if timing.needs_time else table.without_replaced_samples()
    columns = {i: _numbers_or_text(table, i) for i in range(len(table.names))}
    if timing.needs_time and (
        line := read_timeline(table, find_time(table, timing, [])[0], timing)
    ):
        columns[line.column] = line.shown(line.seconds)
        if unread := int(pandas.isna(line.seconds).sum()) - len(table.damaged):
            table.notes.append(f"Column {line.name}: {unread} row(s) have no readable time")
    frame = pandas.DataFrame(columns).set_axis(list(map(str, table.names)), axis="columns")
    if table.damaged.size:
        frame = frame.drop(index=table.damaged).reset_index(drop=True)
    frame.attrs["notes"] = tuple(dict.fromkeys(table.notes))
    return frame

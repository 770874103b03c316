"""`read_record`."""

from __future__ import annotations

from dpcfast.data._record import Record
from dpcfast.reading import Column, Columns, Dialect, Markers, Source, Table, Timing, chosen_signals


def read_record(
    path: Source,
    inputs: Columns,
    outputs: Columns,
    *,
    dt: float | None = None,
    time: Columns | bool | None = None,
    time_unit: str | None = None,
    day_first: bool | None = None,
    timezone: str | None = None,
    repeated: str = "last",
    resample: bool = False,
    max_gap: float | None = None,
    value_column: Column | None = None,
    quality: bool = True,
    missing: Markers = (),
    decimal: str | None = None,
    separator: str | None = None,
    encoding: str | None = None,
    sheet: Column | None = None,
    header: bool | None = None,
    skip_rows: int = 0,
    skip_bad_rows: bool = False,
) -> Record:
    """A log's signals as evenly spaced samples.

    `path` is a file's path, an open file or a DataFrame. A signal is a column, by name or by
    position from 1, or a tag in a table that has a row for each tag and time.

    Missing samples are rows of NaN, and `.notes` tells what was dropped or assumed. An option left
    at None is found from the file; where the file is ambiguous, the error names the one to give.

    dt: the sample time, in seconds or as a time delta. It changes the spacing only with `resample`.
    time: the column of time, or those of date and time; False takes the rows as they come.
    time_unit: of a numeric time column: "ns", "us", "ms", "s", "min", "h" or "d".
    day_first, timezone: how to read 01/02/2024, and the zone of a clock that keeps summer time.
    repeated: the value kept where stamps repeat: "last", "first" or "mean".
    resample, max_gap: hold inputs and interpolate outputs, over at most `max_gap` seconds.
    value_column: where the values are, in a table with a row for each tag and time.
    quality: False keeps the values that a quality column marks as bad.
    missing: numbers and texts that mean no value, such as -9999.
    decimal, separator, encoding, sheet: "." or ","; ",", ";", "tab", "|" or "space"; a codec's
        name; a sheet's name or position.
    header, skip_rows: whether the first row after `skip_rows` lines holds the names.
    skip_bad_rows: drop rows with the wrong number of cells or an unreadable time.
    """
    timing = Timing(
        dt=dt,
        time=time,
        time_unit=time_unit,
        day_first=day_first,
        timezone=timezone,
        repeated=repeated,
        resample=resample,
        max_gap=max_gap,
        value_column=value_column,
        quality=quality,
    )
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
    return Record(**chosen_signals(Table(path, dialect), inputs, outputs, timing))

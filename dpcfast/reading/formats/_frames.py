"""Tables whose columns are named and typed already: a DataFrame, or a Parquet file."""

import io
import numbers
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from dpcfast._checks import Indices
from dpcfast.reading._cells import Bounds, Cells, NumberCells, StoredNumber
from dpcfast.reading._limits import require_within
from dpcfast.reading.formats._damage import naming_damage


def spelled(value: Any) -> str:
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        return StoredNumber(value)
    if isinstance(value, complex):
        return f"complex {value}"
    return "" if value is None else str(value).strip()


def _stamps(column: Any) -> Cells:
    has_zone = column.dt.tz is not None
    stamps = (column.dt.tz_convert(None) if has_zone else column).to_numpy()
    text = np.strings.add(stamps.astype("S"), b"Z" * has_zone)
    starts = text.itemsize * np.arange(len(text))
    lengths = np.where(np.isnat(stamps), 0, np.strings.str_len(text))
    return Cells(Bounds(text.tobytes(), starts, starts + lengths))


def _cells(column: Any) -> Cells:
    if hasattr(column.dtype, "freq"):  # periods
        column = column.dt.to_timestamp()
    if column.dtype.kind == "M":
        return _stamps(column)
    if column.dtype.kind == "m":
        column = column.dt.total_seconds()
    if column.dtype.kind in "biuf":
        return NumberCells(column.to_numpy(dtype=float, na_value=np.nan))
    try:
        labels, values = column.factorize()
    except TypeError:  # cells such as lists
        labels, values = column.astype(str).factorize()
    return Cells.of([*map(spelled, values), ""]).take(labels)


@dataclass(frozen=True)
class Frame:
    """It serves a Table as Rows do. `index` is the column that was a DataFrame's own index."""

    path: str
    names: list[str]
    columns: list[Any]
    lines: Indices
    notes: list[str] = field(default_factory=list)
    index: int | None = None
    separator = stated_dt = None

    @staticmethod
    def of(path: str, frame: Any, notes: list[str]) -> "Frame":
        """An index comes after the columns, so that their positions stay."""
        names = [
            " ".join(filter(None, map(str, name))) if isinstance(name, tuple) else str(name)
            for name in frame.columns
        ]
        columns, index = [frame.iloc[:, i] for i in range(len(names))], None
        for level in range(frame.index.nlevels if not hasattr(frame.index, "step") else 0):
            values = frame.index.get_level_values(level)
            index = len(names) if index is None or values.dtype.kind in "Mm" else index
            name = "index" if values.name is None else str(values.name)
            names.append(name + " (index)" * (name in names))
            columns.append(values.to_series())
        return Frame(path, names, columns, np.arange(1, len(frame) + 1), notes, index)

    @property
    def durations(self) -> frozenset[int]:
        return frozenset(i for i, column in enumerate(self.columns) if column.dtype.kind == "m")

    def __len__(self) -> int:
        return len(self.lines)

    def __getitem__(self, rows: slice | Indices) -> "Frame":
        return replace(self, lines=self.lines[rows])

    def column(self, column: int) -> Cells:
        return _cells(self.columns[column].iloc[self.lines - 1])

    def number_columns(self, columns: list[int]) -> list[Cells]:
        return list(map(self.column, columns))


def read_parquet(path: str, raw: bytearray, notes: list[str]) -> Frame:
    try:
        from pyarrow import parquet
    except ImportError:
        raise ValueError(
            f"{path} is a Parquet file, which needs pyarrow: pip install 'dpcfast[parquet]'"
        ) from None
    with naming_damage(path, "a Parquet file"):
        file = parquet.ParquetFile(io.BytesIO(raw))
        about = file.metadata
        size = sum(about.row_group(i).total_byte_size for i in range(about.num_row_groups))
    require_within(path, "rows", about.num_rows)
    require_within(path, "bytes unpacked", max(size, 8 * about.num_rows * about.num_columns))
    with naming_damage(path, "a Parquet file"):
        frame = file.read(use_threads=False).to_pandas(use_threads=False)
    return Frame.of(path, frame, notes)

"""The sample time and the gaps that the time index of a DataFrame or Series shows."""

from typing import Any

import numpy as np

from dpcfast._checks import Floats
from dpcfast.reading._options import Dialect, Timing
from dpcfast.reading._table import Table
from dpcfast.reading.timing._sampling import Signal, evenly_spaced
from dpcfast.reading.timing._timeline import Timeline, steadied


def along_index(
    time: np.ndarray, values: Floats, dt: float | None
) -> tuple[Floats, np.ndarray | None, float | None, list[str]]:
    """The rows evenly spaced, their times, the sample time and the notes."""
    import pandas

    table = Table(pandas.DataFrame({"index": time}), Dialect())
    table.path = "the time index of u and y"
    line = Timeline(table, 0, time)
    if time.dtype.kind == "M":
        midnight: Any = np.nanmin(time).astype("M8[D]")
        seconds = (time - midnight) / np.timedelta64(1, "s")
        line = Timeline(table, 0, seconds, int(midnight.astype("M8[s]").astype(int)))
        line = steadied(line, None)
    everywhere = np.ones(len(values), bool)
    signals = [Signal("", column, everywhere, is_input=False) for column in values.T]
    try:
        return *evenly_spaced([line] * len(signals), signals, Timing(dt=dt)), table.notes
    except ValueError as error:
        raise ValueError(
            f"{error}. These are options of read_record, which takes a DataFrame"
        ) from None

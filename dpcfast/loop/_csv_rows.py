"""The columns of a loop's CSV file."""

import math
from collections.abc import Sequence
from datetime import UTC, datetime

from dpcfast.data import header_line, text_cells
from dpcfast.loop._recorder import Row


class CsvRows:
    """The inputs that are `moved` also get a column for what the controller asked for."""

    def __init__(
        self, outputs: Sequence[str], inputs: Sequence[str], moved: Sequence[int], more: list[str]
    ) -> None:
        self._moved, self._has_more = moved, bool(more)
        names = ["sample", "timestamp", *outputs, *inputs]
        names += [f"{name}_setpoint" for name in outputs]
        names += [f"{inputs[i]}_wanted" for i in moved]
        names += [*more, "status", "latency", "lateness", "missed"]
        if len(set(names)) < len(names):
            raise ValueError(f"the columns of the log would not be distinct: {names}")
        self.header = header_line(names)

    def line(self, sample: int, row: Row) -> bytes:
        values = (
            *row.y.tolist(),
            *row.u.tolist(),
            *row.setpoint.tolist(),
            *(float(row.wanted[i]) for i in self._moved),
        )
        numbers = ",".join(repr(value) if math.isfinite(value) else "" for value in values)
        numbers += f",{row.more_cells}" * self._has_more
        when = datetime.fromtimestamp(row.timestamp, UTC).isoformat(timespec="microseconds")
        return (
            f"{sample},{when},{numbers},{text_cells([row.status])},"
            f"{row.latency:.7f},{row.lateness:.7f},{row.missed}\n"
        ).encode()

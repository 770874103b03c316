"""Writing a loop's rows to a CSV file as they happen."""

import math
import os
from collections.abc import Sequence
from datetime import UTC, datetime

from dpcfast._checks import FilePath
from dpcfast.data import header_line, text_cells
from dpcfast.loop._recorder import Row


class CsvLog:
    """It only ever appends, and each row reaches the operating system at once."""

    def __init__(
        self, path: FilePath, may_exist: bool, has_wanted: bool, disturbances: Sequence[int]
    ) -> None:
        self._path, self._header = path, b""
        self._has_wanted, self._disturbances = has_wanted, disturbances
        self._file = open(path, "a+b", buffering=0)  # noqa: SIM115
        self._is_torn = False
        if size := self._file.seek(0, os.SEEK_END):
            if not may_exist:
                self.close()
                raise FileExistsError(f"{path} exists; give another path, or resume the run")
            self._file.seek(size - 1)
            self._is_torn = self._file.read(1) != b"\n"

    def name_columns(self, outputs: Sequence[str], inputs: Sequence[str]) -> None:
        targets = [f"{name}_setpoint" for name in outputs]
        names = ["sample", "timestamp", *outputs, *inputs, *targets]
        self._wanted = [
            i for i in range(len(inputs)) if self._has_wanted and i not in self._disturbances
        ]
        names += [f"{inputs[i]}_wanted" for i in self._wanted]
        names += ["status", "latency", "lateness", "missed"]
        if len(set(names)) < len(names):
            raise ValueError(f"the columns of {self._path} would not be distinct: {names}")
        header = header_line(names)
        self._file.seek(0)
        found = self._file.read(len(header))
        if found not in (b"", header):
            raise ValueError(f"{self._path} is not this loop's log, which has the columns {names}")
        # It waits for the first row, so that a run that never began leaves nothing in the way.
        self._header = b"" if found else header

    def write(self, sample: int, row: Row) -> None:
        values = (
            *row.y.tolist(),
            *row.u.tolist(),
            *row.setpoint.tolist(),
            *(float(row.wanted[i]) for i in self._wanted),
        )
        numbers = ",".join(repr(value) if math.isfinite(value) else "" for value in values)
        when = datetime.fromtimestamp(row.timestamp, UTC).isoformat(timespec="microseconds")
        line = (
            f"{sample},{when},{numbers},{text_cells([row.status])},"
            f"{row.latency:.7f},{row.lateness:.7f},{row.missed}\n"
        )
        left = b"\n" * self._is_torn + self._header + line.encode()
        while left:  # a disk that is filling up takes only a part
            written = self._file.write(left)
            self._is_torn, self._header = not left[:written].endswith(b"\n"), b""
            left = left[written:]

    def close(self) -> None:
        self._file.close()

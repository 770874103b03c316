"""A file of lines under a header, which is rotated, and which others may move or empty."""

import contextlib
import io
import itertools
import math
import os
import re
import stat
from pathlib import Path

from dpcfast import _system

_PARTS = 10  # the file and its older parts, each with a tenth of the cap
_ROW = re.compile(rb"\n?\d+,\d{4}-\d\d-\d\dT[\d:.]+\+00:00,")


class LogFile:
    """It only ever appends, and each line reaches the operating system at once."""

    def __init__(self, path: Path, most_bytes: float = math.inf) -> None:
        self.path, self.header = path, b""
        self._absolute, self._part_bytes = path.absolute(), most_bytes / _PARTS
        self._file: io.FileIO | None = None
        self._as_left: tuple[int, int] | None = None  # its inode and size after our last line

    def open(self) -> io.FileIO:
        """Raises ValueError if another loop has it."""
        self.close()
        file = io.FileIO(self._absolute, "a+")
        if stat.S_ISREG(os.fstat(file.fileno()).st_mode) and not _system.lock(file.fileno()):
            file.close()
            raise ValueError(f"a loop that writes to {self.path} is running already")
        self._file = file
        return file

    def require_own(self) -> None:
        """It may be empty, or have rows that lost their header when it was emptied."""
        start = self._start()
        if not (self.header.startswith(start[: len(self.header)]) or _ROW.match(start)):
            columns = self.header.decode("utf-8-sig").strip()
            raise ValueError(
                f"{self.path} is not this loop's log, which has the columns {columns}; move that "
                "file, or name another"
            )

    def begins_with(self, header: bytes) -> bool:
        return self._start(len(header)).startswith(header)

    def _start(self, length: int = 0) -> bytes:
        with contextlib.suppress(OSError), self._absolute.open("rb") as file:
            return file.read(
                min(os.fstat(file.fileno()).st_size, (length or len(self.header)) + 64)
            )
        return b""

    def append(self, line: bytes) -> None:
        found, self._as_left = self._as_left, None  # until the line is whole
        if self._file is None or found is None or found != self._identity():
            self.require_own()
            file = self._rotate() if _ROW.match(self._start()) else self.open()
            lead = self._lead(file)
        else:
            file, lead = self._file, b""
        size = file.seek(0, os.SEEK_END)
        if size > len(self.header) and size + len(lead) + len(line) > self._part_bytes:
            file, lead, size = self._rotate(), self.header, 0
        left = whole = lead + line
        while left:  # a disk that is filling up takes only a part
            left = left[file.write(left) :]
        self._as_left = os.fstat(file.fileno()).st_ino, size + len(whole)

    def _identity(self) -> tuple[int, int] | None:
        with contextlib.suppress(OSError):
            found = self._absolute.stat()
            return found.st_ino, found.st_size
        return None

    def _lead(self, file: io.FileIO) -> bytes:
        """What the header or a torn last line lacks."""
        size = file.seek(0, os.SEEK_END)
        if size <= len(self.header):
            return self.header[size:]
        file.seek(size - 1)
        return b"" if file.read(1) == b"\n" else b"\n"

    def _part(self, number: int) -> Path:
        path = self._absolute.resolve()  # a link stays, and the parts stay on its disk
        return path.with_name(f"{path.stem}.{number}{path.suffix}") if number else path

    def _rotate(self) -> io.FileIO:
        """log.csv becomes log.1.csv, and so on. With no cap, no part is ever deleted."""
        last = next(n for n in itertools.count(1) if not self._part(n).exists())
        if math.isfinite(self._part_bytes):
            last = min(last, _PARTS - 1)
        if not _system.RENAMES_OPEN_FILES:
            self.close()
        for number in range(last, 0, -1):
            _system.replace(self._part(number - 1), self._part(number))
        return self.open()

    def close(self) -> None:
        file, self._file = self._file, None
        if file is not None:
            with contextlib.suppress(OSError):
                file.close()

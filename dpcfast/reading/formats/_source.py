"""Opening a file, and telling its format by its content."""

import io
import os
from typing import IO, Any

from dpcfast import _core, _system
from dpcfast._checks import FilePath
from dpcfast.reading._blocks import byte_blocks, on_all_cores
from dpcfast.reading._limits import MOST, require_within
from dpcfast.reading._options import Dialect, option
from dpcfast.reading._rows import Rows
from dpcfast.reading.formats import _labview
from dpcfast.reading.formats._archives import read_at_most, unpacked
from dpcfast.reading.formats._decoding import to_utf8
from dpcfast.reading.formats._delimited import split_text
from dpcfast.reading.formats._frames import Frame, read_parquet
from dpcfast.reading.formats._known import refuse_known
from dpcfast.reading.formats._matlab import read_matlab
from dpcfast.reading.formats._workbook import read_sheet, workbook_kind

Source = FilePath | IO[Any] | Any  # the last is a DataFrame, as pandas loads only at first use


def _first_bytes(file: IO[bytes], size: int) -> bytearray:
    """As many as could be read, with the file left at their end."""
    raw = _core.room_for_text(size)

    def read(block: slice) -> int:
        with memoryview(raw) as room:
            stop = block.start + _system.read_at(file, room[block], block.start)
        return size if stop == block.stop else stop

    del raw[file.seek(min(on_all_cores(read, byte_blocks(size)), default=0)) :]
    return raw


def _content(source: Source) -> tuple[str, bytearray]:
    if isinstance(source, str | bytes | os.PathLike):
        with open(source, "rb") as file:
            path, size = os.fsdecode(source), os.fstat(file.fileno()).st_size
            require_within(path, "bytes", size)
            raw = _first_bytes(file, size) if file.seekable() else bytearray()
            raw += read_at_most(file, MOST["bytes"])  # a pipe states no size, and a log may grow
    elif hasattr(source, "read"):
        name = getattr(source, "name", None)
        path = name if isinstance(name, str) and name else "the open file"
        try:
            raw = read_at_most(source, MOST["bytes"])
        except UnicodeError:
            raise ValueError(
                f"{path} is not in the encoding that it was opened with; open it with mode 'rb'"
            ) from None
    else:
        raise TypeError(
            f"path must be a file's path, an open file or a DataFrame, got {type(source).__name__}"
        )
    require_within(path, "bytes", len(raw))
    return path, raw


def _refuse_sheet(path: str, dialect: Dialect) -> None:
    if dialect.sheet is not None:
        raise ValueError(f"{path} is not a workbook; leave out {option('sheet')}")


def _typed(frame: Frame, dialect: Dialect) -> Frame:
    if dialect.skip_rows or dialect.header is False:
        raise ValueError(
            f"{frame.path} has named columns and no lines; leave out {option('skip_rows')} and "
            f"{option('header', False)}"
        )
    return frame


def read_rows(source: Source, dialect: Dialect) -> Rows | Frame:
    """From the first row with content to the last."""
    notes: list[str] = []
    if hasattr(source, "iloc") and hasattr(source, "columns"):
        _refuse_sheet("the DataFrame", dialect)
        return _typed(Frame.of("the DataFrame", source, notes), dialect)
    path, raw = _content(source)
    kind = workbook_kind(path, raw)
    if not kind and (inner := unpacked(path, raw, notes)) is not None:
        raw, kind = inner, workbook_kind(path, inner)
        if not kind and unpacked(path, raw, notes) is not None:
            raise ValueError(f"{path} is an archive in an archive; unpack it first")
    if kind:
        return read_sheet(path, raw, kind, dialect, notes).without_empty_ends()
    refuse_known(path, raw)
    is_old_matlab = path.lower().endswith(".mat") and 0 in raw[:4]  # version 4 has no signature
    if is_old_matlab or (raw.startswith(b"MATLAB") and raw[126:128] in (b"IM", b"MI")):
        return _typed(read_matlab(path, raw, dialect.sheet, notes), dialect)
    _refuse_sheet(path, dialect)
    if raw.startswith(b"PAR1\x15"):
        return _typed(read_parquet(path, raw, notes), dialect)
    encoding = "utf-8" if isinstance(source, io.TextIOBase) else dialect.encoding
    rows = split_text(path, to_utf8(path, raw, encoding, notes), dialect, notes)
    if raw.startswith(_labview.SIGNATURE) and not dialect.skip_rows and dialect.header is not False:
        rows = _labview.without_settings(rows)
    return rows.without_empty_ends()

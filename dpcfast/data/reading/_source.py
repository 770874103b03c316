"""Opening a file, and telling a workbook from text by its content."""

import os

from dpcfast.data._atomic import FilePath
from dpcfast.data.reading._decoding import decode
from dpcfast.data.reading._delimited import split_text
from dpcfast.data.reading._limits import MOST, require_within
from dpcfast.data.reading._options import Dialect, option
from dpcfast.data.reading._rows import Rows
from dpcfast.data.reading._workbook import read_sheet

_ZIP = b"PK\x03\x04"
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected workbook; save it as plain xlsx or CSV",
    b"\x1f\x8b": "compressed; unpack it first",
    b"%PDF": "a PDF; export the table as CSV or xlsx",
}


def read_rows(path: FilePath, dialect: Dialect) -> Rows:
    """From the first row with content to the last."""
    with open(os.fspath(path), "rb") as file:
        size = os.fstat(file.fileno()).st_size
        require_within(path, "bytes", size)
        raw = file.read(size or MOST["bytes"] + 1)  # a pipe states no size
    require_within(path, "bytes", len(raw))
    for start, what in _OTHER_FORMATS.items():
        if raw.startswith(start):
            raise ValueError(f"{path} is {what}")
    if raw.startswith(_ZIP):
        rows = read_sheet(path, raw, dialect)
    elif dialect.sheet is not None:
        raise ValueError(f"{path} is not a workbook; leave out {option('sheet')}")
    else:
        notes: list[str] = []
        rows = split_text(path, decode(path, raw, dialect.encoding, notes), dialect, notes)
    rows.drop_empty_ends()
    return rows

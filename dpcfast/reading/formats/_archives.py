"""The one table in a zip archive or a compressed file, unpacked within the size limit."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
from collections.abc import Callable
from pathlib import PurePosixPath
from typing import Any

from dpcfast.reading._limits import MOST, require_within
from dpcfast.reading.formats._damage import naming_damage

ZIP = b"PK\x03\x04"
_COMPRESSED: dict[bytes, Callable[[io.BytesIO], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9]1AY": bz2.open,
    rb"\xfd7zXZ": lzma.open,
}
_TABLES = (".csv", ".tsv", ".dat", ".lvm", ".xlsx", ".xls", ".ods", ".mat", ".parquet")
_OTHER_ZIPS = {
    r"xl/workbook\.bin": "a binary workbook (xlsb)",
    r"word/document\.xml": "a Word document",
    r"ppt/presentation\.xml": "a PowerPoint presentation",
    r"Index/Document\.iwa": "an Apple Numbers document",
    r".*\.npy": "a NumPy archive or a saved model",
}
_BLOCK = 2**22


def read_at_most(file: Any, most: int) -> bytearray:
    """It stops soon after `most` bytes. An open text file gives UTF-8."""
    raw = bytearray()
    while len(raw) <= most and (block := file.read(_BLOCK)):
        raw += block.encode("utf-8", "surrogateescape") if isinstance(block, str) else block
    return raw


def members(path: str, raw: bytearray) -> list[zipfile.ZipInfo]:
    kind = "a zip archive or workbook"
    with naming_damage(path, kind), zipfile.ZipFile(io.BytesIO(raw)) as archive:
        return archive.infolist()


def _only_table(path: str, found: list[zipfile.ZipInfo]) -> zipfile.ZipInfo:
    for pattern, what in _OTHER_ZIPS.items():
        if any(re.fullmatch(pattern, member.filename) for member in found):
            raise ValueError(f"{path} is {what}, which is not read; export the table as CSV")
    paths = {member: PurePosixPath(member.filename.lower()) for member in found}
    files = [m for m in found if not m.is_dir() and not paths[m].name.startswith(".")]
    tables = [member for member in files if paths[member].suffix in _TABLES]
    tables = tables or [m for m in files if paths[m].stem not in ("readme", "license")]
    if len(tables) != 1:
        names = [member.filename for member in tables[:10]]
        raise ValueError(
            f"{path} is a zip archive of {len(tables)} tables {names}; unpack it, and give one"
        )
    if tables[0].flag_bits & 1:
        raise ValueError(f"{path} is a zip archive with a password; unpack it first")
    return tables[0]


def unpacked(path: str, raw: bytearray, notes: list[str]) -> bytearray | None:
    """None for a file that is not packed."""
    if raw.startswith(ZIP):
        member = _only_table(path, members(path, raw))
        require_within(path, "bytes unpacked", member.file_size)
        notes.append(f"Read {member.filename!r} from the archive")
        with naming_damage(path, "a zip archive"), zipfile.ZipFile(io.BytesIO(raw)) as archive:
            return read_at_most(archive.open(member), member.file_size)
    for start, opened in _COMPRESSED.items():
        if re.match(start, raw):
            with naming_damage(path, "a compressed file"), opened(io.BytesIO(raw)) as file:
                inner = read_at_most(file, MOST["bytes unpacked"])
            require_within(path, "bytes unpacked", len(inner))
            return inner
    return None

"""Reading the members of an .npz archive without trusting the sizes that it claims."""

import math
import tokenize
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, BinaryIO

import numpy as np
from numpy.lib import format as npy

_READ_LAYOUT = {(1, 0): npy.read_array_header_1_0, (2, 0): npy.read_array_header_2_0}
# What zipfile and NumPy raise on damaged bytes.
_DAMAGE = (
    ValueError,
    TypeError,
    OSError,
    EOFError,
    OverflowError,
    RuntimeError,
    SyntaxError,
    tokenize.TokenError,
    zipfile.BadZipFile,
    zlib.error,
)


@contextmanager
def reporting_damage(path: object) -> Iterator[None]:
    try:
        yield
    except _DAMAGE as error:
        raise ValueError(f"{path} is damaged or not a dpcfast file: {error}") from None


class Archive:
    def __init__(self, file: BinaryIO) -> None:
        if not zipfile.is_zipfile(file):
            raise ValueError("it is not a complete .npz archive")
        self._zip = zipfile.ZipFile(file)
        self._members = {each.filename.removesuffix(".npy"): each for each in self._zip.infolist()}

    @property
    def sizes(self) -> dict[str, int]:
        """The bytes that each member unpacks to; no more of it is ever read."""
        return {name: member.file_size for name, member in self._members.items()}

    def read(self, name: str, kind: str) -> Any:
        """An array of NumPy's `kind`: "U" for text, or "f" for numbers."""
        member = self._members[name]
        # zipfile unpacks the other methods without a bound.
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise ValueError(f"{name} is compressed in a way that dpcfast does not use")
        with self._zip.open(member) as stream:
            version = npy.read_magic(stream)
            if version not in _READ_LAYOUT:
                raise ValueError(f"{name} is in the unknown .npy version {version}")
            shape, _, dtype = _READ_LAYOUT[version](stream)
            # Narrower numbers would grow past the limit as they are converted.
            is_expected = dtype.kind == "U" if kind == "U" else dtype.str[1:] in ("f8", "i8")
            if not (is_expected or dtype.hasobject):  # NumPy refuses those itself
                raise ValueError(f"{name} holds values of type {dtype}")
            # NumPy allocates what the shape claims before it reads any of it.
            held = member.file_size - stream.tell()
            is_false = math.prod(shape) * dtype.itemsize != held or not dtype.itemsize
            if is_false and not dtype.hasobject:
                raise ValueError(f"{name} claims the shape {shape}, but holds {held} bytes")
            stream.seek(0)
            return np.asarray(npy.read_array(stream, allow_pickle=False))

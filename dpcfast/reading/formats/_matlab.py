"""The variables of a MATLAB file as the columns of a table."""

import io
import struct
import warnings
import zlib
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

from dpcfast.reading._limits import MOST, require_within
from dpcfast.reading._options import Column, option
from dpcfast.reading.formats._damage import naming_damage
from dpcfast.reading.formats._frames import Frame

_HEADER, _COMPRESSED, _BLOCK = 128, 15, 2**16


def _size_unpacked(raw: bytearray) -> int:
    """A compressed variable states no size, so it is counted."""
    layout, at, size = "<II" if raw[126:128] == b"IM" else ">II", _HEADER, 0
    while at + 8 <= len(raw):
        kind, length = struct.unpack_from(layout, raw, at)
        start, at, stream = at + 8, at + 8 + length, zlib.decompressobj()
        for block in range(start, min(at, len(raw)), _BLOCK) if kind == _COMPRESSED else ():
            size += len(stream.decompress(raw[block : min(block + _BLOCK, at)]))
            if size > MOST["bytes unpacked"]:
                return size
    return size


def _arrays(name: str, value: Any) -> Iterator[tuple[str, np.ndarray]]:
    """A structure's fields are named as MATLAB would address them."""
    if isinstance(value, dict):
        for key, part in value.items():
            if not key.startswith("__"):
                yield from _arrays(f"{name}.{key}" if name else key, part)
    elif isinstance(value, list):
        for i, part in enumerate(value, 1):
            yield from _arrays(f"{name}({i})", part)
    elif isinstance(value, np.ndarray) and value.ndim in (1, 2) and value.size > 1:
        is_texts = value.dtype.kind in "OU" and all(isinstance(v, str) for v in value.flat)
        if value.dtype.kind in "biuf" or is_texts:
            yield name, value.T if value.shape[-1] > len(value) else value


def read_matlab(path: str, raw: bytearray, wanted: Column | None, notes: list[str]) -> Frame:
    """Variables of one length make a table. `wanted` names one that has that length."""
    import pandas
    from scipy.io import loadmat

    with naming_damage(path, "a MATLAB file"):
        size = _size_unpacked(raw) if raw.startswith(b"MATLAB") else 0
    require_within(path, "bytes unpacked", size)
    with naming_damage(path, "a MATLAB file"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about variables that are left out anyway
        arrays = dict(_arrays("", loadmat(io.BytesIO(raw), simplify_cells=True)))
    if not any(array.dtype.kind in "biuf" for array in arrays.values()):
        raise ValueError(
            f"{path} is a MATLAB file with no vector or matrix of numbers; an object such as a "
            "table or timeseries is not read, so save its columns, or use writetable"
        )
    if wanted is not None and wanted not in arrays:
        raise ValueError(f"{path} has no variable {wanted!r}; it has {list(arrays)[:20]}")
    sizes: Counter[int] = Counter()
    for array in arrays.values():
        sizes[len(array)] += array.size
    length = sizes.most_common(1)[0][0] if wanted is None else len(arrays[str(wanted)])
    if others := [name for name, array in arrays.items() if len(array) != length]:
        notes.append(
            f"Left out the variables {others[:10]}, which do not have {length} rows; to read "
            f"them, name one with {option('sheet')}"
        )
    columns = {}
    for name in (name for name in arrays if name not in others):
        if arrays[name].ndim == 1:
            columns[name] = arrays[name]
        else:
            require_within(path, "columns", len(columns) + arrays[name].shape[1])
            columns |= {f"{name}(:,{i})": part for i, part in enumerate(arrays[name].T, 1)}
    return Frame.of(path, pandas.DataFrame(columns), notes)

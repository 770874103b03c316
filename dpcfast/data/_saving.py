"""Saved files: an .npz archive of float64 arrays with a JSON header. See docs/file-format.md."""

import json
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar, Self

import numpy as np

from dpcfast import _checks
from dpcfast._checks import FilePath, Floats
from dpcfast.data._archive import Archive, reporting_damage
from dpcfast.data._atomic import replacing
from dpcfast.data._learned import freeze_learned_properties

FORMAT_VERSION = 1
CHECKPOINT = "checkpoint"
# Unpacked. The largest RLS takes 1.5 GiB, and the largest reservoir 0.2.
_MOST_BYTES = 2**31
_MOST_HEADER_BYTES = 2**26
_BYTES_BEFORE_ARRAY = 128  # the .npy header of each member

Settings = dict[str, Any]
Arrays = Mapping[str, Floats]

# Only these public classes can come out of a file.
_KINDS = (
    "ARX",
    "AdaptiveTest",
    "Delayed",
    "ESN",
    "InverseController",
    "ModelMatrix",
    "NARMAX",
    "NeuralStateSpace",
    "OrderTest",
    "PLSDA",
    "ProcessModel",
    "Subspace",
    "RLS",
    "Reservoir",
)


class Saveable(ABC):
    """Gives `save`, pickling and copying to a class that can export and restore its state.

    The arrays that its learned properties give are read-only.
    """

    _kind: ClassVar[str]

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        freeze_learned_properties(cls)

    @abstractmethod
    def _export(self) -> tuple[Settings, Arrays]: ...

    @classmethod
    @abstractmethod
    def _restore(cls, settings: Settings, arrays: Arrays) -> Self: ...

    def save(self, path: FilePath) -> None:
        """Write to exactly `path`, replacing it only once the new file is whole."""
        write_archive(path, self._kind, *self._export())

    def __reduce__(self) -> tuple[Any, ...]:
        return self._restore, self._export()


def write_archive(
    path: FilePath, kind: str, settings: Settings, arrays: Arrays, *, compress: bool = True
) -> None:
    header = {"format": "dpcfast", "version": FORMAT_VERSION, "kind": kind, "settings": settings}
    members: dict[str, Any] = {**arrays, "header": np.array(json.dumps(header, allow_nan=False))}
    size = sum(_BYTES_BEFORE_ARRAY + array.nbytes for array in members.values())
    _require_within_limit(path, size)
    with replacing(_checks.path("path", path)) as file:
        (np.savez_compressed if compress else np.savez)(file, **members)


def stored(arrays: Arrays, name: str, *shape: int | None) -> Floats:
    """A checked copy of a saved array; None in `shape` allows any length."""
    if name not in arrays:
        raise ValueError(f"it lacks {name!r}")
    array = np.array(_checks.floats(name, arrays[name]))
    fits = array.ndim == len(shape) and all(
        wanted in (None, found) for wanted, found in zip(shape, array.shape, strict=True)
    )
    if not fits:
        raise ValueError(f"{name} has shape {array.shape} instead of {shape}")
    if not np.isfinite(array).all():
        raise ValueError(f"{name} is not finite")
    return array


def _header(archive: Archive) -> Settings:
    size = archive.sizes.get("header")
    if size is None:
        raise ValueError("it has no header")
    if size > _MOST_HEADER_BYTES:
        raise ValueError(f"its header unpacks to {size} bytes, over {_MOST_HEADER_BYTES}")
    header = json.loads(str(archive.read("header", "U")))
    if not isinstance(header, dict) or header.get("format") != "dpcfast":
        raise ValueError("its header is another program's")
    return header


def _require_known(path: FilePath, header: Settings) -> None:
    version, kind = header.get("version"), header.get("kind")
    if type(version) is not int or version < 1:
        raise ValueError(f"{path} is damaged: its format version is {version!r}")
    if version == FORMAT_VERSION and not isinstance(kind, str):
        raise ValueError(f"{path} is damaged: its kind is {kind!r}")
    if version > FORMAT_VERSION or kind not in (*_KINDS, CHECKPOINT):
        raise ValueError(
            f"{path} holds a {kind!r} in format version {version}, which needs a newer dpcfast; "
            f"this one reads {', '.join(_KINDS)} up to version {FORMAT_VERSION}"
        )


def _require_within_limit(path: FilePath, size: int) -> None:
    if size > _MOST_BYTES:
        raise ValueError(
            f"{path} is too large: it unpacks to {size:,} bytes, and the limit for a saved file "
            f"is {_MOST_BYTES / 2**30:g} GiB"
        )


def read_archive(path: FilePath) -> tuple[Settings, Arrays]:
    """The header and the arrays of a file of a kind, version and size that this release takes."""
    with open(_checks.path("path", path), "rb") as file:
        with reporting_damage(path):
            archive = Archive(file)
            header = _header(archive)
        # First, since a newer format may have other members and other limits.
        _require_known(path, header)
        _require_within_limit(path, sum(archive.sizes.values()))
        with reporting_damage(path):
            names = [name for name in archive.sizes if name != "header"]
            return header, {name: archive.read(name, "f") for name in names}

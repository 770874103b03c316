"""Saved files: an .npz archive of float64 arrays with a JSON header. See docs/file-format.md."""

import importlib
import json
import zipfile
import zlib
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar, Self

import numpy as np

from dpcfast import _checks
from dpcfast._checks import Floats
from dpcfast.data._atomic import FilePath, replacing

FORMAT_VERSION = 1
CHECKPOINT = "checkpoint"

Settings = dict[str, Any]
Arrays = Mapping[str, Floats]

# Only these classes can come out of a file.
_MODULE_OF_KIND = {
    "Delayed": "models._delayed",
    "ESN": "models._esn",
    "InverseController": "control._inverse",
    "NARMAX": "models.narmax._narmax",
    "PLSDA": "models.plsda._plsda",
    "Subspace": "models.subspace._subspace",
    "RLS": "models._rls",
    "Reservoir": "models._reservoir",
}


class Saveable(ABC):
    """Gives `save`, pickling and copying to a class that can export and restore its state."""

    _kind: ClassVar[str]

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
    with replacing(path) as file:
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


def _unpacked(path: FilePath) -> tuple[Settings, Arrays]:
    with open(path, "rb") as file:
        try:
            if not zipfile.is_zipfile(file):
                raise ValueError("it is not a complete .npz archive")
            file.seek(0)
            with np.load(file, allow_pickle=False) as archive:
                if "header" not in archive:
                    raise ValueError("it has no header")
                header = json.loads(str(archive["header"]))
                if not isinstance(header, dict) or header.get("format") != "dpcfast":
                    raise ValueError("its header is another program's")
                return header, {name: archive[name] for name in archive if name != "header"}
        except (
            ValueError,
            OSError,
            EOFError,
            RuntimeError,
            zipfile.BadZipFile,
            zlib.error,
        ) as error:
            raise ValueError(f"{path} is damaged or not a dpcfast file: {error}") from None


def read_archive(path: FilePath) -> tuple[Settings, Arrays]:
    """The header and the arrays of a file of a kind and version that this release knows."""
    header, arrays = _unpacked(path)
    version, kind = header.get("version"), str(header.get("kind"))
    if not isinstance(version, int) or version < 1:
        raise ValueError(f"{path} is damaged: its format version is {version!r}")
    if version > FORMAT_VERSION or kind not in (*_MODULE_OF_KIND, CHECKPOINT):
        raise ValueError(
            f"{path} holds a {kind!r} in format version {version}, which needs a newer dpcfast; "
            f"this one reads {', '.join(_MODULE_OF_KIND)} up to version {FORMAT_VERSION}"
        )
    return header, arrays


def load(path: FilePath) -> Any:
    """The object that `save` wrote to `path`. Runs no code from the file."""
    header, arrays = read_archive(path)
    kind = header["kind"]
    if kind == CHECKPOINT:
        raise ValueError(f"{path} is a checkpoint; give it to run_loop, with resume=True")
    saved_class = getattr(importlib.import_module(f"dpcfast.{_MODULE_OF_KIND[kind]}"), kind)
    try:
        return saved_class._restore(header["settings"], arrays)
    except KeyError as error:
        raise ValueError(f"{path} is damaged: it lacks {error}") from None
    except (TypeError, ValueError) as error:
        raise ValueError(f"{path} is damaged: {error}") from None

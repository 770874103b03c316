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

Settings = dict[str, Any]
Arrays = Mapping[str, Floats]

# Only these classes can come out of a file.
_MODULE_OF_KIND = {
    "ESN": "_esn",
    "NARMAX": "narmax._narmax",
    "RLS": "_rls",
    "Reservoir": "_reservoir",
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
        settings, arrays = self._export()
        header = {
            "format": "dpcfast",
            "version": FORMAT_VERSION,
            "kind": self._kind,
            "settings": settings,
        }
        members: dict[str, Any] = {
            **arrays,
            "header": np.array(json.dumps(header, allow_nan=False)),
        }
        with replacing(path) as file:
            np.savez_compressed(file, **members)

    def __reduce__(self) -> tuple[Any, ...]:
        return self._restore, self._export()


def stored(arrays: Arrays, name: str, *shape: int | None) -> Floats:
    """A checked copy of a saved array; None in `shape` allows any length."""
    array = np.array(_checks.floats(name, arrays[name]))
    fits = array.ndim == len(shape) and all(
        wanted in (None, found) for wanted, found in zip(shape, array.shape, strict=True)
    )
    if not fits:
        raise ValueError(f"{name} has shape {array.shape} instead of {shape}")
    if not np.isfinite(array).all():
        raise ValueError(f"{name} is not finite")
    return array


def _read_archive(path: FilePath) -> tuple[Settings, Arrays]:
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


def load(path: FilePath) -> Any:
    """The model, estimator or reservoir that `save` wrote to `path`. Runs no code from the file."""
    header, arrays = _read_archive(path)
    version, kind = header.get("version"), str(header.get("kind"))
    if not isinstance(version, int) or version < 1:
        raise ValueError(f"{path} is damaged: its format version is {version!r}")
    if version > FORMAT_VERSION or kind not in _MODULE_OF_KIND:
        raise ValueError(
            f"{path} holds a {kind!r} in format version {version}, which needs a newer dpcfast; "
            f"this one reads {', '.join(_MODULE_OF_KIND)} up to version {FORMAT_VERSION}"
        )
    saved_class = getattr(importlib.import_module(f"dpcfast.models.{_MODULE_OF_KIND[kind]}"), kind)
    try:
        return saved_class._restore(header["settings"], arrays)
    except KeyError as error:
        raise ValueError(f"{path} is damaged: it lacks {error}") from None
    except (TypeError, ValueError) as error:
        raise ValueError(f"{path} is damaged: {error}") from None

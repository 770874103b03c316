"""A loop's checkpoint file. See docs/file-format.md."""

import os
import time
import zipfile
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from dpcfast._checks import FilePath, Floats
from dpcfast.control import Controller
from dpcfast.data import CHECKPOINT, Arrays, read_archive, stored, write_archive
from dpcfast.loop._log import LoopTotals
from dpcfast.stepping import State, checked_entry, nested, part


def _has_state(thing: Any) -> bool:
    return all(callable(getattr(thing, name, None)) for name in ("get_state", "set_state"))


class UnfitCheckpoint(ValueError):
    """The file is a whole checkpoint, but not of this controller."""


def _read(path: FilePath) -> Arrays:
    header, arrays = read_archive(path)
    if header["kind"] != CHECKPOINT:
        raise ValueError(f"{path} holds a saved {header['kind']}, not a checkpoint")
    return arrays


def is_damaged(path: Path) -> bool:
    """As a disk leaves it: cut short, zeroed or with wrong bytes. A file of another kind is not."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        if file.read(2) not in (b"", b"P", b"PK", b"\0\0"):
            return False
        try:
            with zipfile.ZipFile(file) as archive:
                return archive.testzip() is not None
        except Exception:  # a damaged archive can raise almost anything
            return True


def first_inputs(path: FilePath, count: int) -> Floats:
    """Those of the controller when the run began, with which to make it as at first."""
    arrays = _read(path)
    try:
        return stored(arrays, "first_inputs", count)
    except (ValueError, KeyError):
        raise UnfitCheckpoint(f"cannot resume from {path}: it is of another loop") from None


class Checkpoint:
    """The state is copied between two samples, so that another thread can write it."""

    def __init__(self, path: FilePath, plant: Any, controller: Any, resume: bool) -> None:
        if not _has_state(controller):
            raise ValueError(
                "a checkpoint needs a controller with get_state() and set_state(state), "
                f"got {type(controller).__name__}"
            )
        if resume and not os.path.exists(path):
            raise FileNotFoundError(f"there is no checkpoint {path} to resume from")
        if not resume and os.path.exists(path):
            raise FileExistsError(f"{path} exists; give another path, or resume=True to go on")
        self.path = Path(path).absolute()
        self._owners = {"controller": controller} | ({"plant": plant} if _has_state(plant) else {})
        self._first: State = {}
        if isinstance(controller, Controller):
            self._first["first_inputs"] = np.array(
                getattr(controller, "model_inputs", controller._u)
            )

    def restore(self, input_names: Sequence[str] | None) -> tuple[LoopTotals, Floats | None]:
        """Put back the states, and give the totals and the last input."""
        arrays = _read(self.path)
        before = {name: owner.get_state() for name, owner in self._owners.items()}
        try:
            totals = {
                name: type(zero)(checked_entry(arrays, f"totals.{name}", zero))
                for name, zero in asdict(LoopTotals()).items()
            }
            if min(totals.values()) < 0:
                raise ValueError("its totals are negative")
            n_inputs = None if input_names is None else len(input_names)
            u = stored(arrays, "u", n_inputs) if "u" in arrays else None
            for name, owner in self._owners.items():
                owner.set_state(part(arrays, name))
        except (ValueError, KeyError) as error:
            for name, owner in self._owners.items():
                owner.set_state(before[name])
            raise UnfitCheckpoint(f"cannot resume from {self.path}: {error}") from None
        return LoopTotals(**totals), u

    def age(self) -> float:
        return time.time() - self.path.stat().st_mtime

    def snapshot(self, totals: LoopTotals, u: Floats | None) -> State:
        arrays = nested("totals", asdict(totals)) | ({} if u is None else {"u": np.array(u)})
        for name, owner in self._owners.items():
            arrays |= nested(name, owner.get_state())
        return arrays | self._first

    def write(self, snapshot: State) -> None:
        # Weights hardly compress, and trying takes thirty times as long.
        write_archive(self.path, CHECKPOINT, {}, snapshot, compress=False)

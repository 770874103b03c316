"""Taking an edited loop file, or a new model, into a running loop."""

import threading
import warnings
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from dpcfast.cli._loop_check import doubts, require_runnable, wrong_sign
from dpcfast.cli._loop_file import GROUPS, LoopFile, read_loop_file
from dpcfast.cli._running import controller_at, plant_of, valid_disturbances
from dpcfast.loop import PlantIO, Scanner, Steering, unfit_limits

_SECONDS_BETWEEN_LOOKS = 0.5
_FIXED = "kind", "period", "log", "log_megabytes", "checkpoint", "server", "tags"
_NAMES = {"kind": "controller", "server": "[server]", "tags": "[tags]"}


@dataclass(frozen=True, eq=False)
class _Edit:
    """It has passed the checks, and waits for the end of a sample."""

    loop: LoopFile
    controller: Any
    scanner: Scanner
    steering: Steering
    words: str


class Reloader:
    """A thread watches the files and checks an edit. `refusal` is why the last is not in use."""

    def __init__(self, loop: LoopFile, io: PlantIO, controller: Any) -> None:
        self.loop, self.io, self.controller, self.refusal = loop, io, controller, ""
        self._first = dict(zip(loop.input_names, controller._design.inputs.tolist(), strict=True))
        self._watched, self._model_stamp = [loop.path, loop.model_path], _stamp(loop.model_path)
        self._edit: _Edit | str | None = None
        self._stop = threading.Event()

    def __enter__(self) -> Self:
        stamps = [*map(_stamp, self._watched)]
        threading.Thread(target=self._watch, args=[stamps], daemon=True).start()
        return self

    def __exit__(self, *error: object) -> None:
        self._stop.set()

    def _watch(self, taken: list[Any]) -> None:
        """A file that is still being written changes between two looks."""
        seen = taken
        while not self._stop.wait(_SECONDS_BETWEEN_LOOKS):
            before, seen = seen, [*map(_stamp, self._watched)]
            if seen != before or seen == taken or self._edit or not self.io.scan.is_live:
                continue
            try:
                self._edit = self._checked()
            except Exception as error:  # nothing in a file may stop the loop
                self._edit = str(error).removeprefix(f"{self.loop.path}: ") or type(error).__name__
            taken = seen = [seen[0], _stamp(self._watched[1])]

    def _checked(self) -> _Edit:
        old, io, loop = self.loop, self.io, read_loop_file(self.loop.path)
        self._watched[1] = loop.model_path
        is_new_model = (loop.model_path, _stamp(loop.model_path)) != (
            old.model_path,
            self._model_stamp,
        )
        loop = loop if is_new_model else replace(loop, model=old.model)
        if fixed := _fixed_changes(old, loop):
            raise ValueError(f"a change of {', '.join(fixed)} needs a restart")
        require_runnable(loop, not io.is_read_only)
        controller = controller_at(loop, self._first)
        plant, steering = plant_of(loop, not io.is_read_only)
        scanner = plant._new_scanner()
        scanner.go_on_from(io.scanner)
        scanner.y_valid = controller._screen.settings()["valid"]
        scanner.d_valid = valid_disturbances(loop)
        scan = scanner.judge(io.link.look_up(scanner.tags.used(io.is_read_only)), loop.period)
        steering.begin(controller, scan)
        faults = [each for each in scan.problems if each not in io.scan.problems]
        faults += [] if io.is_read_only else unfit_limits(io, controller)
        if faults := [*faults, *wrong_sign(loop)]:
            raise ValueError("; ".join(faults))
        for doubt in doubts(loop, replace(scan, inputs=scan.inputs * np.nan)):
            warnings.warn(doubt, stacklevel=1)
        changes = [f"the model is now {loop.model_path}"] * is_new_model + _edited(old, loop)
        return _Edit(loop, controller, scanner, steering, ", ".join(changes) or "it has no change")

    def apply(self) -> None:
        """Between two samples."""
        if (edit := self._edit) is None:
            return
        assert self.io.steering is not None
        try:
            if isinstance(edit, str):
                raise ValueError(edit)
            self.controller._become(edit.controller)
        except ValueError as error:
            self.refusal = (
                f"{self.loop.path.name} was refused, and the loop goes on as it was: {error}"
            )
            self.io.steering.note_change(self.refusal)
        else:
            edit.steering.go_on_from(self.io.steering)
            self.io.link.use(edit.scanner.tags.used(self.io.is_read_only))
            self.loop, self.refusal, self._model_stamp = edit.loop, "", _stamp(edit.loop.model_path)
            self.io.scanner, self.io.steering = edit.scanner, edit.steering
            edit.steering.note_change(f"{self.loop.path.name} was taken: {edit.words}")
        self._edit = None


def _stamp(path: Path | None) -> tuple[int, int] | None:
    try:
        return None if path is None else (path.stat().st_mtime_ns, path.stat().st_size)
    except OSError:
        return None


def _fixed_changes(old: LoopFile, new: LoopFile) -> list[str]:
    found = [_NAMES.get(name, name) for name in _FIXED if getattr(old, name) != getattr(new, name)]
    found += ["adapt"] * (old.tuning.get("adapt", "off") != new.tuning.get("adapt", "off"))
    if any([*getattr(old, group)] != [*getattr(new, group)] for group in GROUPS):
        return [*found, "the signals"]
    found += ["the signals"] * (old.input_names != new.input_names)
    for name in ("tag", "readback", *(("y_valid", "frozen_after") if new.kind == "pid" else ())):
        found += [name] * any(old.each(group, name) != new.each(group, name) for group in GROUPS)
    return found


def _edited(old: LoopFile, new: LoopFile) -> list[str]:
    def settings(loop: LoopFile) -> dict[str, Any]:
        return loop.tuning | {
            f"{name} of {signal!r}": loop.dials.get((group, signal, name), value)
            for group in GROUPS
            for signal, section in getattr(loop, group).items()
            for name, value in section.items()
        }

    before, after = settings(old), settings(new)
    return [
        f"{name} went from {before.get(name, 'none')} to {after.get(name, 'none')}"
        for name in before | after
        if before.get(name) != after.get(name)
    ]

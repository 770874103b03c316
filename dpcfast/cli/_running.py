"""Checking and running the loop of a loop file, for `dpcfast run` and `dpcfast test`."""

import math
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from typing import Any

import numpy as np

import dpcfast as dpc
from dpcfast.cli._common import print_table
from dpcfast.cli._loop_check import doubts, require_runnable
from dpcfast.cli._loop_file import LoopFile, errors_naming
from dpcfast.cli._terminal import detached_output, outliving_the_terminal
from dpcfast.loop import Outcome, PlantIO, Steering, first_inputs, io_of, is_damaged

_ROWS_IN_MEMORY = 1  # the file has them all
_WATCHING = "Watching the heartbeat, in case another copy is running"
_ANY = (-math.inf, math.inf)
_NAMES = {"mpc": "an MPC", "pid": "a PID", "test": "a guarded test"}

# It is told the sample's number, and how that went.
Watcher = Callable[[int, Outcome], object]


def plant_of(loop: LoopFile, writes: bool) -> tuple["dpc.OpcUaPlant", Steering]:
    from dpcfast.loop import default_stale_after

    inputs, outputs, disturbances = (
        dict(zip(getattr(loop, group), loop.required(group, "tag", "its node id"), strict=True))
        for group in ("inputs", "outputs", "disturbances")
    )
    server: dict[str, Any] = {"security": "encrypt"} | loop.server  # on loopback too
    oldest, setpoints = default_stale_after(loop.period), loop.each("outputs", "setpoint", math.nan)
    plant = dpc.OpcUaPlant(
        inputs=inputs,
        outputs=outputs,
        disturbances=disturbances or None,
        readback=loop.each("inputs", "readback"),
        setpoints=[math.nan if loop.kind == "test" else each for each in setpoints],
        setpoint_valid=loop.each("outputs", "setpoint_valid"),
        stale_after=loop.each("outputs", "stale_after", oldest)
        + loop.each("disturbances", "stale_after", oldest),
        read_only=not writes,
        dt=loop.period,
        **loop.tags,
        **server,
    )
    steering = loop.steering()
    plant._tags = plant._tags._replace(steering=steering.tags)
    return plant, steering


def valid_disturbances(loop: LoopFile) -> Any:
    return np.reshape(loop.each("disturbances", "d_valid", _ANY), (-1, 2))


def controller_at(loop: LoopFile, inputs: dict[str, float]) -> Any:
    u0, d0 = (np.array([inputs[n] for n in group]) for group in (loop.inputs, loop.disturbances))
    low, high = loop.each("inputs", "u_min", -math.inf), loop.each("inputs", "u_max", math.inf)
    return loop.controller(u0.clip(low, high), d0 if loop.disturbances else None)


def resumed_inputs(loop: LoopFile) -> dict[str, float]:
    """The tuning can depend on the first inputs, so a resumed controller is given the same."""
    names = loop.input_names
    return dict(zip(names, first_inputs(loop.checkpoint, len(names)), strict=True))


def controller_of(loop: LoopFile, io: PlantIO, is_a_check: bool = False) -> Any:
    io.scanner.d_valid[:] = valid_disturbances(loop)
    scan = io.first_scan(loop.period, time)
    inputs = dict(
        zip([*loop.inputs, *loop.disturbances], np.r_[scan.inputs, scan.disturbances], strict=True)
    )
    if is_damaged(loop.checkpoint):
        warnings.warn(f"{loop.checkpoint} is damaged, so the loop starts afresh", stacklevel=1)
        if not is_a_check:
            loop.checkpoint.replace(f"{loop.checkpoint}.damaged")
    elif loop.checkpoint.exists():
        inputs = resumed_inputs(loop)
    if np.isnan([*inputs.values()]).any():
        raise ValueError(f"it cannot start without its inputs and disturbances. {io.message}")
    assert io.steering is not None
    io.steering.begin(controller := controller_at(loop, inputs), scan)
    return controller


def _list_tags(io: PlantIO) -> list[dict[str, Any]]:
    readings, rows = io.link.read(), dict[tuple[str, str], dict[str, Any]]()
    values = {} if readings is None else readings.values
    for tag, kind in io.link.types.items():
        entry = {"role": tag.role, "tag": tag.node, "type": kind.name, "access": "read"}
        found = rows.setdefault((tag.role, tag.node), entry | {"value": None})
        found |= {"access": "write"} if tag.is_written else {}
        found |= {"value": values[tag].value} if tag in values else {}
    print_table(
        ["Role", "Tag", "Type", "Access", "Value"],
        [["" if cell is None else cell for cell in row.values()] for row in rows.values()],
    )
    return list(rows.values())


def check(loop: LoopFile, plant: "dpc.OpcUaPlant", io: PlantIO) -> dict[str, Any]:
    from dpcfast.loop import preflight

    tags, controller = _list_tags(io), controller_of(loop, io, is_a_check=True)
    print(controller)
    if "heartbeat" in loop.tags:
        print(_WATCHING)
    troubles = [
        *doubts(loop, io.scan),
        *preflight(plant, io, controller, loop.log, loop.checkpoint),
    ]
    for trouble in troubles:
        warnings.warn(trouble, stacklevel=1)
    if troubles:
        print(f"{loop.path} has {len(troubles)} warning(s) to see to before --write.", end=" ")
    else:
        print(f"{loop.path} can run with --write.", end=" ")
    print("Nothing was written.")
    return {"tags": tags}


def _print_start(loop: LoopFile, io: PlantIO) -> None:
    print(
        f"{'Advising only, on' if io.is_read_only else 'Controlling'} {io.link.address} "
        f"with {_NAMES[loop.kind]}, a sample every {loop.period:g} s"
    )
    if (speed := io.link.clock_speed) != 1:
        print(f"The server is a rehearsal, whose clock runs {speed:g} times as fast")


def control(
    loop: LoopFile,
    plant: "dpc.OpcUaPlant",
    io: PlantIO,
    controller: Any,
    samples: int | None,
    watchers: Sequence[Watcher],
    between_samples: Callable[[], object] = lambda: None,
) -> "dpc.LoopLog":
    resumes, stop, count, sample = loop.checkpoint.exists(), threading.Event(), 0, 0

    def before_sample(k: int) -> None:
        nonlocal count, sample
        if not count:
            _print_start(loop, io)
            if resumes:
                print(f"Resumed from {loop.checkpoint} at sample {k}")
        count, sample = count + 1, k
        between_samples()

    def after_sample(outcome: Outcome) -> None:
        for watcher in watchers:
            watcher(sample, outcome)
        if count == samples:
            stop.set()

    io.watcher = after_sample
    for doubt in doubts(loop, io.scan):
        warnings.warn(doubt, stacklevel=1)
    if not io.is_read_only and "heartbeat" in loop.tags:
        print(_WATCHING)
    return dpc.run_loop(
        plant,
        controller,
        max_rows=_ROWS_IN_MEMORY,
        csv=loop.log,
        append=True,
        csv_megabytes=loop.log_megabytes,
        checkpoint=loop.checkpoint,
        resume=resumes,
        before_sample=before_sample,
        stop=stop,
    )


@contextmanager
def connected(loop: LoopFile, writes: bool) -> Iterator[tuple["dpc.OpcUaPlant", PlantIO]]:
    from dpcfast.loop import UnfitCheckpoint

    with errors_naming(loop.path):
        require_runnable(loop, writes)
        plant, steering = plant_of(loop, writes)
    try:
        with plant:
            io = io_of(plant)
            assert io is not None
            io.steering = steering
            yield plant, io
    except UnfitCheckpoint as error:
        raise ValueError(f"{error}; to start afresh, delete that file") from None


@contextmanager
def undisturbed(writes: bool) -> Iterator[None]:
    with outliving_the_terminal() if writes else nullcontext(), detached_output():
        yield


def summary(loop: LoopFile, log: "dpc.LoopLog") -> dict[str, Any]:
    totals = log.totals
    print(
        f"Stopped after {totals.n_samples} samples in all, with {totals.n_faults} faults and "
        f"{totals.missed_deadlines} missed deadlines. The log is {loop.log}"
    )
    return {
        "ended_by": log.ended_by,
        "samples": totals.n_samples,
        "faults": totals.n_faults,
        "missed_deadlines": totals.missed_deadlines,
        "log": loop.log,
        "checkpoint": loop.checkpoint,
    }

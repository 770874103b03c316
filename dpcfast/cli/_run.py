"""`dpcfast run`: the loop of a loop file, on a plant behind an OPC UA server."""

import argparse
import math
import threading
import time
import warnings
from contextlib import nullcontext
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import dpcfast as dpc
from dpcfast import _checks
from dpcfast.cli._common import print_table
from dpcfast.cli._loop_check import doubts, require_runnable
from dpcfast.cli._loop_file import LoopFile, errors_naming, read_loop_file
from dpcfast.cli._terminal import detached_output, outliving_the_terminal
from dpcfast.loop import Outcome, PlantIO, io_of

SUMMARY = "Run the control loop of a loop file over OPC UA. It only advises, unless told to write."

_ROWS_IN_MEMORY = 1  # the file has them all
_WATCHING = "Watching the heartbeat, in case another copy is running"
_ANY = (-math.inf, math.inf)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", type=Path, metavar="FILE", help="a loop file, which dpcfast fit --loop can start")
    add("--write", action="store_true", help="control the plant: write the inputs")
    add(
        "--check", action="store_true", help="verify all that --write needs, write nothing and exit"
    )
    add(
        "--samples", type=int, metavar="N", help="stop after this many (default: run until stopped)"
    )


def _plant(loop: LoopFile, writes: bool) -> "dpc.OpcUaPlant":
    from dpcfast.loop import default_stale_after

    inputs, outputs, disturbances = (
        dict(zip(getattr(loop, group), loop.required(group, "tag", "its node id"), strict=True))
        for group in ("inputs", "outputs", "disturbances")
    )
    server: dict[str, Any] = {"security": "encrypt"} | loop.server  # on loopback too
    oldest = default_stale_after(loop.period)
    return dpc.OpcUaPlant(
        inputs=inputs,
        outputs=outputs,
        disturbances=disturbances or None,
        readback=loop.each("inputs", "readback"),
        setpoints=loop.each("outputs", "setpoint", math.nan),
        setpoint_valid=loop.each("outputs", "setpoint_valid"),
        stale_after=loop.each("outputs", "stale_after", oldest)
        + loop.each("disturbances", "stale_after", oldest),
        read_only=not writes,
        dt=loop.period,
        **loop.tags,
        **server,
    )


def _controller(loop: LoopFile, io: PlantIO, resumes: bool) -> "dpc.MPC | dpc.PID":
    """The tuning can depend on the first inputs, so a resumed controller is given the same."""
    from dpcfast.loop import first_inputs

    io.scanner.d_valid[:] = np.reshape(loop.each("disturbances", "d_valid", _ANY), (-1, 2))
    scan = io.first_scan(loop.period, time)
    u0, d0 = scan.inputs, scan.disturbances
    if resumes:
        names = loop.model.input_names_ if loop.model and loop.kind == "mpc" else list(loop.inputs)
        first = dict(zip(names, first_inputs(loop.checkpoint, len(names)), strict=True))
        u0, d0 = (np.array([first[n] for n in group]) for group in (loop.inputs, loop.disturbances))
    if np.isnan(u0).any() or np.isnan(d0).any():
        raise ValueError(f"it cannot start without its inputs and disturbances. {io.message}")
    low, high = loop.each("inputs", "u_min", -math.inf), loop.each("inputs", "u_max", math.inf)
    return loop.controller(u0.clip(low, high), d0 if loop.disturbances else None)


def _can_resume(loop: LoopFile) -> bool:
    from dpcfast.loop import is_damaged

    if is_damaged(loop.checkpoint):
        warnings.warn(f"{loop.checkpoint} is damaged, so the loop starts afresh", stacklevel=1)
        return False
    return loop.checkpoint.exists()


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


def _check(loop: LoopFile, plant: "dpc.OpcUaPlant", io: PlantIO) -> dict[str, Any]:
    from dpcfast.loop import preflight

    tags, controller = _list_tags(io), _controller(loop, io, _can_resume(loop))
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
        f"with {'an MPC' if loop.kind == 'mpc' else 'a PID'}, a sample every {loop.period:g} s"
    )
    if (speed := io.link.clock_speed) != 1:
        print(f"The server is a rehearsal, whose clock runs {speed:g} times as fast")


def _announce(loop: LoopFile, mpc: "dpc.AdaptiveMPC", changes: list["dpc.ModelChange"]) -> None:
    verb = "has changed" if loop.tuning["adapt"] == "apply" else "should change"
    print(f"The model {verb}: {'; '.join(map(str, changes))}")
    try:
        (mpc.proposal or mpc.original).save(loop.proposal)
        print(f"The new model is in {loop.proposal}")
    except OSError as error:
        warnings.warn(f"cannot save {loop.proposal}: {error}", stacklevel=1)


def _control(
    loop: LoopFile, plant: "dpc.OpcUaPlant", io: PlantIO, options: argparse.Namespace
) -> "dpc.LoopLog":
    from dpcfast.cli._loop_display import Display

    resumes, stop, count = _can_resume(loop), threading.Event(), 0
    if not resumes and loop.checkpoint.exists():
        loop.checkpoint.replace(f"{loop.checkpoint}.damaged")

    def before_sample(k: int) -> None:
        nonlocal count
        if not count:
            _print_start(loop, io)
            if resumes:
                print(f"Resumed from {loop.checkpoint} at sample {k}")
        count, display.sample = count + 1, k

    def after_sample(outcome: Outcome) -> None:
        display.show(outcome)
        if count == options.samples:
            stop.set()

    io.watcher = after_sample
    controller = _controller(loop, io, resumes)
    if isinstance(controller, dpc.AdaptiveMPC):
        controller.on_change = partial(_announce, loop, controller)
    for doubt in doubts(loop, io.scan):
        warnings.warn(doubt, stacklevel=1)
    if options.write and "heartbeat" in loop.tags:
        print(_WATCHING)
    with Display(loop, options.write) as display:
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


def _summary(loop: LoopFile, log: "dpc.LoopLog") -> dict[str, Any]:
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


def _run(options: argparse.Namespace) -> dict[str, Any]:
    from dpcfast.loop import UnfitCheckpoint

    loop, writes = read_loop_file(options.file), options.write or options.check
    with errors_naming(loop.path):
        require_runnable(loop, writes)
        plant = _plant(loop, writes)
    try:
        with plant:
            io = io_of(plant)
            assert io is not None
            if options.check:
                return _check(loop, plant, io)
            return _summary(loop, _control(loop, plant, io, options))
    except UnfitCheckpoint as error:
        raise ValueError(f"{error}; to start afresh, delete that file") from None


def run(options: argparse.Namespace) -> dict[str, Any]:
    from dpcfast.loop import require_asyncua

    require_asyncua()
    if options.samples is not None:
        _checks.integer("--samples", options.samples)
    if options.check:
        return _run(options)
    with outliving_the_terminal() if options.write else nullcontext(), detached_output():
        return _run(options)

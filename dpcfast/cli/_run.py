"""`dpcfast run`: the loop of a loop file, on a plant behind an OPC UA server."""

import argparse
import fcntl
import math
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

import dpcfast as dpc
from dpcfast import _checks
from dpcfast.cli._common import print_table
from dpcfast.cli._loop_file import LoopFile, errors_naming, read_loop_file
from dpcfast.cli._toml import key
from dpcfast.loop import PlantIO, io_of

SUMMARY = "Run the control loop of a loop file over OPC UA. It only advises, unless told to write."

_ROWS_IN_MEMORY = 1  # the file has them all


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


def _reasons_not_to_write(loop: LoopFile) -> list[str]:

    reasons = [
        f"[inputs.{key(name)}] has no finite {' and '.join(absent)}"
        for name, section in loop.inputs.items()
        if (absent := [end for end in ("u_min", "u_max") if math.isinf(section.get(end, math.inf))])
    ]
    if loop.model is not None and loop.model.dt_ is None:
        reasons.append("the model has no sample time to check the period by; fit it with --dt")
    return reasons


def _require_runnable(loop: LoopFile, writes: bool) -> None:
    """All that needs no server."""
    from dpcfast.loop import is_same_period

    if reasons := "; ".join(_reasons_not_to_write(loop)):
        if writes:
            raise ValueError(f"this loop may not write: {reasons}")
        warnings.warn(f"--write would be refused: {reasons}", stacklevel=1)
    if loop.period is None:
        raise ValueError("it needs period, the seconds between two samples")
    if loop.model and (dt := loop.model.dt_) and not is_same_period(loop.period, dt):
        raise ValueError(f"the period is {loop.period:g} s, but the model's is {dt:g} s")
    if "url" not in loop.server:
        raise ValueError("[server] needs url")
    aims = {"setpoint", "y_min", "y_max"}
    if not any(aims & section.keys() for section in loop.outputs.values()):
        raise ValueError("no output has a setpoint or a limit, so there is nothing to control")
    for path in (loop.log, loop.checkpoint):
        if path.is_dir() or not path.parent.is_dir():
            raise ValueError(f"cannot write {path}: it must be a file, in a folder that exists")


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

    scan = io.read(loop.period)
    u0, d0 = scan.inputs, scan.disturbances
    if resumes:
        names = loop.model.input_names_ if loop.model and loop.kind == "mpc" else list(loop.inputs)
        first = dict(zip(names, first_inputs(loop.checkpoint, len(names)), strict=True))
        u0, d0 = (np.array([first[n] for n in group]) for group in (loop.inputs, loop.disturbances))
    if np.isnan(u0).any() or np.isnan(d0).any():
        raise ValueError(f"it cannot start without its inputs and disturbances. {io.message}")
    low, high = loop.each("inputs", "u_min", -math.inf), loop.each("inputs", "u_max", math.inf)
    return loop.controller(u0.clip(low, high), d0 if loop.disturbances else None)


def _check(loop: LoopFile, plant: "dpc.OpcUaPlant", io: PlantIO) -> dict[str, Any]:
    from dpcfast.loop import Checkpoint, LinkedWiring

    link = io.link
    values, tags = link.read() or {}, dict[tuple[str, str], dict[str, Any]]()
    for tag, kind in link.types.items():
        entry = {"role": tag.role, "tag": tag.node, "type": kind.name, "access": "read"}
        found = tags.setdefault((tag.role, tag.node), entry | {"value": None})
        found |= {"access": "write"} if tag.is_written else {}
        found |= {"value": values[tag].value} if tag in values else {}
    print_table(
        ["Role", "Tag", "Type", "Access", "Value"],
        [["" if cell is None else cell for cell in row.values()] for row in tags.values()],
    )
    controller = _controller(loop, io, resumes := loop.checkpoint.exists())
    if resumes:
        Checkpoint(loop.checkpoint, plant, controller, resume=True).restore(None)
    LinkedWiring(plant, io, controller, False, None)  # it checks that the two fit
    print(controller)
    for (name, section), u in zip(loop.inputs.items(), io.scan.inputs, strict=True):
        if not section["u_min"] <= u <= section["u_max"]:
            warnings.warn(f"input {name!r} is now at {u:g}, outside its limits", stacklevel=1)
    if plant.message:
        warnings.warn(plant.message, stacklevel=1)
    print(f"{loop.path} can run with --write. Nothing was written.")
    return {"tags": list(tags.values())}


@contextmanager
def _alone_with(log: Path) -> Iterator[None]:
    """Two copies of a loop would fight over the plant. The lock ends with its process."""
    with log.open("ab") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise ValueError(f"this loop is running already: another has its log, {log}") from None
        yield


def _control(
    loop: LoopFile, plant: "dpc.OpcUaPlant", io: PlantIO, options: argparse.Namespace
) -> "dpc.LoopLog":
    from dpcfast.cli._loop_display import Display

    resumes, stop, count = loop.checkpoint.exists(), threading.Event(), 0

    def before_sample(k: int) -> None:
        nonlocal count
        if resumes and not count:
            print(f"Resumed from {loop.checkpoint} at sample {k}")
        count, display.sample = count + 1, k

    def after_sample(outcome: Any) -> None:
        display.show(outcome)
        if count == options.samples:
            stop.set()

    io.watcher = after_sample
    controller = _controller(loop, io, resumes)
    print(
        f"{'Controlling' if options.write else 'Advising only, on'} {io.link.address} "
        f"with {'an MPC' if loop.kind == 'mpc' else 'a PID'}, a sample every {loop.period:g} s"
    )
    if (faster := io.link.clock_speed) != 1:
        print(f"The server is a rehearsal, whose clock runs {faster:g} times as fast")
    with Display(loop, options.write) as display:
        return dpc.run_loop(
            plant,
            controller,
            max_rows=_ROWS_IN_MEMORY,
            csv=loop.log,
            append=True,
            checkpoint=loop.checkpoint,
            resume=resumes,
            before_sample=before_sample,
            stop=stop,
        )


def run(options: argparse.Namespace) -> dict[str, Any]:
    from dpcfast.loop import UnfitCheckpoint, require_asyncua

    require_asyncua()
    if options.samples is not None:
        _checks.integer("--samples", options.samples)
    loop, writes = read_loop_file(options.file), options.write or options.check
    with errors_naming(loop.path):
        _require_runnable(loop, writes)
        plant = _plant(loop, writes)
    try:
        with plant:
            io = io_of(plant)
            assert io is not None
            if options.check:
                return _check(loop, plant, io)
            with _alone_with(loop.log):
                log = _control(loop, plant, io, options)
    except UnfitCheckpoint as error:
        raise ValueError(f"{error}; to start afresh, delete that file") from None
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

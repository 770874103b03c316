"""What can be found wrong with a loop before its first move. Nothing is written, anywhere."""

import os
import shutil
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from dpcfast.loop._checkpoint import Checkpoint, is_damaged
from dpcfast.loop._heartbeat import Heartbeat
from dpcfast.loop._journal import csv_rows
from dpcfast.loop._linked_wiring import LinkedWiring
from dpcfast.loop._log_file import LogFile
from dpcfast.loop._plant_io import PlantIO, sentence
from dpcfast.loop._tags import Tag

_REQUESTS_IN_A_SAMPLE, _READS_TIMED = 3, 3
_LEAST_FREE_BYTES = 10_000_000


def preflight(plant: Any, io: PlantIO, controller: Any, csv: Path, checkpoint: Path) -> list[str]:
    """It raises what `run_loop` would, and gives a sentence for each trouble that it would meet.

    The controller is stepped, so it is of no further use.
    """
    wiring = LinkedWiring(plant, io, controller, False, None)
    if checkpoint.exists() and not is_damaged(checkpoint):
        Checkpoint(checkpoint, plant, controller, resume=True).restore(wiring.input_names)
    csv_rows(wiring, controller.output_names, controller.input_names, LogFile(csv))
    clauses = [
        *_of_other_writers(io, wiring),
        *_of_speed(io, wiring),
        *_of_values(io, wiring, controller),
        *_of_files(csv, checkpoint),
    ]
    return [sentence(clause) for clause in dict.fromkeys(clauses)]


def _of_other_writers(io: PlantIO, wiring: LinkedWiring) -> Iterator[str]:
    try:
        io.claim_inputs()
        io.release_inputs()
        Heartbeat(io).require_still(wiring.period, wiring.dt, time)
    except ValueError as error:
        yield f"{error}; stop it first"


def _of_speed(io: PlantIO, wiring: LinkedWiring) -> Iterator[str]:
    times = []
    for _ in range(_READS_TIMED):
        start = time.perf_counter()
        io.read(wiring.dt)
        times.append(time.perf_counter() - start)
    if _REQUESTS_IN_A_SAMPLE * min(times) > wiring.period:
        yield (
            f"the server takes {min(times):.2g} s to answer, and a sample needs three answers, so "
            f"the loop would run late at its period of {wiring.period:g} s"
        )


def _of_values(io: PlantIO, wiring: LinkedWiring, controller: Any) -> Iterator[str]:
    scan, tags = io.first_scan(wiring.dt, time), io.tags
    if not scan.is_answered:
        raise ConnectionError(io.message)
    yield from scan.problems
    known = {"disturbance": scan.disturbances} if tags.disturbances else {}
    controller.step(scan.outputs, scan.setpoints, **known)
    for i in np.flatnonzero(controller.rejected).tolist():
        yield f"{tags.outputs[i]} is {scan.outputs[i]:g}, which the controller does not believe"
    yield from unfit_limits(io, controller)
    first: dict[str, Tag] = {}
    for tag in tags.outputs:
        if (other := first.setdefault(io.link.unique_name(tag), tag)) is not tag:
            yield f"{tag} is also the tag of {other.role}"


def unfit_limits(io: PlantIO, controller: Any) -> Iterator[str]:
    for tag, *limits in zip(io.tags.inputs, controller.u_min, controller.u_max, strict=True):
        kind = io.link.types[tag]
        for limit in limits:
            if np.isnan(kind.rounded(limit)):
                yield f"{tag} has the type {kind.name}, which cannot hold its limit of {limit:g}"


def _of_files(*paths: Path) -> Iterator[str]:
    for path in paths:
        if not os.access(path.parent, os.W_OK) or (path.exists() and not os.access(path, os.W_OK)):
            yield f"this user may not write {path}, or in its folder"
        elif shutil.disk_usage(path.parent).free < _LEAST_FREE_BYTES:
            yield f"the disk of {path.absolute().parent} is full, or nearly so"

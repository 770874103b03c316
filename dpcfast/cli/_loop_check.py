"""What is wrong, or doubtful, in a loop file that is to run."""

import contextlib
import math
import warnings
from collections.abc import Iterator

import dpcfast as dpc
from dpcfast.cli._loop_file import LoopFile
from dpcfast.cli._toml import key
from dpcfast.loop import Scan

_NO_RANGE = (-math.inf, math.inf)


def _reasons_not_to_write(loop: LoopFile) -> list[str]:
    reasons = [
        f"[inputs.{key(name)}] has no finite {' and '.join(absent)}"
        for name, section in loop.inputs.items()
        if (absent := [end for end in ("u_min", "u_max") if math.isinf(section.get(end, math.inf))])
    ]
    if loop.model is not None and loop.model.dt_ is None:
        reasons.append("the model has no sample time to check the period by; fit it with --dt")
    return reasons


def require_runnable(loop: LoopFile, writes: bool) -> None:
    """All that needs no server."""
    if reasons := "; ".join(_reasons_not_to_write(loop)):
        if writes:
            raise ValueError(f"this loop may not write: {reasons}")
        warnings.warn(f"--write would be refused: {reasons}", stacklevel=1)
    if loop.period is None:
        raise ValueError("it needs period, the seconds between two samples")
    if "url" not in loop.server:
        raise ValueError("[server] needs url")
    aims = {"setpoint", "y_min", "y_max"}
    if loop.kind != "test" and not any(aims & section.keys() for section in loop.outputs.values()):
        raise ValueError("no output has a setpoint or a limit, so there is nothing to control")
    for path in (loop.log, loop.checkpoint):
        if path.is_dir() or not path.parent.is_dir():
            raise ValueError(f"cannot write {path}: it must be a file, in a folder that exists")


def doubts(loop: LoopFile, scan: Scan) -> Iterator[str]:
    """Settings that are at odds with each other, with the model or with the plant as it is now."""
    yield from wrong_sign(loop)
    for (name, section), u in zip(loop.inputs.items(), scan.inputs, strict=True):
        if u < section.get("u_min", -math.inf) or u > section.get("u_max", math.inf):
            yield f"input {name!r} is now at {u:g}, outside its limits"
    for (name, section), setpoint in zip(loop.outputs.items(), scan.setpoints, strict=True):
        low, high = section.get("y_valid", _NO_RANGE)
        for limit, sign, side in (("y_min", -1, "below"), ("y_max", 1, "above")):
            if not math.isfinite(value := section.get(limit, math.nan)):
                continue
            if sign * (setpoint - value) > 0:
                yield f"the set-point of {name!r} is {setpoint:g}, {side} its {limit} of {value:g}"
            if not low <= value <= high:
                yield f"{limit} of {name!r} is outside y_valid, so no reading can show it passed"
        if setpoint < low or setpoint > high:
            yield f"the set-point of {name!r} is {setpoint:g}, where y_valid rejects its reading"


def wrong_sign(loop: LoopFile) -> Iterator[str]:
    from dpcfast.models import reduced_path

    model, gain = loop.model, loop.tuning.get("gain")
    if model is None or gain is None:
        return
    [input_], [output] = loop.inputs, loop.outputs
    path = model.output_names_.index(output), model.input_names_.index(input_)
    with contextlib.suppress(ValueError, dpc.DivergenceError):  # the path has no plain gain
        if gain * (own := reduced_path(model, *path).gain) < 0:
            yield (
                f"the PID's gain is {gain:g}, but the model's is {own:.3g}: with opposite signs, "
                f"the PID drives {output!r} away from its set-point"
            )

"""The loop file that `dpcfast fit` starts for a model, with the tags that `dpcfast serve` has."""

import os
from pathlib import Path

import numpy as np

import dpcfast as dpc
from dpcfast.cli._toml import key, quoted
from dpcfast.data import replacing
from dpcfast.loop import DEFAULT_PORT, own_identity

SWITCH, HEARTBEAT, STATUS = "dpcfast.switch", "dpcfast.heartbeat", "dpcfast.status"
_MOVES_ACROSS_THE_RANGE = 10

_TOP = """\
# A control loop for `dpcfast run`, which only advises unless it is given --write.
# As it stands, it fits `dpcfast serve` on the same model. For your plant, put in its server, tags
# and limits, and try them with `dpcfast run --check`. Paths start from this file's folder.

model = {model}
controller = "mpc"  # or "pid", for one input and one output
{period}
log = {log}
checkpoint = {checkpoint}  # a restart goes on from it

[server]
url = "opc.tcp://127.0.0.1:{port}"
# The connection is signed and encrypted, and only a server with this certificate is trusted.
server_certificate = {certificate}
# user = "operator"  # the password comes from the environment variable DPCFAST_PASSWORD

[tags]  # each of these is optional
switch = {switch}  # the operator's: inputs are written only while it is on
heartbeat = {heartbeat}  # changes at every sample; take over when it stops
status = {status}

# [mpc]
# speed = 1  # 0.5 is gentler, and 2 is faster

# The limits below are only the range of the plant test, and a tenth of it: put in your own.
# If an input is measured but not yours to move, rename its section to [disturbances.NAME], and
# keep only its tag.
"""
_INPUT = """
[inputs.{name}]
tag = {tag}
u_min = {low!r}
u_max = {high!r}
du_max = {move!r}  # in one sample
u0 = {start!r}  # where exported code starts; a running loop reads the tag
"""
_OUTPUT = """
[outputs.{name}]
tag = {tag}
setpoint = {setpoint}  # a tag or a number; with none, only the limits count
# setpoint_valid = [{low:.4g}, {high:.4g}]  # a set-point outside this is not followed
# y_min = {low:.4g}
# y_max = {high:.4g}
"""


def served_node(name: str) -> str:
    return f"ns=2;s={name}"


def setpoint_of(output: str) -> str:
    return f"{output}.setpoint"


def _from_home(path: Path) -> str:
    is_at_home = path.is_relative_to(Path.home())
    return ("~" / path.relative_to(Path.home()) if is_at_home else path).as_posix()


def as_seen_from(loop_file: Path, path: Path) -> str:
    """In quotes, and with forward slashes, so that the file serves on any system."""
    try:
        return quoted(Path(os.path.relpath(path.resolve(), loop_file.resolve().parent)).as_posix())
    except ValueError:  # it is on another drive
        return quoted(path.resolve().as_posix())


def _rounded(value: float, digits: int) -> float:
    return float(f"{value:.{digits}g}")


def write_starter(path: Path, model: "dpc.Model", model_path: Path) -> None:
    def tag(name: str) -> str:
        return quoted(served_node(name))

    text = _TOP.format(
        model=as_seen_from(path, model_path),
        period=f"period = {_rounded(model.dt_, 12)!r}  # seconds; it must be the model's"
        if model.dt_
        else "# period = 1  # seconds; the log had no times, so fit again with --dt before writing",
        log=quoted(f"{path.stem}-log.csv"),
        checkpoint=quoted(f"{path.stem}-checkpoint.npz"),
        port=DEFAULT_PORT,
        certificate=quoted(_from_home(own_identity("server")[0])),
        switch=tag(SWITCH),
        heartbeat=tag(HEARTBEAT),
        status=tag(STATUS),
    )
    channels, means = model._fitted_channels(), model._mean_training_input()
    for name, tested, mean in zip(channels.input_names, channels.tested, means, strict=True):
        low, high = (_rounded(end, 12) for end in tested)
        text += _INPUT.format(
            name=key(name),
            tag=tag(name),
            low=low,
            high=high,
            move=_rounded((high - low) / _MOVES_ACROSS_THE_RANGE, 2),
            start=float(np.clip(_rounded(mean, 6), low, high)),
        )
    scaling = channels.outputs
    for name, low, span in zip(channels.output_names, scaling.low, scaling.span, strict=True):
        text += _OUTPUT.format(
            name=key(name), tag=tag(name), setpoint=tag(setpoint_of(name)), low=low, high=low + span
        )
    with replacing(path) as file:
        file.write(text.encode())

"""`dpcfast serve`: a built-in plant or a saved model as an OPC UA server."""

import argparse
import warnings
from pathlib import Path
from typing import Any

import numpy as np

import dpcfast as dpc
from dpcfast import _checks
from dpcfast.cli._common import load_model, print_table
from dpcfast.cli._starter import HEARTBEAT, STATUS, SWITCH, served_node, setpoint_of
from dpcfast.loop import DEFAULT_PORT, SERVE_SPEED, is_loopback, require_asyncua

SUMMARY = "Simulate a built-in plant or a saved model as an OPC UA server, to rehearse a loop."

_CLASSES = ("GasLiftWell", "GasLiftNetwork", "Riser", "WellsAndRiser", "VanDeVusse")
_PUBLISHED = ("wood_berry_column", "high_purity_column")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("plant", metavar="PLANT", help=f"a saved model, or {', '.join(_CLASSES + _PUBLISHED)}")
    add("--host", default="127.0.0.1", help="the address to listen on (default: this machine only)")
    add("--port", type=int, default=DEFAULT_PORT, help="0 takes a free one (default: 4840)")
    add(
        "--faster",
        type=float,
        default=1.0,
        metavar="FACTOR",
        help="run the clock this many times as fast; dpcfast run follows it",
    )
    add(
        "--set",
        nargs="+",
        action="extend",
        default=[],
        metavar="TAG=VALUE",
        help="the first value of an input, a set-point or the switch",
    )
    add(
        "--noise",
        type=float,
        nargs="+",
        default=[0.0],
        metavar="DEVIATION",
        help="on the outputs: one, or one for each (default: none)",
    )


def _source(name: str) -> "dpc.Model | dpc.plants.Plant":
    if Path(name).is_file():
        return load_model(Path(name))
    if name in _CLASSES + _PUBLISHED:
        return getattr(dpc.plants, name)() if name in _CLASSES else dpc.plants.published(name)
    raise ValueError(f"{name} is no file, nor one of {', '.join(_CLASSES + _PUBLISHED)}")


def run(options: argparse.Namespace) -> dict[str, Any]:
    require_asyncua()
    from dpcfast.cli._serving import assignment, serve
    from dpcfast.loop import Simulator

    faster = _checks.number("--faster", options.faster, above=0)
    _checks.integer("--port", options.port, least=0, most=65535)
    source = _source(options.plant)
    is_model, stepper = isinstance(source, dpc.Model), source.stepper()
    inputs, outputs = stepper.input_names, stepper.output_names
    settable = [*inputs, *map(setpoint_of, outputs), SWITCH]
    if len(set(names := [*settable, *outputs, HEARTBEAT, STATUS, SERVE_SPEED])) < len(names):
        raise ValueError(f"the tags would not have distinct names: {names}")
    given = dict(assignment(text, settable) for text in options.set)

    rest = source._mean_training_input() if isinstance(source, dpc.Model) else source.inputs
    u0 = [given.get(name, value) for name, value in zip(inputs, rest.tolist(), strict=True)]
    if given.keys() & set(inputs):
        stepper = source.stepper(u0)
    tags = dict(zip(settable, [*u0, *stepper.output().tolist(), True], strict=True))
    tags |= given | {HEARTBEAT: 0, STATUS: "stopped"}
    deviation = options.noise[0] if len(options.noise) == 1 else options.noise
    noise = _checks.per_channel("--noise", deviation, len(outputs), least=0)
    reach = getattr(source, "input_min", -np.inf), getattr(source, "input_max", np.inf)
    if not is_loopback(options.host):
        warnings.warn(f"anyone who reaches {options.host} can write to this server", stacklevel=1)

    print(
        f"Simulating {'the model ' * is_model}{source!r}, with a sample every "
        f"{(stepper.dt or 1) / faster:g} s"
    )
    shown = tags | dict(zip(outputs, stepper.output().tolist(), strict=True))
    print_table(
        ["Tag", "First value"],
        [[served_node(n), v if type(v) is float else str(v).lower()] for n, v in shown.items()],
    )
    simulator = Simulator(stepper, tags, reach, noise, faster)
    url = serve(simulator, options.host, options.port, settable)
    return {"url": url, "samples": simulator.n_samples}

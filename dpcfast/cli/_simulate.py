"""`dpcfast simulate`: a saved model run on a log's inputs."""

import argparse
from pathlib import Path
from typing import Any

import numpy as np

from dpcfast import _checks
from dpcfast.cli._common import add_reading, load_model, log_summary, read_log
from dpcfast.cli._destination import add_destinations, destination, is_among
from dpcfast.cli._scoring import print_scores
from dpcfast.data import write_table

SUMMARY = "Run a saved model on a log's inputs, and score it where the log has the outputs."

_SAME_SAMPLE_TIME = 0.02


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", type=Path, metavar="MODEL", help="a saved model")
    parser.add_argument("file", type=Path, metavar="FILE", help="a log with its inputs")
    for flag in ("--inputs", "--outputs"):
        parser.add_argument(
            flag,
            nargs="+",
            action="extend",
            metavar="COLUMN",
            help=f"in the order of the model's {flag[2:]} (default: their own names)",
        )
    parser.add_argument(
        "--horizon",
        type=int,
        metavar="SAMPLES",
        help="restart from the measurements this often (default: never)",
    )
    add_reading(parser)
    add_destinations(parser, save="the run as CSV (default: FILE's name with -simulated.csv)")


def _columns(flag: str, given: list[str] | None, own: tuple[str, ...]) -> list[str]:
    if given and len(given) != len(own):
        raise ValueError(f"{flag} must name a column for each of {list(own)}, got {given}")
    return given or list(own)


def run(options: argparse.Namespace) -> dict[str, Any]:
    from dpcfast.models import run_along

    horizon = (
        options.horizon
        if options.horizon is None
        else _checks.integer("--horizon", options.horizon)
    )
    path = destination(options.save, Path(f"{options.file.stem}-simulated.csv"), options.force)
    if is_among(path, [options.file, options.model]):
        raise ValueError("MODEL, FILE and --save must be different files")
    model = load_model(options.model)
    record = read_log(
        options,
        _columns("--inputs", options.inputs, model.input_names_),
        _columns("--outputs", options.outputs, model.output_names_),
        outputs_optional=not options.outputs,
    )
    if model.dt_ and record.dt and abs(record.dt / model.dt_ - 1) > _SAME_SAMPLE_TIME:
        raise ValueError(
            f"the log's samples are {record.dt:g} s apart, and the model's {model.dt_:g} s; "
            f"add --resample --dt {model.dt_:g}"
        )
    is_measured = np.count_nonzero(~np.isnan(record.y), axis=0) > 0
    if horizon and not is_measured.any():
        raise ValueError("--horizon restarts from measured outputs, and the log has none")

    simulated = run_along(model, record, horizon)
    found = print_scores(record, simulated) if is_measured.any() else {}
    measured_names = [n for n, has in zip(record.output_names, is_measured, strict=True) if has]
    names = [*record.input_names, *measured_names, *(f"{n} simulated" for n in record.output_names)]
    write_table(
        path, names, np.hstack([record.u, record.y[:, is_measured], simulated]), record.time
    )
    print(f"Saved the run to {path}")
    return {"log": log_summary(record), "model": repr(model), "scores": found, "saved": path}

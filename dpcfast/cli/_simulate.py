"""`dpcfast simulate`: a saved model run on a log's inputs."""

import argparse
from pathlib import Path
from typing import Any

import numpy as np

from dpcfast import _checks
from dpcfast.cli._common import add_model_and_log, load_model, log_summary, read_log_of
from dpcfast.cli._destination import add_destinations, destination, is_among
from dpcfast.cli._scoring import print_scores
from dpcfast.data import write_table

SUMMARY = "Run a saved model on a log's inputs, and score it where the log has the outputs."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_model_and_log(parser, "a log with its inputs")
    parser.add_argument(
        "--horizon",
        type=int,
        metavar="SAMPLES",
        help="restart from the measurements this often (default: never)",
    )
    add_destinations(parser, save="the run as CSV (default: FILE's name with -simulated.csv)")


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
    record = read_log_of(model, options, outputs_optional=not options.outputs)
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

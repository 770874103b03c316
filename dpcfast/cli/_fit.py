"""`dpcfast fit`: from a CSV log to a saved model."""

import argparse
from pathlib import Path

import numpy as np

import dpcfast as dpc
from dpcfast import _checks
from dpcfast.cli._common import add_log, print_rows_read
from dpcfast.cli._destination import add_destinations, destination, is_among
from dpcfast.data._record import stretches

SUMMARY = "Fit a model to a CSV log, report its free-run error on held-out rows, and save it."

_MOST_START_ROWS = 50


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_log(parser)
    parser.add_argument(
        "--holdout",
        type=float,
        default=0.3,
        metavar="SHARE",
        help="the last rows, kept for the report (default: 0.3)",
    )
    parser.add_argument(
        "--units", type=int, default=300, help="the reservoir's size (default: 300)"
    )
    parser.add_argument(
        "--feedthrough", action="store_true", help="an input affects the outputs in its own row"
    )
    parser.add_argument(
        "--no-tune", action="store_true", help="take the default options: one fit, not dozens"
    )
    parser.add_argument("--seed", type=int, default=0, help="for the reservoir")
    add_destinations(parser, save="the model (default: FILE's name with .npz, in this folder)")


def _free_run(model: "dpc.Model", record: "dpc.Record") -> tuple[np.ndarray, np.ndarray]:
    """Measured and simulated outputs. A stretch's first rows set the state and are not scored."""
    measured, simulated = record.y.copy(), np.full(record.y.shape, np.nan)
    for rows in stretches(record.u):
        u, y = record.u[rows], record.y[rows]
        is_whole = ~np.isnan(y[: min(_MOST_START_ROWS, len(y) // 5)]).any(axis=1)
        known = int(np.logical_and.accumulate(is_whole).sum())
        simulated[rows][known:] = model.simulate(u, y_start=y[:known])[known:]
    measured[np.isnan(simulated)] = np.nan
    return measured, simulated


def _report(model: "dpc.Model", held_out: "dpc.Record") -> None:
    measured, simulated = _free_run(model, held_out)
    width = max(map(len, ("output", *held_out.output_names)))
    print(f"Free run on the last {len(held_out)} rows, which the fit did not see:")
    print(f"  {'output':<{width}}  {'RMSE':>10}  {'R2':>7}")
    for name, y, y_hat in zip(held_out.output_names, measured.T, simulated.T, strict=True):
        if np.isnan(y).all():
            print(f"  {name:<{width}}  has no values there")
            continue
        error, fit = dpc.rmse(y, y_hat)[0], dpc.r_squared(y, y_hat)[0]
        warning = "  no better than a constant" if fit <= 0 else ""
        print(f"  {name:<{width}}  {error:>10.4g}  {fit:>7.3f}{warning}")


def run(options: argparse.Namespace) -> None:
    holdout = _checks.number("--holdout", options.holdout, above=0, below=1)
    record = dpc.read_record(options.file, options.inputs, options.outputs, dt=options.dt)
    path = destination(options.save, Path(f"{options.file.stem}.npz"), options.force)
    if is_among(path, [options.file]):
        raise ValueError(f"{path} is the log itself; save the model to another file")
    print_rows_read(record)

    training, held_out = record.split(1 - holdout)
    fixed = {"n_units": options.units, "feedthrough": options.feedthrough, "seed": options.seed}
    print(f"{'Fitting' if options.no_tune else 'Tuning'} on the first {len(training)}", flush=True)
    model = dpc.ESN(**fixed).fit(training) if options.no_tune else dpc.tune_esn(training, **fixed)
    print(f"  {model!r}, ridge {model.ridge_:g}")
    _report(model, held_out)

    dpc.ESN(**model.options).fit(record).save(path)
    print(f"Refitted on all rows and saved the model to {path}")

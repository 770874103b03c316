"""`dpcfast design`: from a guess at the gain to the signals of a plant test."""

import argparse
from pathlib import Path
from typing import Any

import numpy as np

import dpcfast as dpc
from dpcfast import _checks
from dpcfast.cli._common import add_confidence, add_known, print_notes, print_table, read_known
from dpcfast.cli._destination import add_destinations, destination, is_among, plot_destination
from dpcfast.cli._reading_flags import add_dialect, dialect_of
from dpcfast.data import write_table
from dpcfast.reading import Matrix, read_matrix

SUMMARY = "Design the inputs of a plant test from a guess at the gain, and save them as CSV."

_DEFAULT_SAMPLES, _MOST_SAMPLES = 500, 10**6
_MARGIN = 2  # on the predicted length, which half of all tests or more exceed


def add_arguments(parser: argparse.ArgumentParser) -> None:
    def add_numbers(flag: str, what: str) -> None:
        parser.add_argument(flag, type=float, nargs="+", metavar="X", help=what)

    parser.add_argument(
        "file",
        type=Path,
        metavar="GAIN",
        help="CSV or xlsx: a row for each output, a column for each input",
    )
    add_numbers(
        "--input-peak",
        "hard limits on the distance from --u0: one, or one for each input; inf for none",
    )
    add_numbers("--output-peak", "likewise for the outputs' predicted change")
    add_numbers("--input-variance", "limits on the inputs' variances, given likewise")
    add_numbers("--output-variance", "likewise for the outputs")
    parser.add_argument(
        "--total-variance", type=float, metavar="X", help="a limit on the sum of the variances"
    )
    parser.add_argument(
        "--output-share",
        type=float,
        metavar="SHARE",
        help="the outputs' weight in that sum, 0 to 1",
    )
    parser.add_argument(
        "--criterion",
        default="ic",
        help="ic (default: the shortest test), d-ic (the best model that can be certified within "
        "--samples), svd, joint, d, a, e, independent or rotated; a gain that is not square takes "
        "d, a, e or independent",
    )
    known = parser.add_mutually_exclusive_group()
    add_known(known)
    known.add_argument("--known-zeros", action="store_true", help="the zeros in GAIN are certain")
    add_numbers("--noise", "the outputs' standard deviations, to predict the test's length")
    add_confidence(parser)
    add_numbers("--time-constant", "in samples: one, or one for each gain, row by row")
    add_numbers("--dead-time", "likewise; with either, the test is dynamic")
    parser.add_argument(
        "--switch-probability",
        type=float,
        metavar="P",
        help="play binary noise, not a PRBS (default for a dynamic test: 0.05)",
    )
    add_numbers("--u0", "the inputs' operating point (default: 0)")
    parser.add_argument(
        "--samples",
        type=int,
        help=f"rows to write (default: twice the predicted length, or {_DEFAULT_SAMPLES})",
    )
    parser.add_argument("--seed", type=int, default=0, help="for the signals")
    add_destinations(
        parser,
        save="the signals (default: GAIN's name with -signals.csv, in this folder)",
        plot="their plot (default: beside the signals, as .png)",
    )
    add_dialect(parser, table=False)


def _one_or_each(values: list[float] | None) -> float | list[float] | None:
    return values[0] if values and len(values) == 1 else values


def _response(gain: np.ndarray, options: argparse.Namespace) -> np.ndarray:
    if not options.time_constant and not options.dead_time:
        return gain
    times = []
    for flag, values in (
        ("--time-constant", options.time_constant),
        ("--dead-time", options.dead_time),
    ):
        if values and len(values) not in (1, gain.size):
            raise ValueError(f"{flag} takes 1 or {gain.size} numbers, got {len(values)}")
        times.append(np.resize(values or [0.0], gain.shape))
    return dpc.plants.LinearPlant.from_lags(gain, *times).impulse_response()


def _length(design: "dpc.Design", options: argparse.Namespace) -> tuple[int, int | None]:
    """The rows to write, and the predicted length."""
    needed = None
    if options.noise and design._excitation.is_square:
        needed = design.samples_needed(confidence=options.confidence, joint=options.joint)
    if options.samples is not None:
        return _checks.integer("--samples", options.samples, most=_MOST_SAMPLES), needed
    if needed and needed > _MOST_SAMPLES:
        raise ValueError(
            f"at this noise the test would take about {needed:.3g} samples; widen the limits, "
            "or give --samples to write a part of it"
        )
    return min(_MARGIN * needed, _MOST_SAMPLES) if needed else _DEFAULT_SAMPLES, needed


def run(options: argparse.Namespace) -> dict[str, Any]:
    matrix = read_matrix(options.file, dialect=dialect_of(options))
    print_notes(matrix.notes)
    gain = matrix.values
    path = destination(options.save, Path(f"{options.file.stem}-signals.csv"), options.force)
    plot = plot_destination(options.plot, path.with_suffix(".png"), options.force)
    for written, other in ((path, None), (plot, path)):
        if is_among(written, [options.file, options.known, other]):
            raise ValueError(f"{written} is named twice; write to another file")

    known = None
    if options.known:
        known = read_known(options.known, matrix, options.decimal)
    elif options.known_zeros and gain.shape[0] == gain.shape[1]:
        known = dpc.ic.KnownGains.zeros(gain == 0)
    if options.criterion == "d-ic" and (options.samples is None or not options.noise):
        raise ValueError("--criterion d-ic needs --samples and --noise")
    response = _response(gain, options)
    design = dpc.design_experiment(
        response,
        input_peak=_one_or_each(options.input_peak),
        output_peak=_one_or_each(options.output_peak),
        input_variance=_one_or_each(options.input_variance),
        output_variance=_one_or_each(options.output_variance),
        total_variance=options.total_variance,
        output_share=options.output_share,
        criterion=options.criterion,
        known=known,
        noise=_one_or_each(options.noise),
        switch_probability=options.switch_probability,
        n_samples=options.samples if options.criterion == "d-ic" else None,
        confidence=options.confidence,
        joint=options.joint,
    )
    n_samples, needed = _length(design, options)
    u0 = _checks.per_channel("--u0", _one_or_each(options.u0) or 0.0, gain.shape[1])
    signals = design.signals(n_samples, u0=u0, seed=options.seed)
    inputs, outputs = _names(matrix)
    index = design.index if len(inputs) == len(outputs) else None

    print(f"Design {design.criterion!r}" + ("" if design.converged else ", NOT converged"))
    for kind, names, variances, peaks in (
        ("input", inputs, design.input_variance, design.input_peak),
        ("output", outputs, design.output_variance, design.output_peak),
    ):
        print_table([kind, "variance", "peak +/-"], zip(names, variances, peaks, strict=True))
    if needed:
        print(f"Predicted test length: {needed} samples; allow for more")
        if n_samples < needed:
            print(f"{n_samples} samples are too few for a certificate")
    elif index is not None:
        print(f"Index {index:.4g} at radius 1; give --noise to predict the test's length")
    if response.ndim == 3:
        print(f"Play a row each sample, and check the log with: certify --lags {len(response)}")
    else:
        print("Hold each row until the plant settles, and log the settled outputs beside it")
        if options.output_peak:
            print("The peaks are of settled outputs; give --time-constant to limit the transients")

    design.plot(plot, signals=signals, u0=u0, input_names=inputs, output_names=outputs)
    write_table(path, inputs, signals)
    print(f"Saved {n_samples} samples to {path}, and their plot to {plot}")
    return {
        "inputs": list(inputs),
        "outputs": list(outputs),
        "criterion": design.criterion,
        "converged": bool(design.converged),
        "index": index,
        "input_variance": design.input_variance.tolist(),
        "output_variance": design.output_variance.tolist(),
        "input_peak": design.input_peak.tolist(),
        "output_peak": design.output_peak.tolist(),
        "samples_needed": needed,
        "samples": n_samples,
        "lags": len(response) if response.ndim == 3 else 0,
        "notes": list(matrix.notes),
        "saved": str(path),
        "plot": str(plot),
    }


def _names(matrix: Matrix) -> tuple[tuple[str, ...], tuple[str, ...]]:
    p, m = matrix.values.shape
    return (
        _checks.names("the inputs' names", matrix.input_names, m, "u"),
        _checks.names("the outputs' names", matrix.output_names, p, "y"),
    )

"""`dpcfast certify`: from a test's log to a verdict on integral controllability."""

import argparse
from typing import Any

import numpy as np

import dpcfast as dpc
from dpcfast.cli._common import (
    add_confidence,
    add_known,
    add_log,
    log_summary,
    print_table,
    read_known,
    read_log,
)
from dpcfast.reading import Matrix

SUMMARY = "Estimate the gain from a test's log, and say whether it is fit for integral control."


def _lags(text: str) -> int | str:
    try:
        return text if text == "auto" else int(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is neither a whole number nor auto") from None


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_log(parser)
    parser.add_argument(
        "--other-inputs",
        nargs="+",
        action="extend",
        default=[],
        metavar="COLUMN",
        help="those that moved too, but will not control these outputs",
    )
    parser.add_argument(
        "--lags",
        type=_lags,
        default=0,
        metavar="SAMPLES",
        help="the plant's settling time, or auto to find it from the log (default: 0, for a log "
        "whose rows are steady states)",
    )
    parser.add_argument(
        "--feedthrough", action="store_true", help="with --lags: an input acts in its own row too"
    )
    parser.add_argument(
        "--no-offset", action="store_true", help="the log holds deviations from a known rest"
    )
    add_known(parser)
    add_confidence(parser)


def _print_gain(estimate: "dpc.ic.GainEstimate") -> None:
    print(f"Gain +/- standard error, from {estimate.n_samples} samples:")
    rows = []
    for i, name in enumerate(estimate.output_names):
        pairs = zip(estimate.gain[i], estimate.standard_error[i], strict=True)
        cells = [f"{gain:.4g} +/- {error:.2g}" if error else f"{gain:.4g}" for gain, error in pairs]
        rows.append([name, *cells, estimate.noise[i]])
    print_table(["", *estimate.input_names, "noise"], rows)
    for name, colour in zip(estimate.output_names, estimate.colour, strict=True):
        if colour > 1:
            print(f"To allow for slow noise, the uncertainty of {name} is widened by {colour:.3g}")
    if estimate.has_trend:
        print("A steady drift of the outputs was fitted too")


def _print_verdict(estimate: "dpc.ic.GainEstimate") -> None:
    if estimate.doubt:
        doubt = estimate.doubt.replace("; raise lags", "; raise --lags")
        print(f"Verdict: NOT PROVEN; {doubt.replace('; set feedthrough', '; add --feedthrough')}")
        return
    proof = estimate.certify()
    kind = "exact" if proof.exact else f"a bound; the worst plant found has {proof.worst_index:.4g}"
    print(f"Index: {proof.index:.4g} ({kind}); it must be below 1")
    if estimate.known is None:
        print(f"Published J, for comparison: {proof.published_index:.4g}")
    further = estimate.samples_to_go()
    print("Further samples needed: " + (f"about {further}, of the same inputs" if further else "0"))
    print(f"Verdict: {proof}")


def run(options: argparse.Namespace) -> dict[str, Any]:
    inputs = [*options.inputs, *options.other_inputs]
    record = read_log(options, inputs, options.outputs, steady_states=options.lags == 0)
    known, chosen = None, record.input_names[: len(options.inputs)]
    if options.known:
        shape = (len(record.output_names), len(chosen))
        layout = Matrix(options.file, np.zeros(shape), chosen, record.output_names)
        known = read_known(options.known, layout, options.decimal)
    estimate = dpc.ic.estimate_gain(
        record,
        inputs=chosen,
        known=known,
        lags=options.lags,
        feedthrough=options.feedthrough,
        offset=not options.no_offset,
        confidence=options.confidence,
        joint=options.joint,
    )
    if options.lags == "auto":
        print(f"Lags chosen from the log: {estimate.lags}")
    _print_gain(estimate)
    print(
        f"Confidence: {100 * options.confidence:g} % " + ("jointly" if options.joint else "a row")
    )
    _print_verdict(estimate)
    proof = None if estimate.doubt else estimate.certify()
    return {
        "log": log_summary(record),
        "inputs": list(estimate.input_names),
        "outputs": list(estimate.output_names),
        "samples": estimate.n_samples,
        "gain": estimate.gain.tolist(),
        "standard_error": estimate.standard_error.tolist(),
        "noise": estimate.noise.tolist(),
        "confidence": options.confidence,
        "joint": options.joint,
        "holds": bool(proof),
        "doubt": estimate.doubt,
        "assumptions": list(estimate.assumptions),
        "lags": estimate.lags,
        "index": None if proof is None else proof.index,
        "exact": None if proof is None else bool(proof.exact),
        "samples_to_go": None if proof is None else estimate.samples_to_go(),
    }

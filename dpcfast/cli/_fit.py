"""`dpcfast fit`: from a plant's log to the best model, and a report on it."""

import argparse
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import dpcfast as dpc
from dpcfast import _checks
from dpcfast.cli._common import add_log, log_summary, read_log
from dpcfast.cli._destination import add_destinations, destination, is_among
from dpcfast.cli._scoring import print_scores
from dpcfast.report._html import OPENING

SUMMARY = "Find the best model of a log, test it on held-out rows, and save it with a report."

_SEARCH_FLAGS = ("models", "horizon", "dead_time", "time_budget", "jobs", "cluster")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_log(parser)
    parser.add_argument(
        "--holdout",
        type=float,
        default=0.3,
        metavar="SHARE",
        help="the last rows, kept for the test (default: 0.3)",
    )
    add_destinations(
        parser,
        save="the model (default: FILE's name with .npz, in this folder)",
        report="the HTML report (default: the model's name with -report.html)",
    )
    parser.add_argument("--no-report", action="store_true", help="write none")

    search = parser.add_argument_group("the search").add_argument
    search("--models", nargs="+", choices=["subspace", "narmax", "esn"], help="(default: all)")
    search("--horizon", type=int, metavar="SAMPLES", help="score this far ahead, not the free run")
    search(
        "--feedthrough",
        action=argparse.BooleanOptionalAction,
        help="whether an input affects the outputs in its own row (default: searched)",
    )
    search(
        "--dead-time",
        type=int,
        nargs="+",
        metavar="SAMPLES",
        help="one, or one for each input (default: searched)",
    )
    search("--time-budget", type=float, metavar="SECONDS", help="start no candidate after this")
    search("--jobs", type=int, metavar="N", help="processes (default: one for each core)")
    search("--cluster", metavar="ADDRESS", help="run it on this Dask scheduler's workers")
    search("--seed", type=int, default=0, help="for the reservoirs")

    single = parser.add_argument_group("one echo state network, in place of the search")
    single.add_argument("--units", type=int, help="tune one of this size")
    single.add_argument("--no-tune", action="store_true", help="fit one with the default options")


@contextmanager
def _cluster(address: str | None) -> Iterator[None]:
    if address is None:
        yield
        return
    import joblib

    try:
        from distributed import Client
    except ImportError:
        raise ValueError("--cluster needs Dask: pip install 'dask[distributed]'") from None
    with Client(address), joblib.parallel_config("dask"):
        yield


def _searched(options: argparse.Namespace, training: "dpc.Record") -> "dpc.Identification":
    print(f"Searching on the first {len(training)}", flush=True)
    delays = options.dead_time
    with _cluster(options.cluster), warnings.catch_warnings(action="ignore", category=UserWarning):
        search = dpc.identify(
            training,
            **({"families": options.models} if options.models else {}),
            horizon=options.horizon,
            feedthrough=options.feedthrough,
            dead_time=delays[0] if delays and len(delays) == 1 else delays,
            time_budget=options.time_budget,
            jobs=options.jobs,
            seed=options.seed,
        )
    print(repr(search) + ("" if search.is_complete else "; the time budget cut the search short"))
    return search


def _single_esn(options: argparse.Namespace, training: "dpc.Record") -> "dpc.ESN":
    fixed = {"feedthrough": bool(options.feedthrough), "seed": options.seed}
    fixed |= {} if options.units is None else {"n_units": options.units}
    print(f"{'Fitting' if options.no_tune else 'Tuning'} on the first {len(training)}", flush=True)
    model = dpc.ESN(**fixed).fit(training) if options.no_tune else dpc.tune_esn(training, **fixed)
    print(f"  {model!r}, ridge {model.ridge_:g}")
    return model


def _destinations(options: argparse.Namespace) -> tuple[Path, Path | None]:
    path = destination(options.save, Path(f"{options.file.stem}.npz"), options.force)
    if is_among(path, [options.file]):
        raise ValueError(f"{path} is the log itself; save the model to another file")
    if options.no_report:
        if options.report:
            raise ValueError("give one of --report and --no-report")
        return path, None
    default = path.with_name(f"{path.stem}-report.html")
    # Unless it is named, the only file that a report may replace is another report.
    may_replace = options.force and (options.report is not None or _is_report(default))
    report = destination(options.report, default, may_replace)
    if is_among(report, [options.file, path]):
        raise ValueError("FILE, --save and --report must be different files")
    return path, report


def _is_report(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(len(OPENING)) == OPENING.encode()


def _tested(
    model: "dpc.Model", held_out: "dpc.Record", horizon: int | None, doubts: list[str]
) -> dict[str, Any]:
    from dpcfast.models._replay import run_along

    try:
        simulated = run_along(model, held_out, horizon)
    except dpc.DivergenceError:
        doubts.append("the model diverged on the held-out rows; it is not fit for control")
        return {}
    kind = f"{horizon}-step prediction" if horizon else "Free run"
    print(f"{kind} on the last {len(held_out)} rows, which the fit did not see:")
    found = print_scores(held_out, simulated)
    if poor := [repr(name) for name, score in found.items() if score["r_squared"] <= 0]:
        doubts.append(
            f"on the held-out rows the model is no better than the mean of {', '.join(poor)}"
        )
    return found


def run(options: argparse.Namespace) -> dict[str, Any]:
    from dpcfast.report._report import Report
    from dpcfast.search._identify import refit_to_more

    holdout = _checks.number("--holdout", options.holdout, above=0, below=1)
    is_single = options.no_tune or options.units is not None
    if is_single and (given := [f for f in _SEARCH_FLAGS if getattr(options, f) is not None]):
        flag = given[0].replace("_", "-")
        raise ValueError(f"--{flag} is for the search, which --units and --no-tune turn off")
    path, report = _destinations(options)
    record = read_log(options, options.inputs, options.outputs)
    training, held_out = record.split(1 - holdout)

    search = None if is_single else _searched(options, training)
    tested = _single_esn(options, training) if search is None else search.best
    doubts = list(search.warnings) if search else []
    test = _tested(tested, held_out, options.horizon, doubts)

    model = refit_to_more(search, training, record) if search else tested._unfitted().fit(record)
    if model is None:
        doubts.append("a refit to all rows ran badly, so the saved model is the one tested")
    for doubt in doubts:
        warnings.warn(doubt, UserWarning, stacklevel=1)
    (model or tested).save(path)
    print(f"{'Refitted on all rows and saved' if model else 'Saved'} the model to {path}")
    if report:
        title = f"A model of {options.file.name}"
        Report(title, model or tested, tested, record, held_out, search, doubts).write(report, path)
        print(f"Saved the report to {report}")
    return {
        "log": log_summary(record),
        "model": repr(model or tested),
        "ranking": [_described(candidate) for candidate in search.ranking] if search else [],
        "is_complete": search.is_complete if search else True,
        "test": test,
        "saved": path,
        "report": report,
    }


def _described(candidate: "dpc.Candidate") -> dict[str, Any]:
    return vars(candidate) | {"model": repr(candidate.model), "family": candidate.family}

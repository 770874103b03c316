"""`dpcfast fit`: from a plant's log to the best model, and a report on it."""

import argparse
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import dpcfast as dpc
from dpcfast import _checks
from dpcfast.cli._common import add_log, log_summary
from dpcfast.cli._destination import add_destinations, destination, is_among
from dpcfast.cli._experiments import read_experiments
from dpcfast.cli._knowledge import SIGN_FLAGS, add_knowledge, periods_of, signs_of
from dpcfast.cli._loop_settings import print_loop_settings
from dpcfast.cli._scoring import print_grades, print_scores
from dpcfast.cli._starter import write_starter
from dpcfast.report import OPENING

if TYPE_CHECKING:
    from dpcfast.audit import Screening

SUMMARY = "Find the best model of a log, test it on held-out rows, and save it with a report."

_LEAST_RANGE = 0.1  # of an input's, which the rows that are fitted must cover
_FAILED = (
    "the model failed its test. Put the loop in manual, and log a few steps up and down that move "
    "the output well beyond its noise and drift"
)
_SEARCH_FLAGS: tuple[str, ...] = (
    "models",
    "horizon",
    "dead_time",
    "time_budget",
    "jobs",
    "cluster",
)
_SEARCH_FLAGS += ("settling_time", *SIGN_FLAGS)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_log(parser)
    parser.add_argument(
        "more_files", type=Path, nargs="*", metavar="FILE", help="more experiments on the plant"
    )
    parser.add_argument(
        "--holdout",
        type=float,
        default=0.3,
        metavar="SHARE",
        help="the last rows, kept for the test; 0 fits all (default: 0.3)",
    )
    add_destinations(
        parser,
        save="the model (default: FILE's name with .npz, in this folder)",
        report="the HTML report (default: the model's name with -report.html)",
    )
    parser.add_argument("--no-report", action="store_true", help="write none")
    parser.add_argument(
        "--loop", type=Path, metavar="PATH", help="start a loop file there, for dpcfast run"
    )

    search = parser.add_argument_group("the search").add_argument
    search(
        "--models",
        nargs="+",
        choices=["process", "arx", "subspace", "narmax", "esn", "neural"],
        help="(default: all)",
    )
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
    search("--seed", type=int, default=0, help="for the networks' random weights")

    add_knowledge(parser)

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


def _searched(
    options: argparse.Namespace, screening: "Screening", rows: str
) -> "dpc.Identification":
    from dpcfast.grading import GradeWarning

    delays, signs = options.dead_time, signs_of(options, screening.records[0])
    print(f"Searching on {rows}", flush=True)
    with _cluster(options.cluster), warnings.catch_warnings(action="ignore", category=GradeWarning):
        search = dpc.identify(
            screening,
            **({"families": options.models} if options.models else {}),
            horizon=options.horizon,
            feedthrough=options.feedthrough,
            dead_time=delays[0] if delays and len(delays) == 1 else delays,
            signs=signs,
            settling_time=options.settling_time,
            time_budget=options.time_budget,
            jobs=options.jobs,
            seed=options.seed,
        )
    print(repr(search) + ("" if search.is_complete else "; the time budget cut the search short"))
    return search


def _single_esn(options: argparse.Namespace, training: "dpc.Record", rows: str) -> "dpc.ESN":
    fixed = {"feedthrough": bool(options.feedthrough), "seed": options.seed}
    fixed |= {} if options.units is None else {"n_units": options.units}
    print(f"{'Fitting' if options.no_tune else 'Tuning'} on {rows}", flush=True)
    model = dpc.ESN(**fixed).fit(training) if options.no_tune else dpc.tune_esn(training, **fixed)
    print(f"  {model!r}, ridge {model.ridge_:g}")
    return model


def _destinations(options: argparse.Namespace) -> tuple[Path, Path | None]:
    path = destination(options.save, Path(f"{options.file.stem}.npz"), options.force)
    logs = [options.file, *options.more_files]
    if is_among(path, logs):
        raise ValueError(f"{path} is the log itself; save the model to another file")
    if options.no_report:
        if options.report:
            raise ValueError("give one of --report and --no-report")
        return path, None
    default = path.with_name(f"{path.stem}-report.html")
    # Unless it is named, the only file that a report may replace is another report.
    may_replace = options.force and (options.report is not None or _is_report(default))
    report = destination(options.report, default, may_replace)
    if is_among(report, [*logs, path]):
        raise ValueError("FILE, --save and --report must be different files")
    return path, report


def _require_new_loop_file(path: Path, others: list[Path | None]) -> None:
    """Even with --force, since it holds limits and tags that a person has put in."""
    if path.is_file():
        raise ValueError(f"{path} exists, and a loop file is never replaced; leave out --loop")
    if is_among(destination(path, path, force=False), others):
        raise ValueError("--save, --report and --loop must be different files")


def _is_report(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(len(OPENING)) == OPENING.encode()


def _tested(
    model: "dpc.Model", held_out: "dpc.Record", horizon: int | None, doubts: list[str]
) -> dict[str, Any]:
    from dpcfast.models import run_along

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


def _split(
    record: "dpc.Record", holdout: float, is_single: bool
) -> tuple["dpc.Record", "dpc.Record | None"]:
    """Nothing is held out of a test that would then show too little, such as a single step."""
    from dpcfast.audit import is_too_short_to_split
    from dpcfast.data import find_feedback

    if not holdout:
        return record, None
    training, held_out = record.split(1 - holdout)
    if is_single:
        return training, held_out
    first, last, whole = (each._input_ranges() for each in (training, held_out, record))
    both_move = (first > _LEAST_RANGE * whole).all() and (last > 0).any()
    if not both_move or is_too_short_to_split([training]):
        return record, None
    feedback = find_feedback([training])
    return (record, None) if feedback and feedback.unexcited else (training, held_out)


def _screened(options: argparse.Namespace) -> "Screening":
    from dpcfast.audit import screened, without_periods

    named = [options.setpoint] if options.setpoint else []
    [record] = without_periods([read_experiments(options, named)], periods_of(options))
    setpoint = record.u[:, -1] if named else None
    if named:
        record = record._with_only(slice(-1))
    return screened([record], setpoint, options.input_before, options.feedthrough)


def _why_not_to_tune(
    model: "dpc.Model",
    screening: "Screening",
    search: "dpc.Identification | None",
    test: dict[str, Any] | None,
) -> str | None:
    """The grade stands in for a final test that is lacking, or that a controller could pass."""
    has_failed = test is not None and min((s["r_squared"] for s in test.values()), default=0) <= 0
    if search and search.is_held_out:
        is_in_doubt = test is None or (search.best._is_linear and not screening.is_a_test)
        has_failed |= is_in_doubt and search.grades[0, 0] in ("poor", "none")
    if isinstance(model, dpc.ProcessModel):  # even the gain's sign may be open
        has_failed |= bool(abs(model.gain_[0, 0]) < 2 * model.standard_errors_["gain"][0, 0])
    return screening.why_not_to_tune or (_FAILED if has_failed else None)


def _warn(doubts: list[str]) -> None:
    for doubt in doubts:
        warnings.warn(doubt, UserWarning, stacklevel=1)


def run(options: argparse.Namespace) -> dict[str, Any]:
    from dpcfast.report import Report
    from dpcfast.search import refit_to_more

    holdout = _checks.number("--holdout", options.holdout, least=0, below=1)
    is_single = options.no_tune or options.units is not None
    if is_single and (given := [f for f in _SEARCH_FLAGS if getattr(options, f) is not None]):
        flag = given[0].replace("_", "-")
        raise ValueError(f"--{flag} is for the search, which --units and --no-tune turn off")
    path, report = _destinations(options)
    if options.loop:
        _require_new_loop_file(options.loop, [path, report])
    screening = _screened(options)
    [record] = screening.records
    _warn(screening.notes)
    training, held_out = _split(record, holdout, is_single)
    rows = f"the first {len(training)}" if held_out else "all rows, with no hold-out"

    first_rows = replace(screening, records=[training], notes=[])
    search = None if is_single else _searched(options, first_rows, rows)
    tested = _single_esn(options, training, rows) if search is None else search.best
    model, test, doubts = tested, {}, list[str]()
    if held_out:
        test = _tested(tested, held_out, search.horizon if search else None, doubts)
        if search is None:
            model = tested._unfitted().fit(record)
        elif whole := refit_to_more(search, training, record):
            search, model = whole, whole.best
        else:
            doubts.append("a refit to all rows ran badly, so the saved model is the one tested")
    elif holdout and search and search.is_held_out:
        doubts.append(
            "the moves of the test do not split in two, so there was no hold-out for a final "
            "test; the ranking's errors are optimistic"
        )
    grades = print_grades(search) if search else None
    _warn([*(search._grading.warnings() if search and search._grading else []), *doubts])
    refusal = _why_not_to_tune(model, screening, search, test if held_out else None)
    settings = print_loop_settings(model, refusal)
    model.save(path)
    print(f"{'Saved' if model is tested else 'Refitted on all rows and saved'} the model to {path}")
    if options.loop:
        write_starter(options.loop, model, path)
        print(f"Started the loop file {options.loop}; put in your plant's tags and limits")
    if report:
        title = f"A model of {', '.join(file.name for file in [options.file, *options.more_files])}"
        doubts = [*screening.notes, *(search.warnings if search else ()), *doubts]
        _warn(Report(title, model, tested, record, held_out, search, doubts).write(report, path))
        print(f"Saved the report to {report}")
    return {
        "log": log_summary(record),
        "model": repr(model),
        "ranking": [_described(candidate) for candidate in search.ranking] if search else [],
        "is_complete": search.is_complete if search else True,
        "test": test,
        "grades": grades,
        **settings,
        "saved": path,
        "report": report,
        "loop": options.loop,
    }


def _described(candidate: "dpc.Candidate") -> dict[str, Any]:
    return vars(candidate) | {"model": repr(candidate.model), "family": candidate.family}

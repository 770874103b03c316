"""`dpcfast classify`: from a table of labelled cases to a PLS-DA model and a fair score."""

import argparse
from pathlib import Path
from typing import Any

import numpy as np

import dpcfast as dpc
from dpcfast.cli._common import print_notes, print_table
from dpcfast.cli._destination import add_destinations, destination, is_among, plot_destination
from dpcfast.cli._reading_flags import add_dialect, dialect_of
from dpcfast.reading import Table, read_numbers

SUMMARY = "Classify the rows of a table by PLS-DA, and score it by nested cross-validation."

_MOST_VARIABLES_SHOWN = 15


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path, metavar="FILE", help="a row for each case")
    parser.add_argument("--label", required=True, metavar="COLUMN", help="the one with the classes")
    for flag, text in (
        ("--variables", "to classify by (default: all the others that hold numbers)"),
        ("--ignore", "to leave out, such as a serial number"),
    ):
        parser.add_argument(
            flag, nargs="+", action="extend", default=[], metavar="COLUMN", help=text
        )
    parser.add_argument(
        "--components", type=int, metavar="N", help="(default: chosen by cross-validation)"
    )
    parser.add_argument(
        "--vip",
        type=float,
        nargs="+",
        default=[0.0],
        metavar="CUTOFF",
        help="select variables by VIP, choosing among these cut-offs (default: 0, which keeps all)",
    )
    parser.add_argument(
        "--min-probability",
        type=float,
        default=0.55,
        metavar="P",
        help="below it a case is unclassified (default: 0.55)",
    )
    parser.add_argument("--folds", type=int, default=10, help="(default: 10)")
    parser.add_argument("--repeats", type=int, default=3, help="with new folds (default: 3)")
    parser.add_argument("--seed", type=int, default=0, help="for the folds")
    add_destinations(parser, save="the model (default: nowhere)", plot="its plots (likewise)")
    add_dialect(parser)


def _cases(options: argparse.Namespace) -> tuple[Any, np.ndarray, list[str]]:
    """The variables and the labels of the rows that have one, and the account of the reading."""
    import pandas

    table = Table(options.file, dialect_of(options))
    label, named = table.find(options.label), [table.find(name) for name in options.variables]
    if label in named:
        raise ValueError(f"column {table.names[label]!r} is both the label and a variable")
    unused, columns = {label, *map(table.find, options.ignore)}, {}
    for column in named or range(len(table.names)):
        if column in unused:
            continue
        name = table.names[table.find(table.names[column])]
        if named or table.holds_numbers(column):
            columns[name] = read_numbers(table, column)
        else:
            table.notes.append(f"Left out {name!r}, which is text")
    if not columns:
        raise ValueError(f"{options.file} has no column of numbers to classify by")
    labels = np.array(["" if table.is_named_missing(cell) else cell for cell in table.cells(label)])
    if unlabelled := int((labels == "").sum()) - len(table.damaged):
        table.notes.append(f"Left out {unlabelled} row(s) with no label")
    return pandas.DataFrame(columns)[labels != ""], labels[labels != ""], table.notes


def _print_data(x: Any, labels: np.ndarray) -> None:
    classes, sizes = np.unique(labels, return_counts=True)
    if len(classes) > max(2, len(labels) / 3):
        raise ValueError(
            f"the label has {len(classes)} different values in {len(labels)} rows; "
            "it must name a few classes"
        )
    counts = ", ".join(f"{size} {name}" for name, size in zip(classes, sizes, strict=True))
    print(f"Read {len(x)} cases ({counts}) of {x.shape[1]} variables")
    if missing := int(x.isna().sum().sum()):
        print(f"{missing} missing cell(s) take their variable's mean")
    if constant := list(x.columns[x.nunique() < 2]):
        print(f"Left out as constant: {', '.join(constant)}")


def _print_model(model: "dpc.PLSDA") -> None:
    print(
        f"Fitted to all cases: {model.n_components_} component(s), {model.selected_.sum()} "
        f"variables, VIP cut-off {model.vip_cutoff_:g}"
    )
    leaders = np.argsort(-model.vip_)[: min(_MOST_VARIABLES_SHOWN, model.selected_.sum())]
    favoured = model.classes_[model.coef_.argmax(axis=0)]
    rows = [[model.feature_names_in_[i], model.vip_[i], favoured[i]] for i in leaders]
    print_table(["variable", "VIP", "more of it favours"], rows)


def run(options: argparse.Namespace) -> dict[str, Any]:
    save = options.save and destination(options.save, options.save, options.force)
    plot = options.plot and plot_destination(options.plot, options.plot, options.force)
    if (save and is_among(save, [options.file, plot])) or (plot and is_among(plot, [options.file])):
        raise ValueError("FILE, --save and --plot must be different files")
    x, labels, notes = _cases(options)
    _print_data(x, labels)
    print_notes(notes)
    model = dpc.PLSDA(
        options.components,
        vip_cutoff=options.vip,
        min_probability=options.min_probability,
        missing="mean",
        folds=options.folds,
        seed=options.seed,
    )
    report = dpc.cross_classify(
        model, x, labels, folds=options.folds, repeats=options.repeats, seed=options.seed
    )
    print(f"Nested cross-validation, {options.folds} folds, {options.repeats} time(s):")
    commonest = report.confusion.sum(axis=1).max() / report.confusion.sum()
    print(
        f"  right {report.right:.1%}, wrong {report.wrong:.1%}, "
        f"unclassified {report.unclassified:.1%}\n"
        f"  right among the classified: {report.accuracy:.1%} "
        f"(the commonest class is {commonest:.1%})"
    )
    shares = report.confusion / report.confusion.sum(axis=1, keepdims=True)
    rows = [
        [name, *(f"{share:.0%}" for share in row)]
        for name, row in zip(report.classes, shares, strict=True)
    ]
    print_table(["true \\ given", *report.classes, "unclassified"], rows)

    _print_model(model.fit(x, labels))
    for path, write in ((save, model.save), (plot, model.plot)):
        if path:
            write(path)
            print(f"Saved {path}")
    return {
        "cases": len(x),
        "variables": list(x.columns),
        "classes": list(map(str, report.classes)),
        "right": report.right,
        "wrong": report.wrong,
        "unclassified": report.unclassified,
        "accuracy": report.accuracy,
        "confusion": report.confusion.tolist(),
        "components": model.n_components_,
        "selected": list(x.columns[model.selected_]),
        "vip": model.vip_.tolist(),
        "notes": notes,
        "saved": save and str(save),
        "plot": plot and str(plot),
    }

"""`dpcfast model`: a model as its matrix of paths, to and from a table."""

import argparse
import zipfile
from pathlib import Path
from typing import Any

import dpcfast as dpc
from dpcfast.cli._common import load_model
from dpcfast.cli._destination import add_destinations, destination, is_among, plot_destination
from dpcfast.cli._reading_flags import add_dialect

SUMMARY = "Print and draw a model's paths, write them as a table, or make a model from a table."

_OF_A_MODEL = ("u0", "tolerance")
_OF_A_TABLE = ("dt", "decimal", "separator", "encoding", "sheet", "skip_rows")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file", type=Path, metavar="FILE", help="a saved model, or a table of paths"
    )
    parser.add_argument(
        "--u0",
        nargs="+",
        type=float,
        metavar="VALUE",
        help="the inputs at which to linearise a model (default: their means in the test)",
    )
    parser.add_argument(
        "--tolerance",
        type=float,
        metavar="SHARE",
        help="how far a path may be from the model's step response (default: 0.02)",
    )
    parser.add_argument(
        "--reference", type=Path, metavar="PATH", help="a saved ARX model, whose bands to draw"
    )
    parser.add_argument("--dt", type=float, metavar="SECONDS", help="a table's sample time")
    add_dialect(parser, table=False)
    add_destinations(
        parser,
        table="the table, as .csv or .xlsx (default for a model: FILE's name with -paths.csv)",
        save="the matrix as a model (default for a table: FILE's name with .npz)",
        plot="the step responses (default: FILE's name with -steps.png)",
    )


def _is_saved(path: Path) -> bool:
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            return "header.npy" in archive.namelist()
    return path.suffix.lower() == ".npz"


def _given(options: argparse.Namespace, names: tuple[str, ...]) -> dict[str, Any]:
    return {name: getattr(options, name) for name in names if getattr(options, name) is not None}


def _destinations(options: argparse.Namespace, is_model: bool) -> dict[str, Path]:
    stem, force = options.file.stem, options.force
    paths = {"plot": plot_destination(options.plot, Path(f"{stem}-steps.png"), force)}
    if options.table or is_model:
        paths["table"] = destination(options.table, Path(f"{stem}-paths.csv"), force)
    if options.save or not is_model:
        paths["saved"] = destination(options.save, Path(f"{stem}.npz"), force)
    others = [options.file, options.reference]
    for path in paths.values():
        if is_among(path, others):
            raise ValueError(f"{path} is named twice; each file needs a name of its own")
        others.append(path)
    return paths


def run(options: argparse.Namespace) -> dict[str, Any]:
    is_model = _is_saved(options.file)
    if wrong := list(_given(options, _OF_A_TABLE if is_model else _OF_A_MODEL)):
        kind = "a saved model" if is_model else "a table"
        raise ValueError(f"{options.file} is {kind}, so leave out --{wrong[0].replace('_', '-')}")
    paths = _destinations(options, is_model)
    reference = options.reference and load_model(options.reference)
    if is_model:
        matrix = load_model(options.file).to_matrix(**_given(options, _OF_A_MODEL))
    else:
        matrix = dpc.ModelMatrix.read_table(options.file, **_given(options, _OF_A_TABLE))
    print(matrix, end="\n\n")

    if "table" in paths:
        matrix.write_table(paths["table"])
        print(f"Wrote the table to {paths['table']}; edit it, and give it to dpcfast model")
    matrix.plot(paths["plot"], reference=reference)
    print(f"Drew the step responses in {paths['plot']}")
    if "saved" in paths:
        matrix.save(paths["saved"])
        print(f"Saved the model to {paths['saved']}")
    return _summary(matrix) | paths


def _summary(matrix: "dpc.ModelMatrix") -> dict[str, Any]:
    options = matrix.options
    paths = [
        {"output": output, "input": name, "formula": str(path), **vars(path)}
        for (output, name), path in options.pop("paths").items()
    ]
    tables = ("gain", "scaled_gain", "relative_gains", "reduction_errors")
    figures = {name: getattr(matrix, f"{name}_") for name in tables}
    return {"paths": paths, **options, **figures, "collinear_outputs": matrix.collinear_outputs()}

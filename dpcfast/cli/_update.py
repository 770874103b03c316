"""`dpcfast update`: a saved model, brought up to date from its loop's log."""

import argparse
from dataclasses import asdict
from pathlib import Path
from typing import Any

import dpcfast as dpc
from dpcfast.cli._common import add_model_and_log, load_model, log_summary, read_log_of
from dpcfast.cli._destination import add_destinations, destination, is_among

SUMMARY = "Find what has changed in a plant from its loop's log, and save the mended model."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_model_and_log(parser, "a log of the loop, such as dpcfast run writes")
    add_destinations(parser, save="the new model (default: MODEL's name with -updated.npz)")


def run(options: argparse.Namespace) -> dict[str, Any]:
    path = destination(options.save, Path(f"{options.model.stem}-updated.npz"), options.force)
    if is_among(path, [options.file, options.model]):
        raise ValueError("MODEL, FILE and --save must be different files")
    model = load_model(options.model)
    record = read_log_of(model, options)
    update = dpc.update_model(model, record.u, record.y)
    print(update)
    if update.changes:
        update.model.save(path)
        print(f"Saved the new model to {path}")
    return {
        "log": log_summary(record),
        "changes": [asdict(each) | {"sentence": each.sentence} for each in update.changes],
        "sticking": update.sticking,
        "saved": path if update.changes else None,
    }

"""`dpcfast test`: a guarded plant test over OPC UA, from a loop file that needs no model."""

import argparse
import re
from pathlib import Path
from typing import Any

import dpcfast as dpc
from dpcfast import _checks
from dpcfast.cli._destination import add_destinations, destination, is_among
from dpcfast.cli._loop_display import Display
from dpcfast.cli._loop_file import LoopFile, read_loop_file
from dpcfast.cli._running import (
    check,
    connected,
    control,
    controller_at,
    controller_of,
    resumed_inputs,
    summary,
    undisturbed,
)
from dpcfast.cli._scoring import print_grades
from dpcfast.cli._starter import as_seen_from
from dpcfast.cli._toml import read_text
from dpcfast.data import replacing
from dpcfast.loop import require_asyncua

SUMMARY = "Test a plant over OPC UA within its limits, and end with a model and a loop file."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", type=Path, metavar="FILE", help="a loop file with step sizes and a section [test]")
    add("--write", action="store_true", help="make the test; without it, only check the file")
    add("--samples", type=int, metavar="N", help="break off after this many; it can be resumed")
    add("--finish", action="store_true", help="fit the test so far, and leave the plant alone")
    add_destinations(
        parser, save="the model, with a report and a loop file beside it (default: FILE-tested.npz)"
    )


def _destinations(loop: LoopFile, options: argparse.Namespace) -> tuple[Path, Path, Path]:
    default = loop.path.with_name(f"{loop.path.stem}-tested.npz")
    model = destination(options.save, default, options.force)
    report = destination(model.with_suffix(".html"), model, options.force)
    # Its paths start from its folder, so it stands beside the file that it copies.
    ready = destination(loop.path.with_name(f"{model.stem}.toml"), model, options.force)
    used = [loop.path, loop.model_path, loop.log, loop.checkpoint]
    if any(is_among(path, used) for path in (model, report, ready)) or model in (report, ready):
        raise ValueError(f"--save would replace a file of the loop; name another than {model}")
    return model, report, ready


def _progress(test: "dpc.GuardedTest") -> str:
    left = test.samples_to_go
    ahead = "." if left is None else f"; about {left * (test.dt or 1) / 3600:.2g} h to go."
    return test._known_so_far().capitalize() + ahead


def _ready_file(loop: LoopFile, path: Path, model: Path) -> str:
    """An old checkpoint would be of the old model."""
    text = read_text(loop.path)
    top, *rest = re.split(r"(?m)(?=^\s*\[)", text, maxsplit=1)
    top = re.sub(r"""(?m)^(?=[ \t]*["']?(model|checkpoint)["']?[ \t]*=)""", "# ", top)
    return f"model = {as_seen_from(path, model)}\n{top}{''.join(rest)}"


def _finish(
    loop: LoopFile, test: "dpc.GuardedTest", paths: tuple[Path, Path, Path]
) -> dict[str, Any]:
    from dpcfast.upkeep import final_model

    path, report, ready = paths
    print(f"Searching for the best model of {len(test.record)} samples", flush=True)
    model, search, record = final_model(test._design, test.record)
    grades = print_grades(search)
    model.save(path)
    with replacing(ready) as file:
        file.write(_ready_file(loop, ready, path).encode())
    dpc.write_report(report, search, record, model_file=path, title=f"The test of {loop.path.name}")
    print(f"Saved the model to {path}, and its report to {report}")
    print(f"Read the report, and then try: dpcfast run {ready}")
    return {
        "grades": grades,
        "is_certified": test.is_certified,
        "saved": path,
        "report": report,
        "loop": ready,
    }


def run(options: argparse.Namespace) -> dict[str, Any]:
    from dpcfast.loop import Checkpoint

    require_asyncua()
    if options.samples is not None:
        _checks.integer("--samples", options.samples)
    loop = read_loop_file(options.file, for_a_test=True)
    paths = _destinations(loop, options)
    if options.finish:
        if not loop.checkpoint.exists():
            raise ValueError(f"there is no test to finish: {loop.checkpoint} does not exist")
        test = controller_at(loop, resumed_inputs(loop))
        Checkpoint(loop.checkpoint, None, test, resume=True).restore(None)
        return _finish(loop, test, paths)
    if not options.write:
        with connected(loop, writes=True) as (plant, io):
            return check(loop, plant, io)
    with undisturbed(writes=True), connected(loop, writes=True) as (plant, io):
        test = controller_of(loop, io)
        with Display(lambda: loop, io, lambda: _progress(test)) as display:
            found = summary(loop, control(loop, plant, io, test, options.samples, [display.show]))
    if not test.done:
        print(
            "The test is not finished. Run it again to go on, or add --finish to fit it as it is."
        )
        return found | {"done": False}
    return found | {"done": True} | _finish(loop, test, paths)

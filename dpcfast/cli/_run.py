"""`dpcfast run`: the loop of a loop file, on a plant behind an OPC UA server."""

import argparse
import warnings
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

import dpcfast as dpc
from dpcfast import _checks
from dpcfast.cli._loop_display import Display
from dpcfast.cli._loop_file import LoopFile, read_loop_file
from dpcfast.cli._page import Page
from dpcfast.cli._reloading import Reloader
from dpcfast.cli._running import (
    Watcher,
    check,
    connected,
    control,
    controller_of,
    summary,
    undisturbed,
)
from dpcfast.loop import PlantIO, require_asyncua

SUMMARY = "Run the control loop of a loop file over OPC UA. It only advises, unless told to write."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", type=Path, metavar="FILE", help="a loop file, which dpcfast fit --loop can start")
    add("--write", action="store_true", help="control the plant: write the inputs")
    add(
        "--check", action="store_true", help="verify all that --write needs, write nothing and exit"
    )
    add(
        "--samples", type=int, metavar="N", help="stop after this many (default: run until stopped)"
    )
    add("--page", type=int, metavar="PORT", help="serve a live page there, which changes nothing")
    add("--page-host", default="127.0.0.1", metavar="ADDRESS", help="(default: this machine only)")


def _note_change(io: PlantIO, words: str) -> None:
    """The steering is replaced when the file is edited."""
    assert io.steering is not None
    io.steering.note_change(words)


def _announce(
    loop: LoopFile,
    say: Callable[[str], object],
    mpc: "dpc.AdaptiveMPC",
    changes: list["dpc.ModelChange"],
) -> None:
    verb = "has changed" if loop.tuning["adapt"] == "apply" else "should change"
    say(f"The model {verb}: {'; '.join(map(str, changes))}")
    try:
        (mpc.proposal or mpc.original).save(loop.proposal)
        print(f"The new model is in {loop.proposal}")
    except OSError as error:
        warnings.warn(f"cannot save {loop.proposal}: {error}", stacklevel=1)


def _control(loop: LoopFile, options: argparse.Namespace) -> dict[str, Any]:
    with connected(loop, options.write) as (plant, io), ExitStack() as stack:
        controller = controller_of(loop, io)
        if isinstance(controller, dpc.AdaptiveMPC):
            controller.on_change = partial(_announce, loop, partial(_note_change, io), controller)
        reloader = Reloader(loop, io, controller)
        display = Display(lambda: reloader.loop, io)
        watchers: list[Watcher] = [display.show]
        if options.page is not None:
            page = stack.enter_context(Page(options.page_host, options.page, reloader))
            watchers.insert(0, page.show)  # the display then takes the news away
        with reloader, display:
            log = control(loop, plant, io, controller, options.samples, watchers, reloader.apply)
    return summary(loop, log)


def run(options: argparse.Namespace) -> dict[str, Any]:
    require_asyncua()
    if options.samples is not None:
        _checks.integer("--samples", options.samples)
    if options.page is not None:
        _checks.integer("--page", options.page, least=0, most=65535)
    loop = read_loop_file(options.file)
    if options.check:
        with connected(loop, writes=True) as (plant, io):
            return check(loop, plant, io)
    with undisturbed(options.write):
        return _control(loop, options)

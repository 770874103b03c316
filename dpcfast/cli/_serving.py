"""Keeping `dpcfast serve` going until a signal, while its terminal plays the operator."""

import asyncio
import contextlib
import math
import os
import signal
import sys
import threading
from collections.abc import Collection

from dpcfast._system import BACKGROUND_READ_SIGNALS, STOP_SIGNALS
from dpcfast.cli._output import print_problem
from dpcfast.cli._starter import SWITCH
from dpcfast.cli._toml import nearest
from dpcfast.loop import Simulator, own_identity

_WORDS = {"on": 1, "true": 1, "off": 0, "false": 0}


def assignment(text: str, names: Collection[str]) -> tuple[str, float | bool]:
    name, _, word = (part.strip() for part in text.rpartition("="))
    try:
        value = float(_WORDS.get(word.lower(), word))
    except ValueError:
        value = math.nan
    if not name or not math.isfinite(value):
        raise ValueError(f"expected TAG=NUMBER, got {text.strip()!r}")
    if name not in names:
        raise ValueError(
            f"there is no tag {name!r} to set; the nearest is {nearest(name, names)!r}"
        )
    return name, bool(value) if name == SWITCH else value


def serve(simulator: Simulator, host: str, port: int, settable: list[str]) -> str:
    """It gives the URL that it served."""
    return asyncio.run(_serve(simulator, host, port, settable))


async def _serve(simulator: Simulator, host: str, port: int, settable: list[str]) -> str:
    async with simulator.serving(host, port) as url:
        running, loop = asyncio.create_task(simulator.run()), asyncio.get_running_loop()
        for number in STOP_SIGNALS:
            signal.signal(number, lambda *_: loop.call_soon_threadsafe(running.cancel))
        print(f"Its certificate is {own_identity('server')[0]}")
        print(f"Listening on {url}; Ctrl-C stops it")
        if sys.stdin is not None and sys.stdin.isatty():
            print(f"To play the operator, type a line such as {settable[-2]}=1 or {SWITCH}=off")
            for number in BACKGROUND_READ_SIGNALS:
                signal.signal(number, signal.SIG_IGN)
            arguments = simulator, settable, loop
            threading.Thread(target=_play_operator, args=arguments, daemon=True).start()
        await asyncio.wait([running])
        if not running.cancelled():
            running.result()
    return url


def _play_operator(
    simulator: Simulator, settable: list[str], loop: asyncio.AbstractEventLoop
) -> None:
    with contextlib.suppress(OSError, RuntimeError):  # we are in the background, or have stopped
        while line := os.read(sys.stdin.fileno(), 4096).decode(errors="replace"):
            try:
                if line.strip():
                    asyncio.run_coroutine_threadsafe(
                        simulator.set(*assignment(line, settable)), loop
                    )
            except ValueError as error:
                print_problem("error", error)

"""Keeping `dpcfast serve` going until a signal, while its terminal plays the operator."""

import asyncio
import math
import os
import signal
import sys
from collections.abc import Collection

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
        for number in (signal.SIGINT, signal.SIGTERM):
            loop.add_signal_handler(number, running.cancel)
        print(f"Its certificate is {own_identity('server')[0]}")
        print(f"Listening on {url}; Ctrl-C stops it")
        is_attended = sys.stdin is not None and sys.stdin.isatty()
        typing = asyncio.create_task(_play_operator(simulator, settable)) if is_attended else None
        await asyncio.wait([running])
        if typing is not None:
            typing.cancel()
        if not running.cancelled():
            running.result()
    return url


async def _play_operator(simulator: Simulator, settable: list[str]) -> None:
    print(f"To play the operator, type a line such as {settable[-2]}=1 or {SWITCH}=off")
    signal.signal(signal.SIGTTIN, signal.SIG_IGN)  # or a read in the background would stop us
    loop, terminal, is_ready = asyncio.get_running_loop(), sys.stdin.fileno(), asyncio.Event()
    while True:
        loop.add_reader(terminal, is_ready.set)
        await is_ready.wait()
        loop.remove_reader(terminal)
        is_ready.clear()
        try:
            if not (line := os.read(terminal, 4096).decode(errors="replace")):
                return
            if line.strip():
                await simulator.set(*assignment(line, settable))
        except ValueError as error:
            print_problem("error", error)
        except OSError:  # we are in the background
            return

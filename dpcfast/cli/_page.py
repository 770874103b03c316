"""Feeding the live page. Another process serves it, so no browser can hold up a sample."""

import contextlib
import importlib.util
import pickle
import queue
import subprocess
import sys
import threading
import time
import warnings
from collections import deque
from typing import Any, Self

import numpy as np

import dpcfast as dpc
from dpcfast.cli._reloading import Reloader
from dpcfast.loop import Outcome, is_loopback

_MOST_WAITING, _MOST_POINTS, _NEWS_SHOWN = 50, 40, 6


class Page:
    def __init__(self, host: str, port: int, reloader: Reloader) -> None:
        if importlib.util.find_spec("aiohttp") is None:
            raise ImportError("--page needs aiohttp: pip install 'dpcfast[page]'")
        self._address, self._reloader = [host, str(port)], reloader
        self._waiting: queue.Queue[Any] = queue.Queue(_MOST_WAITING)
        self._news = deque[tuple[float, str]](maxlen=_NEWS_SHOWN)
        self._proposal: tuple[object, str] = None, ""

    def __enter__(self) -> Self:
        command = [sys.executable, "-m", "dpcfast.report._live_server", *self._address]
        self._server = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        assert self._server.stdout is not None
        with self._server.stdout as answer:
            url = answer.readline().decode(errors="replace").strip()
        if not url.startswith("http"):
            self.__exit__()
            raise OSError(
                f"cannot serve the page on {':'.join(self._address)}: {url or 'it stopped'}"
            )
        if not is_loopback(self._address[0]):
            warnings.warn(f"anyone who reaches {url} can read the page", stacklevel=1)
        print(f"The page is at {url}")
        threading.Thread(target=self._feed, daemon=True).start()
        return self

    def __exit__(self, *error: object) -> None:
        self._server.kill()
        self._server.wait()
        with contextlib.suppress(queue.Full):
            self._waiting.put_nowait(None)
        with contextlib.suppress(OSError):
            self._server.stdin.close()  # type: ignore[union-attr]

    def _feed(self) -> None:
        pipe: Any = self._server.stdin
        try:
            while (view := self._waiting.get()) is not None:
                pickle.dump(view, pipe)
                pipe.flush()
        except (OSError, ValueError):
            if self._server.returncode is None:
                warnings.warn("the page's server has stopped; the loop goes on", stacklevel=1)

    def show(self, sample: int, outcome: Outcome) -> None:
        """It sends the fields of the page's `View`. A sample is dropped if the server is behind."""
        reloader, outlook = self._reloader, outcome.outlook
        loop, io, controller = reloader.loop, reloader.io, reloader.controller
        if outlook is None or io.steering is None or loop.period is None:
            return
        self._news.extend((time.time(), words) for words in io.steering.news)
        none = np.full(len(loop.inputs), np.nan)
        ahead = np.linspace(
            0, len(outlook.path) - 1, min(_MOST_POINTS, len(outlook.path)), dtype=int
        )
        is_mpc = isinstance(controller, dpc.MPC)
        view = {
            "title": loop.path.name,
            "names": [*loop.inputs, *loop.outputs],
            "n_inputs": len(loop.inputs),
            "sample": sample,
            "period": loop.period,
            "seconds_a_sample": loop.period / io.link.clock_speed,
            "status": outcome.verdict.status,
            "message": outcome.verdict.message,
            "is_controlling": outcome.verdict.is_controlling,
            "is_live": io.scan.is_live,
            "values": np.concatenate([outcome.in_force, outcome.y]),
            "aims": np.concatenate([getattr(controller, "u_target", none), outcome.setpoint]),
            "low": outlook.low,
            "high": outlook.high,
            "at_limit": outlook.at_limit,
            "is_off": outlook.is_off,
            "ahead": ahead + 1,
            "path": outlook.path[ahead],
            "health": controller._kernel.health()[0] if is_mpc else outcome.y * np.nan,
            "notes": [*filter(None, [reloader.refusal, self._proposed(controller)])],
            "changes": [*self._news],
        }
        with contextlib.suppress(queue.Full):
            self._waiting.put_nowait(view)

    def _proposed(self, controller: Any) -> str:
        if not isinstance(controller, dpc.AdaptiveMPC) or controller._applies:
            return ""
        if (version := controller._ledger.versions[-1]) is not self._proposal[0]:
            changes = "; ".join(
                str(each) for each in controller.changes if each.sample == version.sample
            )
            self._proposal = version, f"The model should change: {changes}" * bool(changes)
        return self._proposal[1]

"""The server of `dpcfast run --page`: python -m dpcfast.report._live_server HOST PORT.

It prints its URL, or why it has none, and then reads a pickled view of each sample from its
standard input until that ends. It has no way back to the loop.
"""

import asyncio
import contextlib
import ipaddress
import os
import pickle
import signal
import socket
import sys
import threading
import time
from collections import deque

from aiohttp import web

from dpcfast import _system
from dpcfast.report._live_page import FILES, HISTORY, View, state_of

_SECONDS_CACHED = 0.5
_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; "
    "connect-src 'self'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


class _Site:
    def __init__(self, host: str) -> None:
        self._views: deque[View] = deque(maxlen=HISTORY)
        self._names = {"localhost", host.lower(), socket.gethostname().lower()}
        self._is_local = host == "localhost" or (
            _is_address(host) and ipaddress.ip_address(host).is_loopback
        )
        self._received, self._drawn, self._state = time.monotonic(), -1.0, ""

    def read_views(self) -> None:
        with contextlib.suppress(EOFError, pickle.UnpicklingError):
            while True:
                self._views.append(View(**pickle.load(sys.stdin.buffer)))
                self._received = time.monotonic()
        os._exit(0)

    def _is_own(self, request: web.Request) -> bool:
        """Another site's name could be pointed at this machine, to read the page from a script."""
        try:
            host = (request.url.host or "").lower()
        except ValueError:
            return False
        if _is_address(host):
            return not self._is_local or ipaddress.ip_address(host).is_loopback
        return host in self._names

    async def answer(self, request: web.Request) -> web.Response:
        if not self._is_own(request):
            raise web.HTTPForbidden(text="This page is not served under that name.")
        if request.path != "/state" and request.path not in FILES:
            raise web.HTTPNotFound
        now = time.monotonic()
        if request.path == "/state" and now - self._drawn > _SECONDS_CACHED:
            self._drawn, self._state = now, state_of([*self._views.copy()], now - self._received)
        kind, text = FILES.get(request.path, ("text/html", self._state))
        body = text.encode("utf-8", "backslashreplace")
        return web.Response(body=body, content_type=kind, charset="utf-8", headers=_HEADERS)


def _is_address(host: str) -> bool:
    try:
        ipaddress.ip_address(host)
    except ValueError:
        return False
    return True


async def _serve(host: str, port: int) -> None:
    site, application = _Site(host), web.Application()
    application.router.add_get("/{path:.*}", site.answer)
    runner = web.AppRunner(application, access_log=None)
    await runner.setup()
    try:
        await web.TCPSite(runner, host, port).start()
    except OSError as error:
        print(os.strerror(error.errno) if error.errno and error.errno > 0 else error, flush=True)
        return
    print(f"http://{f'[{host}]' if ':' in host else host}:{runner.addresses[0][1]}/", flush=True)
    _system.yield_the_processor()
    threading.Thread(target=site.read_views, daemon=True).start()
    await asyncio.Event().wait()


if __name__ == "__main__":
    for number in (signal.SIGINT, *_system.TERMINAL_SIGNALS):  # it ends when the loop does
        signal.signal(number, signal.SIG_IGN)
    asyncio.run(_serve(sys.argv[1], int(sys.argv[2])))

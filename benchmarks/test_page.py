"""What browsers on the live page cost the loop."""

import subprocess
import sys
import time
from contextlib import ExitStack

import numpy as np

from dpcfast.cli import _loop_display, _reloading, main
from tests.commands import url_of
from tests.live_page import serving, write_loop, write_unit

PERIOD, TURN, MOST_RATIO = 0.05, 40, 1.2  # seconds; samples with or without the browsers
# Each line on its input starts or stops ten browsers, which ask once a second as the page does.
BROWSERS = """
import http.client, itertools, select, sys
links = [http.client.HTTPConnection(sys.stdin.readline().strip())]
links += [http.client.HTTPConnection(links[0].host, links[0].port) for _ in range(9)]
is_on = False
for link in itertools.cycle(links):
    if select.select([sys.stdin], [], [], 0.1)[0]:
        if not sys.stdin.readline():
            break
        is_on = not is_on
    elif is_on:
        link.request("GET", "/state")
        assert link.getresponse().read()
"""


def test_ten_browsers_delay_no_cycle(benchmark, report, timed, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path))
    turn, starts, cycles = TURN if timed else 4, [], []
    apply, show = _reloading.Reloader.apply, _loop_display.Display.show

    def begin(reloader):
        if not starts:
            print(capsys.readouterr().out.split("http://")[1].split("/")[0], file=browsers.stdin)
        elif not len(starts) % turn:
            print(file=browsers.stdin)
        starts.append(time.perf_counter())
        apply(reloader)

    def end(display, *arguments):
        show(display, *arguments)
        cycles.append(time.perf_counter() - starts[-1])

    monkeypatch.setattr(_reloading.Reloader, "apply", begin)
    monkeypatch.setattr(_loop_display.Display, "show", end)
    command = ["run", "loop.toml", "--write", "--page", "0", "--samples"]
    command.append(str(turn * (62 if timed else 4)))
    sections = write_unit(10, 20, PERIOD)
    with serving() as plant, ExitStack() as stack:
        write_loop(url_of(plant), sections)
        pipe = {"stdin": subprocess.PIPE, "text": True, "bufsize": 1}
        browsers = stack.enter_context(subprocess.Popen([sys.executable, "-c", BROWSERS], **pipe))
        stack.callback(browsers.kill)
        assert benchmark.pedantic(main, [command], rounds=1) == 0
    turns = np.reshape(cycles, (-1, 2, turn))[1:]
    alone, watched = np.percentile(turns, 99, axis=(0, 2))
    if timed:
        report(
            f"99th percentile of a 10 x 20 cycle: {1e3 * alone:.1f} ms with no browser, and "
            f"{watched / alone:.2f}× that with ten, at most {MOST_RATIO}×"
        )
        assert watched <= MOST_RATIO * alone

"""`dpcfast run --page`, on simulated units."""

import contextlib
import http.client
import re
import socket
from pathlib import Path
from urllib.parse import urlsplit

import pytest

from dpcfast.cli import main
from tests.commands import url_of
from tests.live_page import browser, has_browser, running_unit, serving, write_loop, write_unit
from tests.loop.dryer import wait_until

NAMES = {"u0": "steam", "y1": "<img src=x onerror=alert(1)>"}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path / "config"))


def fetched(url, path="/state", method="GET", **headers):
    with contextlib.closing(http.client.HTTPConnection(urlsplit(url).netloc, timeout=30)) as link:
        link.request(method, path, headers=headers)
        answer = link.getresponse()
        return answer.status, answer.read().decode()


def sample_of(text):
    return int(found[1]) if (found := re.search(r"Sample (\d+)", text)) else -1


def test_it_can_only_be_read_under_its_own_name_and_ends_with_the_loop():
    with running_unit(2, 2, NAMES) as (url, _, loop):
        address = urlsplit(url).hostname, urlsplit(url).port
        assert address[0] == "127.0.0.1"
        wait_until(lambda: "Held back by the high limit of steam" in fetched(url)[1])
        state = fetched(url)[1]
        assert "&lt;img" in state
        assert "<img" not in state
        hosts = "localhost", "plant.example", "127.0.0.1.example", "192.0.2.1"
        assert [fetched(url, Host=host)[0] for host in hosts] == [200, 403, 403, 403]
        assert [fetched(url, method=each)[0] for each in ("POST", "PUT")] == [405, 405]
        assert fetched(url, "/loop.toml")[0] == 404
        assert not any("//" in fetched(url, path)[1] for path in ("/", "/refresh.js", "/style.css"))

        with contextlib.ExitStack() as stack:  # browsers that stop in the middle of a request
            for _ in range(50):
                stack.enter_context(socket.create_connection(address)).sendall(b"GET /state HT")
            wait_until(lambda: sample_of(fetched(url)[1]) > sample_of(state) + 5)

        Path("loop.toml").write_text(Path("loop.toml").read_text().replace("43", "4"))
        wait_until(lambda: "was refused" in fetched(url)[1])

        def is_served():
            with socket.socket() as probe:
                return not probe.connect_ex(address)

        loop.kill()
        wait_until(lambda: not is_served())


def test_a_port_that_is_taken_is_named(capsys):
    sections = write_unit(1, 1, 0.1)
    with serving() as plant, socket.create_server(("127.0.0.1", 0)) as taken:
        write_loop(url_of(plant), sections)
        port = str(taken.getsockname()[1])
        assert main(["run", "loop.toml", "--page", port, "--samples", "1"]) == 1
    assert f"cannot serve the page on 127.0.0.1:{port}" in capsys.readouterr().err


@pytest.mark.study
@pytest.mark.skipif(not has_browser(), reason="needs chromium and chromedriver")
def test_in_a_browser_live_then_with_no_plant_then_with_no_loop():
    with running_unit(10, 20, NAMES) as (url, plant, loop), browser(1280, 1400) as window:
        window.get(url)
        read = window.execute_script

        def text():
            return read("return document.body.innerText")

        def count(selector):
            return read(f"return document.querySelectorAll('{selector}').length")

        wait_until(lambda: "Held back by the high limit of steam" in text())
        first = sample_of(text())
        wait_until(lambda: sample_of(text()) > first)
        assert NAMES["y1"] in text()
        assert "old" not in text()
        assert (count("svg .prediction"), count("img, input, button, form, a")) == (30, 0)
        assert read("return document.documentElement.scrollWidth <= innerWidth")
        loaded = read("return performance.getEntriesByType('resource').map(each => each.name)")
        assert all(name.startswith(url) for name in loaded)

        plant.kill()
        wait_until(lambda: "These data are old: the plant has sent none" in text())
        assert "Not controlling" in text()
        assert count(".old table") == 2
        loop.kill()
        wait_until(lambda: "dpcfast has not answered since" in text())

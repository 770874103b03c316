"""`dpcfast run` against a plain server, and the tutorial's commands against `dpcfast serve`."""

import csv
import functools
import json
import os
import pty
import re
import shlex
import signal
import subprocess
import sys
import termios
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
from asyncua import sync, ua
from numpy.testing import assert_allclose

import dpcfast as dpc
from dpcfast.cli import main
from tests.opcua_server import PASSWORD, USER

DOCS = Path(__file__).parents[2] / "docs"
LOOP = """\
model = "tank.npz"
period = 0.01
[server]
url = "{url}"
server_certificate = "{certificate}"
timeout = 30
[tags]
switch = "ns=2;s=on"
heartbeat = "ns=2;s=beat"
status = "ns=2;s=status"
[inputs.valve]
tag = "ns=2;s=valve"
u_min = 10
u_max = 80
du_max = 0.25
[disturbances.feed]
tag = "ns=2;s=feed"
[outputs.level]
tag = "ns=2;s=level"
setpoint = "ns=2;s=wanted"
"""


@functools.cache
def tank(dt):
    plant = dpc.plants.LinearPlant.from_lags([[0.5, 0.8]], 8, u0=[5, 40], y0=50)
    u = np.column_stack([mean + dpc.prbs(300, hold=5, seed=mean) for mean in (5, 40)])
    names = {"input_names": ["feed", "valve"], "output_names": ["level"]}
    return dpc.Subspace(order=1).fit(dpc.Record(u, plant.simulate(u), dt=dt, **names))


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path / "config"))


@pytest.fixture
def write_loop(folder, server):
    """The plant stands still, so the controller has always more to do."""
    tank(0.01).save("tank.npz")
    numbers = {"valve": 40.0, "feed": 5.0, "level": 50.0, "wanted": 70.0}
    own = {"on": ("Boolean", True), "beat": "Int16", "status": "String"}
    server.add(**{name: ("Float", value) for name, value in numbers.items()}, **own)

    def write(*changes):
        text = LOOP.format(url=server.url, certificate=server.certificate)
        for old, new in zip(changes[::2], changes[1::2], strict=True):
            assert old in text
            text = text.replace(old, new)
        Path("loop.toml").write_text(text)

    write()
    return write


def rows(path="loop-log.csv"):
    with open(path, encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def column(name, path="loop-log.csv"):
    return np.array([float(row[name]) for row in rows(path)])


@contextmanager
def started(*arguments, **streams):
    streams = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE} | streams
    with subprocess.Popen(
        [sys.executable, "-m", "dpcfast", *arguments], text=True, **streams
    ) as job:
        try:
            yield job
        finally:
            job.kill()


def url_of(serve):
    [url] = next(found for line in serve.stdout if (found := re.findall(r"on (opc\S+);", line)))
    return url


def wait_until(is_so):
    deadline = time.monotonic() + 120
    while not is_so():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def test_it_only_advises_until_it_is_told_to_write(write_loop, server, capsys):
    assert main(["run", "loop.toml", "--samples", "20"]) == 0
    assert server.writes() == []
    assert {row["status"] for row in rows()} == {"advising"}
    assert_allclose(column("valve_wanted"), 40.25)
    printed = capsys.readouterr().out
    assert "advising. level 50 (set-point 70), valve 40 (advice 40.25), feed 5\n" in printed
    assert "\x1b" not in printed

    assert main(["run", "loop.toml", "--samples", "3", "--write", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["samples"] == 23
    offered = {name: [] for name in ("valve", "beat", "status")}
    for name, _, value in server.writes():
        offered[name].append(value)
    assert offered["valve"] == [40.25, 40.5, 40.75]
    assert (offered["beat"], offered["status"]) == ([1, 2, 3], ["ok", "ok", "ok", "stopped"])


def test_a_pid_with_settings_of_its_own(write_loop, server):
    own = 'controller = "pid"\nperiod = 0.01\n[pid]\ngain = 0.1\nintegral_time = 0.2'
    write_loop(
        'model = "tank.npz"\nperiod = 0.01', own, '[disturbances.feed]\ntag = "ns=2;s=feed"', ""
    )
    for _ in range(2):
        assert main(["run", "loop.toml", "--samples", "2", "--write"]) == 0
    # Each sample adds Kc e dt / Ti, and the first after a start half of that.
    assert_allclose(column("valve"), [40.05, 40.15, 40.2, 40.3], rtol=1e-6)


@pytest.mark.parametrize(
    ("change", "why"),
    [
        (("u_max = 80", ""), "[inputs.valve] has no finite u_max"),
        (("u_min = 10", "u_min = -inf"), "[inputs.valve] has no finite u_min"),
        (("tank.npz", "timeless.npz"), "the model has no sample time"),
    ],
)
def test_what_it_refuses_to_write_with_it_may_advise_with(write_loop, server, capsys, change, why):
    tank(None).save("timeless.npz")
    write_loop(*change)
    for flag in ("--write", "--check"):
        assert main(["run", "loop.toml", flag]) == 1
        assert f"error: loop.toml: this loop may not write: {why}" in capsys.readouterr().err
    assert main(["run", "loop.toml", "--samples", "1"]) == 0
    assert f"warning: --write would be refused: {why}" in capsys.readouterr().err
    assert server.writes() == []


@pytest.mark.parametrize(
    ("change", "why"),
    [
        (("period = 0.01", "period = 0.02"), "the period is 0.02 s, but the model's is 0.01 s"),
        (("du_max", "dumax"), "the nearest is du_max"),
        (('tag = "ns=2;s=level"', ""), "[outputs.level] needs tag"),
        (('setpoint = "ns=2;s=wanted"', ""), "nothing to control"),
        (("[server]", 'log = "no/log.csv"\n[server]'), "in a folder that exists"),
        (("s=level", "s=levle"), "output 'level' (ns=2;s=levle) does not exist"),
        (("s=feed", "s=status"), "disturbance 'feed' (ns=2;s=status) has the type String"),
        (("server_certificate", "#"), "the server is not trusted"),
        (("timeout", f'user = "{USER}"\ntimeout'), "it refused the password of 'anna'"),
    ],
)
def test_a_mistake_stops_it_before_anything_is_written(
    write_loop, server, capsys, monkeypatch, change, why
):
    monkeypatch.setenv("DPCFAST_PASSWORD", "wrong horse")
    write_loop(*change)
    assert main(["run", "loop.toml", "--write", "--json"]) == 1
    printed = "".join(capsys.readouterr())
    assert why in printed
    assert "horse" not in printed
    assert server.writes() == []
    assert not list(Path().glob("loop-*"))


def test_the_check_lists_the_tags_and_writes_nothing(write_loop, server, capsys, monkeypatch):
    monkeypatch.setenv("PLANT", PASSWORD)
    write_loop("timeout", f'user = "{USER}"\npassword_env = "PLANT"\ntimeout')
    server.set(level=50.0, age=3600)
    server.set(valve=90.0)
    assert main(["run", "loop.toml", "--check", "--json"]) == 0
    result = json.loads(capsys.readouterr().out)
    valve = {"role": "input 'valve'", "tag": "ns=2;s=valve", "type": "Float", "access": "write"}
    assert (result["tags"][0], len(result["tags"])) == (valve | {"value": 90}, 7)
    assert re.search("at 90, outside its limits.*'level'.* is stale", str(result["warnings"]))
    server.allow_writing("valve", False)
    assert main(["run", "loop.toml", "--check"]) == 1
    assert "input 'valve' (ns=2;s=valve) may not be written" in capsys.readouterr().err
    assert server.writes() == []
    assert not list(Path().glob("loop-*"))


def test_the_file_can_turn_security_off(write_loop):
    write_loop("server_certificate", 'security = "none"\n#')
    assert main(["run", "loop.toml", "--check"]) == 0


def test_after_sigkill_it_resumes_from_its_checkpoint(write_loop, server, capsys):
    """The second run is killed, with samples done that its checkpoint does not have."""
    command = ["run", "loop.toml", "--write"]
    assert main([*command, "--samples", "5"]) == 0
    with started(*command) as job:
        wait_until(lambda: len(rows()) > 15)
        assert main(command) == 1
        assert "running already" in capsys.readouterr().err
    assert job.returncode == -signal.SIGKILL
    with np.load("loop-checkpoint.npz") as saved:
        resumed_at = int(saved["totals.n_samples"])
    assert server.get("status") != ["stopped"]
    server.set(valve=20.0)  # the plant's own system has taken over
    server.writes()

    assert main([*command, "--samples", "4"]) == 0
    assert f"Resumed from loop-checkpoint.npz at sample {resumed_at}\n" in capsys.readouterr().out
    assert resumed_at >= 5
    assert column("sample")[-4:].tolist() == list(range(resumed_at, resumed_at + 4))
    valve = [value for name, _, value in server.writes() if name == "valve"]
    assert valve == [20.25, 20.5, 20.75, 21]


def test_a_checkpoint_that_does_not_fit_is_kept_and_the_log_goes_on(write_loop, capsys):
    assert main(["run", "loop.toml", "--samples", "2"]) == 0
    write_loop("[tags]", "[mpc]\nmoves = 2\n[tags]")
    saved = Path("loop-checkpoint.npz").read_bytes()
    for flag in ("--check", "--write"):
        assert main(["run", "loop.toml", flag]) == 1
        assert "to start afresh, delete that file" in capsys.readouterr().err
    assert Path("loop-checkpoint.npz").read_bytes() == saved
    os.remove("loop-checkpoint.npz")
    assert main(["run", "loop.toml", "--samples", "2"]) == 0
    assert column("sample").tolist() == [0, 1, 0, 1]


def test_a_terminal_gets_a_live_table_and_one_that_is_not_read_stops_nothing(write_loop, server):
    ours, theirs = pty.openpty()
    environment = os.environ | {"TERM": "xterm", "COLUMNS": "50", "LINES": "30"}
    with started("run", "loop.toml", "--write", stdout=theirs, env=environment) as job:
        shown = ""
        while "\x1b[" not in shown.partition("Disturbance")[2]:
            shown += os.read(ours, 4096).decode()
        termios.tcflow(theirs, termios.TCOOFF)  # as Ctrl-S does
        count = len(rows())
        wait_until(lambda: len(rows()) > count + 60)
        termios.tcflow(theirs, termios.TCOON)
        job.terminate()
        assert job.wait() == 0
    os.close(ours), os.close(theirs)
    frame, up = re.search(r": ok\.\r\n(.*?)\x1b\[(\d+)A", shown, re.DOTALL).groups()
    assert re.search(r"level +50 +70\r\n.*valve +40 +40\.25\r\n", frame, re.DOTALL)
    assert frame.count("\n") == int(up)
    assert max(map(len, frame.splitlines())) < 50
    assert server.get("status") == ["stopped"]


@pytest.mark.parametrize("command", [["run", "loop.toml"], ["serve", "Riser"]])
def test_without_the_extra_the_error_says_how_to_install_it(command, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "asyncua", None)
    assert main(command) == 1
    assert capsys.readouterr().err.endswith("needs asyncua: pip install 'dpcfast[opcua]'\n")


def test_the_tutorial_goes_from_a_log_to_a_running_loop_in_three_commands(capsys):
    """As printed, but for a free port and less waiting."""
    page = (DOCS / "tutorial.md").read_text(encoding="utf-8")
    exec("".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL)[:2]), {})
    fit, serve, run = (shlex.split(line) for line in re.findall("^    dpcfast (.*)", page, re.M))
    assert main([*fit, "--jobs", "1", "--no-report"]) == 0

    def has_settled():
        """A busy machine skips samples, and the loop then needs more of them."""
        assert main([*run, "--samples", "100"]) == 0
        errors = [column(y)[-10:] - column(f"{y}_setpoint")[-10:] for y in ("top", "bottom")]
        return np.abs(errors).max() < 0.02 and rows()[-1]["status"] == "ok"

    with started(*serve, "--port", "0", "--faster", "6000") as job:
        url, loop = url_of(job), Path("loop.toml")
        loop.write_text(
            loop.read_text().replace('opc.tcp://127.0.0.1:4840"', f'{url}"\ntimeout = 30')
        )
        wait_until(has_settled)
        job.send_signal(signal.SIGINT)
        assert job.wait() == 0
    assert url.startswith("opc.tcp://127.0.0.1:")
    assert column("top")[0] < 0.5
    assert_allclose(column("top_setpoint"), 1)

    assert main([*fit, "--force"]) == 1
    assert "a loop file is never replaced" in capsys.readouterr().err


def test_serve_simulates_a_built_in_plant_for_any_client_and_for_the_manuals_example():
    ours, theirs = pty.openpty()
    command = "serve", "wood_berry_column", "--port", "0", "--faster", "12000", "--set", "u1=0.1"
    with started(*command, stdin=theirs) as job, sync.Client(url := url_of(job), 30) as client:
        top, bottom, steam = (client.get_node(f"ns=2;s={name}") for name in ("y1", "y2", "u2"))
        assert top.read_value() == pytest.approx(1.28)
        with pytest.raises(ua.uaerrors.BadUserAccessDenied):
            top.write_value(0.0)
        os.write(ours, b"nonsense\nu2 = 0.1\n")
        wait_until(lambda: abs(bottom.read_value() - (0.66 - 1.94)) < 0.01)
        steam.write_value(0.0)

        [code] = re.findall(r"```py\n(.*?)```", (DOCS / "opc-ua.md").read_text("utf-8"), re.DOTALL)
        scope, code = {}, code.replace('opc.tcp://127.0.0.1:4840"', f'{url}", timeout=30')
        code = code.replace("period=0.1", "period=0.005")
        wait_until(lambda: exec(code, scope) or np.abs(scope["log"].y[-1] - [1, 0]).max() < 0.05)
    os.close(ours), os.close(theirs)
    assert np.abs(np.diff(scope["log"].u, axis=0)).max() <= 0.05 + 1e-12


@pytest.mark.parametrize(
    ("arguments", "why"),
    [
        (["column"], "column is no file, nor one of GasLiftWell"),
        (["wood_berry_column", "--set", "y1=1"], "no tag 'y1' to set; the nearest is"),
        (["wood_berry_column", "--set", "u1"], "expected TAG=NUMBER"),
        (["wood_berry_column", "--faster", "0"], "--faster must be"),
        (["wood_berry_column", "--noise", "1", "2", "3"], "--noise must be one number or"),
    ],
)
def test_serve_names_a_mistake(arguments, why, capsys):
    assert main(["serve", *arguments, "--port", "0"]) == 1
    assert why in capsys.readouterr().err

"""`dpcfast run` against a plain server, and the tutorial's commands against `dpcfast serve`."""

import csv
import errno
import functools
import json
import os
import pty
import re
import resource
import shlex
import shutil
import signal
import sys
import termios
import time
from pathlib import Path

import numpy as np
import pytest
from asyncua import sync, ua
from numpy.testing import assert_allclose

import dpcfast as dpc
from dpcfast.cli import main
from tests.commands import started, url_of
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
def write_loop(folder, server, clock):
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


@pytest.mark.parametrize("kept", [0, 0.5])
def test_a_damaged_checkpoint_is_set_aside_and_the_loop_starts(write_loop, server, capsys, kept):
    assert main(["run", "loop.toml", "--samples", "2"]) == 0
    path = Path("loop-checkpoint.npz")
    os.truncate(path, int(kept * path.stat().st_size))
    damaged = path.read_bytes()
    for flags in (["--check"], ["--write", "--samples", "1"]):
        assert main(["run", "loop.toml", *flags]) == 0
        assert "loop-checkpoint.npz is damaged" in capsys.readouterr().err
    assert server.get("valve") == [40.25]
    assert Path("loop-checkpoint.npz.damaged").read_bytes() == damaged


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
    frame, up = re.search(r"sample 0: [^\r]*\r\n(.*?)\x1b\[(\d+)A", shown, re.DOTALL).groups()
    assert re.search(r"level +50 +70\r\n.*valve +40 +40\.25\r\n", frame, re.DOTALL)
    assert frame.count("\n") == int(up)
    assert max(map(len, frame.splitlines())) < 50
    assert server.get("status") == ["stopped"]


def test_a_closed_terminal_stops_nothing(write_loop, server):
    ours, theirs = pty.openpty()
    with started("run", "loop.toml", "--write", stdout=theirs, stderr=theirs) as job:
        os.close(theirs)
        wait_until(lambda: server.get("beat") != [0])
        os.close(ours)
        job.send_signal(signal.SIGHUP)
        count = len(rows())
        wait_until(lambda: job.poll() is not None or len(rows()) > count + 40)
        job.terminate()
        assert job.wait() == 0
    assert server.get("status") == ["stopped"]


@pytest.mark.skipif(sys.platform != "linux", reason="sets another process's limits")
@pytest.mark.parametrize("is_restart", [False, True])
def test_a_full_disk_stops_nothing_though_it_has_standard_error_too(write_loop, server, is_restart):
    """No file can grow while the limit on its size is 0. A sample has time to spare."""

    def set_room(pid, size):
        resource.prlimit(pid, resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY))

    tank(0.2).save("tank.npz")
    write_loop("period = 0.01", "")
    assert main(["run", "loop.toml", "--samples", "2"]) == 0
    full = {"preexec_fn": lambda: set_room(0, 0)} if is_restart else {}
    with (
        open("out.txt", "w") as out,
        started("run", "loop.toml", "--write", stdout=out, stderr=out, **full) as job,
    ):
        wait_until(lambda: job.poll() is not None or server.get("beat") != [0])
        set_room(job.pid, 0)
        wait_until(lambda: job.poll() is not None or server.get("status") == ["cannot_log"])
        [before], count = server.get("valve"), len(rows())
        wait_until(lambda: job.poll() is not None or server.get("valve")[0] > before + 0.5)
        assert job.poll() is None
        set_room(job.pid, resource.RLIM_INFINITY)
        wait_until(lambda: len(rows()) > count + 1)
        job.terminate()
        assert job.wait() == 0
    assert "Stopped after" in Path("out.txt").read_text()


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="there is no /dev/full")
@pytest.mark.filterwarnings("default::RuntimeWarning")
def test_a_start_on_a_full_disk_controls_and_names_the_file(
    write_loop, server, capsys, monkeypatch
):
    def full(file):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    assert main(["run", "loop.toml", "--samples", "2"]) == 0
    os.remove("loop-log.csv"), os.symlink("/dev/full", "loop-log.csv")
    monkeypatch.setattr(os, "fsync", full)
    assert main(["run", "loop.toml", "--samples", "3", "--write"]) == 0
    assert server.get("valve") == [40.75]
    assert [new for tag, _, new in server.writes() if tag == "status"][:3] == ["cannot_log"] * 3
    printed = capsys.readouterr().err
    assert "loop-checkpoint.npz: No space left" in printed
    assert "loop-log.csv: No space left" in printed


@pytest.mark.parametrize("second", ["loop.toml", "copy.toml"])
def test_a_second_copy_is_refused_whatever_its_files(write_loop, server, capsys, second):
    write_loop("heartbeat =", "#")
    shutil.copy("loop.toml", "copy.toml")
    with started("run", "loop.toml", "--write"):
        wait_until(lambda: server.get("valve") != [40])
        os.rename("loop-log.csv", "moved.csv")
        assert main(["run", second, "--write", "--samples", "3"]) == 1
        assert "(ns=2;s=valve) is running already" in capsys.readouterr().err
        assert main(["run", second, "--check"]) == 0
        assert "is running already; stop it first" in capsys.readouterr().err
        assert main(["run", "copy.toml", "--samples", "1"]) == 0
    assert "stopped" not in [new for _, _, new in server.writes()]


def test_the_file_caps_the_log_and_gives_a_set_point_its_range(write_loop, server):
    write_loop(
        "[server]",
        "log_megabytes = 0.004\n[server]",
        "setpoint =",
        "setpoint_valid = [40, 60]\nsetpoint =",
    )
    assert main(["run", "loop.toml", "--write", "--samples", "60"]) == 0
    assert {row["status"] for row in rows()} == {"bad_setpoint"}
    sizes = [path.stat().st_size for path in Path().glob("loop-log*.csv")]
    assert (len(sizes), server.get("valve")) == (10, [40])
    assert sum(sizes) <= 4000


OWN_PID = '[disturbances.feed]\ntag = "ns=2;s=feed"', "[pid]\ngain = -1\nintegral_time = 1"
IN_OUTPUT = "[outputs.level]"


@pytest.mark.parametrize(
    ("changes", "values", "why"),
    [
        (
            (*OWN_PID, "period", 'controller = "pid"\nperiod'),
            {},
            "gain is -1, but the model's is 0.8",
        ),
        ((IN_OUTPUT, f"{IN_OUTPUT}\ny_valid = [60, 90]"), {}, "is 50, outside its valid range"),
        ((IN_OUTPUT, f"{IN_OUTPUT}\ny_valid = [0, 60]"), {}, "is 70, outside its valid range"),
        ((IN_OUTPUT, f"{IN_OUTPUT}\ny_max = 65"), {}, "is 70, above its y_max of 65"),
        ((IN_OUTPUT, f"{IN_OUTPUT}\ny_min = 75"), {}, "is 70, below its y_min of 75"),
        ((IN_OUTPUT, f"{IN_OUTPUT}\ny_max = 95\ny_valid = [0, 90]"), {}, "is outside y_valid"),
        (("u_max = 80", "u_max = 1e39"), {}, "cannot hold its limit of 1e+39"),
        ((), {"level": -9999.0}, "is -9999, which the controller does not believe"),
        ((), {"level": 50.0, "status": "GoodLocalOverride"}, "is forced"),
        ((), {"wanted": -9999.0}, "is taken for a fill value"),
    ],
)
def test_the_check_says_what_would_go_wrong(write_loop, server, capsys, changes, values, why):
    write_loop(*changes)
    server.set(**values)
    assert main(["run", "loop.toml", "--check"]) == 0
    printed = capsys.readouterr()
    assert why in printed.err
    assert "to see to before --write" in printed.out
    assert server.writes() == []


def test_the_check_passes_a_sound_loop_and_finds_a_slow_server(write_loop, server, capsys):
    tank(0.6).save("tank.npz")
    write_loop("period = 0.01", "", "heartbeat =", "#")
    assert main(["run", "loop.toml", "--check"]) == 0
    assert capsys.readouterr().err == ""
    tank(1e-5).save("tank.npz")
    assert main(["run", "loop.toml", "--check"]) == 0
    assert "would run late" in capsys.readouterr().err


def test_the_check_and_the_run_agree_on_the_log(write_loop, capsys):
    assert main(["run", "loop.toml", "--samples", "2"]) == 0
    log = Path("loop-log.csv")
    for text, status in [(log.read_text().partition("\n")[2], 0), ("", 0), ("a,b\n1,2\n", 1)]:
        log.write_text(text)
        assert main(["run", "loop.toml", "--check"]) == status
        assert log.read_text() == text
        assert main(["run", "loop.toml", "--write", "--samples", "2"]) == status
        assert status or len(rows()) == 2


@pytest.mark.parametrize(
    ("change", "why"),
    [
        (("s=wanted", "s=level"), "is also the tag of output 'level'"),
        (("s=on", "s=wanted"), "is also the tag of the set-point"),
        (("ns=2;s=level", "ns=70000;s=level"), "output 'level' (ns=70000;s=level) is no node id"),
    ],
)
def test_the_check_refuses_a_tag_that_cannot_be_right(write_loop, capsys, change, why):
    write_loop(*change)
    assert main(["run", "loop.toml", "--check"]) == 1
    assert why in capsys.readouterr().err


def test_it_does_not_start_from_a_disturbance_that_is_a_fill_value(write_loop, server, capsys):
    server.set(feed=-9999.0)
    assert main(["run", "loop.toml", "--write", "--samples", "1"]) == 1
    assert "'feed' (ns=2;s=feed) is -9999" in capsys.readouterr().err


@pytest.mark.parametrize("name", ["starter", "mpc", "pid"])
def test_a_released_loop_file_goes_on_with_its_checkpoint_and_log(server, clock, name):
    """The fixtures were written by the release, with the moves that it went on to make."""
    released = Path(__file__).parents[1] / "fixtures" / "v1-loop-files"
    shutil.copytree(released, ".", dirs_exist_ok=True, copy_function=shutil.copy)
    expected, path = json.loads(Path("results.json").read_text())[name], Path(f"{name}.toml")
    text = path.read_text().replace("opc.tcp://127.0.0.1:4840", server.url)
    path.write_text(text.replace("~/.config/dpcfast/server.der", str(server.certificate)))
    numbers = expected["inputs"] | {"level": 50.0, "level.setpoint": 50.5}
    own = {"switch": ("Boolean", True), "heartbeat": "Int32", "status": "String"}
    server.add(
        **{tag: ("Double", value) for tag, value in numbers.items()},
        **{f"dpcfast.{tag}": kind for tag, kind in own.items()},
    )
    assert main(["run", path.name, "--write", "--samples", "4"]) == 0
    moves = [new for tag, _, new in server.writes() if tag == "valve"]
    assert_allclose(moves, expected["moves"], atol=1e-6)
    assert column("sample", f"{name}-log.csv").tolist() == list(range(8))


@pytest.mark.parametrize("command", [["run", "loop.toml"], ["serve", "Riser"]])
def test_without_the_extra_the_error_says_how_to_install_it(command, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "asyncua", None)
    assert main(command) == 1
    assert capsys.readouterr().err.endswith("needs asyncua: pip install 'dpcfast[opcua]'\n")


def test_the_tutorial_goes_from_a_log_to_a_running_loop_in_three_commands(capsys):
    """As printed, but for a free port and less waiting."""
    page = (DOCS / "tutorial.md").read_text(encoding="utf-8")
    exec("".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL)[:2]), {})
    fit, serve, run = map(shlex.split, re.findall("^    dpcfast (.*)", page, re.M)[-3:])
    assert main([*fit, "--jobs", "1", "--no-report"]) == 0

    def has_settled():
        """A busy machine skips samples, and the loop then needs more of them."""
        assert main([*run, "--samples", "100"]) == 0
        errors = [column(y)[-10:] - column(f"{y}_setpoint")[-10:] for y in ("top", "bottom")]
        return np.abs(errors).max() < 0.02 and rows()[-1]["status"] in ("ok", "late")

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
        with pytest.raises((ua.uaerrors.BadUserAccessDenied, ua.uaerrors.BadNotWritable)):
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


@pytest.mark.parametrize("adapt", ["advise", "apply"])
def test_a_loop_that_adapts_announces_and_saves_its_new_model(write_loop, capsys, adapt):
    from dpcfast.cli import _run
    from dpcfast.cli._loop_file import read_loop_file

    write_loop("[tags]", f'[mpc]\nadapt = "{adapt}"\n[tags]', "du_max = 0.25", "du_max = 10")
    assert main(["run", "loop.toml", "--write", "--samples", "3"]) == 0
    assert main(["run", "loop.toml", "--write", "--samples", "3"]) == 0
    assert "Resumed from" in capsys.readouterr().out

    loop = read_loop_file(Path("loop.toml"))
    mpc, plant = (
        loop.controller([40], [5]),
        dpc.plants.LinearPlant.from_lags([[2.4]], 8, 3, u0=40, y0=50),
    )
    mpc.on_change = functools.partial(_run._announce, loop, print, mpc)
    for k in range(400):
        plant.step(mpc.step(plant.measure(), 50 + (k % 200 > 20), disturbance=5))
    assert "valve acts 3.0 times as strongly" in capsys.readouterr().out
    assert dpc.load("loop-updated.npz").gain_[0] == pytest.approx([0.5, 2.4], rel=0.05)
    assert (mpc.model is mpc.original) == (adapt == "advise")

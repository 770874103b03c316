import re
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import dpcfast as dpc
from dpcfast.cli import _loop_keys, main
from dpcfast.cli._loop_file import read_loop_file
from dpcfast.cli._toml import key, quoted

MPC = """\
model = "model.npz"

[mpc]
speed = 0.5

[outputs.P]
y_max = 7
noise = 0.25

[outputs.T]
setpoint = "ns=2;s=T °C"

[disturbances.feed]
d0 = 0.4

[inputs.steam]
u0 = 0.5
u_min = 0
u_max = 1
du_max = 0.1
"""
PID = """\
model = "model.npz"
controller = "pid"
[inputs.steam]
u0 = 0.5
u_max = 1
[outputs.P]
y_valid = [-50, 50]
"""


@pytest.fixture(scope="module")
def linear(record):
    return dpc.Subspace(order=2).fit(record)


@pytest.fixture
def read(tmp_path, linear):
    linear.save(tmp_path / "model.npz")

    def read(text, encoding="utf-8"):
        (tmp_path / "loop.toml").write_bytes(text.encode(encoding))
        return read_loop_file(tmp_path / "loop.toml")

    return read


def moves(controller, y, setpoint, **disturbance):
    return [controller.step(y, setpoint, **disturbance) for _ in range(8)]


def test_it_builds_the_mpc_that_the_same_options_give_in_python(read, linear):
    loop = read(MPC)
    assert (list(loop.outputs), loop.period) == (["T", "P"], 2)
    options = {"u0": 0.5, "u_min": 0, "u_max": 1, "du_max": 0.1, "speed": 0.5}
    options |= {"y_max": [np.inf, 7], "disturbances": ["feed"], "d0": 0.4}
    noise = [dpc.MPC(linear, **options).noise[0], 0.25]
    y = linear.stepper([0.4, 0.5]).output()
    found, expected = (
        moves(mpc, y, [y[0] + 0.1, np.nan], disturbance=0.45)
        for mpc in (loop.controller(), dpc.MPC(linear, noise=noise, **options))
    )
    assert_array_equal(found, expected)
    assert np.ptp(found) > 0
    assert_array_equal(loop.controller([0.7], [0.2]).model_inputs, [0.2, 0.7])


def test_a_pid_is_tuned_from_the_model_or_takes_its_own_settings(read, linear):
    tuned = read(PID + "[pid]\nspeed = 0.5").controller()
    assert tuned.settings == dpc.pid_settings(linear, input="steam", output="P", speed=0.5)
    assert tuned.u_max == 1
    own = PID.replace('model = "model.npz"', "period = 3") + "[pid]\ngain = -2\nintegral_time = 40"
    assert read(own).controller().settings == dpc.PIDSettings(
        -2, 40, dt=3, input_name="steam", output_name="P"
    )


def test_paths_start_from_the_folder_of_the_file(read, tmp_path):
    loop = read('log = "logs/a.csv"\n' + MPC + '[server]\nserver_certificate = "/etc/plc.der"')
    assert loop.log == tmp_path / "logs" / "a.csv"
    assert loop.checkpoint == tmp_path / "loop-checkpoint.npz"
    assert loop.server == {"server_certificate": Path("/etc/plc.der")}


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_it_reads_what_any_editor_saves(read, encoding, ending):
    loop = read(MPC.replace("\n", ending), encoding)
    assert loop.outputs["T"] == {"setpoint": "ns=2;s=T °C"}


@pytest.mark.parametrize(
    ("text", "old", "new", "message"),
    [
        (MPC, "du_max", "dumax", r"unknown key dumax in \[inputs.steam\]; the nearest is du_max"),
        (MPC, "[mpc]", "[MPC]", "unknown key MPC at the top of the file; the nearest is mpc"),
        (MPC, "speed = 0.5", "period = 2", "period in .mpc.; it belongs at the top"),
        (MPC, "[mpc]", "[pid]", 'pid. has settings, but the controller is "mpc"'),
        (MPC, "u_max = 1", 'u_max = "1"', "u_max in .inputs.steam. must be a number.*, got '1'"),
        (MPC, "u_max = 1", "u_max = nan", "must be a number.*, got nan"),
        (MPC, "u_max = 1", "u_max = true", "must be a number.*, got True"),
        (MPC, "u_max = 1", "u_max = -1", "u_min is 0 in .inputs.steam., above its u_max of -1"),
        (MPC, "u_max = 1", "u_max = 1,5", "not valid TOML.*line 19"),
        (MPC, "u_max = 1", "u_max =\xa01", "line 19.* is a no-break space"),
        (MPC, '"model.npz"', "\u201cmodel.npz\u201d", "is a left double quotation mark"),
        (MPC, "model.npz", r"C:\Users\m.npz", "single quotes"),
        (MPC, "model.npz", "other.npz", "other.npz does not exist"),
        (MPC, 'model = "model.npz"', "", "it needs model"),
        (MPC, "[mpc]", 'checkpoint = "model.npz"\n[mpc]', "four different files"),
        (MPC, "inputs.steam", "inputs.Steam", "no input of the model; the nearest is steam"),
        (MPC, "inputs.steam", "inputs.FIC1.OP", r'write \[inputs."FIC1.OP"\]'),
        (MPC, "inputs.steam", "inputs", "u0 in .inputs. belongs in the section of one signal"),
        (MPC, "disturbances.feed", "disturbances.steam", "steam is both"),
        (MPC, "[disturbances.feed]\nd0 = 0.4", "", "input 'feed' needs a section"),
        (MPC, "u0 = 0.5", "", "inputs.steam. needs u0"),
        (MPC, "speed = 0.5", "speed = 0", "speed must be"),
        (MPC, "[mpc]", "period = 5\n[mpc]", "the period is 5 s, but the model's is 2 s"),
        (
            MPC,
            "y_max = 7",
            "setpoint_valid = [3, 1]",
            "setpoint_valid in .outputs.P. must have low",
        ),
        (MPC, "y_max = 7", "setpoint = 4\nsetpoint_valid = [1, 3]", "outside its setpoint_valid"),
        (PID, "y_valid = [-50, 50]", "y_max = 1", "y_max in .outputs.P. is for an MPC"),
        (PID, "[outputs.P]", "[outputs.T]\n[outputs.P]", "a PID has one input, one output"),
        (PID, "[outputs.P]", "[pid]\ngain = 1\n[outputs.P]", "either gain and integral_time"),
    ],
)
def test_a_mistake_is_named(read, text, old, new, message):
    with pytest.raises(ValueError, match=f"loop.toml: .*{message}"):
        read(text.replace(old, new)).controller()


@pytest.mark.parametrize("line", ['password = "hunter2"', "password = hunter2"])
def test_a_password_in_the_file_is_refused_and_not_shown(read, line):
    with pytest.raises(ValueError, match=r"password_env|not valid TOML") as caught:
        read(f"{MPC}[server]\n{line}")
    assert "hunter2" not in str(caught.value)


@pytest.mark.parametrize("name", ["a.b", 'say "x"', "c:\\n", "]\n[mpc]", "\x7f\t°😀", "# x", ""])
def test_any_name_stays_text(name):
    assert tomllib.loads(f"[{key(name)}]\ntag = {quoted(name)}") == {name: {"tag": name}}


def test_the_manual_has_every_key_and_its_example_no_other():
    pages = "opc-ua.md", "operators.md", "plant-tests.md", "tutorial.md"
    page = "".join((Path(__file__).parents[2] / "docs" / n).read_text("utf-8") for n in pages)
    tables = [_loop_keys._TOP, *_loop_keys._SECTIONS.values(), *_loop_keys._SIGNALS.values()]
    assert [name for table in tables for name in table if f"`{name}`" not in page] == []
    for example in re.findall(r"```toml\n(.*?)```", page, re.DOTALL):
        _loop_keys.require_known_keys(tomllib.loads(example))


def test_it_needs_no_opc_ua_library(read):
    script = (
        "import sys, pathlib; sys.modules['asyncua'] = None;"
        "from dpcfast.cli._loop_file import read_loop_file;"
        "print(read_loop_file(pathlib.Path(sys.argv[1])).controller().speed)"
    )
    assert subprocess.check_output([sys.executable, "-c", script, read(MPC).path]) == b"0.5\n"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("u_max = " + "[" * 5000 + "]" * 5000, "u_max in line 19 is nested too deeply"),
        ("u_max = " + "[\n" * 5000, "u_max in line 19 is nested too deeply"),
        ("u_max = " + "{a = " * 5000, "u_max in line 19 is nested too deeply"),
        ("u_max = " + "9" * 5000, "u_max in line 19 has too many digits"),
        ("u_max = 0x" + "f" * 5000, "u_max in .inputs.steam. must be a number"),
        ("[server]\nurl" + ".a" * 2000 + " = 1", "url in .server. must be text"),
    ],
    ids=range(6),
)
def test_a_value_beyond_the_parsers_limits_is_named(read, text, message):
    with pytest.raises(ValueError, match=message):
        read(MPC.replace("u_max = 1", text))


def test_export_refuses_the_period_that_run_refuses(read, tmp_path, capsys):
    path = read(MPC).path
    path.write_text("period = 5\n" + MPC)
    assert main(["export", str(path), "--save", str(tmp_path / "out")]) == 1
    assert "the period is 5 s, but the model's is 2 s" in capsys.readouterr().err

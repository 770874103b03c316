import json
from pathlib import Path

import pytest

import dpcfast as dpc
from dpcfast.cli import main
from tests.export.exports import make

MPC = """
model = "model.npz"
[inputs.steam]
u0 = 0.5
u_min = -2
u_max = 1.5
[disturbances.feed]
d0 = 20
[outputs.T]
[outputs.P]
output_weight = 0
"""
PID = """
controller = "pid"
period = 2
[pid]
gain = 1.5
integral_time = 24
[inputs.valve]
u0 = 40
[outputs.level]
"""


@pytest.fixture(autouse=True)
def _in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_it_writes_what_export_c_does_for_the_files_controller(model, capsys):
    model.save("model.npz")
    Path("loop.toml").write_text(MPC)
    assert main(["export", "loop.toml", "--name", "tank", "--save", "out", "--json"]) == 0
    result = json.loads(capsys.readouterr().out)
    options = {"u_min": -2, "u_max": 1.5, "disturbances": ["feed"], "output_weight": [1, 0]}
    own = dpc.export_c(dpc.MPC(model, u0=0.5, d0=20, **options), "own", name="tank")
    assert result["memory_bytes"] == own.memory_bytes
    assert [Path(file).read_bytes() for file in result["files"]] == [
        path.read_bytes() for path in own.files
    ]


def test_it_is_named_after_the_file_and_replaces_nothing_without_force(capsys):
    Path("2-tank level.toml").write_text(PID)
    assert main(["export", "2-tank level.toml"]) == 0
    assert "bytes of static memory" in capsys.readouterr().out
    assert "tank_level: passed" in make("2-tank level-export", "test")
    assert main(["export", "2-tank level.toml"]) == 1
    assert "--force" in capsys.readouterr().err
    assert main(["export", "2-tank level.toml", "--force"]) == 0


def test_it_needs_the_inputs_to_start_from(capsys):
    Path("loop.toml").write_text(PID.replace("u0 = 40", ""))
    assert main(["export", "loop.toml"]) == 1
    assert "[inputs.valve] needs u0" in capsys.readouterr().err
    assert not Path("loop-export").exists()

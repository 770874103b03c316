"""What export_c writes, and what it refuses."""

import re
import subprocess
from pathlib import Path

import numpy as np
import pytest

import dpcfast as dpc
from tests.control.controllers import make_controller, make_plant, training_log
from tests.export.exports import CXX, make, run
from tests.systems import Linear

CSRC = Path(__file__).parents[2] / "csrc"
# All that an export may take from outside: the C library's mathematics and strings.
ALLOWED = re.compile(
    r"mem(cpy|move|set)|strcmp|nextafter|pow|exp2?|log|sin|cos|sincos|tanh|sqrt|__cxa_pure_virtual"
    r"|_GLOBAL_OFFSET_TABLE_|__stack_chk_fail"
)
TWO_LOOPS = """
#include <stdio.h>
#include "slow/slow.h"
#include "fast/fast.h"

int main(void) {
  double y[2] = {0, 0}, u[2], setpoint[2] = {0.5, -1};
  slow_reset();
  fast_reset();
  for (int k = 0; k < 40; ++k) {
    if (slow_step(y, setpoint, NULL, u) || fast_step(y + 1, setpoint + 1, NULL, u + 1)) return 1;
    for (int i = 0; i < 2; ++i) y[i] = 0.7 * y[i] + 0.3 * u[i];
    printf("%.17g %.17g\\n", u[0], u[1]);
  }
}
"""


def make_pid(**names):
    return dpc.PID(dpc.PIDSettings(1.5, 24, **names), u0=40, u_min=0, u_max=100)


def test_two_exports_link_into_one_c_program_with_no_cxx_library_and_no_heap(tmp_path):
    loops = {"slow": (0.5, 0.5), "fast": (2, -1)}
    expected = []
    for name, (speed, setpoint) in loops.items():
        mpc = dpc.MPC(make_plant(), u0=0, u_min=-2, u_max=2, speed=speed)
        export = dpc.export_c(mpc, tmp_path / name, name=name)
        make(export.folder, f"{name}.o", "CXXFLAGS=-O1")
        needed = run("nm", "--undefined-only", export.folder / f"{name}.o").split()[1::2]
        assert [each for each in needed if not ALLOWED.fullmatch(each)] == []
        _, data, zeros = map(int, run("size", export.folder / f"{name}.o").split()[6:9])
        assert export.memory_bytes <= zeros <= export.memory_bytes + 256
        assert data < export.constant_bytes
        expected.append(dpc.run_loop(make_plant(), mpc, [setpoint], n_samples=40).u[:, 0])
    (tmp_path / "main.c").write_text(TWO_LOOPS)
    flags = ["-std=c99", "-pedantic", "-Wall", "-Wextra"]
    run("cc", *flags, "main.c", "slow/slow.o", "fast/fast.o", "-lm", folder=tmp_path)
    found = np.loadtxt(run(tmp_path / "a.out").splitlines())
    np.testing.assert_allclose(found.T, expected, atol=1e-9)


@pytest.mark.parametrize("kind", ["MPC on an ESN", "PNMPC on a NARMAX"])
def test_the_step_is_the_librarys_own_files(kind, tmp_path):
    dpc.export_c(make_controller(kind), tmp_path, name="tank")
    _, *parts = re.split(r"\n// -{20} (.*)\n", (tmp_path / "tank_step.hpp").read_text("utf-8"))
    files = dict(zip(parts[::2], parts[1::2], strict=True))
    del files["kernels/kernel_table.hpp"]
    assert f"kernels/predictive/{kind.split()[0].lower()}.cpp" in files
    for name, text in files.items():
        own = (CSRC / name).read_text("utf-8").splitlines()
        kept = [line for line in own if not line.startswith(('#include "', "#pragma once"))]
        assert text.splitlines() == kept, name


def test_the_manuals_c_program_reaches_its_set_point(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page = (CSRC.parent / "docs" / "export.md").read_text("utf-8")
    code = dict(re.findall(r"```(python|c)\n(.*?)```", page, re.DOTALL))
    exec(code["python"], {})
    Path("main.c").write_text(code["c"])
    make("out", "tank.o", "CXXFLAGS=-O0")
    run("cc", "main.c", "out/tank.o", "-lm")
    assert run("./a.out") == "level 60.0\n"


def test_it_prints_its_memory(tmp_path, capsys):
    export = dpc.export_c(make_controller("MPC on a plant"), tmp_path)
    assert f"{export.memory_bytes:,} bytes of static memory" in capsys.readouterr().out
    assert f"{export.memory_bytes:,} bytes" in (tmp_path / "README.md").read_text("utf-8")
    assert sorted(export.files) == sorted(path for path in tmp_path.rglob("*") if path.is_file())
    dpc.export_c(make_pid(), tmp_path / "other", quiet=True)
    assert not capsys.readouterr().out


def test_names_stay_text_and_the_self_test_fails_on_another_tuning(tmp_path):
    name = 'flow °C */ "%s" ??/\n#error @name@ $(shell false) \u202e\udc80\\'
    dpc.export_c(make_pid(input_name=name, output_name=name), tmp_path, name="TIC101")
    assert "passed" in make(tmp_path, "test", "CXXFLAGS=-O0")
    for file in ("TIC101.h", "README.md"):
        assert '"flow °C */ \\"%s\\" ?\\?/\\012#error @name@' in (tmp_path / file).read_text(
            "utf-8"
        )

    source = tmp_path / "TIC101.cpp"
    source.write_text(source.read_text().replace("kUMax[] = {100.0}", "kUMax[] = {39.0}"))
    make(tmp_path, "--always-make", "CXXFLAGS=-O0")
    failed = subprocess.run(tmp_path / "self_test", capture_output=True)
    assert (failed.returncode, b"FAILED" in failed.stdout) == (1, True)
    assert name.encode("utf-8", "surrogatepass") + b" is 39," in failed.stdout


def test_a_build_that_would_lose_nan_is_stopped(tmp_path):
    dpc.export_c(make_pid(), tmp_path)
    command = [CXX, "-std=c++17", "-ffast-math", "-E", "controller.cpp"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, "without -ffast-math" in done.stderr) == (1, True)


def test_a_folder_is_overwritten_only_when_told_and_keeps_other_files(tmp_path):
    for file in ("main.c", "tank.h"):
        (tmp_path / file).write_text("mine")
    with pytest.raises(FileExistsError, match="overwrite=True"):
        dpc.export_c(make_pid(), tmp_path, name="tank")
    with pytest.raises(FileExistsError, match="is a file"):
        dpc.export_c(make_pid(), tmp_path / "main.c", overwrite=True)
    (tmp_path / "test").write_text("mine")
    with pytest.raises(FileExistsError, match="in its way"):
        dpc.export_c(make_pid(), tmp_path, name="tank", overwrite=True)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"] * 3

    (tmp_path / "test").unlink()
    dpc.export_c(make_pid(), tmp_path, name="tank", overwrite=True)
    assert "tank_step" in (tmp_path / "tank.h").read_text()
    assert (tmp_path / "main.c").read_text() == "mine"


class OwnPID(dpc.PID):
    pass


def on_a_refitted_model():
    (u, y), model = training_log(), dpc.Subspace(1)
    mpc = dpc.MPC(model.fit(u, y), u0=0)
    model.fit(u, 2 * y)
    return mpc


@pytest.mark.parametrize(
    ("controller", "reason"),
    [
        (lambda: dpc.MPC(Linear(0.7, 0.3, 1), u0=0), "Linear, runs in Python"),
        (lambda: dpc.PNMPC(dpc.plants.VanDeVusse(), u0=[72, 128]), "VanDeVusse, runs in Python"),
        (lambda: make_controller("DRTO"), "cost is a Python function"),
        (lambda: make_controller("IMC"), "step is written in Python"),
        (lambda: make_controller("inverse"), "learns as it runs"),
        (lambda: OwnPID(dpc.PIDSettings(1, 1), u0=0), "subclass"),
        (on_a_refitted_model, "fitted again"),
        (make_plant, "not one of the library's controllers"),
    ],
)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_what_cannot_be_exported_is_refused_with_the_reason(controller, reason, tmp_path):
    with pytest.raises(ValueError, match=reason):
        dpc.export_c(controller(), tmp_path / "out")
    assert not any(tmp_path.iterdir())


@pytest.mark.parametrize("name", ["", "1st", "a-b", "../up", "tänk", "a__b", "a\n", "math", None])
def test_a_name_that_c_cannot_take_is_refused(name, tmp_path):
    with pytest.raises(ValueError, match="name must"):
        dpc.export_c(make_pid(), tmp_path, name=name)

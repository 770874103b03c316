"""Exports on other compilers and processors, and on the eight simulated plants of loops.py."""

import runpy

import numpy as np
import pytest

import dpcfast as dpc
from tests.export.exports import Compiled, make, need, run
from tests.export.test_step import make_controller

pytestmark = [pytest.mark.study, pytest.mark.filterwarnings("ignore::UserWarning")]

CORTEX_M7 = "-Os -mcpu=cortex-m7 -mfpu=fpv5-d16 -mfloat-abi=hard"
SANITIZERS = "-fsanitize=address,undefined,float-cast-overflow -fno-sanitize-recover=all"
TARGETS = {
    "clang": ["CXX=clang++"],
    "sanitized": ["CXX=g++", f"CXXFLAGS={SANITIZERS}", "RUN=env ASAN_OPTIONS=detect_leaks=0"],
    "armhf": ["CXX=arm-linux-gnueabihf-g++", "LDFLAGS=-static", "RUN=qemu-arm"],
    "aarch64": ["CXX=aarch64-linux-gnu-g++", "LDFLAGS=-static", "RUN=qemu-aarch64"],
}
FIRMWARE = """
#include "plant.h"
double y[PLANT_OUTPUTS], setpoint[PLANT_OUTPUTS], disturbance[1], u[PLANT_INPUTS];
int main(void) {
  plant_start(u, disturbance);
  for (;;) {
    plant_step(y, setpoint, disturbance, u);
    plant_report_applied(u);
  }
}
"""


# Between them they have every file of the step.
@pytest.fixture(params=["PID", "MPC process", "PNMPC narmax", "PNMPC esn", "MPC neural"])
def folder(request, tmp_path):
    if request.param == "PID":
        controller = dpc.PID(dpc.PIDSettings(1.5, 24, 3), u0=40, u_min=0, u_max=100)
    else:
        controller = make_controller(*request.param.split())
    return dpc.export_c(controller, tmp_path, name="plant").folder


@pytest.mark.parametrize("target", TARGETS)
def test_it_passes_its_self_test_with_no_warning(target, folder):
    settings = dict(each.split("=", 1) for each in TARGETS[target])
    need(*(settings[name].split()[0] for name in ("CXX", "RUN") if name in settings))
    assert "passed" in make(folder, "test", *TARGETS[target])


def test_it_links_for_a_bare_cortex_m7_with_no_heap(folder):
    need("arm-none-eabi-g++")
    make(folder, "plant.o", "CXX=arm-none-eabi-g++", f"CXXFLAGS={CORTEX_M7}")
    (folder / "main.c").write_text(FIRMWARE)
    # With no start-up files and no stubs of system calls, any use of I/O or the heap cannot link.
    flags = [*CORTEX_M7.split(), "-nostartfiles", "-Wl,--entry=main,--gc-sections"]
    run("arm-none-eabi-gcc", *flags, "main.c", "plant.o", "-lm", folder=folder)
    symbols = run("arm-none-eabi-nm", "a.out", folder=folder)
    assert "plant_step" in symbols
    assert not any(name in symbols for name in ("malloc", "sbrk", "_Unwind", "__cxa_throw"))


@pytest.mark.parametrize(
    "name", ["tclab", "cstr", "unstable", "quadtank", "quadtank_1s", "ph", "evaporator", "level"]
)
def test_its_inputs_match_pythons_on_each_plant(name, data_folder, tmp_path):
    need("g++", "clang++")
    case = runpy.run_path(str(data_folder.parent / "loops.py"))["CASES"][name]
    model = dpc.identify(*case.log(0), jobs=1, progress=False).best
    mpc = dpc.MPC(model, u0=case.u0, **case.limits)
    expected = case.run(mpc)[0]
    assert len(expected) == len(case.schedule()[0])
    for compiler in ("g++", "clang++"):
        u = case.run(Compiled(mpc, tmp_path / compiler, compiler, "-O2"))[0]
        error = np.abs((u - expected) / case.u_span).max()
        print(f"{name}, {type(model).__name__}, {compiler}: {error:.1e} of span")
        assert error < 1e-6

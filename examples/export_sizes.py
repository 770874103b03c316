"""The code size, memory and step time of exported controllers, each on a simulated plant.

python -m examples.export_sizes

It needs Linux and make. The column for the Cortex-M7 needs arm-none-eabi-g++.
"""

import copy
import shutil
import subprocess
import tempfile
import warnings
from pathlib import Path

import numpy as np

import dpcfast as dpc
from benchmarks import step_cases

CORTEX_M7 = ["-Os", "-mcpu=cortex-m7", "-mfpu=fpv5-d16", "-mfloat-abi=hard"]
# It replays a closed loop, and prints each step's shortest time in 30 runs, and the stack used.
TIMER = """
#include <pthread.h>
#include <stdio.h>
#include <string.h>
#include <time.h>
#include "plant.h"

static struct { double y[PLANT_OUTPUTS], setpoint[PLANT_OUTPUTS], u[PLANT_INPUTS]; } rows[1000];
static double best[1000];
static size_t count;
static _Alignas(4096) char stack[1 << 20];
static char *top;

static double now(void) {
  struct timespec time;
  clock_gettime(CLOCK_MONOTONIC, &time);
  return time.tv_sec + 1e-9 * time.tv_nsec;
}

static void *replay(void *unused) {
  double u[PLANT_INPUTS];
  top = __builtin_frame_address(0);
  for (int run = 0; run < 30; ++run) {
    plant_reset();
    for (size_t k = 0; k < count; ++k) {
      const double start = now();
      plant_step(rows[k].y, rows[k].setpoint, NULL, u);
      const double taken = now() - start;
      if (!run || taken < best[k]) best[k] = taken;
      plant_report_applied(rows[k].u);
    }
  }
  return unused;
}

int main(void) {
  pthread_attr_t attributes;
  pthread_t thread;
  count = fread(rows, sizeof *rows, 1000, stdin);
  memset(stack, 'x', sizeof stack);
  pthread_attr_init(&attributes);
  pthread_attr_setstack(&attributes, stack, sizeof stack);
  pthread_create(&thread, &attributes, replay, NULL);
  pthread_join(thread, NULL);
  printf("%td\\n", top - stack - strspn(stack, "x"));
  for (size_t k = 0; k < count; ++k) printf("%g\\n", best[k]);
}
"""


def run(folder, *command, given=b""):
    done = subprocess.run(command, cwd=folder, input=given, stdout=subprocess.PIPE, check=True)
    return done.stdout.decode().split()


def closed_loop(case, controller):
    plant, rng, rows = copy.copy(case.plant), np.random.default_rng(0), []
    for setpoint in case.setpoints:
        y = plant.measure() + case.noise * rng.normal(size=len(setpoint))
        plant.step(u := controller.step(y, setpoint))
        rows.append(np.r_[y, setpoint, u])
    return np.array(rows)


def flash(folder):
    """The bytes of code and constants on a Cortex-M7, with what they need of the C library."""
    flags = " ".join(CORTEX_M7)
    run(folder, "make", "-sB", "plant.o", "CXX=arm-none-eabi-g++", f"CXXFLAGS={flags}")
    kept = "-Wl,--gc-sections,-eplant_step,-uplant_reset,-uplant_start,-uplant_report_applied"
    run(folder, "arm-none-eabi-gcc", *CORTEX_M7, "-nostartfiles", kept, "plant.o", "-lm")
    return sum(map(int, run(folder, "arm-none-eabi-size", "a.out")[6:8]))


def timed(folder, flags, samples):
    """The stack's bytes, and the median and the longest step in microseconds."""
    run(folder, "make", "-sB", "plant.o", f"CXXFLAGS={flags}")
    run(folder, "cc", "-O2", "timer.c", "plant.o", "-lm", "-pthread", "-Wl,-z,now")
    stack, *seconds = map(float, run(folder, "./a.out", given=samples.tobytes()))
    return stack, 1e6 * np.median(seconds), 1e6 * max(seconds)


def row(label, case, controller):
    with tempfile.TemporaryDirectory() as folder:
        export = dpc.export_c(controller, folder, name="plant", quiet=True)
        Path(folder, "timer.c").write_text(TIMER)
        samples = closed_loop(case, controller)
        stack, median, longest = timed(folder, "-O2", samples)
        native = timed(folder, "-O3 -march=native", samples)[1]
        has_arm = shutil.which("arm-none-eabi-g++")
        code = flash(folder) - export.constant_bytes if has_arm else np.nan
    sizes = np.array([code, export.constant_bytes, export.memory_bytes, stack]) / 1000
    figures = [float(f"{each:.2g}") for each in (*sizes, median, longest, native)]
    print(f"| {label} | {' | '.join(f'{each:g}' for each in figures)} |", flush=True)


def main():
    print(
        "| Controller | Code, kB | Constants, kB | Memory, kB | Stack, kB | Median step, µs "
        "| Longest step, µs | Median if native, µs |"
    )
    warnings.simplefilter("ignore", UserWarning)
    tank = dpc.plants.LinearPlant.from_lags([[2]], 20, dead_time=4, dt=1)
    one_loop = step_cases.Case(tank, None, {}, np.repeat([[0.0], [1]], 100, axis=0), 0.01)
    row("PID", one_loop, dpc.PID(dpc.PIDSettings(1, 20, 1), u0=0, u_min=-1, u_max=1))
    for label, case in {
        "MPC, linear, 2 × 2": step_cases.small(),
        "MPC, neural state space, 2 × 2": step_cases.well(dpc.NeuralStateSpace(seed=0)),
        "MPC, ESN of 100 units, 2 × 2": step_cases.well(dpc.ESN(100)),
        "MPC, linear, 10 × 20": step_cases.unit(),
    }.items():
        row(label, case, dpc.MPC(case.model, **case.options))


if __name__ == "__main__":
    main()

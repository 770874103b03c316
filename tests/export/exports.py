"""Building an exported controller, and calling it as Python's is called."""

import ctypes
import os
import shutil
import subprocess

import numpy as np
import pytest

import dpcfast as dpc

CXX = os.environ.get("CXX", "c++")


def need(*programs):
    if absent := [each for each in programs if not shutil.which(each)]:
        pytest.skip(f"{absent[0]} is not installed")


def run(*command, folder=None):
    """Its output. A warning fails, as an error does."""
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, ""), done.stdout + done.stderr
    return done.stdout


def make(folder, *arguments):
    # Under `make test` the outer make's settings would reach this one.
    return run("env", "-u", "MAKEFLAGS", "make", "--silent", *arguments, folder=folder)


class Compiled:
    """It passes its self-test, and is then loaded as a shared library."""

    def __init__(self, controller, folder, compiler=CXX, optimisation="-O0"):
        self.export = dpc.export_c(controller, folder, name="plant", quiet=True)
        assert "passed" in make(folder, "test", f"CXX={compiler}", f"CXXFLAGS={optimisation} -fPIC")
        run(compiler, "-shared", "plant.o", "-o", "plant.so", folder=folder)
        self._library, self._size = ctypes.CDLL(str(folder / "plant.so")), len(controller.u_min)
        self._library.plant_status_name.restype = ctypes.c_char_p

    def _call(self, function, *values):
        arrays = [None if each is None else np.ascontiguousarray(each, float) for each in values]
        pointers = [None if each is None else ctypes.c_void_p(each.ctypes.data) for each in arrays]
        return getattr(self._library, f"plant_{function}")(*pointers)

    def _named(self, status):
        return self._library.plant_status_name(status).decode()

    def reset(self):
        self._call("reset")

    def start(self, u, disturbance=None):
        return self._named(self._call("start", u, disturbance))

    def step(self, y, setpoint, disturbance=None):
        u = np.empty(self._size)
        self.status = self._named(self._call("step", y, setpoint, disturbance, u))
        return u

    def report_applied(self, u):
        self._call("report_applied", u)

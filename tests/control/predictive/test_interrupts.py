"""Ctrl-C while OSQP solves reaches the program."""

import os
import signal
import threading
import time

import numpy as np
import pytest

import dpcfast as dpc
from dpcfast.control.predictive import _general_solvers
from tests.control.predictive.loops import without_its_own_solver


@pytest.mark.parametrize("stops", [True, False])
def test_no_ctrl_c_is_lost(stops, monkeypatch):
    monkeypatch.setattr(_general_solvers, "_polished", lambda *arguments: False)
    plant = dpc.plants.LinearPlant.from_lags([[1, 0.5], [0.3, 1]], 10)
    mpc = dpc.PNMPC(plant, u0=[0, 0], du_max=0.1, y_min=0.3, y_max=0.5)
    without_its_own_solver(mpc)
    seen, rng = [], np.random.default_rng(0)

    def note(number, frame):
        seen.append(number)
        if stops:
            raise KeyboardInterrupt

    before = signal.signal(signal.SIGINT, note)
    try:
        for sent in range(1, 21):
            timer = threading.Timer(rng.uniform(0.001, 0.01), os.kill, (os.getpid(), signal.SIGINT))
            try:
                timer.start()
                while timer.is_alive():
                    mpc.step([0, 0], [1, -1])
                time.sleep(0.02)
            except KeyboardInterrupt:
                timer.join()
            assert len(seen) == sent
    finally:
        signal.signal(signal.SIGINT, before)

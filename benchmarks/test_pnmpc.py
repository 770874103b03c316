import copy

import numpy as np
import pytest
from numpy.testing import assert_allclose

import dpcfast as dpc
from benchmarks.limits import limit, multiplying, on_avx2, reading
from benchmarks.pnmpc_rivals import CasadiLinearisation, GemmLinearisation, ReferenceController
from benchmarks.rivals import Rival, peer
from dpcfast.cli import _demo

U0 = np.array([0.5, 0.4])


@pytest.fixture(scope="module")
def training():
    return _demo.excite(seed=0).split(0.8)[0]


class Replay:
    """A closed-loop run on the well in which a limit binds at nearly every step.

    Every controller is timed on the same recorded measurements.
    """

    def __init__(self, model, n_steps):
        self.model = model
        self.controller = dpc.PNMPC(
            model,
            u0=U0,
            output_weight=[1, 0],
            move_weight=2,
            u_min=[0.02, 0.3],
            u_max=[0.7, 0.6],
            du_max=0.02,
            y_max=[np.inf, 110],
        )
        setpoints = np.repeat([[195, np.nan], [165, np.nan]], 50, axis=0)[:n_steps]
        self.log = dpc.run_loop(dpc.plants.GasLiftWell(), copy.deepcopy(self.controller), setpoints)

    def ours(self, n_runs):
        fresh = [copy.deepcopy(self.controller) for _ in range(n_runs)]

        def run():
            controller = fresh.pop()
            return [
                controller.step(y, r) for y, r in zip(self.log.y, self.log.setpoint, strict=True)
            ]

        return run

    def limited_share(self):
        controller, limited = copy.deepcopy(self.controller), []
        for y, setpoint in zip(self.log.y, self.log.setpoint, strict=True):
            controller.step(y, setpoint)
            limited.append(controller._kernel._live["binding"].any())
        return np.mean(limited)

    def rival(self, linearisation):
        rest = self.model.reservoir_.run(np.tile(U0, (20_000, 1)))[-1]

        def run(controller):
            controller.start(rest, U0)
            moves = []
            for y, setpoint, u in zip(self.log.y, self.log.setpoint, self.log.u, strict=True):
                moves.append(controller.step(y, setpoint))
                controller.apply(u)
            return moves

        # Solved tightly, the rival shows that it is the same controller. It is timed at the
        # tolerance that keeps it quick, where OSQP is now and then further off.
        tight, quick = (
            ReferenceController(self.model, linearisation, self.controller, tolerance)
            for tolerance in (1e-7, 1e-5)
        )
        assert_allclose(run(tight), self.log.u, atol=1e-3)
        assert_allclose(run(quick), self.log.u, atol=1e-2)
        return lambda: run(quick)


@pytest.mark.parametrize(
    ("density", "over_baseline", "over_library"), [(1.0, 1.8, 6), (0.1, 5, None)]
)
def test_step(race, timed, training, density, over_baseline, over_library):
    replay = Replay(_demo.identify(training, seed=0, density=density), 100 if timed else 3)
    rivals = [
        Rival("dense gemm + OSQP", replay.rival(GemmLinearisation(replay.model)), over_baseline)
    ]
    if over_library:
        casadi = peer("casadi")
        run = casadi and replay.rival(CasadiLinearisation(replay.model, casadi))
        rivals.append(Rival("CasADi + OSQP", run, over_library))
    linearise, rest = GemmLinearisation(replay.model), np.zeros(300)
    # OSQP takes a large share of the baseline's time on these QPs, so show the ratio without it.
    rivals.append(
        Rival("dense gemm alone, no QP", lambda: [linearise(rest, u) for u in replay.log.u])
    )
    rounds, n_steps, weights = 9, len(replay.log), round(density * 300**2)
    rivals += on_avx2(lambda: Replay(copy.deepcopy(replay.model), n_steps).ours(rounds + 1))
    # Each of 40 samples reads W for the state, and multiplies it into 12 columns.
    state = reading((4 if density == 1 else 8) * weights, 40 * n_steps)
    rivals.append(
        limit(
            "reading W, and sgemm", state, multiplying(2 * 40 * 12 * weights * n_steps, np.float32)
        )
    )
    race(
        f"PNMPC step, density {density:g}",
        replay.ours(rounds + 1),
        rivals,
        calls=len(replay.log),
        rounds=rounds,
    )

    assert replay.limited_share() > 0.9

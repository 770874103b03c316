import copy

import numpy as np
from numpy.testing import assert_allclose

import dpcfast as dpc
from benchmarks.inverse_rival import BlasInverse
from benchmarks.limits import limit, on_avx2, reading, rewriting
from benchmarks.rivals import Rival

FORGETTING, P0 = 1 - 1e-6, 100


def test_step(race, timed):
    n_steps, rounds = 1000 if timed else 50, 15
    controller = dpc.InverseController(
        u0=[0, 0],
        u_min=-1,
        u_max=1,
        output_range=[(-1, 1)] * 2,
        forgetting=FORGETTING,
        initial_covariance=P0,
        exploration=0,
    )
    y, setpoints = np.random.default_rng(0).uniform(-1, 1, (2, n_steps, 2))
    samples = list(zip(y, setpoints, strict=True))

    def make_ours():
        fresh = [copy.deepcopy(controller) for _ in range(rounds + 2)]

        def run():
            step = fresh.pop().step
            return [step(y, setpoint) for y, setpoint in samples]

        return run

    ours = make_ours()
    inputs = ours()
    told = list(zip(y, setpoints, inputs, strict=True))

    def rival(gemm):
        twins = [BlasInverse(controller, FORGETTING, P0, gemm=gemm) for _ in range(rounds + 2)]

        def run():
            step = twins.pop().step
            return [step(y, setpoint, u) for y, setpoint, u in told]

        assert_allclose(run(), inputs, atol=1e-6)
        return run

    race(
        "Inverse-control step, 300 units",
        ours,
        [
            Rival("two gemv + dsymv + dsyr", rival(gemm=False), 2.5),
            Rival("gemm + dsymv + dsyr", rival(gemm=True), 2.5),
            *on_avx2(make_ours),
            limit(
                "W and the triangle", reading(4 * 300**2, n_steps), rewriting(4 * 300**2, n_steps)
            ),
        ],
        calls=n_steps,
        rounds=rounds,
    )

"""A run for tests to kill. Apart from them, so that a new process has little to import."""

import numpy as np

import dpcfast as dpc


def platform_run(kind, **options):
    plant = dpc.plants.WellsAndRiser().select(["u_ch1", "u_ch2"], ["P_bh1", "P_bh2"])
    limits = {"u0": plant.inputs, "u_min": 0.1, "u_max": 1, "du_max": 0.3}
    if kind == "inverse":
        controller = dpc.InverseController(output_range=[(170, 220)] * 2, **limits)
    else:
        u = dpc.random_steps(1000, low=[0.1, 0.1], high=[1, 1], hold=(1, 30))
        model = dpc.ESN(50).fit(u, plant.simulate(u))
        controller = dpc.PNMPC(model, y_max=[200, np.inf], **limits)

    def disturb(k):
        if k == 20:
            plant.set_parameters(P_gs2=220)

    targets = dpc.random_steps(600, low=[185, 185], high=[205, 205], hold=50)
    return dpc.run_loop(plant, controller, targets, before_sample=disturb, **options)

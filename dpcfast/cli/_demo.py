"""`dpcfast demo`: the whole chain on the simulated gas-lifted well."""

import argparse
import time
from pathlib import Path
from typing import Any

import numpy as np

import dpcfast as dpc
from dpcfast.cli._destination import add_destinations, plot_destination

SUMMARY = "Test a simulated oil well, fit an echo state network, and control the well with it."

TEST_SAMPLES, TRAINING_SHARE = 50_000, 0.8
SETPOINTS, SAMPLES_IN_STEP = (175.0, 168.0, 185.0, 195.0, 172.0), 300
P_TT_LIMIT = 110.0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_destinations(parser, plot="the plot (default: dpcfast-demo.png)")
    parser.add_argument("--seed", type=int, default=0, help="for the test signal and the reservoir")


def excite(seed: int, n_samples: int = TEST_SAMPLES) -> "dpc.Record":
    well = dpc.plants.GasLiftWell()
    u = dpc.random_steps(n_samples, low=well.input_min, high=well.input_max, hold=100, seed=seed)
    return dpc.Record(
        u,
        well.simulate(u),
        dt=well.dt,
        input_names=well.input_names,
        output_names=well.output_names,
    )


def identify(training: "dpc.Record", seed: int, density: float = 1.0) -> "dpc.ESN":
    return dpc.ESN(
        n_units=300,
        leak=0.2,
        density=density,
        ridge=0.1,
        input_range=(0, 1),
        output_range=[(150, 250), (90, 150)],
        seed=seed,
    ).fit(training)


def scaled_mse(model: "dpc.ESN", validation: "dpc.Record") -> np.ndarray:
    simulated = model.simulate(validation.u, y_start=validation.y[:50])
    return dpc.mse(validation.y, simulated) / model.output_scaling_.span**2


def control(model: "dpc.ESN") -> "dpc.LoopLog":
    well = dpc.plants.GasLiftWell()
    limits: dict[str, Any] = {
        "u_min": well.input_min,
        "u_max": well.input_max,
        "y_max": [np.inf, P_TT_LIMIT],
    }
    controller = dpc.MPC(model, u0=well.inputs, du_max=0.2, **limits)
    setpoints = np.repeat([[p_bh, np.nan] for p_bh in SETPOINTS], SAMPLES_IN_STEP, axis=0)
    return dpc.run_loop(well, controller, setpoints)


def run(options: argparse.Namespace) -> dict[str, Any]:
    path = plot_destination(options.plot, Path("dpcfast-demo.png"), options.force)

    print(
        f"Testing a simulated gas-lifted well with {TEST_SAMPLES} samples of random steps",
        flush=True,
    )
    training, validation = excite(options.seed).split(TRAINING_SHARE)
    start = time.perf_counter()
    model = identify(training, options.seed)
    print(
        f"Fitted a 300-unit ESN to {len(training)} samples in {time.perf_counter() - start:.2f} s"
    )
    p_bh, p_tt = scaled_mse(model, validation)
    print(f"  model error     P_bh {p_bh:.1e}, P_tt {p_tt:.1e} (free-run scaled MSE)")

    print(
        f"Controlling P_bh through {len(SETPOINTS)} steps, with P_tt limited to {P_TT_LIMIT:g} bar",
        flush=True,
    )
    log = control(model)
    error = np.abs(log.y - log.setpoint)[:, 0]
    at_ends = error[SAMPLES_IN_STEP - 1 :: SAMPLES_IN_STEP]
    median, tail = 1e3 * np.percentile(log.latency, [50, 99])
    print(
        f"  tracking error  {error.mean():.2f} bar on average, "
        f"at most {at_ends.max():.3f} bar at a step's end"
    )
    print(f"  highest P_tt    {log.y[:, 1].max():.2f} bar")
    print(
        f"  step latency    median {median:.2f} ms, 99th percentile {tail:.2f} ms "
        f"({dpc.instruction_set()} kernels)"
    )
    log.plot(path)
    print(f"Saved the plot to {path}")
    return {
        "scaled_mse": {"P_bh": p_bh, "P_tt": p_tt},
        "mean_error": error.mean(),
        "worst_end_error": at_ends.max(),
        "highest_P_tt": log.y[:, 1].max(),
        "latency": {"median": median / 1e3, "percentile_99": tail / 1e3},
        "instruction_set": dpc.instruction_set(),
        "plot": path,
    }

"""Jordanou's five tasks of online-learning control, on the simulated oil platform.

python -m examples.oil_platform [--seeds 10] [--controller plain] [--tune] [--pretrained] [--plot]
"""

import argparse
from dataclasses import dataclass, field
from functools import partial

import numpy as np
from scipy.optimize import minimize

import dpcfast as dpc

PHASE, STAIR = 2000, 200
THESIS_SETTINGS = {"initial_covariance": 1e3, "exploration": 0}
# The thesis does not tabulate its set-points, so these are ours. The wells' are the steady
# pressures at these chokes, and the pipeline's are these shares of a reachable interval.
CHOKE_STAIRS = [
    [0.5, 0.35, 0.25, 0.18, 0.14, 0.2, 0.3, 0.45, 0.7, 0.9],
    [0.3, 0.45, 0.7, 0.5, 0.3, 0.2, 0.14, 0.18, 0.25, 0.4],
]
SHARE_STAIRS = [0.2, 0.4, 0.6, 0.8, 1.0, 0.9, 0.7, 0.5, 0.3, 0.1]


@dataclass(frozen=True)
class Task:
    inputs: list
    outputs: list
    controller: dict
    published: tuple  # e_T, then ΔU, for each phase
    calm: dict  # what the calm controller is given as well
    pi: tuple  # the tuned gain, and the integral time in samples
    held: dict = field(default_factory=dict)
    interval: tuple = ()
    gas_source: dict = field(default_factory=dict)  # P_gs2 from each sample on


OPEN_WELLS = {"u_ch1": 1, "u_ch2": 1}
BY_CHOKES = {"logarithmic": True}  # a choke's effect fades as it opens
BY_RISER_CHOKE = {"delay": 2, "bias_scale": 0.2}
WELLS = (["u_ch1", "u_ch2"], ["P_bh1", "P_bh2"], {"u_min": 0.1, "output_range": [(170, 220)] * 2})
TASKS = {
    "P_in by z": Task(
        ["z"],
        ["P_in"],
        BY_RISER_CHOKE | {"u_min": 0.1, "output_range": (88.8, 95)},
        ((0.35, 0.13, 0.046), (28.9, 3.1, 12.7)),
        BY_CHOKES,
        (-0.05, 1),
        held=OPEN_WELLS | {"u_gs1": 0, "u_gs2": 0},
        interval=(89, 93.5),
    ),
    "P_in by z, oscillating": Task(
        ["z"],
        ["P_in"],
        BY_RISER_CHOKE | {"u_min": 0.05, "output_range": (88.8, 102)},
        ((3.63, 1.85, 1.91), (159, 159, 177)),
        BY_CHOKES | {"exploration": 500, "observer_gain": 0},  # it would chase the plant's cycle
        (-0.022, 0.83),
        held=OPEN_WELLS | {"u_gs1": 0, "u_gs2": 0.05},
        interval=(91, 100),
    ),
    "P_in by gas lift": Task(
        ["u_gs1", "u_gs2"],
        ["P_in"],
        {"delay": 10, "leak": 0.5, "u_min": 0, "output_range": (100, 120)},
        ((1.57, 0.33, 1.06), (101, 35, 120)),
        {"explore_together": True},  # the two chokes act alike
        (0.135, 3.65),
        held=OPEN_WELLS,
        interval=(100, 120),
    ),
    "Coupled wells": Task(
        *WELLS, ((2.96, 0.421, 1.62), (28.2, 3.8, 27.9)), BY_CHOKES | {"delay": 3}, (-0.02, 0.5)
    ),
    "Coupled wells, disturbed": Task(
        *WELLS,
        ((2.96, 0.52, 1.65), (28.2, 7.1, 23.8)),
        BY_CHOKES | {"delay": 3},
        (-0.021, 0.48),
        gas_source={3600: 170, 3900: 230, 4300: 200},
    ),
}

# On a log of random steps, or on a model fitted to it.
PRETRAINED = [("Coupled wells", False), ("Coupled wells", True), ("P_in by gas lift", False)]


def make_plant(task):
    return dpc.plants.WellsAndRiser().select(task.inputs, task.outputs, held=task.held)


def make_controller(task, seed, **settings):
    """With the constructor's defaults, and the thesis's reservoirs and delays."""
    u0 = make_plant(task).inputs
    return dpc.InverseController(u0=u0, u_max=1, seed=seed, **(task.controller | settings))


def make_calm(task, seed):
    u0 = make_plant(task).inputs
    return dpc.InverseController.calm(u0=u0, u_max=1, seed=seed, **task.controller | task.calm)


def make_setpoints(task):
    """Ten stairs, the same again, and then random steps."""
    rng, plant = np.random.default_rng(0), make_plant(task)
    if task.interval:
        stairs = np.interp(SHARE_STAIRS, (0, 1), task.interval)[:, None]
    else:
        stairs = np.array([plant.settle(u) for u in np.transpose(CHOKE_STAIRS)])
    steps = []
    while len(steps) < PHASE:
        if task.interval:
            level = rng.uniform(*task.interval, 1)
        else:
            level = plant.settle(rng.uniform(0.1, 1, 2))
        steps += [level] * rng.integers(50, 200)
    return np.vstack([stairs.repeat(STAIR, axis=0)] * 2 + steps[:PHASE])


def make_test_log(task):
    high = np.ones(len(task.inputs))
    u = dpc.random_steps(
        10_000, low=task.controller["u_min"] * high, high=high, hold=(1, 40), seed=1
    )
    return dpc.Record(u, make_plant(task).simulate(u))


def run(task, controller, setpoints):
    plant = make_plant(task)

    def disturb(k):
        if k in task.gas_source:
            plant.set_parameters(P_gs2=task.gas_source[k])

    return dpc.run_loop(plant, controller, setpoints, before_sample=disturb)


def scores(log):
    """e_T, then ΔU, for each phase."""
    phases = [log.between(start, start + PHASE) for start in range(0, len(log), PHASE)]
    return np.array([[phase.e_t for phase in phases], [phase.delta_u for phase in phases]])


def longest_stuck(task, log):
    """The most samples for which an input sat at a limit, once the first phase was over."""
    at_limit = (log.u[PHASE:] <= task.controller["u_min"]) | (log.u[PHASE:] >= 1)
    return max(np.diff(np.flatnonzero(np.r_[True, ~each, True])).max() - 1 for each in at_limit.T)


def pi_scores(task, setpoints, gain, integral_time):
    """Each output has a loop to its own choke. One loop moves both gas-lift chokes."""
    plant, n_loops = make_plant(task), len(task.outputs)
    settings, limits = (
        dpc.PIDSettings(gain, integral_time),
        {"u_min": task.controller["u_min"], "u_max": 1},
    )
    loops = [dpc.PID(settings, u0=u0, **limits) for u0 in plant.inputs[:n_loops]]
    y, u = [plant.measure()], [plant.inputs]
    for k, setpoint in enumerate(setpoints):
        if k in task.gas_source:
            plant.set_parameters(P_gs2=task.gas_source[k])
        moves = [loop.step(*pair) for loop, *pair in zip(loops, y[-1], setpoint, strict=True)]
        u.append(np.resize(moves, len(task.inputs)))
        y.append(plant.step(u[-1]))
    errors, moves = np.abs(y[:-1] - setpoints), np.abs(np.diff(u, axis=0))
    errors, moves = (each.reshape(len(each) // PHASE, -1).sum(axis=1) for each in (errors, moves))
    return np.array([errors / PHASE, moves])


def tuned_pi(task, setpoints):
    """The gain and integral time with the least error over the very run that is scored."""

    def error(logs):
        return pi_scores(task, setpoints, *task.pi * np.exp(logs))[0].sum()

    options = {"initial_simplex": [[0, 0], [1, 1], [0, -1]], "maxfev": 30}
    return task.pi * np.exp(minimize(error, [0, 0], method="Nelder-Mead", options=options).x)


def print_rows(name, controller, results):
    scored = zip(("e_T", "dU"), TASKS[name].published, np.swapaxes(results, 0, 1), strict=True)
    for score, theirs, ours in scored:
        ranges = [f" ({x.min():.3g}-{x.max():.3g})" * (len(x) > 1) for x in ours.T]
        cells = [f"{np.median(x):.3g}{text}" for x, text in zip(ours.T, ranges, strict=True)]
        figures = ", ".join(f"{value:g}" for value in theirs)
        print(f"| {name} | {score} | {figures} | {controller} | {' | '.join(cells)} |", flush=True)


def print_pretrained(seeds):
    for name, through_model in PRETRAINED:
        task = TASKS[name]
        setpoints, record = make_setpoints(task), make_test_log(task)
        trained = [make_calm(task, seed) for seed in seeds]
        model = dpc.ESN(seed=0).fit(record) if through_model else None
        for controller in trained:
            controller.pretrain_on(model) if through_model else controller.pretrain(record)
        title = f"calm, pre-trained on {'an ESN' if through_model else 'a log'}"
        print_rows(name, title, [scores(run(task, each, setpoints)) for each in trained])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--controller", choices=CONTROLLERS, default="calm")
    parser.add_argument("--thesis", action="store_const", const="thesis", dest="controller")
    parser.add_argument("--tune", action="store_true", help="search for better PI settings")
    parser.add_argument("--pretrained", action="store_true", help="also pre-train calm ones")
    parser.add_argument("--plot", action="store_true", help="draw seed 0 to task-N.png")
    options = parser.parse_args()
    make, seeds = CONTROLLERS[options.controller], range(options.seeds)
    print(f"Simulated; e_T in bar; median (range) of {len(seeds)} seeds. The set-points are ours.")
    print("| Task | Score | Published | Controller | Phase 1 | 2 | 3 |\n" + "|---" * 7 + "|")
    for number, (name, task) in enumerate(TASKS.items(), 1):
        setpoints = make_setpoints(task)
        pi = tuned_pi(task, setpoints) if options.tune else task.pi
        print_rows(
            name, f"PI with Kc {pi[0]:.3g} and Ti {pi[1]:.3g}", [pi_scores(task, setpoints, *pi)]
        )
        logs = [run(task, make(task, seed), setpoints) for seed in seeds]
        if logs:
            stuck = max(longest_stuck(task, log) for log in logs)
            title = f"{options.controller}, up to {stuck} samples at a limit"
            print_rows(name, title, [scores(log) for log in logs])
        if logs and options.plot:
            logs[0].plot(f"task-{number}.png")
    if options.pretrained:
        print_pretrained(seeds)


CONTROLLERS = {
    "calm": make_calm,
    "plain": make_controller,
    "thesis": partial(make_controller, **THESIS_SETTINGS),
}

if __name__ == "__main__":
    main()

"""DRTO on identified models and on first principles, both scored on the simulated plant.

python -m examples.drto FOLDER
"""

import argparse
from pathlib import Path

import numpy as np

import dpcfast as dpc
from examples.narmax_accuracy import fit

# Santos's case: the flow steps at 50, 500 and 1000 s, and the jacket temperature is decided.
FLOWS = np.repeat([50, 100, 30, 72.128], [5, 45, 50, 50])
LEAST_NETWORK_COST = -4935.97  # at rest


def reactor_cost(y, u):
    return -2.009 * y[:, 1] + (1.657e-4 * u[:, 1]) ** 2


def network_cost(y, u):
    return -(y[:, 10] ** 2) + 0.5 * (u**2).sum(axis=1)


def run_reactor(model):
    """The log and its mean cost. With None, the plant's own equations are the model."""
    plant = dpc.plants.VanDeVusse()
    plant.settle([50, 128])
    drto = dpc.DRTO(model or plant, reactor_cost, u0=128, horizon=50, disturbances=["q"], d0=50)
    log = dpc.run_loop(plant, drto, len(FLOWS), disturbances=FLOWS)
    return log, reactor_cost(log.y[1:], log.u[:-1]).mean()


def run_network(model):
    """The log, and the share of the way to the optimum that its last 20 samples have gone."""
    plant = dpc.plants.GasLiftNetwork()
    start = network_cost(plant.measure()[None], plant.inputs[None])[0]
    log = dpc.run_loop(plant, dpc.DRTO(model or plant, network_cost, u0=[1, 1], horizon=40), 100)
    return log, (network_cost(log.y, log.u)[-20:].mean() - start) / (LEAST_NETWORK_COST - start)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="holds reactor_train.csv and network_train.csv")
    folder = parser.parse_args().folder
    for name, run, measure in (
        ("reactor", run_reactor, "mean cost"),
        ("network", run_network, "share gained"),
    ):
        for kind, model in (("first principles", None), ("NARMAX", fit(folder, name))):
            log, score = run(model)
            print(f"{name}, {kind}: {measure} {score:.4f}, last inputs {log.u[-1].round(3)}, {log}")
        log.plot(f"{name}-drto.png")


if __name__ == "__main__":
    main()

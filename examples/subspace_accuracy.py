"""Subspace against SIPPY's six methods, on DaISy's heat exchanger and glass furnace.

python -m examples.subspace_accuracy FOLDER
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
from scipy import signal

import dpcfast as dpc

# The file, its input and output columns, the training rows and the order.
CASES = {
    "heat exchanger": ("heat_exchanger.dat", slice(1, 2), slice(2, 3), 3000, 4),
    "glass furnace": ("glass_furnace.dat", slice(1, 4), slice(4, 10), 831, 7),
}
SIPPY_METHODS = ("N4SID", "MOESP", "CVA", "PARSIM-K", "PARSIM-S", "PARSIM-P")


def load(folder, case):
    name, inputs, outputs, n_training, order = CASES[case]
    table = np.loadtxt(folder / name)
    return table[:, inputs], table[:, outputs], n_training, order


def free_run_error(matrices, u, y, n_training):
    """The test rows' RMSE, averaged over the outputs, in one free run over the whole record.

    Its first state is fitted to the training rows, so no model sees a test output.
    """
    a, b, c, d = matrices
    with np.errstate(all="ignore"):
        errors, effects = y - signal.dlsim((a, b, c, d, 1), u)[1], [c]
        for _ in u[1:]:
            effects.append(effects[-1] @ a)
        if not np.abs(errors).max() < 1e100:
            return np.inf
        start = np.linalg.lstsq(np.vstack(effects[:n_training]), errors[:n_training].ravel())[0]
        return np.sqrt(((errors - np.array(effects) @ start)[n_training:] ** 2).mean(axis=0)).mean()


def our_error(u, y, n_training, order, weighting="moesp"):
    model = dpc.Subspace(order, weighting=weighting, feedthrough=True, stable=True)
    model.fit(u[:n_training], y[:n_training])
    matrices = model.A_, model.B_, model.C_, model.D_
    return free_run_error(matrices, u - model.u0_, y - model.y0_, n_training)


def sippy_errors(u, y, n_training, order):
    from sippy_unipi import system_identification

    u, y, errors = u - u[:n_training].mean(axis=0), y - y[:n_training].mean(axis=0), {}
    for method in SIPPY_METHODS:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            found = system_identification(
                y[:n_training].T, u[:n_training].T, method, SS_fixed_order=order, SS_D_required=True
            )
        errors[method] = free_run_error((found.A, found.B, found.C, found.D), u, y, n_training)
    return errors


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    for case in CASES:
        *data, chosen = load(folder, case)
        for order in range(2, 11):
            theirs = sippy_errors(*data, order)
            best = min(theirs, key=theirs.get)
            ours = [our_error(*data, order, weighting) for weighting in ("moesp", "n4sid", "cva")]
            print(
                f"{case}, order {order}{'*' * (order == chosen)}: MOESP {ours[0]:.4f}, "
                f"N4SID {ours[1]:.4f}, CVA {ours[2]:.4f}; SIPPY's {best} {theirs[best]:.4f}; "
                f"MOESP over it {ours[0] / theirs[best]:.3f}"
            )


if __name__ == "__main__":
    main()

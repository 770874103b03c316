"""Drawing a conservatism study."""

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray

from dpcfast._checks import FilePath, Floats
from dpcfast.data import new_figure, save_figure


def plot_study(
    path: FilePath | None,
    *,
    index: Floats,
    published_index: Floats,
    ratio: float,
    rate: Floats,
    interval: Floats,
    eigenvalues: NDArray[np.complex128],
) -> Figure:
    figure = new_figure(path, 9, 3.6)
    rates, loci = figure.subplots(1, 2, width_ratios=[3, 2])

    has_published = np.isfinite(ratio)
    order = np.argsort(index)
    size = (published_index if has_published else index)[order]
    rates.plot(size, 100 * rate[order], "o-", markersize=3, label="sampled plants")
    rates.fill_between(size, *(100 * interval[order].T), alpha=0.3)
    if has_published:
        rates.axvline(1, color="C3", linestyle=":", label="published test: J = 1")
    rates.axvline(ratio if has_published else 1, color="k", linestyle="--", label="index = 1")
    rates.set(xlabel="published J" if has_published else "index", ylabel="IC violated (%)")
    rates.legend(frameon=False, loc="upper right" if size[-1] < 1.5 else "upper center")

    values = eigenvalues.ravel()
    circle = 1 + np.exp(2j * np.pi * np.linspace(0, 1, 200))
    loci.plot(values.real, values.imag, ".", markersize=1.5, alpha=0.5, rasterized=True)
    loci.plot(circle.real, circle.imag, color="0.6", linewidth=1)
    loci.axvline(0, color="k", linestyle="--")
    loci.set(xlabel="real part", ylabel="imaginary part", aspect="equal")
    loci.set_title("Eigenvalues of G Ĝ⁻¹ at index 1", fontsize="medium")
    for axis in (rates, loci):
        axis.grid(alpha=0.3)
    return save_figure(figure, path)

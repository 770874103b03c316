"""Published gains and limits, random uncertainty sets, and plain NumPy references for IC."""

import itertools

import numpy as np
from scipy.linalg import null_space

import dpcfast as dpc
from dpcfast.ic import KnownGains

G1, G2, G3, G4, FCC, ABSORBER = (
    dpc.plants.published(name).gain
    for name in (
        "high_purity_column",
        "low_purity_column",
        "column_3x3",
        "column_4x4",
        "fcc",
        "absorber",
    )
)
FCC_ZEROS = KnownGains.zeros(FCC == 0)
FCC_LIMITS = {
    "input_variance": [1.5, 1.5, 3, 1.5, 1.5],
    "output_variance": [0.35, 0.35, 0.65, 0.35, 0.35],
}
ABSORBER_EQUALITIES = np.array([[1.0, 0, 0, -1], [0, 1, 1, -1]])
ABSORBER_TIES = KnownGains(ABSORBER_EQUALITIES)


def corners(n):
    return np.array(list(itertools.product([1.0, -1.0], repeat=n)))


def exact_index(gain, information, radius=1.0):
    z = np.linalg.solve(gain, (corners(len(gain)) * radius).T)
    return np.sqrt((z * np.linalg.solve(information, z)).sum(axis=0).max())


def published_index(gain, information):
    u, sigma, vt = np.linalg.svd(gain)
    return np.abs(u).sum(axis=0) / sigma @ np.sqrt(np.diag(vt @ np.linalg.solve(information, vt.T)))


def covariance(information, equalities, noise=1.0):
    """Of the gain's rows laid end to end, under least squares with these equalities."""
    n = len(information)
    free = null_space(equalities) if len(equalities) else np.eye(n * n)
    whole = np.kron(np.diag(np.ones(n) / noise**2), information)
    return free @ np.linalg.solve(free.T @ whole @ free, free.T)


def least_real_part(plants, model):
    return np.linalg.eigvals(plants @ np.linalg.inv(model)).real.min(axis=-1)


def conditioned(rng, n, condition):
    u, _, vt = np.linalg.svd(rng.normal(size=(n, n)))
    return u * np.geomspace(1, 1 / condition, n) @ vt


def random_case(rng, n, kind):
    """A gain, information, radii, and the equalities that the gain meets, as rows."""
    gain = conditioned(rng, n, 10 ** rng.uniform(0, 3))
    equalities = np.empty((0, n * n))
    if kind != "none":
        zeros = (rng.random((n, n)) < rng.uniform(0.2, 0.7)) & ~np.eye(n, dtype=bool)
        gain[zeros] = 0
        equalities = np.eye(n * n)[zeros.ravel()]
    if kind == "within":
        equalities = np.vstack(
            [equalities, np.kron(np.eye(n)[rng.integers(n)], rng.normal(size=n))]
        )
    if kind == "across":
        equalities = np.vstack([equalities, rng.normal(size=n * n)])
    inputs = rng.normal(size=(n + 3, n))
    return gain, inputs.T @ inputs, rng.uniform(0.3, 3, n), equalities


def known_from(equalities, gain):
    return KnownGains(equalities, equalities @ gain.ravel())


def distances(plants, gain, information, radius):
    """Each row's squared distance from the model, as a share of its radius's square."""
    errors = plants - gain
    return np.einsum("...ij,jk,...ik->...i", errors, information, errors) / radius**2

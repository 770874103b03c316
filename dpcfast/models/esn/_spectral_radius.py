"""The spectral radius of a random matrix, without finding all of its eigenvalues."""

import math

import numpy as np

from dpcfast._checks import Floats

_LEAST_SIZE = 100  # below this LAPACK is as quick
_LEAST_IN_ROW = 8  # sparser matrices are so far from normal that their powers mislead
_SQUARINGS = 4
_RESIDUAL = 1e-13


def spectral_radius_of(matrix: Floats) -> float:
    size = len(matrix)
    if size >= _LEAST_SIZE and np.count_nonzero(matrix) >= _LEAST_IN_ROW * size:
        vector = _outermost_direction(matrix)
        image = matrix @ vector.real + 1j * (matrix @ vector.imag)
        value = np.vdot(vector, image)
        if np.linalg.norm(image - value * vector) <= _RESIDUAL * abs(value):
            return float(abs(value))
    return float(np.abs(np.linalg.eigvals(matrix)).max())


def _outermost_direction(matrix: Floats) -> np.ndarray:
    """By Arnoldi's method on a power, which spreads out the eigenvalues that crowd the rim."""
    size = len(matrix)
    power = matrix * (math.sqrt(size) / np.linalg.norm(matrix))
    for _ in range(_SQUARINGS):
        power = power @ power
    steps = round(4 * math.sqrt(size))
    basis, projected = np.empty((steps + 1, size)), np.zeros((steps + 1, steps))
    basis[0] = 1 / math.sqrt(size)
    for step in range(steps):
        vector, earlier = power @ basis[step], basis[: step + 1]
        for _ in range(2):  # once leaves rounding errors that grow
            along = earlier @ vector
            vector -= along @ earlier
            projected[: step + 1, step] += along
        length = projected[step + 1, step] = np.linalg.norm(vector)
        basis[step + 1] = vector / length
    values, vectors = np.linalg.eig(projected[:steps])
    return vectors[:, np.abs(values).argmax()] @ basis[:steps]

"""The triangular factor of a tall matrix that is never held whole."""

from collections.abc import Iterable

import numpy as np
from scipy.linalg import lapack

from dpcfast._checks import Floats

# Above this the Gram matrix, which squares the condition number, errs far less than noise does.
_LEAST_RECIPROCAL_CONDITION = 1e-6
_PANEL = 32


def of(matrix: Floats) -> Floats:
    return np.asarray(np.linalg.qr(matrix, "r"))


def from_gram(gram: Floats) -> Floats | None:
    """The upper R with RᵀR = `gram`, or None where only `from_blocks` would be accurate."""
    norms = np.sqrt(np.maximum(gram.diagonal(), np.finfo(float).tiny))
    factor, failed = lapack.dpotrf(gram / norms / norms[:, None], clean=True)
    if failed or not lapack.dtrcon(factor)[0] > _LEAST_RECIPROCAL_CONDITION:
        return None
    return factor * norms


def from_blocks(blocks: Iterable[Floats], width: int) -> Floats:
    """The R of a QR factorisation, updated by each block of rows."""
    triangle = np.zeros((width, width), order="F")
    for block in blocks:
        triangle = lapack.dtpqrt(0, min(_PANEL, width), triangle, block, overwrite_a=True)[0]
    return triangle

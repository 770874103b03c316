"""Whether a log shows a nonlinear plant."""

import numpy as np
from scipy import signal

from dpcfast._checks import Floats
from dpcfast.data import Record, stretches
from dpcfast.models import ARX

_POLES = (0.0, 0.6, 0.9, 0.97)  # of the filters that stand for a term's past
_START = 20  # rows whose errors say little
_LEAST_CHI_SQUARED = 28.0  # on four degrees of freedom, and the largest of many


def shows_nonlinearity(reference: ARX, records: list[Record]) -> bool:
    """Whether squares, cubes or products of past signals explain half the outputs' errors."""
    parts = [r[rows] for r in records for rows in stretches(r.u) if len(r.u[rows]) > 2 * _START]
    if not parts:
        return False
    errors = np.vstack([part.y - reference.predict(part.u, part.y) for part in parts])
    errors[
        np.concatenate(
            [np.arange(n) < max(_START, min(reference.lags_, n // 10)) for n in map(len, parts)]
        )
    ] = np.nan
    u = reference.input_scaling_.scale(np.vstack([part.u for part in parts])) - 0.5
    measured = np.vstack([part.y for part in parts])
    is_known = ~np.isnan(measured)
    latest = np.maximum.accumulate(is_known * np.arange(len(u))[:, None], axis=0)
    y = np.nan_to_num(
        reference.output_scaling_.scale(np.take_along_axis(measured, latest, 0)) - 0.5
    )
    evidence = [
        _chi_squared(u, *each) for each in zip(y.T, errors.T, reference.drifts_, strict=True)
    ]
    return bool(np.mean(np.array(evidence) > _LEAST_CHI_SQUARED) >= 0.5)


def _chi_squared(u: Floats, y: Floats, errors: Floats, drifts: bool) -> float:
    """Of the nonlinear term that explains most, beyond what the linear ones do."""
    plain, rows = np.column_stack([u, y]), ~np.isnan(errors)
    terms = np.hstack([plain, plain**2, plain**3, u * y[:, None]])
    terms = np.diff(terms, axis=0, prepend=terms[:1]) if drifts else terms - terms[0]
    pasts = np.dstack([signal.lfilter([0, 1 - a], [1, -a], terms, axis=0)[rows] for a in _POLES])
    linear, curved = (part.reshape(len(part), -1) for part in np.hsplit(pasts, [plain.shape[1]]))
    basis = np.linalg.qr(np.column_stack([np.ones(len(linear)), linear]))[0]
    left = np.column_stack([curved, errors[rows]])
    left -= basis @ (basis.T @ left)
    groups, error = left[:, :-1].reshape(len(left), -1, len(_POLES)).transpose(1, 2, 0), left[:, -1]
    gram, pull = groups @ groups.swapaxes(1, 2) + 1e-9 * np.eye(len(_POLES)), groups @ error
    explained = (pull * np.linalg.solve(gram, pull[..., None])[..., 0]).sum(axis=1)
    return float(len(error) * explained.max() / (error @ error + 1e-300))

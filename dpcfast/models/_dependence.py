"""Inputs that move together, so that no model can tell their effects apart."""

import contextlib
import warnings
from collections.abc import Iterator
from contextvars import ContextVar

import numpy as np

from dpcfast._checks import Floats
from dpcfast.data import Record

_LEAST_OWN_SHARE = 0.02  # of an input's variance, which the others do not explain
_SAMPLED_ROWS = 256
_CLEAR_OWN_SHARE = 0.2  # a sample that shows this much spares a pass over all the rows

_doubts_of_this_fit: ContextVar[list[str] | None] = ContextVar("doubts_of_this_fit", default=None)


def dependence_doubt(records: list[Record]) -> str | None:
    """Names the inputs that are, or nearly are, a linear combination of the others."""
    names = records[0].input_names
    if len(names) == 1:
        return None
    stride = 1 + sum(map(len, records)) // _SAMPLED_ROWS
    if (_own_shares([record.u[::stride] for record in records]) > _CLEAR_OWN_SHARE).all():
        return None
    is_tied = _own_shares([record.u for record in records]) < _LEAST_OWN_SHARE
    if not is_tied.any():
        return None
    return (
        f"the inputs {', '.join(repr(names[i]) for i in np.flatnonzero(is_tied))} move together, "
        "so their separate gains are unreliable; move them independently"
    )


def _own_shares(tables: list[Floats]) -> Floats:
    """Over the complete rows; NaN for an input that does not move in them."""
    u = np.vstack(tables)
    u = u[~np.isnan(u).any(axis=1)]
    shares = np.full(u.shape[1], np.nan)
    if len(u) == 0:
        return shares
    u -= u[0].copy()  # a constant input becomes exactly zero
    sizes = np.abs(u).max(axis=0)
    moves = sizes > 0
    z = u[:, moves] / sizes[moves]
    z -= z.mean(axis=0)
    products = z.T @ z
    lengths = np.sqrt(products.diagonal())
    correlation = products / lengths / lengths[:, None] + 1e-12 * np.eye(len(lengths))
    shares[moves] = 1 / np.linalg.inv(correlation).diagonal()
    return shares


@contextlib.contextmanager
def warning_of_dependence(records: list[Record]) -> Iterator[None]:
    """Around a fit. It warns once if the fit succeeds, however many other fits that one holds."""
    outer = _doubts_of_this_fit.get()
    doubts = [] if outer is None else outer
    if not doubts and (doubt := dependence_doubt(records)):
        doubts.append(doubt)
    token = _doubts_of_this_fit.set(doubts)
    try:
        yield
    finally:
        _doubts_of_this_fit.reset(token)
    if doubts and outer is None:
        warnings.warn(doubts[0], UserWarning, stacklevel=5)

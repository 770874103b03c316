"""Forward regression by Householder orthogonal least squares."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from dpcfast import _checks, _core
from dpcfast._checks import Floats, Indices, Mask


@dataclass(frozen=True, eq=False, kw_only=True)
class Selection:
    """The chosen `columns` in their order, and their least-squares `coef`.

    `err` is each one's error reduction ratio: the share of yᵀy that it explained in its turn.
    `unexplained` is the share that is left.
    """

    columns: Indices
    coef: Floats
    err: Floats
    unexplained: float


def select(
    table: Floats,
    target: Floats,
    used: Mask,
    variables: Indices,
    candidates: Indices,
    *,
    n_terms: int,
    n_forced: int,
    tolerance: float,
    min_err: float = 0.0,
) -> Selection:
    """Among products of `variables`, which are (channel, lag) pairs of `table`; see ols.hpp."""
    count, chosen, transposed, projections, squares = _core.select_terms(
        table, target, used, variables, candidates, n_terms, n_forced, tolerance, min_err
    )
    total, explained = squares[0] or 1.0, projections[:count]
    # A triangular matrix needs no pivoting, so this is back-substitution.
    coef = np.linalg.solve(transposed[:count, :count].T, explained)
    return Selection(
        columns=chosen[:count],
        coef=np.asarray(coef, float),
        err=explained**2 / total,
        unexplained=float(squares[count] / total),
    )


def forward_regression(
    x: ArrayLike,
    y: ArrayLike,
    n_terms: int | None = None,
    *,
    include: Sequence[int] = (),
    min_err: float = 0.0,
    tolerance: float = 1e-12,
) -> Selection:
    """Choose columns of `x` in turn, each explaining the most of what is left of `y`.

    No constant is added. Rows with a NaN are left out. It stops early at the rank of `x`, or when
    the fit is exact.

    Parameters
    ----------
    n_terms
        The most columns to choose, those in `include` among them.
    include
        The positions of columns to take first.
    min_err
        It stops before a column whose error reduction ratio is less.
    tolerance
        A column is skipped as dependent when no more than this share of its length is orthogonal to
        those chosen.
    """
    matrix, target = _checks.signal("x", x, gaps=True), _checks.signal("y", y, 1, gaps=True)
    _checks.require_same_rows("x", matrix, "y", target)
    width = matrix.shape[1]
    if not _checks.is_list(include):
        raise ValueError(f"include must be a list of positions, got {include!r}")
    forced = [_checks.integer("include", i, least=0, most=width - 1) for i in include]
    order = np.array(list(dict.fromkeys([*forced, *range(width)])))
    n_forced = len(set(forced))
    count = width if n_terms is None else n_terms
    used = ~(np.isnan(matrix).any(axis=1) | np.isnan(target[:, 0]))
    if not used.any():
        raise ValueError("too little data: x and y have no complete row")
    if not used.all():
        matrix, target = matrix[used], target[used]

    # Powers of two keep the squares in range and change no digit.
    scales = [np.ldexp(1.0, np.frexp(np.abs(part).max(axis=0))[1]) for part in (matrix, target)]
    found = select(
        matrix / scales[0],
        target[:, 0] / scales[1],
        np.ones(len(matrix), bool),
        np.column_stack([order, np.zeros_like(order)]),
        np.arange(width)[:, None],
        n_terms=_checks.integer("n_terms", count, least=max(1, n_forced), most=width),
        n_forced=n_forced,
        tolerance=_checks.number("tolerance", tolerance, least=1e-15, below=1),
        min_err=_checks.number("min_err", min_err, least=0, most=1),
    )
    columns = order[found.columns]
    if skipped := [i for i in forced if i not in columns]:
        raise ValueError(
            f"column {skipped[0]} cannot be included: it is zero, or a combination of the included "
            "columns before it"
        )
    coef = found.coef * scales[1] / scales[0][columns]
    return Selection(columns=columns, coef=coef, err=found.err, unexplained=found.unexplained)

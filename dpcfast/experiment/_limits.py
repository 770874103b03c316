"""Limits on the variances of a test's inputs and outputs."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dpcfast import _checks
from dpcfast._checks import Floats
from dpcfast.ic import LARGEST_CONDITION, combination


@dataclass(frozen=True, eq=False)
class Limits:
    """An infinite variance is no limit. The total is of χ var(y) + (1 - χ) var(u), χ the share."""

    input_variance: Floats
    output_variance: Floats
    total_variance: float
    output_share: float

    @classmethod
    def checked(
        cls, shape: tuple[int, ...], inputs: Any, outputs: Any, total: Any, share: Any
    ) -> "Limits":
        """`shape` is the gain's."""

        def limit(name: str, value: Any, count: int) -> Floats:
            if value is None:
                return np.full(count, np.inf)
            variances = _checks.positive(name, value, count, finite=False)
            return np.where(variances > _checks.LARGEST, np.inf, variances)

        if (total is None) != (share is None):
            raise ValueError(
                "total_variance and output_share must be given together: a share of 1 limits the "
                "sum of the outputs' variances, and 0 that of the inputs'"
            )
        return cls(
            limit("input_variance", inputs, shape[1]),
            limit("output_variance", outputs, shape[0]),
            float(limit("total_variance", total, 1)[0]),
            _checks.number("output_share", 0 if share is None else share, least=0, most=1),
        )

    @property
    def is_total_alone(self) -> bool:
        return bool(np.isinf(self.input_variance).all() and np.isinf(self.output_variance).all())

    def at_most(self, input_variance: Floats, output_variance: Floats) -> "Limits":
        return replace(
            self,
            input_variance=np.minimum(self.input_variance, input_variance),
            output_variance=np.minimum(self.output_variance, output_variance),
        )

    def on_covariance(self, output_rows: Floats) -> "CovarianceLimits":
        n = output_rows.shape[2]
        input_rows = np.eye(n)
        groups = [
            rows / variance**0.5
            for each, variances in (
                (input_rows[:, None], self.input_variance),
                (output_rows, self.output_variance),
            )
            for rows, variance in zip(each, variances.tolist(), strict=True)
            if variance < np.inf
        ]
        if self.total_variance < np.inf:
            share = self.output_share
            both = [share**0.5 * output_rows.reshape(-1, n), (1 - share) ** 0.5 * input_rows]
            groups.append(np.vstack(both) / self.total_variance**0.5)
        if not groups:
            raise ValueError(
                "the design is unbounded: give input_peak, output_peak, input_variance, "
                "output_variance or total_variance"
            )
        return CovarianceLimits(np.vstack(groups), np.cumsum([0, *map(len, groups[:-1])]))


@dataclass(frozen=True, eq=False)
class CovarianceLimits:
    """trace(W C Wᵀ) ≤ 1 for each group W of `rows`; the groups begin at `starts`."""

    rows: Floats
    starts: np.ndarray

    def usage(self, mixing: Floats) -> Floats:
        """The share of each limit that C = `mixing` @ `mixing`.T takes."""
        return np.add.reduceat(((self.rows @ mixing) ** 2).sum(axis=1), self.starts)

    def joined(self, groups: list[Floats]) -> "CovarianceLimits":
        starts = np.cumsum([len(self.rows), *map(len, groups[:-1])])
        return CovarianceLimits(np.vstack([self.rows, *groups]), np.r_[self.starts, starts])

    def filled(self, mixing: Floats) -> Floats:
        """Scaled until it meets a limit."""
        return mixing / np.sqrt(self.usage(mixing).max())

    def forms(self, mixing: Floats) -> Floats:
        """Matrices A for which the limits are trace(A X) ≤ 1, where C = `mixing` X `mixing`ᵀ."""
        rows = self.rows @ mixing
        return np.add.reduceat(rows[:, :, None] * rows[:, None, :], self.starts)

    def even_mixing(self, *, diagonal: bool = False) -> Floats:
        """Inputs that load the limits evenly in all directions.

        The solver works in their coordinates, where an ill-conditioned gain does no harm.
        """
        n, scale = self.rows.shape[1], np.abs(self.rows).max(axis=0)
        if scale.min() == 0:
            raise _unbounded(scale == scale.min())
        if diagonal:
            return self.filled(np.diag(1 / scale))
        _, values, vectors = np.linalg.svd(self.rows / scale, len(self.rows) < n)
        if len(values) < n or values[-1] * LARGEST_CONDITION <= 1:
            raise _unbounded(vectors[-1] / scale)
        return self.filled(vectors.T / values / scale[:, None])


def _unbounded(direction: np.ndarray) -> ValueError:
    return ValueError(
        "the limits leave the design unbounded: no limited input or output notices a move along "
        f"{combination(direction.astype(float), 'u')}; limit one more of them"
    )

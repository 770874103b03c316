"""Ridge regression from running sums, so that memory does not grow with the data."""

from collections.abc import Sequence

import numpy as np

from dpcfast._checks import Floats


class _Moments:
    """The sums of products of the rows (1, features, targets)."""

    def __init__(self, n_features: int, n_targets: int) -> None:
        self.n_features, self.n_targets = n_features, n_targets
        self.sums = np.zeros((1 + n_features + n_targets,) * 2)

    @property
    def count(self) -> float:
        return float(self.sums[0, 0])

    def add(self, states: Floats, others: Floats) -> None:
        """Rows come in two parts, so that the wide one is never copied.

        `states` holds the first features; `others` holds any further ones, then the targets.
        """
        narrow = np.column_stack([np.ones(len(others)), others])
        wide = slice(1, 1 + states.shape[1])
        rest = np.r_[0, wide.stop : len(self.sums)]
        cross = narrow.T @ states
        self.sums[wide, wide] += states.T @ states
        self.sums[rest, wide] += cross
        self.sums[wide, rest] += cross.T
        self.sums[np.ix_(rest, rest)] += narrow.T @ narrow

    def noise_floor(self) -> float:
        """Eigenvalues of the features' sums below this are rounding error."""
        features = slice(1, 1 + self.n_features)
        return float(np.finfo(float).eps * np.trace(self.sums[features, features]))

    def solve(self, ridges: Sequence[float]) -> list[Floats]:
        """For each ridge, (targets, 1 + features) coefficients; the intercept, first, is free."""
        n = self.n_features
        means = self.sums[0, 1:] / max(self.count, 1.0)
        centred = self.sums[1:, 1:] - self.count * np.outer(means, means)
        strengths, directions = np.linalg.eigh(centred[:n, :n])
        projected = centred[n:, :n] @ directions
        solutions = []
        for ridge in ridges:
            damped = np.maximum(strengths, 0.0) + ridge
            damped[damped <= self.noise_floor()] = np.inf
            slopes = (projected / damped) @ directions.T
            solutions.append(np.column_stack([means[n:] - slopes @ means[:n], slopes]))
        return solutions

    def squared_error(self, coefficients: Floats) -> float:
        """The sum over these rows and all targets."""
        residual = np.column_stack([-coefficients, np.eye(self.n_targets)])
        return max(float(np.sum((residual @ self.sums) * residual)), 0.0)


class RidgeSums:
    """Sums for targets with gaps. The targets of a group are missing together and share sums."""

    def __init__(self, n_features: int, groups: list[list[int]]) -> None:
        self._n_features, self._groups = n_features, groups
        self._moments = [_Moments(n_features, len(group)) for group in groups]

    @classmethod
    def total(cls, parts: list["RidgeSums"]) -> "RidgeSums":
        result = cls(parts[0]._n_features, parts[0]._groups)
        for part in parts:
            for whole, share in zip(result._moments, part._moments, strict=True):
                whole.sums += share.sums
        return result

    @property
    def n_values(self) -> float:
        return sum(moments.count * moments.n_targets for moments in self._moments)

    def add(self, states: Floats, more_features: Floats, targets: Floats) -> None:
        for group, moments in zip(self._groups, self._moments, strict=True):
            present = ~np.isnan(targets[:, group[0]])
            rows = slice(None) if present.all() else present
            moments.add(states[rows], np.hstack([more_features, targets[:, group]])[rows])

    def noise_floor(self) -> float:
        return max(moments.noise_floor() for moments in self._moments)

    def solve(self, ridges: Sequence[float]) -> Floats:
        """(ridges, targets, 1 + features) coefficients, the intercept first."""
        solutions = np.empty((len(ridges), sum(map(len, self._groups)), 1 + self._n_features))
        for group, moments in zip(self._groups, self._moments, strict=True):
            solutions[:, group] = moments.solve(ridges)
        return solutions

    def squared_error(self, coefficients: Floats) -> float:
        pairs = zip(self._groups, self._moments, strict=True)
        return sum(moments.squared_error(coefficients[group]) for group, moments in pairs)

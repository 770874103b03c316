"""Recursive least squares."""

from __future__ import annotations

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from dpcfast import _checks, _core
from dpcfast._checks import Floats
from dpcfast._memory import require_memory
from dpcfast.data import Arrays, Saveable, Settings, stored

_MOST_CHANNELS = 10_000
_LARGEST_COVARIANCE = 1e50
# Far enough above the start that ordinary forgetting never meets the cap.
_COVARIANCE_HEADROOM = 1e4


class RLS(Saveable):
    """An online estimate of θ in y = θ x.

    After N samples `coef_` minimises Σ λ^(N-k) |y_k - θ x_k|² + λ^N |θ - θ0|² / p0, where λ is
    `forgetting`, p0 is `initial_covariance` and θ0 is `initial_coef` (default: zero).

    When the data stop exciting some directions, forgetting would wind their covariance up without
    end. Here its trace stays under `n_features * max_covariance` (default: 1e4 p0), and the excited
    directions go on forgetting.
    """

    _kind = "RLS"

    def __init__(
        self,
        n_features: int,
        *,
        n_outputs: int = 1,
        forgetting: float = 1.0,
        initial_covariance: float = 1e3,
        max_covariance: float | None = None,
        initial_coef: ArrayLike | None = None,
    ) -> None:
        n = _checks.integer("n_features", n_features, most=_MOST_CHANNELS)
        outputs = _checks.integer("n_outputs", n_outputs, most=_MOST_CHANNELS)
        forgetting = _checks.number("forgetting", forgetting, least=1e-6, most=1)
        start = _checks.number(
            "initial_covariance", initial_covariance, above=0, most=_LARGEST_COVARIANCE
        )
        if max_covariance is None:
            max_covariance = min(_COVARIANCE_HEADROOM * start, _LARGEST_COVARIANCE)
        cap = _checks.number(
            "max_covariance", max_covariance, least=start, most=_LARGEST_COVARIANCE
        )
        self._settings: dict[str, Any] = {
            "n_features": n,
            "n_outputs": outputs,
            "forgetting": forgetting,
            "initial_covariance": start,
            "max_covariance": cap,
        }
        require_memory(f"n_features={n} with n_outputs={outputs}", n * n // 2 + n * outputs)
        self._state = _core.Rls(n, outputs, forgetting, start, cap)
        self._try_update = self._state.try_update
        if initial_coef is not None:
            coef = np.atleast_2d(_checks.floats("initial_coef", initial_coef))
            if coef.shape != (outputs, n):
                raise ValueError(f"initial_coef must have shape {(outputs, n)}, got {coef.shape}")
            _checks.require_finite("initial_coef", coef)
            self._state.restore(coef, *self._state.factors(), self.error_)

    @property
    def n_features(self) -> int:
        return self._settings["n_features"]

    @property
    def n_outputs(self) -> int:
        return self._settings["n_outputs"]

    @property
    def forgetting(self) -> float:
        return self._settings["forgetting"]

    @property
    def coef_(self) -> Floats:
        """A read-only copy of θ, (outputs, features)."""
        return self._state.coefficients()

    @property
    def covariance_(self) -> Floats:
        """The covariance P that all outputs share, (features, features)."""
        triangle, diagonal = self._state.factors()
        root = triangle * np.sqrt(diagonal)
        return root @ root.T

    @property
    def error_(self) -> Floats:
        """The last sample's y - θ x, from before its update."""
        return self._state.error()

    def update(self, x: ArrayLike, y: ArrayLike) -> None:
        """Learn from one sample. Contiguous float64 arrays take the fast path."""
        if not self._try_update(x, y):
            features = _checks.sample("x", x, self.n_features)
            targets = _checks.sample("y", y, self.n_outputs)
            if not self._try_update(features, targets):  # one starts at an odd byte
                self._try_update(features.copy(), targets.copy())

    def update_many(self, x: ArrayLike, y: ArrayLike) -> Floats:
        """Learn from each row in turn; return each row's error from before its update."""
        features = _checks.signal("x", x, self.n_features)
        targets = _checks.signal("y", y, self.n_outputs)
        _checks.require_same_rows("x", features, "y", targets)
        return self._state.update_many(features, targets)

    def predict(self, x: ArrayLike) -> Floats:
        """θ x, for one sample (features,) or many (samples, features)."""
        features = _checks.floats("x", x)
        is_one = features.ndim == 0 or (
            features.ndim == 1 and (self.n_features > 1 or features.size == 1)
        )
        check = _checks.sample if is_one else _checks.signal
        return check("x", features, self.n_features) @ self._state.coefficients().T

    def __repr__(self) -> str:
        return f"RLS({self.n_features}, n_outputs={self.n_outputs}, forgetting={self.forgetting})"

    def _export(self) -> tuple[Settings, Arrays]:
        coef, (triangle, diagonal), error = self._state.snapshot()
        arrays = {"coef": coef, "triangle": triangle, "diagonal": diagonal, "error": error}
        return self._settings, arrays

    @classmethod
    def _restore(cls, settings: Settings, arrays: Arrays) -> Self:
        # A small file must not get to allocate what its settings claim.
        stored(arrays, "coef", settings["n_outputs"], settings["n_features"])
        rls = cls(**settings)
        rls._take(arrays)
        return rls

    def _take(self, arrays: Arrays) -> None:
        n, outputs = self.n_features, self.n_outputs
        diagonal = stored(arrays, "diagonal", n)
        if diagonal.min() < 0:
            raise ValueError("the covariance is not positive")
        self._state.restore(
            stored(arrays, "coef", outputs, n),
            stored(arrays, "triangle", n, n),
            diagonal,
            stored(arrays, "error", outputs),
        )

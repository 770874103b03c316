"""The projection and the Kalman gain from a long ARX model, which feedback does not bias.

The other weightings regress on the future inputs, which a controller ties to the noise.
"""

import numpy as np
from scipy import linalg

from dpcfast._checks import Floats
from dpcfast.models.subspace._hankel import Hankel
from dpcfast.models.subspace._projection import Projection, projection_of, steady_gain

_ROUNDING = 1e-10


class LongArx:
    """Signals are columns of the Hankel triangle, without the constant's row."""

    def __init__(self, hankel: Hankel, feedthrough: bool) -> None:
        self._hankel, h, p = hankel, hankel.horizon, hankel.n_outputs
        u, y = (part[1:] for part in hankel.columns(h, h + 1))
        causes = np.hstack([self._past(0), u * feedthrough])
        weights = linalg.lstsq(causes, y, cond=_ROUNDING, lapack_driver="gelsy")[0]
        self._input, self._error = u, y - causes @ weights
        # By the past, oldest first: the outputs to come, if the inputs are zero from now on.
        m, future = hankel.n_inputs, np.zeros((h * (hankel.n_inputs + p), h, p))
        self._impulse = np.zeros((h, p, p))  # of an error
        of_u, of_y = weights[: h * m].reshape(h, m, p), weights[h * m : -m].reshape(h, p, p)
        self._impulse[0] = np.eye(p)
        for k in range(h):
            own = future[:, k]
            own[k * m : h * m] = of_u[: h - k].reshape(-1, p)
            own[h * m + k * p :] = of_y[: h - k].reshape(-1, p)
            if k:
                newest = of_y[h - k :].reshape(-1, p)
                own += future[:, :k].reshape(len(own), -1) @ newest
                self._impulse[k] = np.hstack(list(self._impulse[:k])) @ newest
        self._future = future.reshape(len(future), -1)

    def _past(self, first: int) -> Floats:
        return np.hstack(self._hankel.columns(first, first + self._hankel.horizon))[1:]

    def project(self) -> Projection:
        h, p = self._hankel.horizon, self._hankel.n_outputs
        spread = np.linalg.qr(self._error, mode="r") @ np.hstack(list(self._impulse))
        noise = np.vstack([np.pad(spread, ((0, 0), (k * p, 0)))[:, : h * p] for k in range(h)])
        return projection_of(self._hankel, self._past(0) @ self._future, noise, canonical=True)

    def kalman_gain(self, observability: Floats, a: Floats, c: Floats) -> Floats:
        weights = self._future @ np.linalg.pinv(observability).T
        now, then = (self._past(first) @ weights for first in (0, 1))
        change, m = then - now @ a.T, self._hankel.n_inputs
        b = np.linalg.lstsq(np.hstack([self._input, self._error]), change)[0][:m]
        return steady_gain(np.hstack([change - self._input @ b, self._error]), a, c)

"""The steps of subspace identification, from records to a system in engineering units."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from dpcfast import _checks
from dpcfast._checks import Floats
from dpcfast.data import Record, stretches
from dpcfast.models.subspace._arx import LongArx
from dpcfast.models.subspace._hankel import compress
from dpcfast.models.subspace._input_fit import fit_inputs
from dpcfast.models.subspace._projection import (
    WEIGHTINGS,
    dynamics,
    kalman_gain,
    project,
    stabilised,
)
from dpcfast.models.subspace._state_space import StateSpace

_UNSTABLE = 1 + 1e-8


@dataclass(frozen=True)
class Options:
    order: int | None
    horizon: int
    weighting: str
    feedthrough: bool
    stable: bool

    @classmethod
    def checked(
        cls, order: Any, horizon: Any, weighting: Any, feedthrough: Any, stable: Any
    ) -> Self:
        if not isinstance(weighting, str) or weighting.lower() not in WEIGHTINGS:
            raise ValueError(f"weighting must be one of {list(WEIGHTINGS)}, got {weighting!r}")
        return cls(
            None if order is None else _checks.integer("order", order),
            _checks.integer("horizon", horizon, least=2),
            weighting.lower(),
            _checks.flag("feedthrough", feedthrough),
            _checks.flag("stable", stable),
        )


@dataclass(frozen=True, eq=False)
class Identified:
    system: StateSpace
    u0: Floats
    y0: Floats
    mean_input: Floats
    singular_values: Floats
    is_clear: bool

    @property
    def poles(self) -> NDArray[np.complex128]:
        poles = np.linalg.eigvals(self.system.a).astype(complex)
        return poles[np.argsort(-np.abs(poles), kind="stable")]

    def doubts(self, options: Options) -> list[str]:
        found = []
        if options.order is None and not self.is_clear:
            found.append(
                f"the singular values have no clear gap, so order {len(self.system.a)} is a guess; "
                "see plot_singular_values(), and compare orders on held-out data"
            )
        if (radius := abs(self.poles[0])) > _UNSTABLE:
            found.append(
                f"the model is unstable, with a pole of size {radius:.6g}; if the plant is stable, "
                "use stable=True or another order"
            )
        return found


def _standardised(records: list[Record]) -> tuple[list[Floats], Floats, Floats]:
    """The unbroken stretches of (u, y) rows, and each channel's mean and deviation."""
    tables = [np.hstack([record.u, record.y]) for record in records]
    parts = [table[rows] for table in tables for rows in stretches(table)]
    if not parts:
        raise ValueError("too little data: every row has a missing value")
    count = sum(map(len, parts))
    # From the first row, so that a constant channel comes out as exactly zero.
    origin = parts[0][0].copy()
    for z in parts:
        z -= origin
    mean = sum(np.einsum("ki->i", z) for z in parts) / count
    for z in parts:
        z -= mean
    deviation = np.sqrt(sum(np.einsum("ki,ki->i", z, z) for z in parts) / count)
    deviation[deviation == 0] = 1.0
    for z in parts:
        z /= deviation
    return parts, origin + mean, deviation


def identify_linear(records: list[Record], options: Options) -> Identified:
    names, p, horizon = records[0].input_names, records[0].y.shape[1], options.horizon
    most = (horizon - 1) * p
    if options.order is not None and options.order > most:
        raise ValueError(
            f"order={options.order} needs horizon={-(-options.order // p) + 1} or more with {p} "
            f"output(s), got horizon={horizon}"
        )
    parts, mean, deviation = _standardised(records)
    hankel = compress(parts, horizon, names, p)
    arx = LongArx(hankel, options.feedthrough) if options.weighting == "arx" else None
    projection = arx.project() if arx else project(hankel, options.weighting)
    order = options.order or min(max(projection.n_significant, 1), most)
    observability = projection.directions[:, :order]
    a, c = dynamics(observability, p)
    a = stabilised(a) if options.stable else a
    k = arx.kalman_gain(observability, a, c) if arx else kalman_gain(hankel, observability, a, c)
    usable = [z for z in parts if len(z) >= 2 * horizon]
    system, u0, y0 = fit_inputs(usable, a, c, k, options.feedthrough, one_step=bool(arx))

    (mean_u, mean_y), (u_size, y_size) = np.split(mean, [-p]), np.split(deviation, [-p])
    in_units = replace(
        system,
        b=system.b / u_size,
        c=system.c * y_size[:, None],
        d=system.d * y_size[:, None] / u_size,
        k=system.k / y_size,
        output_error=system.output_error * y_size,
    )
    return Identified(
        in_units,
        mean_u + u0 * u_size,
        mean_y + y0 * y_size,
        mean_u,
        projection.singular_values,
        projection.has_gap_after(order),
    )

"""Billings and Voon's correlation tests of a nonlinear model's one-step errors."""

from __future__ import annotations

from dataclasses import dataclass
from statistics import NormalDist
from typing import TYPE_CHECKING

import numpy as np
from scipy import fft

from dpcfast import _checks
from dpcfast._checks import FilePath, Floats, Indices
from dpcfast._memory import require_memory

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FALSE_ALARM = 0.05  # for all tests and lags together


@dataclass(frozen=True, eq=False, kw_only=True)
class Correlation:
    """Of `output`'s errors with the signal in `name`, that many `lags` earlier."""

    output: str
    name: str
    lags: Indices
    values: Floats
    limit: float

    @property
    def passed(self) -> bool:
        return bool(np.abs(self.values).max() <= self.limit)


@dataclass(frozen=True, eq=False)
class ResidualTests:
    """Errors that are independent noise pass all `correlations` about 19 times in 20."""

    correlations: tuple[Correlation, ...]

    @property
    def passed(self) -> bool:
        return all(test.passed for test in self.correlations)

    def plot(self, path: FilePath | None = None) -> Figure:
        """A row for each output; saved if given a `path`."""
        from dpcfast.models._residuals_plot import Panel, plot_correlations

        panels = [
            Panel(test.output, test.name, test.lags, test.values, test.limit, test.passed)
            for test in self.correlations
        ]
        return plot_correlations(panels, path)

    def __repr__(self) -> str:
        failed = [test for test in self.correlations if not test.passed]
        lines = [f"ResidualTests({len(failed)} of {len(self.correlations)} failed)"]
        for test in failed:
            worst = np.abs(test.values).argmax()
            lines.append(
                f"  {test.output}: {test.name} is {test.values[worst]:.2g} at lag "
                f"{test.lags[worst]}, beyond {test.limit:.2g}"
            )
        return "\n".join(lines)


def _standardised(signal: Floats) -> Floats:
    """Zero where it is constant to rounding, as a binary input's square is."""
    deviation = signal - np.nanmean(signal)
    size = np.sqrt(np.nanmean(deviation**2))
    return deviation / size if size > 1e-12 * np.nanmax(np.abs(signal)) else 0 * deviation


def correlation_tests(
    u: Floats,
    errors: Floats,
    max_lag: int,
    input_names: tuple[str, ...],
    output_names: tuple[str, ...],
) -> ResidualTests:
    """`errors` is NaN where there is none."""
    counts = (~np.isnan(errors)).sum(axis=0)
    max_lag = _checks.integer("max_lag", max_lag)
    if counts.min() < 4 * max_lag:
        raise ValueError(
            f"too little data: {output_names[counts.argmin()]!r} has {counts.min()} one-step "
            f"errors, and max_lag={max_lag} needs {4 * max_lag}"
        )
    n_values = len(output_names) * (1 + 4 * len(input_names)) * (max_lag + 1)
    require_memory(f"max_lag={max_lag}", 2 * n_values)  # each with its lag
    deviations = NormalDist().inv_cdf(1 - _FALSE_ALARM / (2 * n_values))
    tests = []
    for output, error, count in zip(output_names, errors.T, counts, strict=True):
        e = _standardised(error)
        pairs = [("e × e", e, e, 1)]
        for name, x in zip(input_names, map(_standardised, u.T), strict=True):
            pairs += [
                (f"e × {name}", e, x, 0),
                (f"e × e {name}", e, e * x, 1),
                (f"e × {name}²", e, x**2, 0),
                (f"e² × {name}²", e**2, x**2, 0),
            ]
        for name, later, earlier, first in pairs:
            a, b = (np.nan_to_num(_standardised(signal)) for signal in (later, earlier))
            lags = np.arange(first, max_lag + 1)
            values = np.array([a[lag:] @ b[: len(b) - lag] for lag in lags]) / count
            limit = deviations / float(np.sqrt(count))
            tests.append(
                Correlation(output=output, name=name, lags=lags, values=values, limit=limit)
            )
    return ResidualTests(tuple(tests))


def correlation_time(errors: Floats) -> float:
    """How many of them say as much as one independent error."""
    size = fft.next_fast_len(2 * len(errors), real=True)
    covariance = fft.irfft(np.abs(fft.rfft(errors, size)) ** 2, size)[: len(errors)]
    lasting = covariance[: np.argmax(covariance <= 0)]
    return float(2 * lasting.sum() / lasting[0] - 1) if len(lasting) else 1.0

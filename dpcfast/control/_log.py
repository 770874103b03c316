"""The record of a closed-loop run."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from dpcfast._checks import Floats
from dpcfast.control._status import Status
from dpcfast.data._atomic import FilePath

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class LoopLog:
    """One row for each sample: `y[k]` was measured, then `u[k]` was applied.

    `u` holds all the plant's inputs, measured disturbances included. `latency` is the time that the
    controller's step took, in seconds, and `status` is how it went.
    """

    y: Floats
    u: Floats
    setpoint: Floats
    status: NDArray[np.str_]
    latency: Floats
    dt: float | None
    input_names: tuple[str, ...]
    output_names: tuple[str, ...]
    _output_limits: tuple[Floats, ...] = field(default=())

    def __len__(self) -> int:
        return len(self.y)

    @property
    def time(self) -> Floats:
        """The plant's time at each sample; the sample's number if the plant has no `dt`."""
        return np.arange(len(self), dtype=np.float64) * (self.dt or 1.0)

    def plot(self, path: FilePath | None = None) -> "Figure":
        """Outputs with set-points and limits, inputs, and failed steps; saved if given a `path`."""
        from dpcfast.control._log_plot import plot_log

        return plot_log(self, path)

    def __repr__(self) -> str:
        return (
            f"LoopLog({len(self)} samples, {np.sum(self.status != Status.OK)} not ok, "
            f"median latency {1e3 * np.median(self.latency):.3g} ms)"
        )

"""Running a model along a record with gaps, to compare it with what was measured."""

import numpy as np

from dpcfast._checks import Floats
from dpcfast.data._record import Record, stretches
from dpcfast.data._scores import r_squared, rmse
from dpcfast.models._model import Model

MOST_START_ROWS = 50


def run_along(model: Model, record: Record, horizon: int | None = None) -> Floats:
    """The free run or k-step prediction. It is NaN in the inputs' gaps, and in the first rows of
    each stretch, whose measurements set the state."""
    outputs = np.full(record.y.shape, np.nan)
    for rows in stretches(record.u):
        u, y = record.u[rows], record.y[rows]
        n_start = min(MOST_START_ROWS, len(y) // 5)
        if horizon:
            outputs[rows][n_start:] = model.predict(u, y, horizon)[n_start:]
            continue
        known = int(np.logical_and.accumulate(~np.isnan(y[:n_start]).any(axis=1)).sum())
        outputs[rows][known:] = model.simulate(u, y_start=y[:known])[known:]
    return outputs


def scores(measured: Floats, simulated: Floats) -> tuple[Floats, Floats]:
    """Each output's RMSE and R² over the rows that have both; NaN where there are none."""
    errors, fits = np.full((2, measured.shape[1]), np.nan)
    for i, (y, y_hat) in enumerate(zip(measured.T, simulated.T, strict=True)):
        if (both := ~np.isnan(y - y_hat)).any():
            errors[i], fits[i] = rmse(y[both], y_hat[both])[0], r_squared(y[both], y_hat[both])[0]
    return errors, fits

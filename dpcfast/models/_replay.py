"""Running a model along a record with gaps, to compare it with what was measured."""

import numpy as np

from dpcfast._checks import Floats
from dpcfast.data import Record, r_squared, rmse, stretches
from dpcfast.models._model import Model

MOST_START_ROWS, _LEAST_START_ROWS = 50, 10


def start_rows(model: Model, horizon: int | None) -> int:
    """A prediction's first stretch starts from a single reading, so it is not scored either."""
    return max(MOST_START_ROWS + model._rows_of_unknown_input(), horizon or 0)


def run_along(model: Model, record: Record, horizon: int | None = None) -> Floats:
    """The free run or k-step prediction. It is NaN in the inputs' gaps, and in the first rows of
    each stretch, whose measurements set the state."""
    outputs = np.full(record.y.shape, np.nan)
    skipped = model._rows_of_unknown_input()
    for rows in stretches(record.u):
        u, y = record.u[rows], record.y[rows]
        n_start = min(start_rows(model, horizon), len(y) // 5 + min(skipped, len(y) // 2))
        if horizon:
            outputs[rows][n_start:] = model.predict(u, y, horizon)[n_start:]
            continue
        known = int(np.logical_and.accumulate(~np.isnan(y[:n_start]).any(axis=1)).sum())
        if skipped and known >= skipped + _LEAST_START_ROWS:
            outputs[rows][known:] = model._resumed(u, y[:known])[known - skipped :]
        else:
            outputs[rows][known:] = model.simulate(u, y_start=y[:known])[known:]
    return outputs


def scores(measured: Floats, simulated: Floats) -> tuple[Floats, Floats]:
    """Each output's RMSE and R² over the rows that have both; NaN where there are none."""
    errors, fits = np.full((2, measured.shape[1]), np.nan)
    for i, (y, y_hat) in enumerate(zip(measured.T, simulated.T, strict=True)):
        if (both := ~np.isnan(y - y_hat)).any():
            errors[i], fits[i] = rmse(y[both], y_hat[both])[0], r_squared(y[both], y_hat[both])[0]
    return errors, fits

"""Watching a loop for the troubles that no single step shows."""

import numpy as np

from dpcfast._checks import Floats, Mask
from dpcfast._state import State, taken

_PROGRESS = 0.8  # an error counts as falling once it is this share of what it was
_SWING = 4.0  # tolerances: the mean size of an error that changes sign
_SLOW_RECOVERY = 3  # times the patience
_MISMATCH = 4.0  # standard deviations
_FIELDS = ("aim", "mean_error", "mean_size", "lowest", "highest", "stalled", "surprised")


class Monitor:
    """Its arrays are by output, and `silence` goes on to the measured disturbances.

    `patience` is the samples for which a trouble must last.
    """

    def __init__(self, n_outputs: int, n_disturbances: int, patience: float) -> None:
        self.patience, self.silence = patience, np.zeros(n_outputs + n_disturbances)
        self.aim, self.surprised = np.zeros((2, n_outputs))
        self.forget_errors()

    def forget_errors(self) -> None:
        zeros = np.zeros((5, len(self.aim)))
        self.mean_error, self.mean_size, self.lowest, self.highest, self.stalled = zeros

    def note_readings(self, is_read: Mask, surprise: Floats, recent_surprise: Floats) -> None:
        self.silence = np.where(is_read, 0, self.silence + 1)
        # The count falls while predictions are good, since the mean of a big upset lingers.
        change = np.where(np.abs(surprise) > _MISMATCH / 2, 1, -1) * ~np.isnan(surprise)
        counted = np.minimum(np.maximum(self.surprised + change, 0), 2 * self.patience)
        self.surprised = np.where(recent_surprise > _MISMATCH, counted, 0)

    def note_errors(self, estimate: Floats, aim: Floats, tolerance: Floats) -> None:
        """`aim` is each output's set-point, or the limit that it is beyond, or NaN."""
        error = np.where(np.isnan(aim), 0, estimate - aim)
        is_new = np.abs(aim - self.aim) > np.maximum(self.mean_size / 2, tolerance)
        self.aim = np.where(is_new, aim, self.aim)
        rate = np.where(is_new, 1.0, min(1.0, 8 / self.patience))
        self.mean_error = self.mean_error + rate * (error - self.mean_error)
        self.mean_size = size = self.mean_size + rate * (np.abs(error) - self.mean_size)
        is_away = (np.abs(self.mean_error) > tolerance) | (size > _SWING * tolerance)
        is_well = is_new | ~is_away | (size < _PROGRESS * self.lowest)
        self.lowest = np.where(is_well, size, self.lowest)
        self.highest = np.where(is_well, size, np.maximum(size, self.highest))
        self.stalled = np.where(is_well, 0, self.stalled + 1)

    @property
    def is_stuck(self) -> Mask:
        is_recovering = self.mean_size < _PROGRESS * self.highest
        return self.stalled > self.patience * np.where(is_recovering, _SLOW_RECOVERY, 1)

    @property
    def is_swinging(self) -> Mask:
        return np.abs(self.mean_error) < self.mean_size / 2

    @property
    def is_mismatched(self) -> Mask:
        return self.surprised > self.patience

    def get_state(self) -> State:
        return {name: getattr(self, name) for name in (*_FIELDS, "silence")}

    def set_state(self, state: State) -> None:
        for name, now in self.get_state().items():
            setattr(self, name, taken(state, name, now))

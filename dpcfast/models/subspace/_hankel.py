"""The block Hankel matrix of a log, compressed to a triangle."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from dpcfast._checks import Floats, Indices
from dpcfast._memory import require_memory
from dpcfast.models.subspace import _triangle

_ROWS_IN_BLOCK = 2048
_EXCITED = 1e-9  # the share of an input's lag that the others must leave unexplained


@dataclass(frozen=True)
class Hankel:
    """Each row of the matrix is a window of 2 `horizon` samples, the past and then the future.

    Its columns are a constant, the future inputs, the past inputs, the past outputs and the future
    outputs. `triangle` has the same products between columns, divided by `n_windows`.
    """

    triangle: Floats
    horizon: int
    n_inputs: int
    n_outputs: int
    n_windows: int

    @property
    def known(self) -> slice:
        """The constant and the future inputs."""
        return slice(0, 1 + self.horizon * self.n_inputs)

    @property
    def past(self) -> slice:
        return slice(self.known.stop, self.future.start)

    @property
    def future(self) -> slice:
        return slice(len(self.triangle) - self.horizon * self.n_outputs, None)

    def columns(self, first: int, stop: int) -> tuple[Floats, Floats]:
        """Those of the inputs and of the outputs, from one sample of the window to another."""
        order = _window_places(self.horizon, self.n_inputs, self.n_outputs)
        samples = np.argsort(order).reshape(2 * self.horizon, -1)[first:stop]
        inputs, outputs = samples[:, : self.n_inputs], samples[:, self.n_inputs :]
        return self.triangle[:, 1 + inputs.ravel()], self.triangle[:, 1 + outputs.ravel()]


def _window_places(horizon: int, m: int, p: int) -> Indices:
    """Where each column after the constant lies in a window of (u, y) rows."""
    places = np.arange(2 * horizon * (m + p)).reshape(2, horizon, m + p)
    parts = places[1, :, :m], places[0, :, :m], places[0, :, m:], places[1, :, m:]
    return np.concatenate([part.ravel() for part in parts])


def _window_gram(stretches: Sequence[Floats], length: int) -> Floats:
    """Shifting both lags by one changes a product only at the ends of each stretch, so the first
    block row is all the work."""
    width = stretches[0].shape[1]
    first_row, sums = np.zeros((length, width, width)), np.zeros((length, width))
    for z in stretches:
        count = len(z) - length + 1
        for lag in range(length):
            first_row[lag] += z[:count].T @ z[lag : lag + count]
        sums += np.vstack([z[:count].sum(axis=0), z[count:] - z[: length - 1]]).cumsum(axis=0)
    heads = np.array([z[: length - 1].ravel() for z in stretches])
    tails = np.array([z[1 - length :].ravel() for z in stretches])
    change = tails.T @ tails - heads.T @ heads

    gram = np.empty((1 + length * width,) * 2)
    gram[0, 0] = sum(len(z) - length + 1 for z in stretches)
    gram[0, 1:] = gram[1:, 0] = sums.ravel()
    lags = gram[1:, 1:]
    lags[:width] = np.hstack(list(first_row))
    lags[:, :width] = lags[:width].T.copy()
    for top in range(0, len(change), width):
        rows = slice(top, top + width)
        lags[top + width : top + 2 * width, width:] = lags[rows, :-width] + change[rows]
    return gram


def _blocks(stretches: Sequence[Floats], length: int, order: Indices) -> Iterator[Floats]:
    for z in stretches:
        windows = sliding_window_view(z.ravel(), length * z.shape[1])[:: z.shape[1]]
        for first in range(0, len(windows), _ROWS_IN_BLOCK):
            rows = windows[first : first + _ROWS_IN_BLOCK]
            yield np.column_stack([np.ones(len(rows)), rows[:, order]])


def _n_windows(stretches: Sequence[Floats], horizon: int) -> int:
    return sum(max(0, len(z) - 2 * horizon + 1) for z in stretches)


def longest_horizon(stretches: Sequence[Floats], width: int, most: int) -> int:
    """The longest, up to `most`, for which there are more windows than columns; or 0."""
    most = min(most, max(map(len, stretches), default=0) // 2)
    fitting = (h for h in range(most, 1, -1) if _n_windows(stretches, h) > 2 * h * width + 1)
    return next(fitting, 0)


def compress(stretches: Sequence[Floats], horizon: int, names: Sequence[str], p: int) -> Hankel:
    """`stretches` hold scaled rows of the inputs, which `names` names, and then `p` outputs."""
    m, count = len(names), _n_windows(stretches, horizon)
    if (longest := longest_horizon(stretches, m + p, horizon)) < horizon:
        advice = f"use horizon={longest} or less" if longest else "no horizon is short enough"
        raise ValueError(
            f"too little data for horizon={horizon}: it needs {2 * horizon * (m + p) + 2} windows "
            f"of {2 * horizon} samples with no gap, and there are {count}; {advice}"
        )
    # The Gram matrix, and two more of its size while it is factorised.
    require_memory(f"horizon={horizon} with {m + p} channels", 3 * (2 * horizon * (m + p)) ** 2)
    usable = [z for z in stretches if len(z) >= 2 * horizon]
    order = _window_places(horizon, m, p)
    columns = np.r_[0, 1 + order]
    triangle = _triangle.from_gram(_window_gram(usable, 2 * horizon)[np.ix_(columns, columns)])
    if triangle is None:
        triangle = _triangle.from_blocks(_blocks(usable, 2 * horizon, order), len(columns))
    hankel = Hankel(triangle / np.sqrt(count), horizon, m, p, count)
    _require_excitation(hankel, names)
    return hankel


def _require_excitation(hankel: Hankel, names: Sequence[str]) -> None:
    length, m = 2 * hankel.horizon, hankel.n_inputs
    if np.abs(hankel.triangle.diagonal()[: 1 + length * m]).min() > _EXCITED:
        return
    in_time = np.column_stack([hankel.triangle[:, 0], hankel.columns(0, length)[0]])
    unexplained = np.abs(_triangle.of(in_time).diagonal()[1:])
    lags, i = divmod(int(np.argmax(unexplained <= max(_EXCITED, unexplained.min()))), m)
    cause = (
        f"{names[i]!r} follows exactly from the {lags} sample(s) before it and the other inputs"
        if lags
        else f"{names[i]!r} is constant or a combination of the other inputs"
    )
    advice = f"use horizon={lags // 2} or less, or " if lags >= 4 else ""
    raise ValueError(
        f"the inputs are not persistently exciting for horizon={hankel.horizon}: {cause}; "
        f"{advice}test with independent random inputs"
    )

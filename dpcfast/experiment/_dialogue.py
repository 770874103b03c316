"""The ask-and-tell exchange between a test and whoever plays it on the plant."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from dpcfast import _checks
from dpcfast._checks import Floats
from dpcfast._locking import Locked, exclusive
from dpcfast.data._record import Record
from dpcfast.experiment._excitation import unit_signals

_BITS_IN_PERIOD = 12  # for each PRBS channel at least, which keeps their shifts that far apart
_NOISE_BATCH = 4096


def checked_variances(limit: ArrayLike, initial: ArrayLike | None, n: int) -> tuple[Floats, Floats]:
    most = _checks.positive("input_variance", limit, n)
    first = most if initial is None else _checks.positive("initial_variance", initial, n)
    _checks.require_within("initial_variance", first, 0 * most, most)
    return most, first


class Dialogue(Locked, ABC):
    """Hands out blocks of inputs `u0 + mixing @ z`, and logs the outputs that come back."""

    _changed_in_place = ("_rng", "_history")

    def __init__(
        self,
        u0: Floats,
        mixing: Floats,
        first_block: int,
        *,
        is_steady: bool,
        switch_probability: float | None,
        input_names: Sequence[str] | None,
        output_names: Sequence[str] | None,
        seed: int | None,
    ) -> None:
        n = len(u0)
        self._u0, self._mixing, self._is_steady = u0, mixing, is_steady
        self._switch_probability = switch_probability
        self.input_names = _checks.names("input_names", input_names, n, "u")
        self.output_names = _checks.names("output_names", output_names, n, "y")
        self._rng = np.random.default_rng(_checks.seed(seed))
        self._unit_seed = int(self._rng.integers(2**53))
        self._unit, self._u, self._y = np.empty((3, 0, n))
        self._pending = self._next_inputs(first_block)
        self._status = "playing the first inputs"

    @abstractmethod
    def _review(self) -> int:
        """Learn from the log, set `_mixing`, and return the next block's length."""

    @property
    @abstractmethod
    def done(self) -> bool: ...

    @property
    @exclusive
    def status(self) -> str:
        """How the latest review went, in words."""
        return self._status

    @property
    @exclusive
    def n_samples(self) -> int:
        """How many have been told."""
        return len(self._y)

    @property
    @exclusive
    def record(self) -> Record:
        """The log: steady states for a test without lags, and otherwise a time series."""
        u, y = self._u, self._y
        if not self._is_steady and len(u):
            u, y = np.vstack([u, u[-1]]), np.vstack([np.full_like(y[0], np.nan), y])
        return Record(u, y, input_names=self.input_names, output_names=self.output_names)

    @exclusive
    def ask(self) -> Floats:
        """The (samples, inputs) to play next. Asking again gives the rows not yet told."""
        return self._pending.copy()

    @exclusive
    def tell(self, y: ArrayLike, *, u: ArrayLike | None = None) -> None:
        """Give the outputs measured at the end of each of the next rows of `ask()`.

        One row or several will do, with NaN for a missed value. `u` holds the inputs really
        applied, if they differed. The block's last row starts the next review.
        """
        outputs = self._rows("y", y, self.output_names)
        if len(outputs) > len(self._pending):
            raise ValueError(f"y has {len(outputs)} rows, but ask() gave {len(self._pending)}")
        inputs = (
            self._pending[: len(outputs)] if u is None else self._rows("u", u, self.input_names)
        )
        _checks.require_same_rows("u", inputs, "y", outputs)
        self._u, self._y = np.vstack([self._u, inputs]), np.vstack([self._y, outputs])
        self._pending = self._pending[len(outputs) :]
        if len(self._pending) == 0:
            try:
                count = self._review()
            except BaseException:
                self._pending = self._next_inputs(1)  # so that it can go on after Ctrl-C
                raise
            self._pending = self._next_inputs(count)

    def run(self, plant: Any, *, noise: ArrayLike = 0.0, max_samples: int = 10_000) -> Self:
        """Play the test on `plant` until it is `done` or has `max_samples`, and return it.

        `plant.step(u)` must give the outputs one sample later. White noise of the standard
        deviation `noise` is added to them.
        """
        if not callable(getattr(plant, "step", None)):
            raise ValueError(f"plant must have a step(u) method, got {type(plant).__name__}")
        n, most = len(self._u0), _checks.integer("max_samples", max_samples)
        deviation = _checks.per_channel("noise", noise, n, least=0)
        while not self.done and (told := self.n_samples) < most:
            # Unlocked, so that another thread can watch while a real plant takes its time.
            y = _checks.sample("the plant's outputs", plant.step(self.ask()[0]), n, finite=False)
            with self._lock:
                if self.n_samples != told:
                    raise RuntimeError("this test is being played by another thread")
                self.tell(y + deviation * self._rng.normal(size=n))
        return self

    @exclusive
    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.n_samples} samples, done={self.done}: {self.status})"

    def _rows(self, name: str, value: ArrayLike, names: tuple[str, ...]) -> Floats:
        _checks.require_labels_in_order(name, value, names)
        array = _checks.floats(name, value)
        if array.ndim < 2 and array.size == len(names):
            array = array.reshape(1, -1)
        return _checks.signal(name, array, len(names), gaps=True)

    def _next_inputs(self, count: int) -> Floats:
        """The unit signals run on across blocks, so that whole PRBS periods stay orthogonal."""
        n, p, first = len(self._u0), self._switch_probability, len(self._u)
        if p is None and len(self._unit) == 0:
            period = 2 ** (_BITS_IN_PERIOD * n).bit_length() - 1
            self._unit = unit_signals(period, n, None, self._unit_seed)
        elif p is not None and len(self._unit) < first + count:
            # A longer draw of binary noise begins with the shorter one.
            self._unit = unit_signals(2 * (first + count) + _NOISE_BATCH, n, p, self._unit_seed)
        return (
            self._u0
            + self._unit[np.arange(first, first + count) % len(self._unit)] @ self._mixing.T
        )

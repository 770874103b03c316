"""The ask-and-tell exchange between a test and whoever plays it on the plant."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from dpcfast import _checks
from dpcfast._checks import FilePath, Floats
from dpcfast._locking import Locked, exclusive
from dpcfast._memory import require_memory
from dpcfast.data import Arrays, Record, Settings, stored, write_archive
from dpcfast.experiment._excitation import unit_signals
from dpcfast.experiment._peaks import Peaks

_BITS_IN_PERIOD = 12  # for each PRBS channel at least, which keeps their shifts that far apart
_NOISE_BATCH = 4096


def checked_block(name: str, value: Any, n: int) -> int:
    count = _checks.integer(name, value)
    require_memory(f"{name}={count}", 4 * count * n)
    return count


def checked_variances(
    limit: ArrayLike, initial: ArrayLike | None, peaks: Peaks | None, n: int
) -> tuple[Floats, Floats]:
    """The inputs' largest variances, and their first ones."""
    if peaks is not None:
        limit = np.minimum(
            _checks.positive("input_variance", limit, n, finite=False), peaks.input_variance
        )
    most = _checks.positive("input_variance", limit, n)
    first = most if initial is None else _checks.positive("initial_variance", initial, n)
    _checks.require_within("initial_variance", first, 0 * most, most * (1 + 1e-8 * bool(peaks)))
    return most, np.minimum(first, most)


def saved_limit(limits: Floats) -> list[float]:
    """JSON has no infinity, and any number as large as this one counts as no limit."""
    return np.minimum(limits, 1e300).tolist()


class Dialogue(Locked, ABC):
    """Hands out blocks of inputs `u0 + mixing @ z`, and logs the outputs that come back."""

    _changed_in_place = ("_rng", "_history")
    _kind: ClassVar[str]
    _history: list[tuple[int, Any]]
    _peaks: Peaks | None = None  # a pickle of the first release has none
    _was_overridden = False  # whether the inputs played were ever not those asked for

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

    @abstractmethod
    def _own_state(self) -> tuple[Settings, Arrays]:
        """The constructor's options, less those that all tests share, and what it has learned."""

    @abstractmethod
    def _resume(self, settings: Settings, arrays: Arrays) -> None:
        """Take up what it had learned. The log is already in place."""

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
        return self._record(len(self._y))

    def _record(self, n_samples: int) -> Record:
        u, y = self._u[:n_samples], self._y[:n_samples]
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
        self._was_overridden |= not np.array_equal(inputs, self._pending[: len(outputs)])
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
                # A plant on a link knows whether the input reached it.
                played = getattr(plant, "_inputs_that_arrived", None)
                self.tell(y + deviation * self._rng.normal(size=n), u=played)
        return self

    @exclusive
    def save(self, path: FilePath) -> None:
        """Write to exactly `path`, even in the middle of a block. `dpc.load` gives a test that
        goes on with the same inputs."""
        settings, arrays = self._own_state()
        settings["options"] |= {
            "input_names": self.input_names,
            "output_names": self.output_names,
            "switch_probability": self._switch_probability,
        }
        if self._peaks is not None:
            settings["options"] |= {
                "input_peak": saved_limit(self._peaks.inputs),
                "output_peak": saved_limit(self._peaks.outputs),
            }
        shared = {
            "u0": self._u0,
            "u": self._u,
            "y": self._y,
            "pending": self._pending,
            "mixing": self._mixing,
            "history": np.array(self._history, float).reshape(-1, 2),
        }
        settings["overridden"] = self._was_overridden
        random = {"unit_seed": self._unit_seed, "generator": self._rng.bit_generator.state}
        write_archive(
            path, self._kind, settings | random | {"status": self._status}, {**shared, **arrays}
        )

    @classmethod
    def _restore(cls, settings: Settings, arrays: Arrays) -> Self:
        constructor: Any = cls
        test = constructor(stored(arrays, "u0", None), **cls._saved_options(settings, arrays))
        n = len(test._u0)
        test._u, test._y = (_checks.signal(name, arrays[name], n, gaps=True) for name in "uy")
        _checks.require_same_rows("u", test._u, "y", test._y)
        test._pending = _checks.signal("pending", stored(arrays, "pending", None, n))
        test._mixing = _checks.signal("mixing", stored(arrays, "mixing", n, n))
        history = stored(arrays, "history", None, 2)
        _checks.require_within("history", history, np.zeros(2), np.array([len(test._y), np.inf]))
        test._history = [(int(count), float(value)) for count, value in history]
        if not len(test._pending) or not isinstance(settings["status"], str):
            raise ValueError("it has no inputs to play next, or no status")
        test._status, test._unit = settings["status"], np.empty((0, n))
        test._unit_seed = _checks.integer("unit_seed", settings["unit_seed"], least=0)
        try:
            test._rng.bit_generator.state = settings["generator"]
        except OverflowError as error:
            raise ValueError(f"the generator's state is out of range: {error}") from None
        test._was_overridden = _checks.flag("overridden", settings.get("overridden", False))
        test._resume(settings, arrays)
        return test

    @classmethod
    def _saved_options(cls, settings: Settings, arrays: Arrays) -> dict[str, Any]:
        return dict(settings["options"])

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

"""An MPC that repairs its own model while it runs."""

from __future__ import annotations

import itertools
import threading
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dpcfast import _checks
from dpcfast._checks import Floats
from dpcfast._locking import exclusive
from dpcfast.control import MPC, Status
from dpcfast.data import Record
from dpcfast.models import ModelMatrix, matrix_of
from dpcfast.stepping import State, checked_entry
from dpcfast.upkeep._alteration import ModelChange, altered, changes_between, matters, unaltered
from dpcfast.upkeep._evidence import Evidence
from dpcfast.upkeep._explaining import explain
from dpcfast.upkeep._update import require_linear

_LEAST_INTERVAL = 30  # samples between two looks
_SURPRISED, _ROUTINE = 2.0, 6  # with smaller errors of prediction, it looks so much less often
_ACTIVE = 0.08  # spans: inputs that move less since the last look show nothing new
_CONFIRMED = 20.0  # in -2 log likelihood, on samples that the fit did not see
_MOST_KEPT = 50  # models in the record of changes
_IDLE, _GAPS_SEEN = 5e-4, 9  # seconds between two steps that show a paced loop


@dataclass(frozen=True, eq=False)
class _Version:
    """A model, as an alteration of the original. Its log begins at the sample `since`."""

    table: Floats
    sample: int
    since: int
    is_undoing: bool = False


@dataclass(frozen=True, eq=False)
class _Ledger:
    """The `versions` so far, of which the last is in force or advised, and one that is `pending`
    until newer samples confirm it. `looked` is the sample of the last look."""

    versions: tuple[_Version, ...] = ()
    pending: _Version | None = None
    looked: int = 0


class AdaptiveMPC(MPC):
    """An `MPC` that keeps its linear model true to the plant, by `update_model` on its own loop.

    It takes MPC's options. When the inputs have moved, it looks for a change in its recent samples.
    A new model must also predict later samples clearly better before it is swapped in, with no
    bump. It goes back if the earlier model then does better.

    In a paced loop that work runs on another thread. In a simulation at full speed the step waits
    for it, so that a run can be repeated.

    Parameters
    ----------
    adapt
        "apply" uses the new model. "advise" only offers it, as `proposal`.

    Attributes
    ----------
    on_change
        None, or a function that gets the list of `ModelChange` whenever there are new ones.
    """

    on_change: Callable[[list[ModelChange]], object] | None = None
    _job: threading.Thread | None = None

    def __init__(self, model: Any, *, u0: ArrayLike, adapt: str = "apply", **options: Any) -> None:
        if not isinstance(adapt, str) or adapt not in ("apply", "advise"):
            raise ValueError(f"adapt must be 'apply' or 'advise', got {adapt!r}")
        require_linear(model)
        super().__init__(model, u0=u0, **options)
        self._applies, self._samples = adapt == "apply", 0
        self._begin_with(model)

    def _begin_with(self, model: Any) -> None:
        self._original, self._matrix = model, matrix_of(model)
        self._ledger = _Ledger(
            (_Version(unaltered(self._matrix), 0, self._samples),), None, self._samples
        )
        self._interval = max(_LEAST_INTERVAL, int(np.median(self._design.dynamics.waits())) // 2)
        self._due, self._left_at, self._gaps = self._samples + self._interval, 0.0, list[float]()

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {
            "_job": None,
            "_gaps": [],
            "_is_paced": None,
            "on_change": None,
        }

    @property
    def original(self) -> Any:
        """The model that it was given."""
        return self._original

    @property
    def proposal(self) -> ModelMatrix | None:
        """The model that its samples have confirmed in place of the original, if there is one."""
        table = self._ledger.versions[-1].table
        return (
            None if np.array_equal(table, unaltered(self._matrix)) else altered(self._matrix, table)
        )

    @property
    def changes(self) -> list[ModelChange]:
        """Those that it has made or advised, the oldest first."""
        versions = self._ledger.versions
        return [
            change
            for old, new in itertools.pairwise(versions)
            for change in changes_between(
                self._matrix, old.table, new.table, sample=new.sample, is_undoing=new.is_undoing
            )
        ]

    def set_model(self, model: Any) -> None:
        """As for `MPC`. The model becomes the `original`, and the record of changes starts anew."""
        require_linear(model)
        matrix_of(model)
        if job := self._job:
            job.join()
        super().set_model(model)
        with self._lock:
            self._begin_with(model)

    def _become(self, other: Any) -> None:
        """With the same original, what it has learned stays."""
        if job := self._job:
            job.join()
        is_same = other.original is self._original
        if is_same and self._applies and (mended := self.proposal):
            other._take_model(mended, {})
        super()._become(other)
        if not is_same:
            with self._lock:
                self._begin_with(other.original)

    def step(
        self, y: ArrayLike | None, setpoint: ArrayLike, *, disturbance: ArrayLike | None = None
    ) -> Floats:
        """As for `MPC`."""
        with self._lock:
            # Only the last few steps before a look are timed.
            if is_timed := self._due - self._samples <= _GAPS_SEEN:
                self._gaps = [*self._gaps[1 - _GAPS_SEEN :], time.perf_counter() - self._left_at]
            u = super().step(y, setpoint, disturbance=disturbance)
            self.__dict__["_samples"] += 1
            if is_timed:
                if self._samples >= self._due:
                    self._look()
                self._left_at = time.perf_counter()
            return u

    def _look(self) -> None:
        self._due = self._samples + self._interval
        if self._job and self._job.is_alive():
            return
        waited = self._samples - self._ledger.looked
        is_troubled = self._status not in (Status.OK, Status.MANUAL, Status.SLOWED)
        is_urgent = is_troubled or self._ledger.pending or self._kernel.surprise.max() > _SURPRISED
        if not is_urgent and waited < _ROUTINE * self._interval:
            return
        rows, m = self._kernel.history().rows, len(self.input_names)
        if len(rows) <= _LEAST_INTERVAL:
            return
        if (np.ptp(rows[-waited - 1 :, :m], axis=0) < _ACTIVE * self._stepper.input_span).all():
            return
        # A row has the inputs that came before its readings.
        arguments = Record(rows[1:, :m], rows[:-1, m:]), self._samples, self._ledger
        is_idling = len(self._gaps) == _GAPS_SEEN and np.median(self._gaps) > _IDLE
        if is_idling if self._is_paced is None else self._is_paced:
            self._job = threading.Thread(target=self._review, args=arguments, daemon=True)
            self._job.start()
        else:
            self._review(*arguments)

    def _review(self, record: Record, now: int, ledger: _Ledger) -> None:
        """No trouble here may stop the loop."""
        try:
            with np.errstate(all="ignore"):
                new = self._reviewed(record, now, ledger)
            if self._ledger is not ledger:  # a state was loaded meanwhile
                return
            if self._applies and new.versions[-1] is not ledger.versions[-1]:
                self._swap(new)
        except (ValueError, ArithmeticError) as error:
            warnings.warn(f"the model could not be updated: {error}", stacklevel=1)
            new = replace(ledger, pending=None, looked=now)
        with self._lock:
            self._ledger = new
        if self.on_change and new.versions[-1] is not ledger.versions[-1]:
            self.on_change([each for each in self.changes if each.sample == now])

    def _swap(self, ledger: _Ledger) -> None:
        table = ledger.versions[-1].table
        is_original = np.array_equal(table, unaltered(self._matrix))
        model = self._original if is_original else altered(self._matrix, table)
        self._take_model(model, {"_ledger": ledger})

    def _reviewed(self, record: Record, now: int, ledger: _Ledger) -> _Ledger:
        (*earlier, current), pending, first = ledger.versions, ledger.pending, now - len(record) - 1

        def lead(version: _Version, since: int) -> float:
            """Over the current one, on the samples from then on."""
            evidence = Evidence(self._matrix, record, since - first)
            ours, theirs = (
                evidence.costs(evidence.errors(each.table)) for each in (version, current)
            )
            return theirs - ours

        def is_like(one: _Version, other: _Version) -> bool:
            return not matters(self._matrix, one.table, other.table, np.ptp(record.u, axis=0)).any()

        def going_to(version: _Version) -> _Ledger:
            if earlier and is_like(earlier[-1], version):
                version = replace(version, table=earlier[-1].table, is_undoing=True)
            versions = (*ledger.versions, replace(version, sample=now))
            return _Ledger((versions[0], *versions[1:][1 - _MOST_KEPT :]), None, now)

        # A load alone can make the earlier model look better, so there must be a change to find.
        if earlier and not current.is_undoing and lead(earlier[-1], current.sample) > _CONFIRMED:
            since_swap = explain(self._matrix, current.table, record, current.sample - first)
            if not np.array_equal(since_swap.table, current.table):
                return going_to(replace(earlier[-1], since=current.sample))
        confirmation = lead(pending, pending.sample) if pending else 0
        findings = explain(self._matrix, current.table, record, current.since - first)
        is_new = not np.array_equal(findings.table, current.table)
        found = _Version(findings.table, now, first + findings.since) if is_new else None
        if pending and confirmation > _CONFIRMED:
            # The newer fit has seen more, and is kept if it finds the same inputs at fault.
            at_fault = [
                (each.table != current.table).any(axis=(0, 2))
                for each in (pending, found or pending)
            ]
            return going_to(found if found and np.array_equal(*at_fault) else pending)
        # A fit that only repeats the pending one leaves that to gather more unseen samples.
        repeats = pending and found and is_like(pending, found)
        return _Ledger(ledger.versions, pending if repeats else found, now)

    @exclusive
    def get_state(self) -> State:
        ledger = self._ledger
        versions = [*ledger.versions, *filter(None, [ledger.pending])]
        return super().get_state() | {
            "adaptive.tables": np.array([each.table for each in versions]),
            "adaptive.times": np.array(
                [[v.sample, v.since, v.is_undoing] for v in versions], float
            ),
            "adaptive.clock": np.array(
                [self._samples, self._due, ledger.looked, len(ledger.versions)], float
            ),
        }

    @exclusive
    def set_state(self, state: State) -> None:
        """A plain MPC's state serves too."""
        before = self._ledger, self._samples, self._due
        wanted = self._saved_ledger(state)
        try:
            self._go_to(*wanted)
            super().set_state(state)
        except ValueError:
            self._go_to(*before)
            raise

    def _saved_ledger(self, state: State) -> tuple[_Ledger, int, int]:
        first = unaltered(self._matrix)
        if not hasattr(state, "keys") or "adaptive.clock" not in state:
            return _Ledger((_Version(first, 0, -(10**9)),)), 0, self._interval
        count = len(np.atleast_2d(_checks.floats("adaptive.times", state.get("adaptive.times", 0))))
        tables = checked_entry(state, "adaptive.tables", np.empty((count, *first.shape)))
        times = checked_entry(state, "adaptive.times", np.empty((count, 3))).clip(-1e15, 1e15)
        clock = checked_entry(state, "adaptive.clock", np.empty(4)).clip(0, 1e15)
        samples, due, looked, n_versions = map(int, clock)
        if not (n_versions > 0 and count - n_versions in (0, 1) and (tables[..., 2] > 0).all()):
            raise ValueError("the state's record of changes is damaged")
        versions = [
            _Version(t, int(a), int(b), bool(c)) for t, (a, b, c) in zip(tables, times, strict=True)
        ]
        pending = versions[-1] if count > n_versions else None
        ledger = _Ledger(tuple(versions[:n_versions]), pending, min(looked, samples))
        return ledger, samples, min(due, samples + self._interval)

    def _go_to(self, ledger: _Ledger, samples: int, due: int) -> None:
        if self._applies and not np.array_equal(
            ledger.versions[-1].table, self._ledger.versions[-1].table
        ):
            self._swap(ledger)
        self._ledger, self._samples, self._due = ledger, samples, due

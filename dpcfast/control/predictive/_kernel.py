"""The compiled step of csrc/kernels/predictive. No other module names its fields."""

import copy
import zlib
from collections.abc import Iterator
from typing import Any, NamedTuple, Self

import numpy as np

from dpcfast import _checks, _core
from dpcfast._checks import Floats
from dpcfast.control._screen import Screen
from dpcfast.control._settings import Settings
from dpcfast.control._status import Status
from dpcfast.control.predictive._defaults import LEAST_TIMEOUT
from dpcfast.control.predictive._host import Host
from dpcfast.stepping import Recipe, State, checked_entry, nested, part

# Keeps the minimum unique when moves are free of cost, as a share of the largest weight.
_LEAST_MOVE_WEIGHT = 1e-9
_RANK_SCALE, _MOST_SCALE = 10.0, 100.0  # on the way to rest, by which a limit outweighs a lower one
_TARGET_TIMES = 6.0  # spare inputs near their targets with this many time constants in a recovery
_UNTESTED = 0.02  # spans
_MOST_HALVINGS = 5
# What each halving of the speed multiplies the move weights and the filter's corrections by. New
# Kalman gains would take too long for a step, and a slower filter would lose an integrator.
_HALVING, _HALVING_IF_INTEGRATING = (1.0, 0.4), (8.0, 1.0)
_HORIZONS_REMEMBERED, _LEAST_REMEMBERED = 4, 1000
_SOLVER = ("binding", "factors", "held", "factors_key")
_MAY_BE_NAN = ("modelled", "filter.last_seen")
_WATCHES_ADDED = (
    *(
        f"monitor.{name}"
        for name in ("last_gap", "unmet", "steps", "inputs_before", "at_limit", "squares")
    ),
    *(f"swings.{name}" for name in ("turns", "halvings", "quiet", "failures", "trying")),
)
_OF_THE_MODEL = ("monitor.surprised", "monitor.steps", "monitor.squares")
# These hold whatever the model is. So does all of the monitor, but for those above.
_OF_THE_LOOP = ("u", "model_inputs", "behind", "anchor", "wanted", "troubles", "is_tracked")
# In the order of the kernel's flags.
TROUBLES = (
    Status.SENSOR_LOST,
    Status.OSCILLATING,
    Status.MODEL_MISMATCH,
    Status.STUCK,
    Status.UNTESTED_INPUT,
)


class History(NamedTuple):
    """The `rows` of csrc/kernels/predictive/history.hpp from sample `first` on, and the inputs."""

    first: int
    rows: Floats
    inputs: Floats


class Kernel:
    """DRTO's, which plans in Python, and what the others share. Its arrays are writable views."""

    _kind = "OffsetLoop"

    def __init__(self, design: Any, host: Host, screens: Any = None, fields: Any = None) -> None:
        self.design, self.host = design, host
        self.screens: list[Screen] = screens or [each.as_new() for each in design.screens]
        model = host.kernel(needs_state=self._kind == "Mpc")
        remembered = max(_HORIZONS_REMEMBERED * design.horizon, _LEAST_REMEMBERED)
        sensors = [each.kernel for each in self.screens]
        parts = _core.Parts(model, host, *sensors, *self._wiring(), remembered)
        self._compiled = getattr(_core, self._kind)(parts, *self._extras())
        self.settings, self._state, results = self._compiled.fields()
        live = self._live = self.settings | self._state | results
        self.try_step = self._compiled.try_step
        self._history = live["history"].reshape(remembered, -1)
        self.u, self.offset, self.has_plan = live["u"], live["filter.offset"], live["has_plan"]
        self.moves = live["moves"].reshape(design.moves, -1)
        self.held_inputs = live["plan"].reshape(design.horizon, -1)
        if fields is None:
            self._place(design.inputs)
        self.write(**fields or self._design_fields())

    def _wiring(self) -> tuple[Any, ...]:
        return np.array(self.design.measured, np.int64), self.design.horizon, self.design.moves

    def _extras(self) -> tuple[Any, ...]:
        return ()

    def _design_fields(self) -> dict[str, Any]:
        return {"output_span": self.design.output_span}

    def _derived_fields(self, settings: Settings) -> dict[str, Any]:
        return {"is_needed": settings.is_limited | self.design.is_priced}

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.design, self.host, self.screens, self._live)

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return type(self)(self.design, *copy.deepcopy((self.host, self.screens), memo), self._live)

    def recipe(self) -> Recipe:
        """Of a kernel with no host and no history."""
        parts = self.host.recipe(), None, *(each.recipe for each in self.screens)
        return Recipe(self._kind, (Recipe("Parts", (*parts, *self._wiring(), 0)), *self._extras()))

    def write(self, **fields: Any) -> None:
        try:
            for name, values in fields.items():
                self._live[name][...] = values
        finally:
            self._compiled.repair_state()

    def tune(self, settings: Settings) -> None:
        """A setting goes to the kernel's field of its name, unless that is derived here."""
        given = {name: each for name, each in settings.values.items() if name in self.settings}
        self.write(**given | self._derived_fields(settings))

    def _place(self, inputs: Floats) -> None:
        self.write(
            u=inputs[self.design.moved], model_inputs=inputs, modelled=self.host.stepper.output()
        )

    def start(self) -> None:
        self._compiled.start()

    def finish(self, next_input: Floats | None) -> None:
        """DRTO's step, with None for no move."""
        if next_input is not None:
            self._live["next_input"][:] = next_input
        self._compiled.finish(next_input is not None)

    def restarted(self, inputs: Floats) -> Self:
        """A new kernel, tuned like this one, at rest at `inputs`. It takes over the model."""
        if self.design.first_state and np.array_equal(inputs, self.design.inputs):
            self.host.stepper.set_state(self.design.first_state)
        else:
            self.host.restart(inputs)
        kernel = type(self)(self.design, self.host, None, self.settings)
        kernel._place(inputs)
        kernel._set_history(self._live["history_end"] + 1, self._history[:0])
        kernel.start()
        return kernel

    def history(self, since: int = 0) -> History:
        begin, end = int(self._live["history_begin"]), int(self._live["history_end"])
        first = min(max(since, begin, end - len(self._history)), end)
        rows = self._history[np.arange(first, end) % len(self._history)]
        return History(first, rows, self.model_inputs())

    def _set_history(self, first: int, rows: Floats) -> None:
        """A gap in the samples' numbers tells a follower that the loop has started again."""
        self._history[(int(first) + np.arange(len(rows))) % len(self._history)] = rows
        self.write(history_begin=first, history_end=first + len(rows))

    def following(self, history: History) -> Self:
        """A kernel like this one, whose filter has seen the same samples as another's."""
        kernel, (first, rows, inputs) = self, history
        if first != self._live["history_end"] or first == self._live["history_begin"]:
            kernel = self.restarted(rows[0, : len(inputs)] if len(rows) else inputs)
            kernel._set_history(first, rows[:0])
        kernel._compiled.replay(rows)
        return kernel

    def in_place_of(self, old: "Kernel") -> Self:
        """A follower of `old` that is ready for the next step."""
        kernel = self.following(old.history(int(self._live["history_end"])))
        # A nonlinear model's loads depend on all its past, so a replay finds them only roughly.
        is_alike = (
            kernel.moves.shape == old.moves.shape and self.design.horizon == old.design.horizon
        )
        if is_alike and (recipe := self.host.recipe()) and recipe == old.host.recipe():
            kernel.set_state(old.get_state())
        if not np.isfinite(kernel.estimate()).all():
            raise ValueError("the model diverges on the loop's recent inputs")
        names = [name for name in old._live if name in _OF_THE_LOOP or name.startswith("monitor.")]
        kernel.write(**{name: old._live[name] for name in names if name not in _OF_THE_MODEL})
        if kernel.moves.shape == old.moves.shape:
            kernel.moves[:] = old.moves * (old.design.input_span / kernel.design.input_span)
        for own, its in zip(kernel.screens, old.screens, strict=True):
            own.__setstate__(its.arrays)
        return kernel

    def model_inputs(self) -> Floats:
        inputs = self._live["model_inputs"].copy()
        inputs[self.design.moved] = self.u
        return inputs

    def estimate(self) -> Floats:
        return self._live["modelled"] + self.offset

    def forecast(self) -> Floats:
        return self._compiled.forecast()

    def get_state(self) -> State:
        """A linear model's factors are in it, so that a resume rounds alike."""
        state = {name: np.array(values, float) for name, values in self._state.items()}
        if "factors" in state and self.design.is_linear:
            state["factors_checksum"] = _checksum(state)
        else:
            state = {name: state[name] for name in state if name not in _SOLVER[1:]}
        state |= {"model_inputs": self.model_inputs(), "history": self.history().rows}
        return state | nested("model", self.host.stepper.get_state())

    def set_state(self, state: State) -> None:
        fields = self._fields_saved_apart(state)
        # An older checkpoint lacks some of what the watch on the loop keeps, which starts afresh.
        fields |= {name: 0 for name in _WATCHES_ADDED if name in self._state and name not in state}
        for name in self._state.keys() - {*fields, *_SOLVER}:
            fields[name] = checked_entry(
                state, name, self._live[name], finite=name not in _MAY_BE_NAN
            )
        self.host.stepper.set_state(part(state, "model"))
        self.write(**fields, has_plan=False)
        rows = _checks.floats("history", state.get("history", self._history[:0]))
        if rows.shape[1:] != self._history.shape[1:]:
            raise ValueError(f"the state's 'history' has shape {rows.shape}")
        self._set_history(self._live["history_end"] + 1, rows[-len(self._history) :])
        if "binding" in self._state:
            self._restore_solver(state)

    def _fields_saved_apart(self, state: State) -> dict[str, Any]:
        return {}

    def _restore_solver(self, state: Any) -> None:
        """All of it is only a first guess, so what does not fit is passed over."""
        fits = [np.shape(state.get(name, "")) == self._live[name].shape for name in _SOLVER[:3]]
        sides = _checks.floats("binding", state["binding"] if fits[0] else 0)
        self.write(binding=np.nan_to_num(sides).clip(-2, 2), factors_key=0)
        if all(fits):
            saved = {name: _checks.floats(name, state.get(name, 0)) for name in _SOLVER}
            if np.array_equal(state.get("factors_checksum", np.nan), _checksum(saved)):
                self.write(**{name: checked_entry(saved, name, self._live[name]) for name in saved})


class PnmpcKernel(Kernel):
    _kind = "Pnmpc"

    def _design_fields(self) -> dict[str, Any]:
        return super()._design_fields() | {"max_iterations": self.design.max_iterations}

    def _derived_fields(self, settings: Settings) -> dict[str, Any]:
        inputs, outputs = _tables(self.design, settings, settings.move_weight, settings.du_max, 1)
        is_needed = settings.is_limited | (settings.output_weight > 0)
        return {"inputs": inputs, "outputs": outputs, "is_needed": is_needed}


class MpcKernel(Kernel):
    _kind = "Mpc"

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        live = self._live
        self.loads, self.surprise = live["filter.loads"], live["filter.recent_surprise"]
        self.silence, self.aim = live["monitor.silence"], live["monitor.aim"]
        self.is_tracked, self.halvings = live["is_tracked"], live["swings.halvings"]

    def _extras(self) -> tuple[Any, ...]:
        return self.design.blocks, self.design.linearised, self.host.stepper.input_span

    def _design_fields(self) -> dict[str, Any]:
        design, stepper = self.design, self.host.stepper
        tested = design.trusted + np.outer([-_UNTESTED, _UNTESTED], stepper.input_span)
        return {
            "max_iterations": design.max_iterations,
            "home": design.home,
            "domain": design.domain.ravel(),
            "trusted": design.trusted[:, design.moved].ravel(),
            "tested": tested.ravel(),
            "watched": design.dynamics.watched(design.horizon).T.ravel(),
            "scales": np.r_[design.input_span, design.output_span],
            "lasting_gains": design.dynamics.lasting_gains().ravel(),
            "on_the_way": stepper._inputs_on_the_way()[:, design.moved].ravel(),
        }

    def _derived_fields(self, settings: Settings) -> dict[str, Any]:
        design, speed, priority = self.design, settings.speed, settings.limit_priority
        levels = np.unique(priority[settings.is_limited])
        ratio = min(_RANK_SCALE, _MOST_SCALE ** (1 / max(1, len(levels) - 1)))
        du_max = np.where(settings.in_service, settings.du_max, 0)
        limit_scale, recovery = (
            ratio ** np.searchsorted(levels, priority),
            design.dynamics.recovery(),
        )
        inputs, outputs = _tables(
            design, settings, settings.move_weight / speed**3, du_max, limit_scale
        )
        timeout = settings.sensor_timeout
        return {
            "given_inputs": inputs,
            "given_outputs": outputs,
            "pull": inputs[:, 1] * (_TARGET_TIMES * speed / recovery) ** 2,
            "levels": np.r_[levels[::-1], np.full(len(priority) - len(levels), np.nan)],
            "sensor_timeout": np.r_[timeout, np.full(len(design.measured), timeout.min())],
            "drifts": speed * np.r_[settings.load_drift, settings.bias_drift],
        }

    def watch(self, settings: Settings) -> None:
        """Tunes all that only watches the loop."""
        design, speed = self.design, settings.speed
        waits, recovery = design.dynamics.waits(), design.dynamics.recovery()
        of_weights, of_filter = (
            _HALVING_IF_INTEGRATING if design.dynamics.runs_away.any() else _HALVING
        )
        is_named = settings.given["sensor_timeout"] is not None
        silences = np.minimum(settings.sensor_timeout, np.inf if is_named else LEAST_TIMEOUT)
        self.write(
            # These also steer a nonlinear model's plan, so they stay alike for all its outputs.
            recovery_samples=(waits if design.is_linear else recovery) / min(speed, 1),
            waits=settings.alarm_after,
            least_silence=np.r_[silences, np.full(len(design.measured), silences.min())],
            most_halvings=_MOST_HALVINGS * (settings.calm and not design.dynamics.is_unstable),
            recovery=recovery,
            halving_of_weights=of_weights,
            halving_of_filter=of_filter,
        )

    def tune(self, settings: Settings) -> None:
        """A linear model's gains take a while to find, so only if something has changed."""
        before = np.r_[self._live["drifts"], self._live["noise"]]
        super().tune(settings)
        self.watch(settings)
        if (before != np.r_[self._live["drifts"], self._live["noise"]]).any():
            self._compiled.tune_filter()

    def responses_to_surprise(self, length: int) -> Floats:
        """(1 + length, outputs, surprises): of a linear model's predictions, from now on."""
        design, found = self.design, []
        p, plan = len(self.offset), np.tile(design.inputs, (length, 1))
        still = self.host.stepper.rollout(plan).y
        for gains in self._live["steady_gains"].reshape(p, -1):
            state, loads, bias, now = np.split(gains, [-2 * p - len(self.u), -2 * p, -p])
            twin, loaded = self.host.stepper._twin(), plan.copy()
            twin._shift_state(state)
            loaded[:, design.moved] += loads
            found.append(np.vstack([now, twin.rollout(loaded).y - still + bias]))
        return np.dstack(found)

    def troubles(self) -> Iterator[tuple[Status, int]]:
        """Each with its signal's position, the gravest first."""
        p = len(self.offset)
        ends = np.cumsum([p + len(self.design.measured), len(self.u), p, p])
        for status, is_so in zip(TROUBLES, np.split(self._live["troubles"], ends), strict=True):
            yield from ((status, i) for i in is_so.nonzero()[0].tolist())

    def is_swinging(self, i: int) -> bool:
        return abs(self._live["monitor.mean_error"][i]) < self._live["monitor.mean_size"][i] / 2

    def shortfall(self, i: int) -> bool:
        """Whether the output has done much less than it should since a step of its set-point."""
        return bool(self._live["monitor.steps"][i, 5] > 0)

    def swing_period(self, j: int) -> float:
        return 2 * float(self._live["swings.turns"][j, 8])

    def health(self) -> tuple[Floats, Floats, Floats]:
        """As `Health` has them."""
        squares, counts = self._live["monitor.squares"].T
        at_limit = np.split(self._live["monitor.at_limit"][:, 0].copy(), [len(self.u)])
        return np.where(counts > 0, np.sqrt(squares), np.nan), at_limit[0], at_limit[1]

    def restarted(self, inputs: Floats) -> Self:
        kernel = super().restarted(inputs)
        kernel.halvings[...] = self.halvings
        return kernel

    def _root(self) -> Floats:
        return self._live["filter.root"].reshape(
            len(self._live["steady_gains"]) // len(self.offset), -1
        )

    def get_state(self) -> State:
        state = super().get_state()
        return state | {
            "filter.root": self._root()[:, : max(1, int(state.pop("filter.rank")))].copy()
        }

    def _fields_saved_apart(self, state: State) -> dict[str, Any]:
        """Without a count of the samples until the covariance has settled, that starts now."""
        root, settling = np.zeros_like(self._root()), float(self._live["settling"])
        saved = np.shape(state.get("filter.root", root))[1:2] or (1,)
        rank = min(max(1, *saved), root.shape[1])
        root[:, :rank] = checked_entry(state, "filter.root", np.empty((len(root), *saved)))[
            :, :rank
        ]
        added = {
            "filter.unsettled": settling,
            "filter.averaged": 0 * self.offset,
            "filter.whole": 1,
        }
        fields = {name: checked_entry({**added, **state}, name, added[name]) for name in added}
        fields["filter.unsettled"] = fields["filter.unsettled"].clip(0, settling)
        return fields | {"filter.root": root.ravel(), "filter.rank": rank}


def _tables(
    design: Any, settings: Settings, move_weight: Any, du_max: Any, limit_scale: Any
) -> Any:
    """The rows of InputTuning and OutputTuning in csrc/kernels/predictive/move_problem.hpp."""
    largest = max(settings.output_weight.max(), settings.move_weight.max())
    weight = np.maximum(move_weight / largest, _LEAST_MOVE_WEIGHT)
    inputs = design.input_span, weight, settings.u_min, settings.u_max, du_max, 0, 0, 0
    weight = settings.output_weight / largest
    outputs = design.output_span, weight, settings.y_min, settings.y_max, limit_scale
    return [np.column_stack(np.broadcast_arrays(*columns)) for columns in (inputs, outputs)]


def _checksum(state: State) -> Floats:
    joined = np.concatenate([np.ravel(state[name]) for name in _SOLVER])
    return np.array(float(zlib.crc32(joined.astype("<f8").tobytes())))

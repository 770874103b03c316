"""A loop file, read and checked, and the controller that it describes. See docs/opc-ua.md."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

import dpcfast as dpc
from dpcfast.cli._common import load_model
from dpcfast.cli._destination import is_among
from dpcfast.cli._loop_keys import (
    OF_BOTH,
    OF_MPC,
    Table,
    in_model_order,
    require_known_keys,
    require_one_loop,
    require_ordered_limits,
    require_valid_ranges,
    without_dials,
)
from dpcfast.cli._toml import Kind, key, read_toml
from dpcfast.loop import RESULTS, Dial, Steering, Tag, is_same_period

GROUPS = "inputs", "outputs", "disturbances"
# For a signal that lacks a setting which another has. The rest come from the model.
_ABSENT: Table = {
    **dict.fromkeys(("u_min", "y_min"), -math.inf),
    **dict.fromkeys(("u_max", "y_max", "du_max", "du_up", "du_down", "frozen_after"), math.inf),
    **dict.fromkeys(("y_valid", "d_valid"), (-math.inf, math.inf)),
    **{"u_target": math.nan, "u_cost": 0, "y_cost": 0, "output_weight": 1, "limit_priority": 0},
}
_LOG_MEGABYTES = 1000


@contextmanager
def errors_naming(path: Path) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


@dataclass(frozen=True)
class LoopFile:
    """Each group of signals maps their names to their sections, in the model's order.

    `tuning` is the section of the controller's `kind`, "mpc", "pid" or "test". A test, or a PID
    with settings of its own, may lack a `model`. `period` is None only if neither the file nor the
    model has one. `dials` are the settings that are tags, by their group, signal and name.
    """

    path: Path
    model: "dpc.Model | None"
    model_path: Path | None
    kind: str
    period: float | None
    log: Path
    log_megabytes: float
    checkpoint: Path
    server: Table
    tags: Table
    tuning: Table
    inputs: dict[str, Table]
    outputs: dict[str, Table]
    disturbances: dict[str, Table]
    dials: dict[tuple[str, ...], Table]

    @property
    def proposal(self) -> Path:
        """Where a loop that adapts saves its latest model."""
        return self.path.with_name(f"{self.path.stem}-updated.npz")

    def each(self, group: str, name: str, absent: Any = None) -> list[Any]:
        """One key's value for each signal of a group."""
        return [section.get(name, absent) for section in getattr(self, group).values()]

    def required(self, group: str, name: str, why: str) -> list[Any]:
        for signal, section in getattr(self, group).items():
            if name not in section:
                raise ValueError(f"[{group}.{key(signal)}] needs {name}, {why}")
        return self.each(group, name)

    @property
    def input_names(self) -> list[str]:
        """Those of its controller, which has the disturbances too."""
        uses_model = self.model is not None and self.kind != "pid"
        return (
            [*self.model.input_names_]
            if self.model and uses_model
            else [*self.inputs, *self.disturbances]
        )

    def steering(self) -> Steering:
        signals, dials = (
            [(group, name) for group in GROUPS[:2] for name in getattr(self, group)],
            [],
        )
        for place, (group, signal) in enumerate(signals):
            owner = f"{group[:-1]} {signal!r}"
            for name, value in getattr(self, group)[signal].items():
                if dial := self.dials.get((group, signal, name)):
                    dials.append(
                        Dial(Tag(dial["tag"], "setting", owner, name), place, dial["bounds"])
                    )
                elif name in ("switch", *RESULTS):
                    tag = Tag(value, "result" if name in RESULTS else "setting", owner, name)
                    dials.append(Dial(tag, place))
        return Steering([name for _, name in signals], len(self.inputs), dials)

    def controller(self, u0: ArrayLike | None = None, d0: ArrayLike | None = None) -> Any:
        """A new one, from the inputs and disturbances in force: by default the file's u0 and d0."""
        with errors_naming(self.path):
            if u0 is None:
                u0 = self.required("inputs", "u0", "the value to start from")
            if d0 is None and self.disturbances:
                d0 = self.required("disturbances", "d0", "the value to start from")
            if self.kind == "test":
                return self._test(u0, d0)
            return self._pid(u0) if self.kind == "pid" else self._mpc(u0, d0)

    def _settings(self, kinds: Mapping[str, Mapping[str, Kind]]) -> dict[str, list[Any]]:
        """Those that any signal has; None where the model must supply the value."""
        return {
            name: self.each(group, name, _ABSENT.get(name))
            for group, names in kinds.items()
            for name in names
            if any(value is not None for value in self.each(group, name))
        }

    def _mpc(self, u0: ArrayLike, d0: ArrayLike | None) -> "dpc.MPC":
        assert self.model is not None
        settings = self._settings(OF_BOTH) | self._settings(OF_MPC)
        options: Table = {name: each for name, each in settings.items() if None not in each}
        given: Table = self.tuning | {"u0": u0}
        if self.disturbances:
            given |= {"disturbances": list(self.disturbances), "d0": d0}
        adapt = given.pop("adapt", "off")
        if partial := settings.keys() - options.keys():
            mpc = dpc.MPC(self.model, **given, **options)
            for name in partial:
                pairs = zip(settings[name], getattr(mpc, name), strict=True)
                options[name] = [chosen if own is None else own for own, chosen in pairs]
        if adapt == "off":
            return dpc.MPC(self.model, **given, **options)
        return dpc.AdaptiveMPC(self.model, adapt=adapt, **given, **options)

    def _test(self, u0: ArrayLike, d0: ArrayLike | None) -> "dpc.GuardedTest":
        assert self.period is not None
        known, given = self._settings(OF_BOTH) | self._settings(OF_MPC), self.tuning
        options: Table = {
            n: known[n] for n in ("u_min", "u_max", "y_min", "y_max", "y_valid") if n in known
        }
        options["du_max"] = np.min(
            [self.each("inputs", name, math.inf) for name in ("du_max", "du_up", "du_down")], axis=0
        )
        if self.disturbances:
            options |= {"disturbances": list(self.disturbances), "d0": d0}
        if "most_time" in given:
            options["max_samples"] = math.ceil(given["most_time"] / self.period)
        aimed = [name for name, section in self.outputs.items() if "setpoint" in section]
        return dpc.GuardedTest(
            u0=u0,
            step_size=self.required("inputs", "step_size", "its largest step, or 0 to leave it"),
            settling_time=max(1, given["settling_time"] / self.period),
            model=self.model,
            controlled=aimed[: len(self.inputs)],
            input_names=self.input_names,
            output_names=list(self.outputs),
            dt=self.period,
            **options | {name: given[name] for name in given.keys() & {"accuracy"}},
        )

    def _pid(self, u0: ArrayLike) -> "dpc.PID":
        [input_name], [output_name], model = self.inputs, self.outputs, self.model
        if "gain" in self.tuning:
            settings = dpc.PIDSettings(
                **self.tuning, dt=self.period, input_name=input_name, output_name=output_name
            )
            if model is not None:
                span = model.output_scaling_.span[model.output_names_.index(output_name)]
                settings = replace(settings, output_span=float(span))
        else:
            assert model is not None
            settings = dpc.pid_settings(model, input=input_name, output=output_name, **self.tuning)
        options: Table = self._settings(OF_BOTH)
        return dpc.PID(settings, u0=u0, **options)


def read_loop_file(path: Path, for_a_test: bool = False) -> LoopFile:
    """It needs no server. Paths in the file start from the file's own folder."""
    with errors_naming(path):
        top = read_toml(path)
        require_known_keys(top)
        kind = top.get("controller", "mpc")
        if (other := "pid" if kind == "mpc" else "mpc") in top and top[other]:
            raise ValueError(f'[{other}] has settings, but the controller is "{kind}"')

        def located(name: str) -> Path:
            return path.parent / Path(name).expanduser()

        model_path = located(top["model"]) if "model" in top else None
        if model_path is not None and not model_path.is_file():
            if not for_a_test:
                raise ValueError(f"the model {model_path} does not exist")
            model_path = None
        model = None if model_path is None else load_model(model_path)
        groups, dials = without_dials({group: top.get(group, {}) for group in GROUPS})
        if for_a_test:
            kind, top = "test", _for_a_test(top, path, groups)
        if kind == "pid":
            require_one_loop(top, groups)
        elif model is None and not for_a_test:
            raise ValueError("it needs model, the file that dpcfast fit or dpcfast test saved")
        if model is not None:
            groups = in_model_order(groups, model, needs_all=kind != "pid")
        require_ordered_limits(groups)
        require_valid_ranges(groups)
        server = top.get("server", {})
        files = ("server_certificate", "certificate", "private_key")
        loop = LoopFile(
            path=path,
            model=model,
            model_path=model_path,
            dials=dials,
            kind=kind,
            period=top.get("period", None if model is None else model.dt_),
            log=located(top.get("log", f"{path.stem}-log.csv")),
            log_megabytes=top.get("log_megabytes", _LOG_MEGABYTES),
            checkpoint=located(top.get("checkpoint", f"{path.stem}-checkpoint.npz")),
            server=server | {name: located(server[name]) for name in files if name in server},
            tags=top.get("tags", {}),
            tuning=top.get(kind, {}),
            **groups,
        )
        if model and model.dt_ and loop.period and not is_same_period(loop.period, model.dt_):
            raise ValueError(f"the period is {loop.period:g} s, but the model's is {model.dt_:g} s")
        read = [path, model_path]
        if is_among(loop.log, [*read, loop.checkpoint]) or is_among(loop.checkpoint, read):
            raise ValueError("model, log, checkpoint and this file must be four different files")
        adapts = loop.tuning.get("adapt", "off") != "off"
        if adapts and is_among(loop.proposal, [*read, loop.log, loop.checkpoint]):
            raise ValueError(
                f"adapt saves its models to {loop.proposal}; give that file another name"
            )
        return loop


def _for_a_test(top: Table, path: Path, groups: Mapping[str, Table]) -> Table:
    """It has a log and a checkpoint of its own."""
    if "settling_time" not in top.get("test", {}):
        raise ValueError("[test] needs settling_time, a rough guess in seconds")
    if not (groups["inputs"] and groups["outputs"]):
        raise ValueError("a test needs a section [inputs.NAME] and a section [outputs.NAME]")
    return top | {
        "log": f"{path.stem}-test-log.csv",
        "checkpoint": f"{path.stem}-test-checkpoint.npz",
    }

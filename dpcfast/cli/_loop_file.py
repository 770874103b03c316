"""A loop file, read and checked, and the controller that it describes. See docs/opc-ua.md."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

import dpcfast as dpc
from dpcfast.cli._common import load_model
from dpcfast.cli._destination import is_among
from dpcfast.cli._toml import (
    FINITE,
    FLAG,
    INTEGER,
    INTEGERS,
    NUMBER,
    PAIR,
    POSITIVE,
    SECONDS,
    TABLE,
    TEXT,
    Kind,
    key,
    nearest,
    one_of,
    read_toml,
    require_kinds,
)
from dpcfast.loop import is_same_period

Table = dict[str, Any]

_SECTIONS: dict[str, dict[str, Kind]] = {
    "server": {
        "url": TEXT,
        "security": one_of("encrypt", "sign", "none"),
        "server_certificate": TEXT,
        "certificate": TEXT,
        "private_key": TEXT,
        "user": TEXT,
        "password_env": TEXT,
        "timeout": SECONDS,
    },
    "tags": {"switch": TEXT, "heartbeat": TEXT, "status": TEXT, "takeover_after": POSITIVE},
    "mpc": {
        "speed": FINITE,
        "horizon": INTEGER,
        "moves": INTEGER | INTEGERS,
        "limit_weight": FINITE,
        "extrapolate": FLAG,
        "max_iterations": INTEGER,
        "calm": FLAG,
        "adapt": one_of("off", "advise", "apply"),
    },
    "pid": {
        "speed": FINITE,
        "derivative": FLAG,
        "gain": FINITE,
        "integral_time": POSITIVE,
        "derivative_time": FINITE,
    },
}
# A signal's settings have the names of the controller's own options.
_OF_BOTH = {
    "inputs": {"u_min": NUMBER, "u_max": NUMBER, "du_max": POSITIVE},
    "outputs": {"y_valid": PAIR, "frozen_after": POSITIVE},
    "disturbances": {},
}
_OF_MPC = {
    "inputs": dict.fromkeys(("u_target", "u_cost", "move_weight", "load_drift"), FINITE),
    "outputs": dict.fromkeys(("y_min", "y_max", "sensor_timeout", "alarm_after"), NUMBER)
    | dict.fromkeys(("output_weight", "limit_priority", "noise", "bias_drift"), FINITE),
    "disturbances": {"d_valid": PAIR},
}
_WIRING = {
    "inputs": {"tag": TEXT, "readback": TEXT, "u0": FINITE},
    "outputs": {
        "tag": TEXT,
        "setpoint": FINITE | TEXT,
        "setpoint_valid": PAIR,
        "stale_after": POSITIVE,
    },
    "disturbances": {"tag": TEXT, "d0": FINITE, "stale_after": POSITIVE},
}
_SIGNALS = {group: _WIRING[group] | _OF_BOTH[group] | _OF_MPC[group] for group in _WIRING}
_TOP = {
    "model": TEXT,
    "controller": one_of("mpc", "pid"),
    "period": SECONDS,
    "log": TEXT,
    "log_megabytes": POSITIVE,
    "checkpoint": TEXT,
}
_HOMES = {
    **{name: f"it belongs in [{g}.NAME]" for g, kinds in _SIGNALS.items() for name in kinds},
    **{name: f"it belongs in [{part}]" for part, kinds in _SECTIONS.items() for name in kinds},
    **dict.fromkeys(_TOP, "it belongs at the top of the file, before the first section"),
    "tag": "it belongs in the section of an input, an output or a disturbance",
    "speed": "it belongs in [mpc] or [pid]",
    "password": "put the password in an environment variable, and name that with password_env",
    "write": "only the flag --write makes a loop write",
}
# For a signal that lacks a setting which another has. The rest come from the model.
_ABSENT: Table = {
    **dict.fromkeys(("u_min", "y_min"), -math.inf),
    **dict.fromkeys(("u_max", "y_max", "du_max", "frozen_after"), math.inf),
    **dict.fromkeys(("y_valid", "d_valid"), (-math.inf, math.inf)),
    **{"u_target": math.nan, "u_cost": 0, "output_weight": 1, "limit_priority": 0},
}
_LOG_MEGABYTES = 1000
_OWN_PID = ("gain", "integral_time", "derivative_time")


@contextmanager
def errors_naming(path: Path) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


@dataclass(frozen=True)
class LoopFile:
    """Each group of signals maps their names to their sections, in the model's order.

    `tuning` is the section of the controller's `kind`, "mpc" or "pid". Only a PID with settings of
    its own may lack a `model`, and `period` is None only if neither the file nor the model has one.
    """

    path: Path
    model: "dpc.Model | None"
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

    def controller(
        self, u0: ArrayLike | None = None, d0: ArrayLike | None = None
    ) -> "dpc.MPC | dpc.PID":
        """A new one, from the inputs and disturbances in force: by default the file's u0 and d0."""
        with errors_naming(self.path):
            if u0 is None:
                u0 = self.required("inputs", "u0", "the value to start from")
            if d0 is None and self.disturbances:
                d0 = self.required("disturbances", "d0", "the value to start from")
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
        settings = self._settings(_OF_BOTH) | self._settings(_OF_MPC)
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
        options: Table = self._settings(_OF_BOTH)
        return dpc.PID(settings, u0=u0, **options)


def read_loop_file(path: Path) -> LoopFile:
    """It needs no server. Paths in the file start from the file's own folder."""
    with errors_naming(path):
        top = read_toml(path)
        _require_known_keys(top)
        kind = top.get("controller", "mpc")
        if (other := "pid" if kind == "mpc" else "mpc") in top and top[other]:
            raise ValueError(f'[{other}] has settings, but the controller is "{kind}"')

        def located(name: str) -> Path:
            return path.parent / Path(name).expanduser()

        model_path = located(top["model"]) if "model" in top else None
        if model_path is not None and not model_path.is_file():
            raise ValueError(f"the model {model_path} does not exist")
        model = None if model_path is None else load_model(model_path)
        groups = {group: top.get(group, {}) for group in _SIGNALS}
        if kind == "pid":
            _require_one_loop(top, groups)
        elif model is None:
            raise ValueError("it needs model, the file that dpcfast fit saved")
        if model is not None:
            groups = _in_model_order(groups, model, needs_all=kind == "mpc")
        _require_ordered_limits(groups)
        _require_valid_ranges(groups)
        server = top.get("server", {})
        files = ("server_certificate", "certificate", "private_key")
        loop = LoopFile(
            path=path,
            model=model,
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


def _require_known_keys(top: Table) -> None:
    sections = dict.fromkeys([*_SECTIONS, *_SIGNALS], TABLE)
    require_kinds(top, _TOP | sections, "at the top of the file", _HOMES)
    for name, kinds in _SECTIONS.items():
        require_kinds(top.get(name, {}), kinds, f"in [{name}]", _HOMES)
    for group, kinds in _SIGNALS.items():
        for name, section in top.get(group, {}).items():
            if not isinstance(section, dict):
                raise ValueError(
                    f"{key(name)} in [{group}] belongs in the section of one signal, [{group}.NAME]"
                )
            if inner := [part for part, value in section.items() if isinstance(value, dict)]:
                whole = key(f"{name}.{inner[0]}")
                raise ValueError(f"a name with a dot needs quotes: write [{group}.{whole}]")
            require_kinds(section, kinds, f"in [{group}.{key(name)}]", _HOMES)


def _require_one_loop(top: Table, groups: Mapping[str, Table]) -> None:
    if [len(signals) for signals in groups.values()] != [1, 1, 0]:
        raise ValueError('a PID has one input, one output and no disturbance; more need "mpc"')
    for group, signals in groups.items():
        for name, section in signals.items():
            if unused := sorted(section.keys() & _OF_MPC[group].keys()):
                raise ValueError(f"{unused[0]} in [{group}.{key(name)}] is for an MPC, not a PID")
    given = top.get("pid", {}).keys()
    if not given & set(_OWN_PID):
        if "model" not in top:
            raise ValueError("a PID needs model, or gain and integral_time in [pid]")
    elif not set(_OWN_PID[:2]) <= given <= set(_OWN_PID):
        raise ValueError(
            "[pid] takes either gain and integral_time, with derivative_time if you like, or else "
            "speed and derivative, which tune it from the model"
        )
    elif "period" not in top and "model" not in top:
        raise ValueError("with no model, it needs period, the seconds between two samples")


def _in_model_order(
    groups: Mapping[str, Table], model: "dpc.Model", needs_all: bool
) -> dict[str, Table]:
    known: dict[str, Sequence[str]] = dict.fromkeys(groups, model.input_names_)
    known["outputs"] = model.output_names_
    for group, signals in groups.items():
        side = "output" if group == "outputs" else "input"
        if strange := [name for name in signals if name not in known[group]]:
            raise ValueError(
                f"[{group}.{key(strange[0])}] is no {side} of the model; the nearest is "
                f"{key(nearest(strange[0], known[group]))}"
            )
    if both := groups["inputs"].keys() & groups["disturbances"].keys():
        raise ValueError(f"{key(min(both))} is both in [inputs] and in [disturbances]")
    listed = {"inputs": groups["inputs"] | groups["disturbances"], "outputs": groups["outputs"]}
    for group, signals in listed.items():
        if needs_all and (absent := [name for name in known[group] if name not in signals]):
            measured = f", or [disturbances.{key(absent[0])}] if it is only measured"
            raise ValueError(
                f"the model's {group[:-1]} {absent[0]!r} needs a section [{group}.{key(absent[0])}]"
                + measured * (group == "inputs")
            )
    if not groups["inputs"]:
        raise ValueError("every input of the model is a disturbance, which leaves none to move")
    return {
        group: {name: signals[name] for name in known[group] if name in signals}
        for group, signals in groups.items()
    }


def _require_ordered_limits(groups: Mapping[str, Table]) -> None:
    """The controller checks them too, but can name only their position."""
    for group, letter in (("inputs", "u"), ("outputs", "y")):
        for name, section in groups[group].items():
            low, high = section.get(f"{letter}_min", -np.inf), section.get(f"{letter}_max", np.inf)
            if low > high:
                raise ValueError(
                    f"{letter}_min is {low:g} in [{group}.{key(name)}], above its {letter}_max of "
                    f"{high:g}"
                )


def _require_valid_ranges(groups: Mapping[str, Table]) -> None:
    for group, signals in groups.items():
        for name, section in signals.items():
            for setting in ("y_valid", "d_valid", "setpoint_valid"):
                low, high = section.get(setting, _ABSENT["y_valid"])
                if not low < high:
                    raise ValueError(f"{setting} in [{group}.{key(name)}] must have low below high")
            low, high = section.get("setpoint_valid", _ABSENT["y_valid"])
            if NUMBER.fits(setpoint := section.get("setpoint")) and not low <= setpoint <= high:
                raise ValueError(
                    f"setpoint is {setpoint:g} in [{group}.{key(name)}], outside its setpoint_valid"
                )

"""The keys of a loop file, and the checks that need no more than the file and its model."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

import dpcfast as dpc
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
    require_kinds,
)
from dpcfast.loop import RESULTS, STEERED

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
    "test": {"settling_time": SECONDS, "most_time": SECONDS, "accuracy": POSITIVE},
    "pid": {
        "speed": FINITE,
        "derivative": FLAG,
        "gain": FINITE,
        "integral_time": POSITIVE,
        "derivative_time": FINITE,
    },
}
# A signal's settings have the names of the controller's own options.
OF_BOTH = {
    "inputs": {"u_min": NUMBER, "u_max": NUMBER, "du_max": POSITIVE},
    "outputs": {"y_valid": PAIR, "frozen_after": POSITIVE},
    "disturbances": {},
}
OF_MPC = {
    "inputs": dict.fromkeys(("u_target", "u_cost", "move_weight", "load_drift"), FINITE)
    | dict.fromkeys(("du_up", "du_down"), POSITIVE),
    "outputs": dict.fromkeys(("y_min", "y_max", "sensor_timeout", "alarm_after"), NUMBER)
    | dict.fromkeys(("y_cost", "output_weight", "limit_priority", "noise", "bias_drift"), FINITE),
    "disturbances": {"d_valid": PAIR},
}
_FOR_OPERATORS = dict.fromkeys(("switch", *RESULTS), TEXT)
_WIRING = {
    "inputs": {"tag": TEXT, "readback": TEXT, "u0": FINITE, "step_size": FINITE, **_FOR_OPERATORS},
    "outputs": {
        **_FOR_OPERATORS,
        "tag": TEXT,
        "setpoint": FINITE | TEXT,
        "setpoint_valid": PAIR,
        "stale_after": POSITIVE,
    },
    "disturbances": {"tag": TEXT, "d0": FINITE, "stale_after": POSITIVE},
}
_SIGNALS = {group: _WIRING[group] | OF_BOTH[group] | OF_MPC[group] for group in _WIRING}
_DIAL = Kind(
    '{tag = "...", bounds = [low, high]}',
    lambda value: (
        isinstance(value, dict)
        and value.keys() == {"tag", "bounds"}
        and TEXT.fits(value["tag"])
        and PAIR.fits(value["bounds"])
    ),
)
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
    "switch": "it belongs in [tags], or in the section of an input or an output",
    "password": "put the password in an environment variable, and name that with password_env",
    "write": "only the flag --write makes a loop write",
}
_OWN_PID = ("gain", "integral_time", "derivative_time")
_ANY = -math.inf, math.inf


def require_known_keys(top: Table) -> None:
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
            dials = {part: kinds[part] | _DIAL for part in STEERED.get(group, ())}
            if inner := [p for p, x in section.items() if isinstance(x, dict) and p not in kinds]:
                whole = key(f"{name}.{inner[0]}")
                raise ValueError(f"a name with a dot needs quotes: write [{group}.{whole}]")
            require_kinds(section, kinds | dials, f"in [{group}.{key(name)}]", _HOMES)


def without_dials(
    groups: dict[str, Table],
) -> tuple[dict[str, Table], dict[tuple[str, ...], Table]]:
    """Each setting that is a tag becomes its widest bound. Those come second, by their places."""
    dials: dict[tuple[str, ...], Table] = {
        (group, signal, name): value
        for group, signals in groups.items()
        for signal, section in signals.items()
        for name, value in section.items()
        if isinstance(value, dict)
    }
    for (group, signal, name), dial in dials.items():
        (low, high), least = dial["bounds"], 0 if name.startswith("du_") else -math.inf
        if not least < low <= high < math.inf:
            raise ValueError(
                f"the bounds of {name} in [{group}.{key(signal)}] must be finite"
                f"{', above 0' * (least == 0)} and in order, got {dial['bounds']}"
            )
        is_low = name.endswith("_min") or (name.endswith("_cost") and not high)
        groups[group][signal][name] = low if is_low else high
    return groups, dials


def require_one_loop(top: Table, groups: Mapping[str, Table]) -> None:
    if [len(signals) for signals in groups.values()] != [1, 1, 0]:
        raise ValueError('a PID has one input, one output and no disturbance; more need "mpc"')
    for group, signals in groups.items():
        for name, section in signals.items():
            if unused := sorted(section.keys() & {*OF_MPC[group], *RESULTS}):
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


def in_model_order(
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


def require_ordered_limits(groups: Mapping[str, Table]) -> None:
    """The controller checks them too, but can name only their position."""
    for group, letter in (("inputs", "u"), ("outputs", "y")):
        for name, section in groups[group].items():
            low, high = section.get(f"{letter}_min", -np.inf), section.get(f"{letter}_max", np.inf)
            if low > high:
                raise ValueError(
                    f"{letter}_min is {low:g} in [{group}.{key(name)}], above its {letter}_max of "
                    f"{high:g}"
                )


def require_valid_ranges(groups: Mapping[str, Table]) -> None:
    for group, signals in groups.items():
        for name, section in signals.items():
            for setting in ("y_valid", "d_valid", "setpoint_valid"):
                low, high = section.get(setting, _ANY)
                if not low < high:
                    raise ValueError(f"{setting} in [{group}.{key(name)}] must have low below high")
            low, high = section.get("setpoint_valid", _ANY)
            if NUMBER.fits(setpoint := section.get("setpoint")) and not low <= setpoint <= high:
                raise ValueError(
                    f"setpoint is {setpoint:g} in [{group}.{key(name)}], outside its setpoint_valid"
                )

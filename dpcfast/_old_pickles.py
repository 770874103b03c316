"""Controllers that were pickled before they had a design, settings and a state."""

from typing import Any

import numpy as np

from dpcfast.control import PID, Design, DrtoDesign, MpcDesign, Signals, signals_of

_RENAMED = {
    "wanted": "next_input",
    "is_wanted": "wanted",
    "sides": "binding",
    "patience": "cycling_iterations",
    "monitor_patience": "recovery_samples",
    "priority": "limit_priority",
    "penalty": "limit_weight",
}
_ADDED: dict[str, Any] = {"calm": True} | dict.fromkeys(
    ("alarm_after", "y_cost", "du_up", "du_down")
)
_STEADY_COVARIANCE = ("steady_root", "steady_rank")
_PID_MEMORY = ("integral", "derivative", "last_y", "age", "given", "due")
MpcTuning = PnmpcTuning = OffsetTuning = dict


def _restored(values: dict[str, Any], _: type) -> dict[str, Any]:
    return values


class Engine:
    """The kernel's fields become its attributes."""

    def __init__(self, *arguments: Any) -> None:
        self.arguments = arguments


def upgraded(controller: Any, old: dict[str, Any]) -> dict[str, Any]:
    if "_engine" in old:
        design, values, new = _predictive(controller, old)
    elif isinstance(controller, PID):
        first, spans = old["_settings"], (old["_input_span"].item(), old["_output_span"])
        design = signals_of(first, old.get("_first_u", old["_u"]), *spans)
        values = vars(first) | dict(zip(old["_built"], old["_tuning"], strict=True))
        new = old | {"_first": first, "_state": dict(zip(_PID_MEMORY, old["_memory"], strict=True))}
    else:
        design, values, new = Signals.of(old["_model"], old["_u0"]), old["_built"], old

    def settings(values: dict[str, Any]) -> Any:
        """What equals its default is taken to have been chosen."""
        values = _ADDED | {name: np.asarray(value)[()] for name, value in values.items()}
        named = controller._resolved(design, values, {})
        defaults = {
            name: each.default_for(design, named) for name, each in controller._declared.items()
        }
        given = {n: None if np.all(values[n] == defaults[n]) else values[n] for n in defaults}
        return controller._resolved(design, given, values)

    now, built = settings(values), settings(values | old["_built"])
    if isinstance(design, MpcDesign):
        new["_kernel"].watch(now)
    return new | {"_design": design, "_settings": now, "_built": built}


def _predictive(controller: Any, old: dict[str, Any]) -> tuple[Signals, Any, dict[str, Any]]:
    fields = vars(old["_engine"])
    kind, host, screens, (_, horizon, moves), extras = fields.pop("arguments")
    stepper, first = host.stepper, old.get("_first_inputs")
    own_range = old.get("_own_range") or old.get("_range") or {}
    shared = {name: getattr(stepper, name) for name in ("input_names", "output_names", "dt")}
    shared |= {
        name: old.get(f"_{name}")
        for name in ("model", "measured", "input_span", "output_span", "first_state")
    }
    shared |= {"horizon": horizon, "moves": moves, "steps": None, "screens": screens}
    shared |= {
        "inputs": fields["model_inputs"] if first is None else first,
        "input_range": (own_range.get("u_min", -np.inf), own_range.get("u_max", np.inf)),
        "max_iterations": int(fields.get("max_iterations", 0)),
        "is_linear": getattr(stepper, "_is_linear", False),
    }
    options = {"horizon": horizon, "moves": moves, "solver": host._solver, **screens[0].settings()}
    options |= {"y_valid": options.pop("valid"), "max_iterations": shared["max_iterations"] or None}
    options["d_valid"] = screens[1].settings()["valid"] if old["_measured"] else None
    if kind == "Mpc":
        (blocks, linearised, _), dynamics, trusted = extras, old["_dynamics"], old["_trusted"]
        domain, home = fields["domain"].reshape(2, -1), fields["home"]
        design: Design = MpcDesign(
            **shared,
            dynamics=dynamics,
            blocks=blocks,
            linearised=linearised,
            trusted=trusted,
            domain=domain,
            home=home,
        )
        options["extrapolate"] = not design.is_linear and not np.isfinite(trusted).any()
        options["horizon"] = horizon if old["_is_horizon_given"] else None
        if not np.array_equal(blocks, dynamics.blocks(horizon, moves)):
            options["moves"] = blocks.tolist()
    elif kind == "Pnmpc":
        design = Design(**shared)
    else:
        design = DrtoDesign(**shared, block=old["_block"], is_priced=old["_is_priced"])
        options |= {"cost": old["_cost"], "block": old["_block"]}
    kernel = controller._kernel_class(design, host, screens)
    places = {name.rpartition(".")[2]: name for name in kernel._live} | _RENAMED
    fields = {places[name]: fields[name] for name in fields if name not in _STEADY_COVARIANCE}
    if kind == "Mpc":
        fields.pop("troubles", None)
        fields = _with_steady_gains(kernel, fields)
    kernel.write(**fields)
    return design, old["_tuning"], old | {"_options": options, "_kernel": kernel, "_engine": None}


def _with_steady_gains(kernel: Any, fields: dict[str, Any]) -> dict[str, Any]:
    """The pickle has the steady covariance, and lacks the variances that go with its gains."""
    root = fields.pop("filter.root").reshape(len(kernel._root()), -1)
    kernel.write(**{name: fields[name] for name in fields if name in kernel.settings})
    kernel._compiled.tune_filter()
    state = {"filter.root": root[:, : max(1, int(fields["filter.rank"]))]}
    return fields | kernel._fields_saved_apart(fields | state)

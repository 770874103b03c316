"""What an engineer wants from a model of one loop: its gain, lags, dead time and PID settings."""

from dataclasses import asdict
from typing import Any

import dpcfast as dpc

_NAMES = {
    "time_constant": "time constant",
    "second_time_constant": "second time constant",
    "lead_time": "lead time",
    "dead_time": "dead time",
}


def print_loop_settings(model: "dpc.Model", refusal: str | None) -> dict[str, Any]:
    """It returns them too, or None for each where there are none."""
    from dpcfast.models import reduced_path

    found: dict[str, Any] = {"process": None, "pid": None}
    if is_exact := isinstance(model, dpc.ProcessModel):
        print(model)
    if len(model.input_names_) > 1 or len(model.output_names_) > 1:
        return found
    try:
        found["process"] = path = asdict(reduced_path(model))
        if not is_exact:
            unit = "s" if model.dt_ else "samples"
            shown = [name for name in _NAMES if path[name] or name == "dead_time"]
            times = ", ".join(f"{_NAMES[name]} {path[name]:.4g} {unit}" for name in shown)
            gain = f"{'integrating gain' if path['integrates'] else 'gain'} {path['gain']:.4g}"
            print(f"At the mean input, the model has {gain}, {times}")
        settings = None if refusal else dpc.pid_settings(model)
    except (ValueError, dpc.DivergenceError) as error:
        settings, refusal = None, refusal or str(error)
    if settings is None:
        print(f"There are no PID settings: {refusal}")
        return found
    print(f"PID settings by the SIMC rules: {settings}")
    terms = ("gain", "integral_time", "derivative_time")
    return found | {"pid": {name: getattr(settings, name) for name in terms}}

"""A process model as transfer functions, in the log's names and units."""

import numpy as np

from dpcfast._checks import Floats
from dpcfast.models._model import Channels
from dpcfast.models.matrix._transfer_function import TransferFunction
from dpcfast.models.process._system import DAMPING, DEAD_TIME, FIRST, GAIN, LEAD, SECOND


def transfer_function(values: Floats) -> TransferFunction:
    gain, lead, dead_time, first, second, damping = values.tolist()
    lags = [(second, damping)] if damping else [first, second]
    return TransferFunction(gain, lags, lead, dead_time, integrators=not second)


def _figures(values: Floats, errors: Floats) -> str:
    integrates = not values[SECOND]
    names = {
        GAIN: "integrating gain" if integrates else "gain",
        SECOND: "time constant",
        FIRST: "time constant" if integrates else "second time constant",
        DAMPING: "damping ratio",
        LEAD: "lead time",
        DEAD_TIME: "dead time",
    }
    return ", ".join(
        f"{name} {values[k]:.4g}" + (f" ± {float(f'{errors[k]:.2g}'):g}" if errors[k] else "")
        for k, name in names.items()
        if (values[k] or k == DEAD_TIME) and not (k == FIRST and values[DAMPING])
    )


def transfer_functions(parameters: Floats, errors: Floats, channels: Channels) -> str:
    """Both arrays are as `System` has them, but in the record's time unit."""
    lines = []
    for i, j in np.ndindex(parameters.shape[:2]):
        heading = f"{channels.output_names[i]} / {channels.input_names[j]} = "
        if parameters[i, j, GAIN]:
            lines.append(heading + str(transfer_function(parameters[i, j])))
            lines.append(f"    {_figures(parameters[i, j], errors[i, j])}")
        else:
            lines.append(heading + "0")
    unit = "seconds" if channels.dt else "samples"
    return "\n".join([*lines, f"Times are in {unit}, and ± is one standard error."])

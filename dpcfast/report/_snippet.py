"""The lines of Python that put a saved model in a controller."""

import numpy as np

from dpcfast._checks import Floats
from dpcfast.data import Record

LARGEST_MOVE = 0.1  # of an input's range, in one sample


def _listed(values: Floats, spans: Floats) -> list[float]:
    """To about a thousandth of each span, however far that is from zero."""
    digits = 3 - np.floor(np.log10(spans)).astype(int)
    return [round(float(value), int(n)) for value, n in zip(values, digits, strict=True)]


def controller_code(record: Record, model_file: str) -> str:
    low, high = np.nanmin(record.u, axis=0), np.nanmax(record.u, axis=0)
    spans, y_spans = (
        np.where(span > 0, span, 1.0)
        for span in (high - low, np.nanmax(record.y, axis=0) - np.nanmin(record.y, axis=0))
    )
    return f"""import dpcfast as dpc

model = dpc.load({model_file!r})
# inputs: {list(record.input_names)!r}
# outputs: {list(record.output_names)!r}
mpc = dpc.MPC(
    model,
    u0={_listed(np.nanmean(record.u, axis=0), spans)},  # the inputs in force at the start
    u_min={_listed(low, spans)},  # the range of the data
    u_max={_listed(high, spans)},
    du_max={_listed(LARGEST_MOVE * spans, spans)},
)

y = setpoint = {_listed(np.nanmean(record.y, axis=0), y_spans)}  # yours go here
u = mpc.step(y, setpoint)  # once a sample: measure y, then apply u
"""

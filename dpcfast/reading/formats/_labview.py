"""LabVIEW's .lvm, which may repeat its settings and names before each segment of the data."""

from dataclasses import replace

import numpy as np

from dpcfast.reading._cells import Cells
from dpcfast.reading._rows import Rows

SIGNATURE = b"LabVIEW Measurement"


def without_settings(rows: Rows) -> Rows:
    """Only a setting or the names begin with a word. Delta_X is the sample time."""
    labels = rows.column(0)
    is_labelled = labels.filled & np.isnan(labels.plain_numbers()[0])
    firsts: dict[str, int] = {}
    for row in np.flatnonzero(is_labelled).tolist():
        firsts.setdefault(labels[row], row)
    if "X_Value" not in firsts:
        return rows
    is_kept = ~is_labelled & (rows.extents > 0)
    is_kept[: firsts["X_Value"]], is_kept[firsts["X_Value"]] = False, True
    rows.notes.append(f"Skipped {(~is_kept).sum()} line(s) of LabVIEW's settings")
    cells = rows.trimmed(firsts["Delta_X"])[1:] if "Delta_X" in firsts else []
    steps = {step for step in Cells.of(cells).plain_numbers()[0].tolist() if step > 0}
    return replace(rows[is_kept], stated_dt=steps.pop() if len(steps) == 1 else None)

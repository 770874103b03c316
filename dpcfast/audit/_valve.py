"""A valve that does not follow its command."""

import numpy as np

from dpcfast._checks import Floats


def stuck_positions(command: Floats, bands: Floats, jumps: Floats) -> Floats:
    """(valves, samples). Each stays until it is asked to move by more than its band, and then
    makes up that share of the band at once: 1 is stiction, and 0 is backlash."""
    positions, now = np.empty((len(command), len(bands))), np.full(len(bands), command[0])
    slack = (1 - jumps) * bands
    for k, asked in enumerate(command.tolist()):
        gap = asked - now
        now = positions[k] = np.where(np.abs(gap) < bands, now, asked - np.copysign(slack, gap))
    return positions.T

"""A reservoir's states along a long record, a block at a time.

A dense step is bound by reading W, so the record's two halves share each pass over it. The second
half starts from a state that the inputs before it determine, as a reservoir forgets where it was.
"""

from collections.abc import Iterator

import numpy as np

from dpcfast._checks import Floats
from dpcfast.models.esn._reservoir import Reservoir

Blocks = Iterator[tuple[int, Floats]]

_BLOCK_ROWS = 1024
_WARM_UP_SHARE, _WARM_UP_CHUNK = 8, 128
_ROUNDING = 1e-14  # two runs on the same inputs keep about a tenth of this between them


class HalvesDisagreeError(Exception):
    """The first half did not end where the second began, so the second's blocks were wrong."""


def state_blocks(reservoir: Reservoir, drive: Floats, state: Floats, *, paired: bool) -> Blocks:
    """Each block's first row, and the states before its rows, which the next block overwrites.

    With `paired` the blocks may come out of order, and end in a HalvesDisagreeError.
    """
    found = (
        _meeting_point(reservoir, drive, state) if paired and reservoir._kernel.is_dense else None
    )
    if found is None:
        yield from _blocks_in_one_pass(reservoir, drive, state.copy(), 0, len(drive))
        return
    middle, guess = found
    shared, pair = min(middle, len(drive) - middle), np.array([state, guess])
    buffer = np.empty(2 * _BLOCK_ROWS * reservoir.n_units)
    for start in range(0, shared, _BLOCK_ROWS):
        count, starts = min(_BLOCK_ROWS, shared - start), (start, middle + start)
        states = buffer[: 2 * count * reservoir.n_units].reshape(2, count, -1)
        reservoir._kernel.run_pair(np.array([drive[k : k + count] for k in starts]), pair, states)
        yield from zip(starts, states, strict=True)
    yield from _blocks_in_one_pass(reservoir, drive, pair[0], shared, middle)
    if np.abs(pair[0] - guess).max() > 10 * _ROUNDING:
        raise HalvesDisagreeError
    yield from _blocks_in_one_pass(reservoir, drive, pair[1], middle + shared, len(drive))


def _blocks_in_one_pass(
    reservoir: Reservoir, drive: Floats, state: Floats, first: int, stop: int
) -> Blocks:
    buffer = np.empty((_BLOCK_ROWS + 1, reservoir.n_units))
    for start in range(first, stop, _BLOCK_ROWS):
        rows = slice(start, min(start + _BLOCK_ROWS, stop))
        yield start, reservoir._states_before(drive[rows], state, buffer)


def _meeting_point(reservoir: Reservoir, drive: Floats, state: Floats) -> tuple[int, Floats] | None:
    """A row near the middle at which runs from two states have met, and the state before it."""
    chunks = len(drive) // (_WARM_UP_SHARE * _WARM_UP_CHUNK)
    row, pair = (len(drive) - chunks * _WARM_UP_CHUNK) // 2, np.array([state, state + 0.1])
    for done in range(1, 1 + chunks):
        reservoir._kernel.run_pair(np.array([drive[row : row + _WARM_UP_CHUNK]] * 2), pair, None)
        row, gap = row + _WARM_UP_CHUNK, np.abs(pair[0] - pair[1]).max()
        if gap <= _ROUNDING:
            return row, pair[0]
        if gap > _ROUNDING ** (done / chunks):  # at this rate they would meet too late
            break
    return None

"""Maximum-length sequences. SciPy has them too, but takes seconds to import for it."""

import numpy as np
from numpy.typing import NDArray

# The middle powers of a primitive polynomial of each degree, as in the usual tables.
_TAPS = {
    2: (1,), 3: (2,), 4: (3,), 5: (3,), 6: (5,), 7: (6,), 8: (7, 6, 1), 9: (5,), 10: (7,),
    11: (9,), 12: (11, 10, 4), 13: (12, 11, 8), 14: (13, 12, 2), 15: (14,), 16: (15, 13, 4),
    17: (14,), 18: (11,), 19: (18, 17, 14), 20: (17,), 21: (19,), 22: (21,), 23: (18,),
    24: (23, 22, 17),
}  # fmt: skip
LARGEST_ORDER = max(_TAPS)


def maximum_length_bits(order: int) -> NDArray[np.int8]:
    """One period, from a register of ones."""
    bits, taps, known = np.ones(2**order - 1, np.int8), _TAPS[order], order
    while known < len(bits):
        # Squaring the polynomial doubles every lag, so ever more bits follow in one step.
        stride = 1 << (known // order).bit_length() - 1
        count, oldest = min(stride * (order - taps[0]), len(bits) - known), known - stride * order
        parts = [bits[oldest + stride * tap :][:count] for tap in (0, *taps)]
        bits[known : known + count] = np.bitwise_xor.reduce(parts)
        known += count
    return bits

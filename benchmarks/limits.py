"""What the processor needs for a workload's unavoidable traffic or arithmetic, by BLAS's own loops.

Raced like a rival, each gives a ratio under 1: the share of that limit which dpcfast reaches.
"""

from contextlib import contextmanager

import numpy as np
from scipy.linalg.blas import ddot, dscal

from benchmarks.rivals import Rival, aligned
from dpcfast import _core

_GEMM_SIZE = 192  # its three matrices stay in L2


def reading(n_bytes, times):
    x = aligned(np.ones(n_bytes // 8))
    return lambda: [ddot(x, x) for _ in range(times)]


def rewriting(n_bytes, times):
    x = aligned(np.ones(n_bytes // 8))
    return lambda: [dscal(-1.0, x) for _ in range(times)]


def multiplying(flops, dtype=np.float64):
    a, b, result = (np.ones((_GEMM_SIZE, _GEMM_SIZE), dtype) for _ in range(3))
    return lambda: [np.matmul(a, b, result) for _ in range(round(flops / (2 * _GEMM_SIZE**3)))]


def limit(what, *parts):
    return Rival(f"limit: {what}", lambda: [part() for part in parts])


@contextmanager
def _kernels(name):
    before = _core.instruction_set()
    _core.select_instruction_set(name)
    try:
        yield
    finally:
        _core.select_instruction_set(before)


def on_avx2(make_run):
    """Our own run on the narrower kernels, as a list of one rival; or of none without AVX-512."""
    if _core.instruction_set() != "avx512":
        return []
    with _kernels("avx2"):
        run = make_run()
    return [Rival("dpcfast on AVX2", _kernels("avx2")(run))]

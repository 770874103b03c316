"""The process's own memory, as Linux counts it."""

import sys

import numpy as np


def resident_bytes():
    import resource

    with open("/proc/self/statm") as status:
        return int(status.read().split()[1]) * resource.getpagesize()


class MemoryWatch:
    """A loop's `before_sample`, which takes the sizes at each tenth of the run."""

    def __init__(self, n_samples):
        self.n_samples, self.sizes = n_samples, []

    def __call__(self, k):
        if (k + 1) % (self.n_samples // 10) == 0:
            self.sizes.append((resident_bytes(), sys.getallocatedblocks()))

    def require_flat(self, report, unit):
        resident, objects = np.max(self.sizes, axis=0) / self.sizes[0]
        growth = (max(self.sizes)[0] - self.sizes[0][0]) / 1e3
        report(f"Memory over {self.n_samples} {unit}, largest against the first tenth's")
        report(
            f"    resident {resident:.4f}× ({growth:+.0f} kB), Python objects {objects:.4f}×"
            "  at most 1.01×"
        )
        assert max(resident, objects) <= 1.01

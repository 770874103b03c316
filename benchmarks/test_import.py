import subprocess
import sys

import numpy as np

CODE = """
import time, numpy
start = time.perf_counter()
import dpcfast
print(time.perf_counter() - start)
"""


def test_import_adds_little_to_numpys(benchmark, report, timed):
    def seconds():
        return float(subprocess.check_output([sys.executable, "-c", CODE]))

    added = np.median(benchmark.pedantic(lambda: [seconds() for _ in range(9 if timed else 1)]))
    assert added > 0
    if timed:
        report(f"import dpcfast after NumPy: {1e3 * added:.0f} ms, at most 100")
        assert added < 0.1

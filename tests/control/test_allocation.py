import os
import re
import subprocess
from pathlib import Path

HERE = Path(__file__).parent
KERNELS = HERE.parents[1] / "csrc" / "kernels"
USED = (
    "control/screen",
    "esn/reservoir",
    "esn/sensitivity",
    "inverse/inverse",
    "narmax/polynomial",
    "predictive/*",
    "rls/rls",
    "rows/rows",
    "stepping/*",
)


def test_the_kernels_of_the_control_steps_allocate_nothing(tmp_path):
    sources = [HERE / "count_allocations.cpp"]
    sources += [path for name in USED for path in KERNELS.glob(f"{name}.cpp")]
    # Unoptimised, so that the compiler cannot remove an allocation.
    flags = ["-std=c++17", "-O0", "-DDPC_ISA=baseline", f"-I{KERNELS.parent}"]
    program = tmp_path / "count"
    subprocess.run([os.environ.get("CXX", "c++"), *flags, *sources, "-o", program], check=True)
    rows = map(str.split, subprocess.check_output(program, text=True).splitlines())
    counts = {name: (int(allocations), int(worked)) for name, allocations, worked in rows}

    assert counts.pop("control")[0] >= 200, "the counter must see a step that does allocate"
    assert len(counts) == 19
    for name, (allocations, worked) in counts.items():
        assert (allocations, worked > 180) == (0, True), name


def test_no_kernel_allocates_behind_the_counter():
    for path in [*KERNELS.rglob("*.?pp"), *(KERNELS.parent / "simd").iterdir()]:
        assert not re.search(r"alloc\(|memalign\(|mmap\(", path.read_text(encoding="utf-8")), path

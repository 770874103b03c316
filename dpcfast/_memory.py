"""Refusing a size that cannot fit in memory, before any time is spent on it.

Callers count only the arrays that they are sure to hold at once, so that whatever fits is let in.
"""

import contextlib
import functools
import math
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

_BYTES_IN_NUMBER = 8
_ALWAYS_FITS = 2**25  # bytes; less than importing the library takes


def memory_shortfall(what: str, n_numbers: int) -> str | None:
    """Why `what`, which names the options that ask for that many numbers, does not fit."""
    size = _BYTES_IN_NUMBER * n_numbers
    if size <= _ALWAYS_FITS:
        return None
    if size > (limit := _installed()):
        room = f"there are only {_gigabytes(limit)}"
    elif not _is_granted(size):
        room = "the system does not grant this process that much"
    else:
        return None
    return f"{what} needs at least {_gigabytes(size)} of memory, and {room}; choose a smaller size"


def require_memory(what: str, n_numbers: int) -> None:
    if shortfall := memory_shortfall(what, n_numbers):
        raise ValueError(shortfall)


def _gigabytes(size: float) -> str:
    return f"{min(size, 1e300) / 1e9:,.1f} GB"


def _is_granted(size: int) -> bool:
    """Meets `ulimit` and Windows's commit limit. Pages that are never touched cost nothing."""
    try:
        np.empty(size, np.uint8)
    except (MemoryError, ValueError):
        return False
    return True


@functools.cache
def _installed(root: Path = Path("/")) -> float:
    """The bytes of the machine or its container, with swap. Linux grants more, and then kills."""
    try:
        text = (root / "proc/meminfo").read_text(encoding="ascii")
        memory, swap = (1024 * int(n) for n in re.findall(r"(?:Mem|Swap)Total:\s*(\d+)", text))
    except (OSError, ValueError):
        return math.inf
    for path in _container_limit_files(root):
        with contextlib.suppress(OSError, ValueError):  # it is absent, or says "max"
            memory = min(memory, int(path.read_text(encoding="ascii")))
    return memory + swap


def _container_limit_files(root: Path) -> Iterator[Path]:
    """Of this process's control group and those around it, in cgroup versions 2 and 1."""
    try:
        groups = (root / "proc/self/cgroup").read_text(encoding="utf-8", errors="replace")
    except OSError:
        return
    for controller, name in re.findall(r"^\d+:(memory|):/(.*)$", groups, re.MULTILINE):
        file = "memory.limit_in_bytes" if controller else "memory.max"
        for group in (Path(name), *Path(name).parents):
            yield root / "sys/fs/cgroup" / controller / group / file

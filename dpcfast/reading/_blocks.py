"""Work on a large file in blocks, which fit the processor's cache and are shared among cores."""

import math
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import numpy as np
from numpy.typing import DTypeLike

Block = TypeVar("Block")
Result = TypeVar("Result")

ROWS, BYTES = 2**15, 2**22
_LARGE_PAGE = 2**21
_MOST_THREADS = 8  # more would only wait for the memory


def room_for(shape: tuple[int, ...], dtype: DTypeLike) -> np.ndarray:
    """Like np.empty, but on whole large pages: touching small ones takes longer than the work."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    if size < _LARGE_PAGE // 2:
        return np.empty(shape, dtype)
    memory = np.empty(size + 2 * _LARGE_PAGE, np.uint8)
    return memory[-memory.ctypes.data % _LARGE_PAGE :][:size].view(dtype).reshape(shape)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _blocks(count: int, size: int) -> list[slice]:
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]


def row_blocks(count: int) -> list[slice]:
    return _blocks(count, ROWS)


def byte_blocks(count: int) -> list[slice]:
    return _blocks(count, BYTES)


def line_blocks(text: bytearray) -> list[slice]:
    """Blocks of bytes that hold whole lines."""
    blocks, start = [], 0
    while start < len(text):
        stop = text.find(b"\n", start + BYTES) + 1 or len(text)
        blocks.append(slice(start, stop))
        start = stop
    return blocks


def on_all_cores(work: Callable[[Block], Result], blocks: Sequence[Block]) -> list[Result]:
    """The results in order. It gains only where `work` releases the GIL."""
    threads = min(len(blocks), _cores(), _MOST_THREADS)
    if threads < 2:
        return list(map(work, blocks))
    results: dict[int, Result] = {}
    waiting = iter(range(len(blocks)))

    def work_off() -> None:
        for i in waiting:
            results[i] = work(blocks[i])

    with ThreadPoolExecutor(threads - 1) as pool:
        others = [pool.submit(work_off) for _ in range(threads - 1)]
        work_off()
    for other in others:
        other.result()  # raises what it met
    return [results[i] for i in range(len(blocks))]

"""The sizes beyond which a file is refused, before it can exhaust the memory."""

MOST = {
    "bytes": 2 * 10**9,
    "bytes unpacked": 2 * 10**9,
    "columns": 16_384,
    "rows": 50 * 10**6,
    "cells": 500 * 10**6,
    "cells in a sheet": 30 * 10**6,  # each passes through a Python object
}


def require_within(path: str, what: str, count: float, advice: str = "export less") -> None:
    if count > MOST[what]:
        raise ValueError(f"{path} is over the limit of {MOST[what]:,} {what}; {advice}")

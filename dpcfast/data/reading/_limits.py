"""The sizes beyond which a file is refused, before it can exhaust the memory."""

from dpcfast.data._atomic import FilePath

MOST = {
    "bytes": 256 * 10**6,
    "bytes unpacked": 256 * 10**6,
    "columns": 16_384,
    "rows": 5 * 10**6,
    "cells": 30 * 10**6,
}


def require_within(path: FilePath, what: str, count: float, advice: str = "export less") -> None:
    if count > MOST[what]:
        raise ValueError(f"{path} is over the limit of {MOST[what]:,} {what}; {advice}")

"""A transfer function's lags and leads: τ for τ s + 1, and (τ, ζ) for τ² s² + 2 ζ τ s + 1."""

import functools
import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from dpcfast import _checks
from dpcfast._checks import Floats

Factor = float | tuple[float, float]
Factors = tuple[Factor, ...]

MOST_ORDER = 40
_SHORTEST, _LONGEST = 1e-30, 1e30
_MOST_DAMPING = 1e6
_SPLIT_ROOT = 1e-6  # rounding gives a double real root about this much of an imaginary part


def time_of(factor: Factor) -> float:
    return abs(factor[0] if isinstance(factor, tuple) else factor)


def order_of(factors: Iterable[Factor]) -> int:
    return sum(2 if isinstance(factor, tuple) else 1 for factor in factors)


def is_stable(factor: Factor) -> bool:
    return (factor[1] if isinstance(factor, tuple) else factor) > 0


def coefficients(factor: Factor) -> list[float]:
    """Of its polynomial in s, the highest power first."""
    if isinstance(factor, tuple):
        return [factor[0] ** 2, 2 * factor[0] * factor[1], 1.0]
    return [factor, 1.0]


def polynomial(factors: Iterable[Factor]) -> Floats:
    return functools.reduce(np.convolve, map(coefficients, factors), np.ones(1))


def stretched(factors: Factors, ratio: float) -> Factors:
    return tuple((f[0] * ratio, f[1]) if isinstance(f, tuple) else f * ratio for f in factors)


def slowest_first(factors: Iterable[Factor]) -> Factors:
    return tuple(sorted(factors, key=lambda factor: (-time_of(factor), coefficients(factor))))


def of_roots(roots: Iterable[complex]) -> Factors:
    """None may be 0, and the complex ones come with their conjugates."""
    found: list[Factor] = []
    for root in map(complex, roots):
        if abs(root.imag) <= _SPLIT_ROOT * abs(root):
            found.append(-1 / root.real)
        elif root.imag > 0:
            found.append((1 / abs(root), -root.real / abs(root)))
    return slowest_first(found)


def checked_factors(name: str, given: Any) -> Factors:
    """A time constant of 0 is no factor. Two conjugate ones become a pair."""
    items = list(given) if isinstance(given, list | tuple) else np.atleast_1d(given).tolist()
    found: list[Factor] = []
    complex_times = []
    for item in items:
        if isinstance(item, complex | np.complexfloating):
            if item.imag:
                complex_times.append(complex(item))
                continue
            item = item.real
        if not _checks.is_list(item):
            found.append(_checked_time(name, item, -_LONGEST))
        elif len(item) == 2:
            damping = _checks.number(
                f"a damping ratio in {name}", item[1], least=-_MOST_DAMPING, most=_MOST_DAMPING
            )
            found.append((_checked_time(name, item[0], 0), damping))
        else:
            raise ValueError(
                f"{name} must list time constants, or (time constant, damping ratio) pairs; "
                f"got {item!r}"
            )
    found += _paired(name, complex_times)
    if order_of(found) > MOST_ORDER:
        raise ValueError(f"{name} may have an order of at most {MOST_ORDER}")
    return slowest_first(factor for factor in found if time_of(factor))


def _checked_time(name: str, value: Any, least: float) -> float:
    time = _checks.number(f"a time constant in {name}", _checks.seconds(value), least=least)
    if time and not _SHORTEST <= abs(time) <= _LONGEST:
        raise ValueError(f"{name} has a time constant of {time:g}, which is out of range")
    return time


def _paired(name: str, times: list[complex]) -> list[Factor]:
    upper = np.sort([time for time in times if time.imag > 0])
    lower = np.sort([time.conjugate() for time in times if not time.imag > 0])
    if len(upper) != len(lower) or not np.allclose(upper, lower, rtol=1e-9, atol=0):
        raise ValueError(f"a complex time constant in {name} needs its conjugate, got {times}")
    return [(_checked_time(name, abs(time), 0), float(time.real / abs(time))) for time in upper]


def formula(factor: Factor) -> str:
    *powers, _ = coefficients(factor)
    text = f"{powers[0]:.4g} s"
    if len(powers) > 1:
        text += "²" + (f" {'+-'[powers[1] < 0]} {abs(powers[1]):.4g} s" if powers[1] else "")
    return f"({text} + 1)"


def decay_time(factor: Factor) -> float:
    """In which its slowest mode shrinks, or grows, by the factor e."""
    rate = float(np.abs(np.roots(coefficients(factor)).real).min())
    return 1 / rate if rate else math.inf

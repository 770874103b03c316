"""The readers' options, checked once."""

import math
import numbers
import zoneinfo
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from dpcfast import _checks

Column = str | int
Columns = Column | Sequence[Column]
Markers = str | float | Sequence[str | float]

SECONDS_IN = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}
SEPARATORS = {"comma": ",", "semicolon": ";", "tab": "\t", "bar": "|", "space": " "}
REPEATED = ("last", "first", "mean")


def option(name: str, value: object = ...) -> str:
    """An option as a message names it: the keyword, then the command's flag."""
    flag = name.replace("_", "-")
    if isinstance(value, bool):
        off = "month-first" if name == "day_first" else f"no-{flag}"
        return f"{name}={value} (--{flag if value else off})"
    return f"{name}= (--{flag})" if value is ... else f"{name}={value!r} (--{flag} {value!r})"


def as_list(value: Any) -> list[Any]:
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]


def _require_choice(name: str, value: Any, choices: Iterable[str | None]) -> None:
    if not isinstance(value, str | None) or value not in choices:
        raise ValueError(f"{name} must be one of {[c for c in choices if c]}, got {value!r}")


@dataclass(frozen=True, kw_only=True)
class Dialect:
    """How a file spells its table. None is found from the file."""

    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    sheet: Column | None = None
    skip_rows: int = 0
    header: bool | None = None
    missing: Markers = ()
    skip_bad_rows: bool = False

    def __post_init__(self) -> None:
        if self.encoding is not None:
            try:
                "".encode(self.encoding)
            except (LookupError, TypeError, ValueError):
                raise ValueError(
                    f"encoding must name a text encoding, such as 'cp1250', got {self.encoding!r}"
                ) from None
        _require_choice("separator", self.separator, [None, *SEPARATORS, *SEPARATORS.values()])
        _require_choice("decimal", self.decimal, (None, ".", ","))
        if not isinstance(self.sheet, str | None):
            _checks.integer("sheet", self.sheet)
        _checks.integer("skip_rows", self.skip_rows, least=0)
        if self.header is not None:
            _checks.flag("header", self.header)
        _checks.flag("skip_bad_rows", self.skip_bad_rows)
        markers = tuple(as_list(self.missing))
        if any(isinstance(m, bool) or not isinstance(m, str | numbers.Real) for m in markers):
            raise ValueError(f"missing must be a list of numbers and texts, got {self.missing!r}")
        object.__setattr__(self, "missing", markers)


@dataclass(frozen=True, kw_only=True)
class Timing:
    """Where a log's time and values are, and how its rows become evenly spaced samples."""

    time: Columns | bool | None = None
    time_unit: str | None = None
    day_first: bool | None = None
    timezone: str | None = None
    dt: float | None = None
    repeated: str = "last"
    resample: bool = False
    max_gap: float | None = None
    value_column: Column | None = None
    quality: bool = True

    def __post_init__(self) -> None:
        if not 1 <= len(as_list(self.time)) <= 2:
            raise ValueError(f"time must be a column, or a date's and a time's, got {self.time!r}")
        _require_choice("time_unit", self.time_unit, [None, *SECONDS_IN])
        if self.day_first is not None:
            _checks.flag("day_first", self.day_first)
        if self.timezone is not None:
            try:
                zoneinfo.ZoneInfo(self.timezone)
            except (KeyError, TypeError, ValueError, OSError):
                raise ValueError(
                    f"timezone must be a name like 'Europe/Oslo' or 'UTC', got {self.timezone!r}"
                ) from None
        object.__setattr__(self, "dt", _checks.sample_time(self.dt))
        _require_choice("repeated", self.repeated, REPEATED)
        _checks.flag("resample", self.resample)
        _checks.flag("quality", self.quality)
        if not isinstance(self.value_column, str | None):
            _checks.integer("value_column", self.value_column)
        object.__setattr__(self, "max_gap", _checks.seconds(self.max_gap))
        if self.max_gap is not None:
            if self.max_gap != math.inf:
                _checks.number("max_gap", self.max_gap, above=0)
            if not self.resample:
                raise ValueError(f"{option('max_gap')} needs {option('resample', True)}")
        if self.time is False and self.resample:
            raise ValueError(f"{option('resample', True)} cannot go with {option('time', False)}")

    @property
    def needs_time(self) -> bool:
        """Whether the user's options speak of a time column, so that finding none is an error."""
        given = (self.time, self.time_unit, self.day_first, self.timezone)
        return self.time is not False and (self.resample or any(v is not None for v in given))

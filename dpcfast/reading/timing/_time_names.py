"""What a column's name says of time: that it is the time, or a part of it, and in what unit."""

import re

from dpcfast.reading._names import words_of
from dpcfast.reading._table import Table
from dpcfast.reading._time_spelling import UNITS

_UNIT = rf"[\W_]*(?:in )?(?:{'|'.join(f'(?P<{k}>{v})' for k, v in UNITS.items())})\W*"
# A capital T is a temperature.
_TIME_NAME = re.compile(
    r"\W*(?:(?:elapsed|unix|epoch)[ _]?(?:time)?|time(?:[ _]?stamp)?|date(?:[ _/]?time)?|datum"
    rf"|zeit|temps|tempo|tiempo|tijd|tid|(?-i:t)(?![a-z]))(?:{_UNIT})?",
    re.IGNORECASE,
)
_HINT = re.compile(
    r"time|date|zeit|stamp|elapsed|epoch|clock|durat|since|^x value$|время|时间|時間|時刻"
    r"|\b(ts|utc|unix|ticks?|tout|temps|tempo|tiempo|tijd|tid|aika|czas|[cč]as|fecha|dauer)\b"
)
_PARTS = {
    "year": "years?|yr|yyyy|yy|jahr|année|año|ano",
    "month": "months?|mon?|mm|monat|mois|mes",
    "day": "days?|dd|dy|tag|jour|d[ií]a",
    "day of year": "doy|day of year|julian day|jday",
    "hour": "hours?|hr|hh|stunde|heure|hora",
    "minute": "minutes?|min?|mn|mm|minuto",
    "second": "seconds?|secs?|ss|sekunde|seconde|segundo",
    "millisecond": "ms|msecs?|milli ?(tm|s|secs?|seconds?)|millisekunden?",
}


def is_time_name(name: str) -> bool:
    return bool(_TIME_NAME.fullmatch(name))


def speaks_of_time(name: str) -> bool:
    return is_time_name(name) or bool(_HINT.search(words_of(name)))


def _descriptions(table: Table, column: int) -> list[str]:
    return [row[column] for row in table.heading.other_names if column < len(row)]


def hints_at_time(table: Table, column: int) -> bool:
    """So does a dead time or an hour meter, which only their contents tell from the time."""
    return any(
        speaks_of_time(name) or re.fullmatch(rf"(?:.*[\[(])?{_UNIT}", name, re.IGNORECASE)
        for name in (table.names[column], *_descriptions(table, column))
    )


def stated_unit(table: Table, column: int) -> str | None:
    """From the column's name, or from a row of units or settings."""

    def within(name: str) -> re.Match[str] | None:
        """Not after a number, as 'Time [10 ms]' may count tens or state the interval."""
        if re.search(r"[\[(] *\d[\d.,]* *[a-zµ]+[\])]", name):
            return None
        spaced = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", name)
        places = (rf"(?<![a-z/]){_UNIT}$", rf"[\[(]{_UNIT}[\])]", rf"\b(?=\w{{4}}){_UNIT}\b(?<!\w)")
        return next(filter(None, (re.search(p, spaced, re.IGNORECASE) for p in places)), None)

    found = [_TIME_NAME.fullmatch(table.names[column]), within(table.names[column])]
    for text in _descriptions(table, column):
        found.append(re.fullmatch(_UNIT, text, re.IGNORECASE))
        found.append(within(text) if speaks_of_time(text) else None)
    return next((match.lastgroup for match in found if match and match.lastgroup), None)


def names_minutes_and_seconds(table: Table, column: int) -> bool:
    texts = (table.names[column], *_descriptions(table, column))
    return any(re.search(r"(?<![:\w])(mm?|min):(ss?|sec)", text, re.IGNORECASE) for text in texts)


def named_parts(table: Table, columns: list[int]) -> dict[str, int]:
    """MM is the month if none came before it and no hour, and else the minute."""
    parts: dict[str, int] = {}
    for column in columns:
        name = words_of(table.names[column])
        fitting = [p for p, names in _PARTS.items() if re.fullmatch(names, name) and p not in parts]
        if fitting:
            parts[fitting[-1] if "hour" in parts else fitting[0]] = column
    return parts

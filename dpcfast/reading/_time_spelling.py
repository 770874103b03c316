"""The ways in which people write dates, times of day and elapsed times."""

import functools
import re

from dpcfast.reading._options import SECONDS_IN

# English, German, French, Spanish, Portuguese, Italian, Dutch and Scandinavian beginnings.
_MONTHS = (
    "jan jän ene gen",
    "feb fév fev",
    "mar mär mrz mrt maa",
    "apr avr abr",
    "may mai mag mei maj",
    "jun juin giu",
    "jul juil lug",
    "aug aoû aou ago",
    "sep set",
    "oct okt out ott",
    "nov",
    "dec dez déc dic des",
)
_WEEKDAYS = (
    r"(?:mon|tue|wed|thu|fri|sat|sun|die|mit|don|fre|sam|son|lun|mar|mer|jeu|ven|dim|mi[eé]|jue|vie"
    r"|s[aá]b|dom|gio)[a-zéáì]*|mo|di|mi|do|fr|sa|so|ma|wo|vr|za|zo"
)
UNITS = {
    "ns": "ns|nanos(?:ec(?:ond)?s?)?",
    "us": "[uµμ]s(?:ecs?)?|micros(?:ec(?:ond)?s?)?",
    "ms": "ms|msecs?|millis(?:ec(?:ond)?s?)?",
    "s": "s|secs?|second[eo]?s?|sek|sekunden?|segundos?",
    "min": "mins?|minut[eo]s?|minuten",
    "h": "h|hrs?|hours?|stunden?|std|heures?|horas?",
    "d": "d|days?|tage?",
}


def _compiled(pattern: str) -> re.Pattern[str]:
    return re.compile(pattern, re.IGNORECASE | re.ASCII)


def _clock(hour: str, mark: str, minute: str) -> str:
    """Milliseconds may follow a colon or a semicolon, as PLCs write them."""
    return (
        rf"(?:(?P<early>[ap])m +)?(?P<hour>{hour})(?P<mark>{mark})(?P<minute>{minute})"
        r"(?:(?:(?P=mark)|m)(?P<second>(?<=:)\d\d?|\d\d)"
        r"(?:(?P<point>[.,:;_])(?P<fraction>\d+))?s?)?"
        r"(?: *(?P<half>[ap])\.? ?m\.?)?"
        r"(?: *(?P<zone>Z|(?:UTC|GMT)?[-+]\d\d?(?::?\d\d)?|[A-Z]{3,5})"
        r"(?: +[A-Z]{3,5}| *[\[(][^\])]+[\])])?)?"
    )


_MONTH = r"[^\x00-\x3e@\[-`{-\x7f]{3,12}"  # letters, and whatever a wrong code page made of one
_WEEKDAY = rf"(?:(?:{_WEEKDAYS})\.?,? +)?"
_NEXT = r"(?:st|nd|rd|th)?(?:\.?[-/]|[._年月]|[.,]? +(?:de +)?|(?<=\d)(?=[a-z])|(?<=[a-z])(?=\d))"
_DATE = (
    rf"{_WEEKDAY}(?P<first>\d{{4}}|\d\d?|{_MONTH}){_NEXT}(?P<middle>\d\d?|{_MONTH}){_NEXT}"
    r"(?P<last>\d{4}|\d\d?)[.日]?"
)
_JOINT = r"(?:[T_.]| *[-,;/@|] *| +(?:at +|um +)?|(?<=\d{4}):)"
_CLOCK = _clock(r"\d\d?", r"[-:._h]|(?<=\d\d)(?=\d\d)", r"(?<=:)\d\d?|\d\d")
_COMPACT_DATE = r"(?P<first>\d{4})(?P<middle>\d\d)(?P<last>\d\d)"
_STAMPS = [
    _compiled(rf"[\[']?(?:L?DT#|DATE_AND_TIME#)?{layout}[\]']?")
    for layout in (
        rf"{_DATE}(?:{_JOINT}{_CLOCK})?",
        rf"{_COMPACT_DATE}(?:{_JOINT}?{_CLOCK})?",
        rf"(?=[\d ]+:){_CLOCK}{_JOINT}{_DATE}",
        rf"{_WEEKDAY}(?P<first>{_MONTH}) +(?P<middle>\d\d?) +{_CLOCK} +(?P<last>\d{{4}})",
        rf"(?P<first>\d\d?|{_MONTH})(?:[-/.]| +(?=\D)|(?<=\D) +)(?P<middle>\d\d?|{_MONTH})"
        rf"(?P<last>)\.? +(?=\d+:){_CLOCK}",
    )
]
_LIKELY_COMPACT = re.compile(r"\W?(?:19|20)\d\d(?:0[1-9]|1[0-2])[0-3]\d")
CLOCK = _compiled("(?:TOD#)?" + _clock(r"\d{1,4}", ":", r"\d\d?"))
MINUTES_AND_SECONDS = _compiled(r"(?P<minute>\d+):(?P<second>[0-5]\d)(?:[.,](?P<fraction>\d+))?")
# Only its column can tell that 08.00.10, 08.00 or 080010 is a time of day.
ANY_CLOCK = _compiled("(?:TOD#)?" + _CLOCK)

_ANY_UNIT = "|".join(f"(?P<{unit}>{UNITS[unit]}{'|m' * (unit == 'min')})" for unit in SECONDS_IN)
AMOUNT = _compiled(rf"(?P<whole>\d+)(?:[.,](?P<fraction>\d+))? *(?:{_ANY_UNIT})(?![a-z])")
_DURATION = _compiled(
    r"(?:L?T#|TIME#|PT?)?-?"
    r"(?:(?:\d+(?:[.,]\d+)? *[a-zµμ]+[ ,_+]*)+|(?P<days>\d+)[.: ](?=\d\d:\d\d:))"
    r"(?P<clock>\d\d?:\d\d:\d\d(?:[.,]\d+)?)?"
)
_ODD_SPACE = re.compile(r"\s")


def month_number(name: str) -> int:
    """Zero for a word that is no month. A damaged letter matches any accented one."""
    name = re.sub(r"[^a-z]+", "?", name.lower())
    starts = (tuple(re.sub("[^a-z ]", "?", month).split()) for month in _MONTHS)
    return next((i for i, known in enumerate(starts, 1) if name.startswith(known)), 0)


def match_clock(cell: str, pattern: re.Pattern[str] = CLOCK) -> re.Match[str] | None:
    return pattern.fullmatch(_ODD_SPACE.sub(" ", cell))


@functools.lru_cache(256)  # a column's sample is asked several questions
def match_stamp(cell: str) -> re.Match[str] | None:
    """A date, with or without a time of day. Which digits they are does not matter."""
    if not 6 <= len(cell) <= 100:
        return None
    cell = _ODD_SPACE.sub(" ", cell)
    for match in filter(None, (layout.fullmatch(cell) for layout in _STAMPS)):
        words = [part for part in match.group("first", "middle") if not part.isdigit()]
        if (len(match["first"]) == 4 or len(match["last"]) != 1) and all(map(month_number, words)):
            return match
    return None


def looks_like_date(cell: str) -> bool:
    match = match_stamp(cell)
    return bool(match and (match.re is not _STAMPS[1] or _LIKELY_COMPACT.match(cell)))


def match_duration(cell: str) -> re.Match[str] | None:
    """As in 10 sec, T#1m30s, PT10S, 1 day, 0:00:10 or 1.00:00:10."""
    match = _DURATION.fullmatch(cell) if len(cell) <= 60 else None
    if not match or match["days"]:
        return match and (match if match["clock"] else None)
    amounts = re.sub("(?<=D)T", " ", cell[: match.start("clock")] if match["clock"] else cell)
    return None if re.search(r"\d", AMOUNT.sub("", amounts)) else match

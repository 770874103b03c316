"""The columns in which a historian marks a signal's values as good or bad."""

import bisect
import re

import numpy as np

from dpcfast._checks import Floats, Mask
from dpcfast.reading._loop_log import is_loop_log
from dpcfast.reading._names import words_of
from dpcfast.reading._options import option
from dpcfast.reading._rows import quoted
from dpcfast.reading._spelling import is_gap_word, state_of
from dpcfast.reading._table import Table
from dpcfast.reading.timing._time_names import is_time_name

# What a 1 or True says under each name, where the name tells.
_NAMES = {
    "good": r"valid(ity)?|good|gültig(keit)?",
    "bad": r"questionable|bad|invalid|suspect",
    "quality": r"(opc)?quality|qual|qlty|qc|q|qualität|qualité|(data)?integrity",
    "status": r"status(code)?|sts|state|flags?",
}
_FILLER = re.compile(r"\b(is|opc|ua|data|value|tag|row|code|detail|string|text|flag|of|\d+)\b")
_GOOD = re.compile(r"good.*|ok|valid|normal|gut|g", re.IGNORECASE)
_BAD = re.compile(
    r"(bad|uncertain|questionable|doubtful|suspect|invalid|stale|schlecht|error|fault|fail).*|b|u",
    re.IGNORECASE,
)
_NO_COLUMN = -1
_OPC_GOOD, _OPC_UA_UNCERTAIN = 192, 0x4000_0000


def _kind(table: Table, column: int) -> tuple[str, str] | None:
    """A key of `_NAMES`, and the rest of the name, which may be that of a signal."""
    name = words_of(table.names[column])
    for kind, pattern in _NAMES.items():
        if found := re.search(rf"\b({pattern})\d*\b", name):
            return kind, " ".join((name[: found.start()] + name[found.end() :]).split())
    cells = [cell for cell in table.sample(column) if cell]
    is_good = [cell.casefold().startswith("good") for cell in cells]
    return ("quality", "") if 2 * sum(is_good) > len(cells) else None


def _codes(texts: list[str]) -> Floats:
    def code(text: str) -> float | None:
        if re.fullmatch(r"0x[\da-f]{1,8}", text, re.IGNORECASE):
            return int(text, 16)
        return (
            float(whole[1])
            if (whole := re.fullmatch(r"(-?\d+)([.,]0*)?", text))
            else state_of(text)
        )

    return np.array(list(map(code, texts)), dtype=float)


def _bad_texts(texts: list[str], counts: np.ndarray, kind: str, is_own: bool) -> Mask | None:
    """None for codes whose meaning is not known."""
    is_good = np.array([bool(_GOOD.fullmatch(text)) for text in texts])
    is_bad = np.array([bool(_BAD.fullmatch(text) or is_gap_word(text)) for text in texts])
    is_filled, codes = np.array(list(map(bool, texts))), _codes(texts)
    total = counts[is_filled].sum()
    if 2 * counts[is_good | is_bad].sum() > total:
        return is_bad | (is_filled & ~is_good & (kind == "quality") & is_good.any())
    if 2 * counts[~np.isnan(codes)].sum() <= total:
        return is_bad & (kind == "quality")
    usual = codes[np.where(np.isnan(codes), 0, counts).argmax()]
    if kind in ("good", "bad") and np.isin(codes[~np.isnan(codes)], (-1, 0, 1)).all():
        return is_bad | (codes == 0 if kind == "good" else np.abs(codes) == 1)
    if usual == _OPC_GOOD or (kind == "quality" and (_OPC_GOOD in codes or usual == 128)):
        return is_bad | (codes % 256 < 128)
    if (np.abs(codes) >= _OPC_UA_UNCERTAIN).any() and (codes == 0).any():
        return is_bad | (np.abs(codes) >= _OPC_UA_UNCERTAIN)
    if kind == "quality" and is_own and usual in (0, 1):
        return is_bad | (np.abs(codes - usual) > 0)
    return None if kind == "quality" and is_filled.sum() > 1 else np.zeros(len(texts), bool)


def _named_signal(table: Table, values: list[int], mark: int, stem: str) -> int:
    stems = {stem, " ".join(_FILLER.sub("", stem).split())}
    names = {i: words_of(table.names[i]) for i in values}
    named = [i for i in values if any(f"{names[i]} ".startswith(f"{s} ") for s in stems)]
    return min(
        named, key=lambda i: (names[i] not in stems, abs(mark - i - 0.1)), default=_NO_COLUMN
    )


def _owners(table: Table, stems: dict[int, str]) -> dict[int, int | None]:
    """A mark is for the signal that it is named after or stands beside, or for the row (None)."""
    columns = (i for i in range(len(table.names)) if stems and i not in stems)
    values = [i for i in columns if table.holds_readings(i) and not is_time_name(table.names[i])]
    unnamed = [i for i, stem in stems.items() if not _FILLER.sub("", stem).strip()]
    is_one_group = sum(i - 1 not in stems for i in unnamed) == 1
    owners: dict[int, int | None] = {}
    for mark, stem in stems.items():
        place = bisect.bisect(values, mark)
        if mark not in unnamed:
            owners[mark] = _named_signal(table, values, mark, stem)
        elif not values or (is_one_group and place in (0, len(values))):
            owners[mark] = None
        else:
            owners[mark] = [*values, _NO_COLUMN][place - (values[0] < unnamed[0])]
    return owners


class Quality:
    def __init__(self, table: Table, signals: list[int], is_by_tag: bool) -> None:
        free = [i for i in range(len(table.names)) if i not in signals]
        found = {i: _kind(table, i) for i in free if not is_loop_log(table.names)}
        # A measured quality, such as a product's, has many values.
        marks = {i: kind for i, kind in found.items() if kind and len(set(table.sample(i))) <= 12}
        self._kinds = {i: kind for i, (kind, _) in marks.items()}
        self._owners = {} if is_by_tag else _owners(table, {i: s for i, (_, s) in marks.items()})

    def bad_rows(self, table: Table, signal: int) -> Mask:
        """`table` is the file's, or the part of it that holds the signal."""
        bad = np.zeros(len(table), bool)
        for mark, kind in self._kinds.items():
            owner = self._owners.get(mark, signal)
            if owner not in (None, signal):
                continue
            labels, texts = table.cells(mark).distinct()
            is_bad = _bad_texts(texts, np.bincount(labels), kind, owner is not None)
            name = quoted(table.names[mark])
            if is_bad is None:
                table.note(
                    signal, f"kept all values, as the codes {texts[:5]} of {name} are not known"
                )
            elif is_bad.any():
                rows, marks = is_bad[labels], [t for t, b in zip(texts, is_bad, strict=True) if b]
                table.note(
                    signal,
                    f"{rows.sum()} value(s) that {name} marks as {marks[:3]} "
                    f"are gaps, from line {table.lines[rows.argmax()]}; to keep them, give "
                    f"{option('quality', False)}",
                )
                bad |= rows
        return bad

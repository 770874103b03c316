"""Finding a signal: as a column, or as a tag in a table with one row for each tag and time."""

import re
from dataclasses import dataclass

import numpy as np

from dpcfast.reading._heading import Heading
from dpcfast.reading._names import (
    NoSuchColumn,
    find_column,
    is_spelled_alike,
    names_a_tag,
    words_of,
)
from dpcfast.reading._options import Column, option
from dpcfast.reading._rows import quoted
from dpcfast.reading._spelling import is_text
from dpcfast.reading._table import Table
from dpcfast.reading.timing._time_names import hints_at_time

# From the surest down.
_VALUE_NAMES = (
    r"((var|tag|num|numeric|float|double|real|int|point|data) ?)?(value|val|wert|valeur|valor)",
    r"state|reading|pv|messwert|avg|average|mean",
    r"(?!.*\b(min|max|std|count|type|id|raw|quality|status)).*value.*",
)
_NO_VALUE = re.compile(r"qual|valid|status|flag|integrity|\b(id|index|table|millitm|ms|row|no)\b")


@dataclass(frozen=True)
class Place:
    """The rows that hold a signal, and its column in them."""

    table: Table
    column: int


def _tag_heading(table: Table, column: int) -> tuple[np.ndarray, Heading] | None:
    sample = [cell for cell in table.sample(column) if cell]
    if not (names_a_tag(table.names[column]) or 2 * sum(map(is_text, sample)) > len(sample)):
        return None
    labels, tags = table.cells(column).distinct()
    return (labels, Heading(tags, [], 0, 0)) if 2 * len(tags) <= len(labels) else None


def _has_tag(table: Table, tags: Heading, name: Column) -> bool:
    try:
        find_column(table.path, tags, name, "tag")
    except NoSuchColumn:
        return False
    return True


def _value_column(part: Table, tag_column: int, tag: str) -> int:
    names = {i: words_of(name) for i, name in enumerate(part.names) if i != tag_column}
    filled = [i for i in names if part.holds_readings(i) and not hints_at_time(part, i)]
    tiers = [[i for i in filled if re.fullmatch(pattern, names[i])] for pattern in _VALUE_NAMES]
    tiers.append([i for i in names if re.fullmatch(_VALUE_NAMES[0], names[i])][:1])
    tiers.append([i for i in filled if not _NO_VALUE.search(names[i]) and i != part.index])
    found = next(filter(None, tiers), [])
    if len(found) > 1:
        # A column for each type of value has the same zero, or the same numbers, in the others.
        moving = {tuple(part.sample(i)): i for i in found[::-1] if len(set(part.sample(i))) > 1}
        found = list(moving.values()) or found
    if len(found) != 1:
        raise ValueError(
            f"{part.path} has rows for the tag {tag!r}, but its values could be in any of "
            f"{[part.names[i] for i in sorted(found) or names]}; give {option('value_column')}"
        )
    return found[0]


def _rows_of(table: Table, labels: np.ndarray, tags: list[str], label: int) -> np.ndarray:
    """A rare spelling is a slip of the pen. A common one is another tag, as t is beside T."""
    counts = np.bincount(labels)
    rare = np.flatnonzero(10 * counts < counts[label])
    slips = [i for i in rare.tolist() if is_spelled_alike(tags[i], tags[label])]
    table.notes.extend(f"Took the tag {quoted(tags[i])} for {quoted(tags[label])}" for i in slips)
    return np.flatnonzero(np.isin(labels, [label, *slips]))


def _by_tag(
    table: Table, names: list[Column], n_needed: int, value_column: Column | None
) -> list[Place | None] | None:
    """None unless some column holds tags."""
    found = {i: _tag_heading(table, i) for i in range(len(table.names))}
    columns = {i: tags for i, tags in found.items() if tags}
    matches = {i: sum(_has_tag(table, columns[i][1], name) for name in names) for i in columns}
    column = max(columns, key=matches.__getitem__, default=None)
    if column is None or not matches[column]:
        return None
    labels, tags = columns[column]
    places: list[Place | None] = []
    for i, name in enumerate(names):
        if i >= n_needed and not _has_tag(table, tags, name):
            table.notes.append(f"The file has no tag {name!r}")
            places.append(None)
            continue
        label = find_column(table.path, tags, name, "tag")
        rows, tag = _rows_of(table, labels, tags.names, label), tags.names[label]
        values = (
            _value_column(table.part(rows), column, tag)
            if value_column is None
            else table.find(value_column)
        )
        table.notes.append(
            f"Read a row for each tag and time: the tags in {quoted(table.names[column])}, and "
            f"their values in {quoted(table.names[values])}"
        )
        places.append(Place(table.part(rows, {values: tag}), values))
    return places


def signal_names(table: Table) -> list[list[str]]:
    """The columns' names, and then the tags of each column that holds some."""
    headings = (_tag_heading(table, column) for column in range(len(table.names)))
    return [table.names, *(found[1].names for found in headings if found)]


def _tags_hint(table: Table) -> str:
    for column, name in enumerate(table.names):
        if names_a_tag(name) and (found := _tag_heading(table, column)):
            return f"; its column {quoted(name)} has the tags {found[1].names[:20]}"
    return ""


def _optional(table: Table, name: Column) -> Place | None:
    try:
        found = table.find(name)
    except NoSuchColumn:
        found = None
    # A file without the temperature T may well have the time t.
    if found is None or (name, table.names[found]) == ("T", "t"):
        table.notes.append(f"The file has no column {name!r}")
        return None
    return Place(table, found)


def find_signals(
    table: Table, names: list[Column], n_needed: int, value_column: Column | None
) -> list[Place | None]:
    """Those after the first `n_needed` may be absent."""
    try:
        places: list[Place | None] = [Place(table, table.find(name)) for name in names[:n_needed]]
    except NoSuchColumn as error:
        if by_tag := _by_tag(table, names, n_needed, value_column):
            return by_tag
        raise NoSuchColumn(f"{error}{_tags_hint(table)}") from None
    if value_column is not None:
        raise ValueError(
            f"{table.path} has a column for each signal; leave out {option('value_column')}"
        )
    return places + [_optional(table, name) for name in names[n_needed:]]

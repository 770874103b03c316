"""Splitting text into rows of cells. The compiled parser takes all rows but the unusual."""

import csv
import itertools
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dpcfast import _core
from dpcfast.reading._blocks import line_blocks, on_all_cores, room_for
from dpcfast.reading._limits import require_within
from dpcfast.reading._options import SEPARATORS, Dialect
from dpcfast.reading._rows import DAMAGED, Rows
from dpcfast.reading._spelling import is_value
from dpcfast.reading.formats._separator import find_separator, words

_LINES_SAMPLED = 200
_DECLARATION = re.compile(r'"?sep=([,;\t|])"?[,;\t]*', re.IGNORECASE)
_LINE = re.compile(rb"([^\r\n]*)(?:\r\n?|\n|$)")
_SPACED_STAMP = re.compile(
    rb"(?<!\S)(?:(?:\w{1,9}[-/.]\w{1,9}[-/.]\d{1,4}|\d{8})[ \t]+\d\d?:\d[\d:.,]*(?: [AP]M)?"
    rb"|\d\d?:\d[\d:.,]* [AP]M)(?!\S)"
)


class _Block(NamedTuple):
    text: slice
    lines: slice


def _lines(text: bytearray, skipped: int) -> Iterator[str]:
    found = itertools.islice(_LINE.finditer(text), min(skipped, len(text) + 1), None)
    return (line[1].decode() for line in found)


def _counted(path: str, text: bytearray) -> list[_Block]:
    blocks = line_blocks(text)
    counts = on_all_cores(lambda block: _core.count_lines(text, block.start, block.stop), blocks)
    require_within(path, "rows", sum(counts))
    edges = itertools.pairwise(itertools.accumulate(counts, initial=0))
    return [_Block(block, slice(*lines)) for block, lines in zip(blocks, edges, strict=True)]


def _measured(
    path: str, text: bytearray, separator: str, blocks: list[_Block], notes: list[str]
) -> Rows:
    count = blocks[-1].lines.stop if blocks else 0
    starts, stops = room_for((2, count), np.int64)
    counts, extents = room_for((2, count), np.int32)

    def measure(block: _Block) -> None:
        span, lines = block
        found = starts[lines], stops[lines], counts[lines], extents[lines]
        _core.measure_lines(text, span.start, span.stop, separator, *found)

    on_all_cores(measure, blocks)
    return Rows(
        path, text, separator, notes, np.arange(1, count + 1), starts, stops, counts, extents
    )


def _split_quoted(rows: Rows, separator: str) -> None:
    """Rows with doubled quotation marks, or with a line break in a cell."""
    mark = re.escape(separator)
    with_unit = re.compile(rf'(^|{mark}) *"([^"]*)"( [^"{mark}]*)(?={mark}|$)')  # as in "10" s
    for row in np.flatnonzero(rows.counts < 0).tolist():
        if rows.counts[row] >= 0:
            continue
        lines = (with_unit.sub(r'\1"\2\3"', rows.line(i)) + "\n" for i in range(row, len(rows)))
        reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)
        try:
            cells = next(reader)
            if reader.line_num > 1 and any(separator in cell for cell in cells):
                end = rows.lines[row] + reader.line_num - 1
                raise csv.Error(f"a quoted cell seems to swallow the rows up to line {end}")
        except csv.Error as error:
            raise ValueError(
                f"{rows.path}, line {rows.lines[row]}: check the quotation marks ({error})"
            ) from None
        rows.rewrite(row, cells)
        continued = slice(row + 1, row + reader.line_num)
        rows.counts[continued] = rows.extents[continued] = 0


def _spellings(title: str) -> list[list[str]]:
    title = title.strip().lstrip("#%").strip()
    return [words(title), re.split(r"[ \t]*\t[ \t]*| {2,}", title)]


def _with_whole_stamps(text: bytes | bytearray) -> bytes:
    return _SPACED_STAMP.sub(lambda stamp: b'"' + b" ".join(stamp[0].split()) + b'"', text)


def _split_spaced(
    path: str, text: bytearray, sample: list[str], blocks: list[_Block], notes: list[str]
) -> Rows:
    """A space may also be inside a time stamp or a name; the names' number tells."""
    last = sample[len(sample) * 2 // 3] if sample else ""
    titles = set(itertools.takewhile(lambda line: not any(map(is_value, words(line)[:1])), sample))
    widths = {len(cells) for line in titles for cells in _spellings(line)}
    width, joined = len(words(last)), len(words(_with_whole_stamps(last.encode()).decode()))
    if joined < width and (joined in widths or width not in widths):
        width, text[:] = joined, _with_whole_stamps(text)
        blocks = _counted(path, text)
    rows = _measured(path, text, " ", blocks, notes)
    for row in np.flatnonzero(rows.counts < 0).tolist():
        rows.rewrite(row, words(rows.line(row)))
    for row in np.flatnonzero(rows.counts > 0)[: 2 * _LINES_SAMPLED].tolist():
        line = rows.line(row)
        if line in titles and (rows.counts[row] != width or line.startswith(("#", "%"))):
            rows.rewrite(row, next((c for c in _spellings(line) if len(c) == width), words(line)))
    return rows


def split_text(path: str, text: bytearray, dialect: Dialect, notes: list[str]) -> Rows:
    skipped = dialect.skip_rows
    separator = dialect.separator and SEPARATORS.get(dialect.separator, dialect.separator)
    if declared := _DECLARATION.fullmatch(next(_lines(text, skipped), "")):
        separator, skipped = separator or declared[1], skipped + 1
    blocks = _counted(path, text)
    sample = list(
        itertools.islice(
            (line for line in _lines(text, skipped) if line.strip(DAMAGED + " \t,;")),
            _LINES_SAMPLED,
        )
    )
    separator = separator or find_separator([line[:20_000] for line in sample], dialect.decimal)
    if separator == " ":
        rows = _split_spaced(path, text, sample, blocks, notes)[skipped:]
    else:
        rows = _measured(path, text, separator, blocks, notes)[skipped:]
        _split_quoted(rows, separator)
    require_within(path, "columns", rows.extents[:_LINES_SAMPLED].max(initial=0))
    is_blank = (rows.counts <= 1) & (rows.extents == 0)
    return rows[~is_blank] if is_blank.any() else rows

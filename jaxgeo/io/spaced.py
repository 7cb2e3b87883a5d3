"""Tables parted by spaces, where a blank cell or a name of two words would shift the columns that follow it."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from jaxgeo.errors import InputError
from jaxgeo.io.header import Header, joined_phrases
from jaxgeo.io.headings import parse_heading
from jaxgeo.io.numerals import is_blank, is_number
from jaxgeo.io.splitting import fields, usual
from jaxgeo.io.vocabulary import NUMERIC

Rows = list[list[str]]
Span = tuple[int, int]

_FEWEST_NUMBERS = 3  # x, y and a value: a row with fewer is incomplete, whichever of them it lacks
_LONGEST_IN_A_NAME = 4  # digits; a longer number, as in "Well 432150", is a cell of its own


def realigned(path: Path, header: Header, body: Sequence[str]) -> tuple[list[str] | None, list[str]]:
    """The headings, and the same lines parted by tabs, with every cell in its own column."""
    lines = [line.expandtabs() for line in body]
    found = _fixed_columns(lines, header.line.expandtabs()) if header.line else None
    if found is None:
        found = _fixed_columns(lines, "")
        if found and header.headings:
            headings = joined_phrases(header.headings, len(found[0]))
            found = (headings, found[1]) if len(headings) == len(found[0]) else None
    headings, rows = found or _by_content(path, header, [fields(line, " ") for line in body])
    return headings if header.headings else None, ["\t".join(row).replace('"', "") for row in rows]


def _fixed_columns(lines: list[str], header_line: str) -> tuple[list[str], Rows] | None:
    """Cut at the places that are blank in every line, if the lines are padded so that their columns line up."""
    if not any("  " in line for line in lines):
        return None
    length = max(len(header_line), *map(len, lines))
    in_data = _occupied(lines, length)
    in_header = _occupied([header_line], length)
    spans: list[Span] = []
    for run in re.finditer(b"\x01+", (in_data | in_header).tobytes()):
        start, end = run.span()
        if header_line and spans and start - spans[-1][1] == 1:
            both = slice(*spans[-1]), slice(start, end)
            if not all(in_data[part].any() and in_header[part].any() for part in both):
                start = spans.pop()[0]  # the second word of a heading or of a name
        spans.append((start, end))
    headings = [header_line[start:end].strip() for start, end in spans]
    rows = [[line[start:end].strip() for start, end in spans] for line in lines]
    for k, column in enumerate(zip(*rows, strict=True)):
        is_unnamed = bool(header_line) and not headings[k] and any(map(is_number, column))
        if is_unnamed or any(_holds_two_cells(cell, is_last=k == len(spans) - 1) for cell in column if " " in cell):
            return None
    return headings, rows


def _occupied(lines: list[str], length: int) -> np.ndarray:
    """For each place along a line, whether any of these lines has more than a space there."""
    occupied = np.zeros(length, bool)
    for line in lines:
        occupied[: len(line)] |= np.frombuffer(line.encode("ascii", "replace"), np.uint8) != ord(" ")
    return occupied


def _holds_two_cells(cell: str, is_last: bool) -> bool:
    """Whether text with a space in it is more than a name or a closing remark."""
    words = cell.split()
    if is_last and not any(map(is_number, words[:1] + words[-1:])):
        return False
    return (
        is_number(words[0]) or "  " in cell or any(is_number(word) and len(word) > _LONGEST_IN_A_NAME for word in words)
    )


def _by_content(path: Path, header: Header, rows: Rows) -> tuple[list[str], Rows]:
    """Without alignment, only which cells are numbers can show where the spare words belong."""
    complete = [row for row in rows if sum(map(is_number, row)) >= _FEWEST_NUMBERS] or [row for row in rows if row]
    width = usual([len(row) for row in complete])
    shortest = min(map(len, complete))
    if header.headings:
        headings = joined_phrases(header.headings, shortest)
        numeric = [_names_numbers(heading) for heading in headings]
        if len(headings) > width and not all(map(_is_remark, headings[width:])):
            raise InputError(
                f"{path}: the header has {len(headings)} words over {width} columns; join the words of each heading "
                "with _, or part the columns with commas or tabs"
            )
    else:
        is_all_numbers = all(all(map(is_number, row)) for row in complete if len(row) == width)
        if not is_all_numbers:
            width = shortest
        regular = [row for row in complete if len(row) == width]
        numeric = [2 * sum(map(is_number, column)) > len(regular) for column in zip(*regular, strict=True)]
        headings = [""] * width

    required = [k for k, heading in enumerate(headings) if numeric[k] or (heading and not _is_remark(heading))]
    fewest_cells = min(max(required, default=-1) + 1, width)
    fitted = []
    for line, row in enumerate(rows, header.first + 1):
        is_short = len(row) < fewest_cells and sum(map(is_number, row)) >= _FEWEST_NUMBERS
        cells = _with_spare_words_joined(row, numeric) if len(row) > len(numeric) else row
        if is_short or cells is None:
            raise InputError(
                f"{path}, line {line}: {len(row)} fields where {len(numeric)} are due, and spaces do not show which is "
                "which; write NaN for a blank and put names in quotes, or part the columns with commas or tabs"
            )
        fitted.append(cells)
    return headings, fitted


def _names_numbers(heading: str) -> bool:
    return parse_heading(heading).quantity in NUMERIC


def _is_remark(heading: str) -> bool:
    return bool(re.search("(?i)remark|comment|note|source|status", heading))


def _with_spare_words_joined(row: list[str], numeric: list[bool]) -> list[str] | None:
    """The row with its spare words in a column of text or in a closing remark, if just one way leaves numbers right."""
    spare = len(row) - len(numeric)
    ways = []
    for k, is_numeric in enumerate(numeric):
        if not is_numeric and not is_number(row[k]):
            stop = k + spare + 1
            ways.append([*row[:k], " ".join(row[k:stop]), *row[stop:]])
    if not is_number(row[len(numeric)]):
        ways.append(row[: len(numeric)])
    readings: dict[tuple[str, ...], list[str]] = {}
    for way in ways:
        numbers = tuple(cell for cell, is_due in zip(way, numeric, strict=True) if is_due)
        if all(is_number(cell) or is_blank(cell) for cell in numbers):
            readings.setdefault(numbers, way)
    return next(iter(readings.values())) if len(readings) == 1 else None

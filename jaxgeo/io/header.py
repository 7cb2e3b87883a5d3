"""The third stage of reading a table: finding the header among titles and comments, and the first row of data."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from jaxgeo.errors import InputError, count, warn
from jaxgeo.io.headings import parse_heading
from jaxgeo.io.numerals import is_number
from jaxgeo.io.splitting import COMMENT, fields, numbers_in, usual
from jaxgeo.io.vocabulary import ACROSS, ALONG, PHRASE
from jaxgeo.units import is_unit

_PROSE = re.compile(r"(?i)\b(and|are|is|the|of|for|with|from|were|was|by)\b|:")  # marks a sentence, and no header
_LEAD_IN = re.compile(r"(?i)[\s#%!/>]*((columns?|fields|format)( are)?\s*[:=])?")  # as in "# Columns: x y z"
_FULL_ROW = 3  # numbers: x, y and a value
_LONGEST_HEADER = 10_000  # characters that are looked at, which bounds the time that the patterns take


@dataclass(frozen=True)
class Header:
    headings: list[str] | None
    first: int  # the index of the first line of data
    line: str = ""  # the header as it is laid out, if that is all there is to it


def find_header(path: Path, head: Sequence[str], separator: str) -> Header:
    """The header is the line that names x and y. Failing that, it is a full row of text just above the numbers."""
    is_comment = [bool(COMMENT.match(line)) for line in head]
    rows = [[] if is_comment[k] else fields(line, separator) for k, line in enumerate(head)]
    data = [k for k, row in enumerate(rows) if numbers_in(row)]
    if not data:
        raise InputError(f"{path} has no rows of numbers; a row needs at least two, for x and y")
    numbers = usual([numbers_in(rows[k]) for k in data])
    first = next(k for k in data if numbers_in(rows[k]) >= min(numbers, _FULL_ROW) or is_number(rows[k][0]))
    width = usual([len(rows[k]) for k in data])

    def headings_on(k: int) -> list[str]:
        return _headings(head[k], separator, is_comment[k])

    # A header may hold numbers, such as years, so the first row that looks like data is a candidate too.
    candidates = [k for k in range(data[-1]) if rows[k] and (k not in data or k == data[0])]
    named = [k for k in candidates if _names_a_map(headings_on(k))]
    if named:
        first = next(k for k in data if k > named[0])
        at = max(k for k in named if k < first)
        if at - 1 in named and set(rows[at]) & set(rows[at - 1]) - {""}:  # two rows, with some cells merged down
            at -= 1
    else:
        above = next((k for k in reversed(range(first)) if rows[k]), None)
        commented = [k for k in range(first) if is_comment[k] and _names_a_map(headings_on(k))]
        if above is not None and len(headings_on(above)) >= width and not any(map(is_number, rows[above])):
            at = above
            if _are_units(rows[at]) and at and len(rows[at - 1]) >= len(rows[at]):
                at -= 1
        elif commented:
            at = commented[-1]
        else:
            _report_skipped(path, [k for k in data if k < first and len(rows[k]) == width])
            return Header(None, first)
    _report_skipped(path, [k for k in data if k < at and numbers_in(rows[k]) >= numbers and len(rows[k]) == width])

    headings = headings_on(at)
    below = fields(_LEAD_IN.sub("", head[at + 1], 1) if is_comment[at + 1] else head[at + 1], separator)
    if _is_second_row(below, headings, is_comment[at + 1] or is_comment[at] or separator == " "):
        if separator == " ":
            headings = joined_phrases(headings, width)
            below = _under_their_columns(path, at + 2, below, rows[first])
        return Header(_combined(headings, below), at + 2)
    laid_out = _LEAD_IN.sub(lambda lead: " " * len(lead[0]), head[at], 1) if is_comment[at] else head[at]
    return Header(headings, first if is_comment[at] else at + 1, laid_out)


def _report_skipped(path: Path, skipped: list[int]) -> None:
    if skipped:
        warn(f"{path}: skipped {count(len(skipped), 'row')} of numbers as titles, the first on line {skipped[0] + 1}")


def _headings(line: str, separator: str, is_comment: bool) -> list[str]:
    """The line's cells as headings, or none if it is a sentence."""
    line = line[:_LONGEST_HEADER]
    if is_comment:
        line = _LEAD_IN.sub("", line, 1)
    if separator != " " and (separator in line or not is_comment):
        found = fields(line, separator)
        return [] if is_comment and any(map(_PROSE.search, found)) else found
    if _PROSE.search(re.sub(r'"[^"]*"|\([^()]*\)', "", line)):
        return []
    headings: list[str] = []
    for word in re.findall(r'"[^"]*"|(?:[^\s,;(\[]|\([^()]*\)|\[[^\[\]]*\])+', line):
        is_unit_of_last = word[0] in "([" or (is_unit(word) and word not in ("M", "MS"))
        if headings and (is_unit_of_last or word == "in" or headings[-1].casefold() in ("utm", "free")):
            headings[-1] += f" {word}"
        else:
            headings.append(word.strip('"'))
    return headings


def _names_a_map(headings: list[str]) -> bool:
    """Whether one of these headings means x, and another y."""
    read = [parse_heading(heading) for heading in headings if not is_number(heading)]
    held = {heading.quantity for heading in read}
    is_hemisphere = {"e", "n"} <= {heading.words for heading in read} and len(read) < len(headings)  # 58.9 N 2.2 E
    return not held.isdisjoint(ACROSS) and not held.isdisjoint(ALONG) and not is_hemisphere


def joined_phrases(headings: list[str], width: int) -> list[str]:
    """Join neighbouring words such as 'Well' and 'Name', until there are no more headings than columns."""
    joined = list(headings)
    k = 0
    while len(joined) > width and k + 1 < len(joined):
        first, second = map(parse_heading, joined[k : k + 2])
        takes_a_coordinate = first.words in ("top", "base") and second.quantity in (*ACROSS, *ALONG)
        if PHRASE.fullmatch(f"{first.words} {second.words}") and not takes_a_coordinate:
            joined[k : k + 2] = [" ".join(joined[k : k + 2])]
        else:
            k += 1
    return joined


def _are_units(row: list[str]) -> bool:
    units = [cell for cell in row if cell.strip("()[]-= ")]
    return bool(units) and all(is_unit(parse_heading(f"_ ({cell.strip('()[]')})").unit) for cell in units)


def _is_second_row(row: list[str], headings: list[str], only_units: bool) -> bool:
    """Whether the row under the header goes on with it, by giving units or the rest of each name."""
    if _are_units(row):
        return True
    if only_units or len(row) > len(headings) or any(re.match(r"[-+]?\d", cell) for cell in row):
        return False
    words = [cell for cell in row if cell.strip("-=*? ") and cell.casefold() not in ("nan", "na", "n/a", "null")]
    return len(words) > 1


def _under_their_columns(path: Path, line: int, units: list[str], first_row: list[str]) -> list[str]:
    """With spaces for a separator, a column of names has no cell in the row of units."""
    if len(units) == len(first_row):
        return units
    if len(units) != numbers_in(first_row):
        raise InputError(f"{path}, line {line}: these units are not one to a column; put each in its heading")
    remaining = iter(units)
    return [next(remaining) if is_number(cell) else "" for cell in first_row]


def _combined(headings: list[str], second_row: list[str]) -> list[str]:
    """Each heading with the cell under it, as the rest of its name or as its unit."""
    combined = list(headings)
    for k, cell in enumerate(second_row[: len(headings)]):
        text = cell.strip("()[]-= ")
        if text and cell != headings[k]:
            is_name = bool(parse_heading(text).quantity) and not _are_units([text])
            combined[k] = f"{headings[k]} {cell}".strip() if is_name or not headings[k] else f"{headings[k]} ({text})"
    return combined

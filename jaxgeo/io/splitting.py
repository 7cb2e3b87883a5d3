"""The second stage of reading a table: finding the separator, and splitting lines into cells."""

import csv
import io
import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from jaxgeo.errors import InputError, count, warn
from jaxgeo.io.numerals import is_angle, is_blank, is_number

SAMPLE = 300  # lines from which the layout is worked out
MAX_COLUMNS = 2000  # every row is padded to the widest, so one wild line must not set the size of the table
COMMENT = re.compile(r"[ \t]*([>%!/]|#(?!N/A|[A-Z/0]+[!?]))")  # but not a spreadsheet's #DIV/0!

_SEPARATORS = ("\t", ";", "|", ",", " ")  # of those that do equally well, the first is taken
_LONGEST_LINE = 50_000  # characters that are looked at; Python's csv module refuses a much longer cell
_MOST_LINES_IN_A_CELL = 20  # a quotation mark that stays open for longer is taken to be a mistake
_ODD_ROWS = 0.2  # the share of rows that may be longer than the rest and still be exceptions


def fields(line: str, separator: str) -> list[str]:
    """The cells of one line, without the empty ones at its end."""
    line = line[:_LONGEST_LINE].strip(" ")
    if separator == " ":
        line = " ".join(re.findall(r"[^ \t]+", line))
    found = [field.strip() for field in next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])]
    while found and not found[-1]:
        found.pop()
    return found


def numbers_in(row: Sequence[str]) -> int:
    """How many cells are numbers, if enough are for a row of data."""
    found = sum(is_number(cell) or is_angle(cell) for cell in row)
    return found if found > 1 else 0


def usual(counts: Sequence[int]) -> int:
    """The commonest count, and the larger of equally common ones."""
    tally = Counter(counts)
    return max(tally, key=lambda value: (tally[value], value))


def sample(lines: Sequence[str]) -> list[str]:
    """The opening lines, up to a few hundred that are neither blank nor comments."""
    counted = 0
    for number, line in enumerate(lines):
        if line.strip() and not COMMENT.match(line):
            counted += 1
        if counted == SAMPLE:
            return list(lines[: number + 1])
    return list(lines)


def find_separator(head: Sequence[str]) -> str:
    """The one that parts these lines into numbers most completely."""
    lines = [line for line in head if line and not COMMENT.match(line)]
    evidence = {mark: sum(_evidence(fields(line, mark)) for line in lines) for mark in _SEPARATORS}
    separator = max(evidence, key=lambda mark: evidence[mark])
    if separator == "\t":  # tabs that only line the columns up leave empty cells, in varying places
        rows = [fields(line, "\t") for line in lines]
        rows = [row for row in rows if len(row) > 1]
        filled = {sum(map(bool, row)) for row in rows}
        if len(filled) == 1 and len(set(map(len, rows))) > 1:
            return " "
    return separator


def _evidence(row: list[str]) -> int:
    """For a separator: how many characters it leaves in whole numbers.

    A number in a name, as in "Well 2", counts too, or splitting at spaces would seem to find more.
    """
    if not numbers_in(row):
        return 0
    phrases = [field for field in row if " " in field and re.search(r"[^\W\d]", field)]
    words = " ".join(phrases).split()
    return sum(len(cell) for cell in (*row, *words) if is_number(cell) or is_angle(cell))


def join_quoted_lines(path: Path, lines: list[str]) -> None:
    """Put a quoted cell that runs over several lines on the first. The others become comments, to keep the count."""
    left_open = re.compile(r'(?:^|[,;|\t ])"[^"]*$')
    closing = re.compile(r'(?:[^"]|"")*"(?:$|[,;|\t ])')
    for first, line in enumerate(lines):
        if line.count('"') % 2 == 0 or COMMENT.match(line) or not left_open.search(line.replace('""', "")):
            continue
        following = range(first + 1, min(first + _MOST_LINES_IN_A_CELL, len(lines)))
        last = next((k for k in following if lines[k].replace('""', "").count('"')), None)
        while last is not None and lines[last].count('"') % 2 == 0 and closing.match(lines[last]):
            last = next((k for k in following if k > last and '"' in lines[k]), None)  # the next cell runs on too
        if last is None or not closing.match(lines[last]):
            raise InputError(f"{path}, line {first + 1}: a quotation mark is never closed")
        lines[first] = " ".join(lines[first : last + 1])
        lines[first + 1 : last + 1] = ["#"] * (last - first)


def cells_of(path: Path, body: Sequence[str], first_line: int, separator: str, as_text: bool = False) -> pd.DataFrame:
    """The cells of these lines, indexed by line number, without the blank lines and the empty columns at the end."""
    width = max((len(fields(line, separator)) for line in sample(body)), default=0) + 1
    try:
        cells = _parsed(path, body, separator, width, as_text)
    except (pd.errors.ParserError, pd.errors.ParserWarning):  # some line is longer than those of the sample
        width = 1 + max(len(line.split()) if separator == " " else line.count(separator) for line in body)
        try:
            cells = _parsed(path, body, separator, width, as_text)
        except pd.errors.ParserError as error:
            raise InputError(f"{path} cannot be split into columns: {str(error).strip()}") from None
    cells = cells.iloc[1:]
    cells.index += first_line - 1
    cells = cells.mask(cells == "")  # pandas leaves these in a column that has a whole number too long for it
    filled = cells.notna()
    up_to_last_filled = filled.any()[::-1].cummax()[::-1]
    return cells.loc[filled.any(axis=1), up_to_last_filled]


def _parsed(path: Path, body: Sequence[str], separator: str, width: int, as_text: bool) -> pd.DataFrame:
    """The first row is blank, as pandas would silently cut a first row that is too long."""
    if width > MAX_COLUMNS:
        raise InputError(f"{path} has a line of {width:,} cells, and the limit is {MAX_COLUMNS:,}")
    return pd.read_csv(
        io.StringIO("\n".join(['""', *body, ""])),
        sep=r"\s+" if separator == " " else separator,
        names=range(width),
        index_col=False,
        skip_blank_lines=False,
        skipinitialspace=True,
        keep_default_na=False,
        na_values=[""],
        dtype=object if as_text else None,
        low_memory=False,
    )


def usual_width(cells: pd.DataFrame) -> int:
    """Of a table without a header: up to its last column that more than an odd row reaches."""
    is_used = cells.notna().sum().to_numpy() > _ODD_ROWS * len(cells)
    return max((column + 1 for column in range(cells.shape[1]) if is_used[column]), default=cells.shape[1])


def check_short_rows(path: Path, cells: pd.DataFrame, body: Sequence[str], first_line: int, separator: str) -> None:
    """A row with too few separators may lack a field in its middle, which moves the later ones to the wrong columns."""
    width = cells.shape[1]
    unfinished = cells.index[cells[width - 1].isna() & (cells.notna().sum(axis=1) > 2)]
    short = [line for line in unfinished if body[line - first_line].count(separator) < width - 1]
    if not short or len(short) == len(cells):
        return
    others = cells.drop(index=short).head(SAMPLE).apply(pd.to_numeric, errors="coerce")
    numeric = [column for column in range(width) if others[column].notna().any()]
    doubtful = []
    for line in short[:SAMPLE]:
        row = fields(body[line - first_line], separator)
        last = len(row) - 1
        if last in numeric and _belongs_further_right(row[last], others[last], others[last + 1]):
            raise InputError(
                f"{path}, line {line}: it has {len(row)} fields of {width}, and {row[last][:40]!r} seems to belong in "
                "a later column; keep the separator of a field that is blank"
            )
        if numeric and last < numeric[-1]:
            doubtful.append(line)
    if doubtful:
        warn(
            f"{path}: {count(len(doubtful), 'row')} with fewer than {width} fields, the first on line {doubtful[0]}; "
            "the last fields are taken to be the missing ones, so check that none is missing in the middle"
        )


def _belongs_further_right(cell: str, own: pd.Series, following: pd.Series) -> bool:
    """Whether a cell is like the numbers, or the text, of the next column and unlike those of its own."""
    if not is_number(cell):
        return not is_blank(cell) and following.isna().all()
    value = pd.to_numeric(cell, errors="coerce")
    reach = own.max() - own.min()
    is_stranger = not own.min() - reach <= value <= own.max() + reach
    return bool(is_stranger and following.min() <= value <= following.max())


def without_surplus(path: Path, cells: pd.DataFrame, width: int) -> pd.DataFrame:
    """The first `width` columns. Remarks may stand beyond them, but a cell that was pushed out there is an error."""
    if cells.shape[1] > width:
        last = cells[width - 1].dropna().head(SAMPLE).astype(str)
        ends_in_numbers = 2 * sum(map(is_number, last)) > len(last)
        for line, inside, outside in cells.loc[cells[width].notna(), [width - 1, width]].itertuples():
            fits = pd.isna(inside) or is_blank(str(inside)) or is_number(str(inside).strip()) == ends_in_numbers
            if is_number(str(outside).strip()) or not fits:
                raise InputError(
                    f"{path}, line {line}: more than {width} fields; is a separator inside a value, "
                    "such as a decimal comma or a comma between the thousands?"
                )
    return cells.reindex(columns=range(width)).dropna(how="all")

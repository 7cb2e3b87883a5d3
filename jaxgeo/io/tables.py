"""Reading a table from any file that holds one, and writing CSV.

Text goes through four stages, each in a module of its own: `files` decodes it, `splitting` parts it into cells,
`header` finds the headings, and `headings` reads each of them. `dialects` and `excel` first rewrite their files as
plain delimited text, line for line, so that every message can name a line of the original.
"""

import csv
import io
import re
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxgeo._arrays import Host
from jaxgeo.errors import InputError, recording
from jaxgeo.geometry.crs import one_line
from jaxgeo.io import excel, gis, splitting
from jaxgeo.io.dialects import Plain, plain
from jaxgeo.io.files import ZIP_MARK, PathLike, existing, opening, read_bytes
from jaxgeo.io.header import Header, find_header
from jaxgeo.io.headings import parse_heading
from jaxgeo.io.remarks import blank_remarks
from jaxgeo.io.spaced import realigned
from jaxgeo.io.table import Table
from jaxgeo.io.vocabulary import ACROSS, HORIZONS, key, words_of

_FORMULA = r"^(?=[=+\-@\t\r])"  # the first characters with which a spreadsheet takes a cell for a formula
_OLD_EXCEL_MARK = b"\xd0\xcf\x11\xe0"  # of Microsoft's compound files
_PARQUET_MARK = b"PAR1"
_ROWS_AT_ONCE = 100_000  # that are turned into text, which bounds the memory


def read_table(path: PathLike, sheet: str | None = None, wanted: Sequence[str] = ()) -> Table:
    """The file's one table. Among several sheets or layers it is the one named `sheet`, or with a `wanted` quantity."""
    tables = read_tables(path)
    if len(tables) == 1:
        return tables[0]
    chosen = like(sheet, [table.sheet for table in tables]) if sheet else []
    fitting = [table for table in tables if table.sheet in chosen]
    if sheet and not fitting:  # it may name a horizon within a sheet
        fitting = [table for table in tables if table.headed(*HORIZONS)]
    elif not sheet:
        fitting = [table for table in tables if table.matching(*wanted)]
    if len(fitting) != 1:
        raise InputError(
            f"{path} has several sheets or layers; choose one of {', '.join(repr(table.sheet) for table in tables)} "
            "with --horizon, or with sheet = ... in a project"
        )
    return fitting[0]


def like(wanted: str, labels: Sequence[str]) -> list[str]:
    """The labels that are `wanted`, or failing that have all its words, or failing that contain them."""
    words = words_of(wanted).split()
    return (
        [label for label in labels if label.casefold().split() == wanted.casefold().split()]
        or [label for label in labels if key(label) == key(wanted)]
        or [label for label in labels if words and set(words) <= set(words_of(label).split())]
        or [label for label in labels if all(word in label.casefold() for word in wanted.casefold().split())]
    )


def read_tables(path: PathLike) -> list[Table]:
    """Every table in a file: one for text, and one for each sheet of a workbook or layer of a GeoPackage."""
    path = existing(path)
    start = opening(path)[0]
    if start.startswith(_OLD_EXCEL_MARK):
        raise InputError(f"{path} is an old Excel workbook; save it as .xlsx or as CSV")
    if start.startswith(ZIP_MARK):
        return _sheets(path)
    if start.startswith(_PARQUET_MARK):
        return [_parquet(path)]
    if gis.format_of(path):
        return gis.read_layers(path)
    return [_from_text(path, plain(path))]


def _sheets(path: Path) -> list[Table]:
    """Sheets of notes and summaries are passed over, if another has coordinates."""
    sheets = {}
    for name, text in excel.visible_sheets(path).items():
        head = splitting.sample(text.split("\n"))
        if any(splitting.numbers_in(splitting.fields(line, "\t")) for line in head):
            sheets[name] = text
    if not sheets:
        raise InputError(f"{path} has no sheet with rows of numbers")
    mapped = [name for name in sheets if _names_coordinates(path, sheets[name])]
    tables = {name: _from_text(path, Plain(sheets[name], None, "excel", "\t")) for name in mapped or sheets}
    return [replace(table, sheet=name) for name, table in tables.items()]


def _names_coordinates(path: Path, text: str) -> bool:
    with recording(quiet=True):
        headings = find_header(path, splitting.sample(text.split("\n")), "\t").headings
    return any(parse_heading(heading).quantity in ACROSS for heading in headings or ())


def _parquet(path: Path) -> Table:
    try:
        frame = pd.read_parquet(io.BytesIO(read_bytes(path)))
    except ImportError:
        raise InputError(f'{path}: Parquet needs pyarrow, which pip install ".[parquet]" adds') from None
    except Exception as error:  # Arrow has errors of its own
        raise InputError(f"{path} cannot be read as Parquet: {str(error)[:200]}") from None
    return from_frame(path, frame, "parquet")


def from_frame(path: Path, frame: pd.DataFrame, dialect: str) -> Table:
    """A pandas table, whose rows are numbered from 1. `path` names it in messages."""
    frame = frame.reset_index(drop=not any(frame.index.names))
    if frame.empty:
        raise InputError(f"{path} has no rows of numbers")
    cells = frame.set_axis(range(frame.shape[1]), axis=1).set_axis(range(1, len(frame) + 1))
    return Table(path, [str(name) for name in frame.columns], cells, dialect)


def _from_text(path: Path, source: Plain) -> Table:
    lines = [line.rstrip(" ") if line.strip() else "" for line in source.text.split("\n")]
    if '"' in source.text:
        splitting.join_quoted_lines(path, lines)
    head = splitting.sample(lines)
    separator = source.separator or splitting.find_separator(head)
    header = Header(source.headings, 0) if source.headings else find_header(path, head, separator)
    headings = header.headings
    first_line = header.first + 1
    body = lines[header.first :]
    comment_lines = blank_remarks(path, body, first_line, separator, header.line)

    cells = splitting.cells_of(path, body, first_line, separator)
    if cells.empty:
        raise InputError(f"{path} has no rows of numbers")
    is_regular = cells.notna().all(axis=None) and (not headings or len(headings) == cells.shape[1])
    is_delimited = separator != " "
    if separator == " " and not is_regular and not source.headings:
        headings, body = realigned(path, header, body)
        separator = "\t"
        cells = splitting.cells_of(path, body, first_line, separator)
    width = len(headings) if headings else splitting.usual_width(cells)
    is_sheet = source.dialect == "excel"  # where no cell can be pushed out of its column
    if is_sheet and not headings:
        width = cells.shape[1]
    cells = splitting.without_surplus(path, cells.iloc[:, :width] if is_sheet else cells, width)

    if source.dialect == "table" and is_delimited:
        splitting.check_short_rows(path, cells, body, first_line, separator)

    @cache
    def written() -> pd.DataFrame:
        return splitting.cells_of(path, body, first_line, separator, as_text=True).reindex(columns=range(width))

    comments = [line for line in lines[: header.first] if line != header.line]
    comments += [lines[number - 1] for number in sorted(comment_lines)[: splitting.SAMPLE]]
    return Table(path, headings, cells, source.dialect, separator, written, comments, comment_lines)


def with_unit(heading: str, unit: str) -> str:
    """A heading that reads back with this unit. Metres go without saying."""
    return heading if unit in ("", "m") else f"{heading} ({unit})"


def write_table(path: Path, columns: dict[str, Host], crs: str = "") -> None:
    """Comma-separated UTF-8. Text that a spreadsheet would run as a formula gets a leading apostrophe.

    The coordinate system of x and y goes in a last column, since many programs cannot pass over a comment.
    """
    rows = max(map(len, columns.values()), default=0)
    if crs:
        columns = columns | {"crs": np.full(rows, one_line(crs), object)}
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(_cells(list(columns)))
        for first in range(0, rows, _ROWS_AT_ONCE):
            chunk = [_cells(np.asarray(column)[first : first + _ROWS_AT_ONCE]) for column in columns.values()]
            writer.writerows(zip(*chunk, strict=True))


def _cells(column: Any) -> list[Any]:
    column = np.asarray(column)
    if column.dtype.kind == "f":  # in one call, which is several times faster
        template = "%.12g\n" * column.size
        return (template % tuple(column.tolist())).replace("nan", "").splitlines()
    return [_cell(value) for value in column.tolist()]


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        return re.sub(_FORMULA, "'", value)
    return None if pd.isna(value) else value

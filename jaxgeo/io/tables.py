"""Delimited text as people save it: any separator, decimal commas, title rows, with or without a header."""

import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxgeo._arrays import Host
from jaxgeo.errors import InputError, count, warn
from jaxgeo.io.dialects import plain
from jaxgeo.io.units import key, split_heading

X = ("x", "easting", "east", "utmx", "xutm", "xcoord", "xcoordinate", "lon", "long", "longitude")
Y = ("y", "northing", "north", "utmy", "yutm", "ycoord", "ycoordinate", "lat", "latitude")

_SEPARATORS = ("\t", ";", "|", ",", " ")
_NUMBER = re.compile(r"[-+−]?(\d[\d.,'’\xa0\u202f]*|[.,]\d+)([eEdD][-+]?\d+)?")  # noqa: RUF001
_BLANKS = ("", "nan", "na", "n/a", "#n/a", "null", "none", "undef", "-", "--", "?")
_GROUPED = r"[-+]?[1-9]\d{0,2}(?:\.\d{3})+(?:,\d*)?"
_FORMULA = r"^(?=[=+\-@\t\r])"
_SAMPLE = 300  # lines from which the layout is worked out


@dataclass(frozen=True, eq=False)
class Table:
    path: Path
    headings: list[str] | None
    cells: pd.DataFrame  # indexed by line number, without blank lines
    separator: str
    dialect: str

    def __len__(self) -> int:
        return len(self.cells)

    @property
    def lines(self) -> Host:
        return self.cells.index.to_numpy()

    @property
    def width(self) -> int:
        return self.cells.shape[1]

    def heading(self, column: int) -> tuple[str, str]:
        """A column's name and unit."""
        return split_heading(self.headings[column]) if self.headings else (f"column {column + 1}", "")

    def find(self, names: Sequence[str]) -> int | None:
        """The column with the first of these names that is present."""
        keys = [key(self.heading(column)[0]) for column in range(self.width)]
        name = next((key(name) for name in names if key(name) in keys), None)
        if keys.count(name or "?") > 1:
            raise InputError(f"{self.path}: two columns are named {name!r}")
        return None if name is None else keys.index(name)

    def require(self, names: Sequence[str]) -> int:
        """A lone name may also be a column's number, from 1."""
        column = self.find(names)
        if column is None and len(names) == 1 and names[0].isdecimal() and 0 < int(names[0]) <= self.width:
            return int(names[0]) - 1
        if column is None:
            found = f"its columns are {', '.join(map(repr, self.headings))}" if self.headings else "it has no header"
            raise InputError(f"{self.path} has no column named {' or '.join(map(repr, names[:3]))}; {found}")
        return column

    def text(self, column: int) -> pd.Series:
        cells = self.cells[column]
        return cells.astype(object).where(cells.notna(), "").astype(str).str.strip()

    def labels(self, name: str) -> Host:
        """A column of names. Those that differ only in case take the first one's spelling."""
        text = self.text(self.require([name]))
        return text.groupby(text.str.casefold()).transform("first").to_numpy()

    def rows(self, chosen: Host) -> "Table":
        return replace(self, cells=self.cells[chosen])

    def is_numeric(self, column: int) -> bool:
        cells = self.cells[column].dropna().head(_SAMPLE)
        return 2 * sum(bool(_NUMBER.match(str(cell).strip())) for cell in cells) > len(cells) > 0

    def numbers(self, column: int) -> Host:
        """The column as floats, with NaN for blanks. Anything else is an error that names the line."""
        if self.cells[column].dtype.kind in "fiu":
            values = self.cells[column].to_numpy(float)
        else:
            text = self.text(column)
            text = text.mask(text.str.casefold().isin(_BLANKS), "")
            values = pd.to_numeric(self._normal(text, column), errors="coerce").to_numpy(float)
            self.refuse(np.isnan(values) & (text != "").to_numpy(), column, "is not a number")
        self.refuse(np.isinf(values), column, "is not finite")
        return values

    def refuse(self, bad: Host, column: int, problem: str) -> None:
        if bad.any():
            row = int(bad.argmax())
            cell = self.text(column).iloc[row][:40]
            raise InputError(f"{self.path}, line {self.lines[row]}: {self.heading(column)[0]} {cell!r} {problem}")

    def _normal(self, text: pd.Series, column: int) -> pd.Series:
        """Numbers with a decimal point and no marks between the thousands."""
        text = text.str.replace("−", "-").str.replace(r"(?<=\d)[ '’\xa0\u202f](?=\d{3})", "", regex=True)  # noqa: RUF001
        text = text.str.replace(r"(?<=[\d.])[dD](?=[-+]?\d+$)", "e", regex=True)
        commas = text[text.str.contains(",")]
        if not commas.empty and commas.str.fullmatch(r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?").all():
            if text.str.contains(r"\.|,.*,").any():
                return text.str.replace(",", "")
            if not self._has_decimal_commas() and self.separator != ";":
                self.refuse(text.str.contains(",").to_numpy(), column, "could have a decimal comma or thousands")
        grouped = text.str.fullmatch(_GROUPED)
        if commas.empty and not (self._has_decimal_commas() and grouped.equals(text.str.contains(r"\."))):
            return text
        return text.mask(grouped, text.str.replace(".", "")).str.replace(",", ".")

    def _has_decimal_commas(self) -> bool:
        return _has_decimal_commas(self.cells.head(_SAMPLE).to_numpy().ravel())


def _has_decimal_commas(cells: Iterable[Any]) -> bool:
    return any(re.fullmatch(r"[-+]?((\d{4,}|0|[\d.]+\.\d{3}),\d+|\d+,(\d{1,2}|\d{4,}))", str(cell)) for cell in cells)


def read_table(path: Path) -> Table:
    text = re.sub(r"(?m)^[ \t]+(?=[#>%])| +$", "", (source := plain(path)).text)
    head = list(itertools.islice(io.StringIO(text), _SAMPLE))
    separator = max(
        _SEPARATORS, key=lambda mark: sum(_evidence(_fields(line, mark)) for line in head if line[0] != "#")
    )
    rows = [_fields(line, separator) for line in head]
    headings, first = _header(rows, [line[0] in "#>%" for line in head])
    if source.headings and first is not None:
        headings, first = source.headings, next(k for k, row in enumerate(rows) if row and head[k][0] != "#")
    if first is None:
        raise InputError(f"{path} has no rows of numbers")

    body = _without_remarks(path, text.split("\n", first)[-1], first, separator)
    width = len(headings or rows[first])
    try:
        cells = pd.read_csv(
            io.StringIO(body),
            sep=r"\s+" if separator == " " else separator,
            names=range(max(width, *map(len, rows[first:])) + 4),
            index_col=False,
            skip_blank_lines=False,
            skipinitialspace=True,
            keep_default_na=False,
            na_values=[""],
            dtype=str if _has_decimal_commas(itertools.chain(*rows[first:])) else None,
            low_memory=False,
        )
    except pd.errors.ParserError as error:
        where = re.sub(
            r"(line|row) (\d+)", lambda found: f"line {int(found[2]) + first}", str(error).split(": ", 1)[-1]
        )
        raise InputError(f"{path}: {where.strip()}") from None
    cells.index += first + 1
    surplus = cells.iloc[:, width:].notna().any(axis=1)
    if surplus.any():
        raise InputError(f"{path}, line {surplus.idxmax()}: more than {width} fields; is a separator inside a value?")
    return Table(path, headings, cells.iloc[:, :width].dropna(how="all"), separator, source.dialect)


def _without_remarks(path: Path, body: str, skipped: int, separator: str) -> str:
    """Blank the comments, and a closing row of totals. Say so if they hold numbers, since they may be data."""

    def blank(remark: re.Match[str]) -> str:
        if remark[0][0] != ">" and _numbers(_fields(remark[0], separator)):
            starts.append(remark.start())
        return ""

    starts: list[int] = []
    last = body.rstrip().rfind("\n") + 1
    total = re.compile(r"(?i)\W*(totals?|sum|mean|average|итого)\W.*").match(body, last)
    kept = body[:last] + blank(total) if total else body
    kept = re.sub(r"(?m)^(>|%|#(?!N/A|[A-Z/0]+[!?])).*", blank, kept) if re.search("[>#%]", kept) else kept
    if starts:
        line = skipped + 1 + body.count("\n", 0, min(starts))
        warn(f"{path}: skipped {count(len(starts), 'row')} of numbers as comments or totals, the first on line {line}")
    return kept


def _fields(line: str, separator: str) -> list[str]:
    line = line.lstrip("#%").strip("\n ")[:10_000]
    if separator == " ":
        line = re.sub(r" (?=[(\[])", "", " ".join(line.split()))
    fields = [field.strip() for field in next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])]
    while fields and not fields[-1]:
        fields.pop()
    return fields


def _numbers(fields: list[str]) -> int:
    """How many fields are numbers, if enough are for a row of data."""
    found = sum(bool(_NUMBER.fullmatch(re.sub(r"(?<=\d) (?=\d{3}\b)", "", field))) for field in fields)
    return found if found > 1 else 0


def _evidence(fields: list[str]) -> int:
    """For a separator. A number in a name, as in "Well 2", counts, or splitting at spaces would seem to find more."""
    words = [word for field in fields if " " in field and re.search(r"[^\W\d]", field) for word in field.split()]
    found = _numbers(fields)
    return found and found + sum(bool(_NUMBER.fullmatch(word)) for word in words)


def _header(rows: list[list[str]], comments: list[bool]) -> tuple[list[str] | None, int | None]:
    """The headings, if there are any, and the index of the first row of data."""
    data = [k for k, row in enumerate(rows) if _numbers(row) and not comments[k]]
    if not data:
        return None, None
    for k, row in enumerate(rows[: data[-1]]):
        names = {key(split_heading(field)[0]) for field in row}
        if names & set(X) and names & set(Y) and not _numbers(row):
            if _numbers(rows[k + 1]) or any(re.search(r"\d", field[:1]) for field in rows[k + 1]) or not rows[k + 1]:
                return row, k + 1
            units = [unit.strip("()[]-= ") for unit in rows[k + 1]] + [""] * len(row)
            if comments[k + 1] or len(rows[k + 1]) > len(row):
                return row, k + 1
            return [f"{name} ({unit})" if unit else name for name, unit in zip(row, units, strict=False)], k + 2
    width = Counter(len(rows[k]) for k in data).most_common(1)[0][0]
    first = next(k for k in data if len(rows[k]) == width)
    before = next((rows[k] for k in reversed(range(first)) if rows[k] and not comments[k]), [])
    return (before if len(before) >= width and not any(map(_NUMBER.fullmatch, before)) else None), first


def write_table(path: Path, columns: dict[str, Host]) -> None:
    """Comma-separated UTF-8. Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(_cells(list(columns)))
        for first in range(0, max(map(len, columns.values()), default=0), 100_000):
            writer.writerows(
                zip(*(_cells(np.asarray(c)[first : first + 100_000]) for c in columns.values()), strict=True)
            )


def _cells(column: Any) -> list[Any]:
    if (column := np.asarray(column)).dtype.kind == "f":  # in one call, which is several times faster
        return ("%.12g\n" * column.size % tuple(column.tolist())).replace("nan", "").splitlines()
    return [
        re.sub(_FORMULA, "'", cell) if isinstance(cell, str) else None if pd.isna(cell) else cell
        for cell in column.tolist()
    ]

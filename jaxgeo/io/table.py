"""A table of cells with its headings, whatever file it came from."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from jaxgeo._arrays import Host
from jaxgeo.errors import InputError
from jaxgeo.io import numerals
from jaxgeo.io.comments import statements
from jaxgeo.io.headings import Heading, parse_heading
from jaxgeo.io.splitting import SAMPLE
from jaxgeo.io.vocabulary import key

MOST_LISTED = 60  # columns or horizons in one message


@dataclass(frozen=True, eq=False)
class Table:
    """Columns are known by their numbers from 0, since headings may repeat or be absent."""

    path: Path
    headings: list[str] | None
    cells: pd.DataFrame  # indexed by line number, without blank lines
    dialect: str = "table"
    separator: str = ""
    written: Callable[[], pd.DataFrame] | None = None  # every cell as text, since 7 and 07 are different names
    comments: list[str] = field(default_factory=list)  # and titles
    comment_lines: frozenset[int] = frozenset()
    sheet: str = ""  # or layer, where a file has several
    crs: str = ""
    shapes: pd.DataFrame | None = None  # from a GIS file: each row's `part`, and whether it `is_hole` or `is_point`

    def __len__(self) -> int:
        return len(self.cells)

    def __str__(self) -> str:
        return f"{self.path}, sheet {self.sheet!r}" if self.sheet else str(self.path)

    @property
    def lines(self) -> Host:
        return self.cells.index.to_numpy()

    @property
    def width(self) -> int:
        return self.cells.shape[1]

    def place(self, row: int) -> str:
        """Where a row is in the file."""
        return f"{'line' if self.shapes is None else 'feature'} {self.lines[row]}"

    def heading(self, column: int) -> Heading:
        if self.headings:
            return parse_heading(self.headings[column])
        return Heading(f"column {column + 1}", f"column {column + 1}")

    def listed(self, columns: list[int]) -> str:
        """The headings of these columns, for a message."""
        return ", ".join(repr(self.heading(column).written) for column in columns[:MOST_LISTED])

    def matching(self, *quantities: str) -> list[int]:
        """The columns that hold these quantities, in the order of those."""
        held = [self.heading(column).quantity for column in range(self.width)]
        return [column for wanted in quantities for column in range(self.width) if held[column] == wanted]

    def headed(self, *quantities: str) -> list[int]:
        """The same, of the columns whose headings say nothing else: 'well', but not 'well depth' or 'well status'."""
        return [column for column in self.matching(*quantities) if self.heading(column).is_bare]

    def having(self, *senses: str) -> list[int]:
        """The columns whose headings say any of these things, whatever quantity they hold."""
        return [column for column in range(self.width) if self.heading(column).has(*senses)]

    def find(self, *quantities: str) -> int | None:
        """The first column that is `headed` so, if there is one."""
        return next(iter(self.headed(*quantities)), None)

    @cached_property
    def statements(self) -> list[Heading]:
        """What the comments say, clause by clause."""
        return statements(self.comments)

    def named(self, name: str) -> int:
        """The column with this heading as it is written, or with this name, or with this number from 1."""
        name = str(name).strip()
        headings = [self.heading(column) for column in range(self.width)]
        for wanted, spellings in (
            (name, [heading.written for heading in headings]),
            (key(name), [key(heading.written) for heading in headings]),
            (key(name), [key(heading.name) for heading in headings]),
        ):
            if spellings.count(wanted) > 1:
                raise InputError(f"{self}: two columns are named {name!r}; give a whole heading, or a number from 1")
            if wanted and wanted in spellings:
                return spellings.index(wanted)
        if name.isdecimal() and 0 < int(name) <= self.width:
            return int(name) - 1
        raise self.lacks(name)

    def lacks(self, name: str, advice: str = "") -> InputError:
        """The error for a column that is not there."""
        found = f"its columns are {self.listed([*range(self.width)])}" if self.headings else "it has no header"
        message = f"{self} has no column named {name!r}; {found}"
        return InputError(f"{message}; {advice}" if advice else message)

    def text(self, column: int) -> pd.Series:
        """The column as it was written, with an empty string for a blank."""
        cells = self.cells[column]
        if self.written and cells.dtype.kind in "fiub":
            cells = self.written()[column].loc[cells.index]
        return cells.astype(object).where(cells.notna(), "").map(lambda cell: str(cell).strip()).astype(object)

    def labels(self, column: int) -> Host:
        """A column of names. Those that differ only in case or in spacing take the first one's spelling."""
        text = self.text(column)
        folded = text.str.normalize("NFKC").str.casefold().str.split().str.join(" ")
        return text.groupby(folded.to_numpy()).transform("first").to_numpy()

    def rows(self, chosen: Host) -> "Table":
        """The table of the rows that this mask chooses."""
        if chosen.all():
            return self
        return replace(self, cells=self.cells[chosen], shapes=None if self.shapes is None else self.shapes[chosen])

    def is_numeric(self, column: int) -> bool:
        """Whether most of the column's first cells are numbers."""
        cells = [str(cell).strip() for cell in self.cells[column].dropna().head(SAMPLE)]
        cells = [cell for cell in cells if not numerals.is_blank(cell)]
        return 2 * sum(map(numerals.is_number, cells)) > len(cells)

    def numbers(self, column: int) -> Host:
        """The column as floats, with NaN for blanks. Anything else is an error that names the line."""
        if self.cells[column].dtype.kind in "fiu" and not (self.written and self._has_decimal_commas):
            values = self.cells[column].to_numpy(float)
        else:
            codes, distinct = pd.factorize(self.text(column))
            cells = ["" if numerals.is_blank(cell) else numerals.tidied(cell) for cell in distinct]
            decimal = self._decimal_mark(column, cells, codes)
            values = np.array([numerals.parsed(cell, decimal) for cell in cells], float)[codes]
            is_filled = np.array([bool(cell) for cell in cells], bool)[codes]
            self.refuse(np.isnan(values) & is_filled, column, "is not a number")
        self.refuse(np.isinf(values), column, "is not finite")
        return values

    def values(self, column: int) -> Host:
        """The column's numbers, with NaN for null codes too."""
        numbers = self.numbers(column)
        is_null = np.isin(numbers, self._stated_nulls)
        return numerals.without_nulls(np.where(is_null, np.nan, numbers))

    def refuse(self, bad: Host, column: int, problem: str) -> None:
        """Raise an error about the first bad cell of a column, if there is one."""
        if bad.any():
            row = int(bad.argmax())
            cell = self.text(column).iloc[row][:40]
            raise InputError(f"{self}, {self.place(row)}: {self.heading(column).name} {cell!r} {problem}")

    def _decimal_mark(self, column: int, cells: list[str], codes: Host) -> str:
        """By the column's own numbers, or else by those of the whole table."""
        doubtful = np.array([numerals.is_ambiguous(cell, ",") for cell in cells], bool)
        if not doubtful.any() and not any("," in cell or cell.count(".") > 1 for cell in cells):
            return "," if self._has_decimal_commas and not numerals.decimal_marks(cells) else "."
        marks = numerals.decimal_marks(cells) or self._decimal_marks
        if len(marks) == 1:
            return next(iter(marks))
        advice = "save the file with decimal points, and without marks between the thousands"
        self.refuse(doubtful[codes], column, f"could have a decimal comma or thousands; {advice}")
        return "."

    @cached_property
    def _stated_nulls(self) -> list[float]:
        return numerals.stated_nulls(self.comments)

    @cached_property
    def _has_decimal_commas(self) -> bool:
        has_text = any(kind.kind not in "fiub" for kind in self.cells.dtypes)
        has_commas = has_text and any("," in str(cell) or str(cell).count(".") > 1 for cell in self._opening_cells)
        return has_commas and self._decimal_marks == {","}

    @cached_property
    def _decimal_marks(self) -> set[str]:
        opening = self.rows(np.arange(len(self)) < SAMPLE)
        return numerals.decimal_marks(cell for column in range(self.width) for cell in opening.text(column))

    @property
    def _opening_cells(self) -> list[str]:
        return [cell for cell in self.cells.head(SAMPLE).to_numpy(object).ravel() if isinstance(cell, str)]

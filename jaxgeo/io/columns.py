"""Choosing among a table's columns, and finding what its comments add to their headings."""

import re
from collections.abc import Iterable

import numpy as np

from jaxgeo import units
from jaxgeo._arrays import Host
from jaxgeo.errors import InputError
from jaxgeo.io.headings import UNITS_OF, Heading, parse_heading
from jaxgeo.io.numerals import without_nulls
from jaxgeo.io.splitting import SAMPLE
from jaxgeo.io.table import Table
from jaxgeo.io.vocabulary import VERTICALS

CHOOSE_COLUMN = "choose one with --column, or with column = ... in a project"
ABOUT_EVERYTHING = r"^(all )?(the )?((length )?units?|lengths|distances|measurements|data|everything)\b|^(all )?in$"

_ABOUT_THE_VERTICAL = (
    r"\b(z|depths?|elevations?|heights?|altitudes?|tvd|tvdss|vertical|tops?|picks?|values?|thickness)\b"
)
_NOT_ABOUT_ERRORS = r"^(?!.*\b(std|errors?|noise|accuracy|drift|intervals?|rate|sampl\w+)\b)"
_MOSTLY = 0.8


def surest(table: Table, ranks: Iterable[list[int]], label: str, advice: str = CHOOSE_COLUMN) -> int | None:
    """The column of numbers in the first of these groups that has one. Two in that group are an error."""
    groups = [[column for column in group if may_hold_numbers(table, column)] for group in ranks]
    filled = [[column for column in group if table.cells[column].notna().any()] for group in groups]
    return only_one(table, next(filter(None, filled + groups), []), label, advice)


def may_hold_numbers(table: Table, column: int) -> bool:
    """A heading of one word is believed, so that a bad cell under it is reported."""
    return " " not in table.heading(column).words or table.is_numeric(column)


def only_one(table: Table, rivals: list[int], label: str, advice: str) -> int | None:
    """The same quantity in two units is no conflict, and nor is a copy of a column."""
    if len(rivals) < 2:
        return next(iter(rivals), None)
    headings = [table.heading(column) for column in rivals]
    is_one_name = len({heading.words for heading in headings}) == 1
    if is_one_name and len({heading.unit for heading in headings} - {""}) == len(rivals):
        usual = [c for c, heading in zip(rivals, headings, strict=True) if heading.unit.casefold() in ("m", "mgal")]
        return (usual or rivals)[0]
    if all(table.cells[column].equals(table.cells[rivals[0]]) for column in rivals):
        return rivals[0]
    if is_one_name:
        raise InputError(f"{table}: two columns are named {headings[0].words!r}; {advice}")
    raise InputError(f"{table}: {label} could be any of {table.listed(rivals)}; {advice}")


def opening(table: Table, column: int) -> Host:
    """The first numbers of a column, by which to judge it."""
    values = without_nulls(table.rows(np.arange(len(table)) < SAMPLE).numbers(column))
    return values[np.isfinite(values)]


def is_whole(table: Table, column: int) -> bool:
    return not (opening(table, column) % 1).any()


def is_counter(table: Table, column: int) -> bool:
    """Whether the column numbers the rows or the lines: whole numbers that mostly stay or go up by one."""
    steps = np.diff(opening(table, column))
    return bool(is_whole(table, column) and steps.size > 1 and steps.any() and np.isin(steps, (0, 1)).mean() > _MOSTLY)


def numeric_columns(table: Table) -> list[int]:
    return [column for column in range(table.width) if table.is_numeric(column)]


def typical(values: Host) -> float:
    """The median of the values that are not blank, or NaN if all are."""
    return float(np.nanmedian(values)) if np.isfinite(values).any() else np.nan


def unit_of(table: Table, column: int, implied: str = "", known: units.Sizes | None = None) -> str:
    """From the heading, or else from a comment. `implied` is that of a depth or a height if neither tells.

    `known` are the units of the field that the column is read as, whatever its heading says.
    """
    heading = table.heading(column)
    if heading.unit:
        return heading.unit
    own = rf"\b{re.escape(heading.words)}s?\b" if heading.words else "(?!)"
    known = known or UNITS_OF.get(heading.quantity, units.LENGTH)
    if known is not units.LENGTH:
        about_it = stated_unit(table, f"{_NOT_ABOUT_ERRORS}.*{own}", known)
        return _unit_in_a_column(table, known) or about_it or stated_unit(table, _NOT_ABOUT_ERRORS, known)
    return (
        _unit_in_a_column(table, known)
        or stated_unit(table, own, units.LENGTH | units.GRAVITY | units.MAGNETIC | units.TIME)
        or stated_unit(table, _ABOUT_THE_VERTICAL, units.LENGTH)
        or stated_unit(table, ABOUT_EVERYTHING, units.LENGTH)
        or (implied if heading.quantity in (*VERTICALS, "md", "water depth", "thickness", "top", "contour") else "")
    )


def _unit_in_a_column(table: Table, known: units.Sizes) -> str:
    """Tables from databases may give the unit in every row."""
    of_values = [k for k in table.matching("unit") if not re.search(r"\b(x|y|xy|coord\w*)\b", table.heading(k).words)]
    found = [unit for column in of_values for unit in table.text(column).unique() if units.size(unit, known)]
    if len({units.size(unit, known) for unit in found}) > 1:
        raise InputError(f"{table}: its rows are in both {' and '.join(found)}; convert them to one unit")
    return found[0] if found else ""


def stated_unit(table: Table, subject: str, known: units.Sizes) -> str:
    """The one of the `known` units that the comments give for a subject, which is a pattern in their words."""
    found = [said.unit for said in table.statements if re.search(subject, said.words) and units.size(said.unit, known)]
    if len({units.size(unit, known) for unit in found}) > 1:
        raise InputError(
            f"{table}: its comments give both {' and '.join(dict.fromkeys(found))}; put the unit in the heading"
        )
    return found[0] if found else ""


def in_units(table: Table, column: int, unit: str, known: units.Sizes) -> Host:
    """A column that is in this `unit`, converted to the first of the `known` ones."""
    return table.values(column) * units.factor(unit, known, f"{table}: {table.heading(column).name}")


def said_of(table: Table, *quantities: str) -> list[Heading]:
    """The clauses of the comments about all the values of these quantities. One that has a number is about that."""
    return [
        said for said in table.statements if said.quantity in quantities and not re.search(r"(?<![^\W_])\d", said.name)
    ]


def is_one_way(table: Table, column: int) -> bool:
    """Whether times are, by their heading or else by a comment."""
    said = [table.heading(column), *said_of(table, "time")]
    return next((one.has("one way") for one in said if one.has("one way", "two way")), False)


def stated_datum(table: Table, *quantities: str) -> str:
    """The level that these count from, if a column of text names it, or else if the comments name just one."""
    if named := _datums_in_a_column(table, quantities):
        if len(named) > 1:
            raise InputError(
                f"{table}: its rows count from both the {' and the '.join(sorted(named))}; bring them to one"
            )
        return named.pop()
    found = {said.datum for said in said_of(table, *quantities) if not said.has("airborne", "sensor", "rig", "ground")}
    found -= {""}
    return found.pop() if len(found) == 1 else ""


def _datums_in_a_column(table: Table, quantities: tuple[str, ...]) -> set[str]:
    """Under a heading such as 'depth reference'. One that names no quantity may be about any, and counts for wells."""
    found = set()
    for column in range(table.width):
        heading = table.heading(column)
        if heading.has("datum", "note") and not table.is_numeric(column):
            cells = [parse_heading(f"depth {cell}") for cell in table.text(column).unique()[:SAMPLE]]
            datums = {"rig" if cell.quantity == "md" else cell.datum for cell in cells if not cell.rest} - {""}
            is_of_wells = heading.is_bare and "depth" in quantities and not datums.isdisjoint(("rig", "ground"))
            found |= datums if heading.has(*quantities) or is_of_wells else set()
    return found


def described(table: Table, column: int, unit: str) -> str:
    """A column, for the line that says what was read."""
    heading = table.heading(column)
    name = repr(heading.written) if table.headings else heading.written
    return f"{name} in {unit}" if unit else name

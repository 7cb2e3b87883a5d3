"""The last stage of reading a table: choosing its columns by what they mean, and finding their units."""

import re
from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np

from jaxgeo._arrays import Host
from jaxgeo.errors import InputError, warn
from jaxgeo.io import names, units
from jaxgeo.io.frames import could_be_degrees
from jaxgeo.io.names import Meaning
from jaxgeo.io.numerals import without_nulls
from jaxgeo.io.splitting import SAMPLE
from jaxgeo.io.table import Table

CHOOSE_XY = "choose the coordinates with --xy X/Y, or with xy = [..., ...] in a project"
CHOOSE_COLUMN = "choose one with --column, or with column = ... in a project"

# Projected coordinates are both above the first size, one is above the second, and neither is above the third.
_PROJECTED_SIZES = 1e4, 1e5, 1e8
_MOSTLY = 0.8
_ABOUT_THE_MAP = r"\b(x|y|xy|coordinates?|coords?|eastings?|northings?|horizontal|positions?|locations?)\b"
_ABOUT_THE_VERTICAL = r"\b(z|depths?|elevations?|heights?|tvd|tvdss|vertical|tops?|picks?|values?|thickness)\b"
_ABOUT_EVERYTHING = r"^(all )?(the )?((length )?units?|lengths|distances|measurements|data|everything)\b|^(all )?in$"


def best(table: Table, meaning: Meaning, advice: str = CHOOSE_COLUMN, excluded: Sequence[int] = ()) -> int | None:
    """The column of numbers that most surely has this meaning. Two that are equally sure are an error."""
    found = [
        column for column in table.matching(meaning) if column not in excluded and _may_hold_numbers(table, column)
    ]
    filled = [column for column in found if table.cells[column].notna().any()] or found
    ranks = [meaning.rank(table.heading(column).words) for column in filled]
    return _only_one(table, [c for c, rank in zip(filled, ranks, strict=True) if rank == ranks[0]], meaning, advice)


def _may_hold_numbers(table: Table, column: int) -> bool:
    """A heading of one word is believed, so that a bad cell under it is reported."""
    return " " not in table.heading(column).words or table.is_numeric(column)


def _only_one(table: Table, rivals: list[int], meaning: Meaning, advice: str) -> int | None:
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
    raise InputError(f"{table}: {meaning.label} could be any of {table.listed(rivals)}; {advice}")


def required(table: Table, meaning: Meaning, advice: str = "") -> int:
    column = best(table, meaning, advice or "rename the others")
    if column is None:
        raise table.lacks(meaning.label, advice)
    return column


def coordinates(table: Table, xy: Sequence[str] | None = None, values: int = 1) -> tuple[int, int]:
    """The columns of x and y. Without a header, `values` is how many more columns of numbers are expected."""
    if xy is not None:
        if isinstance(xy, str) or len(xy) != 2:
            raise InputError(f"xy must name two columns, not {xy!r}")
        return table.named(xy[0]), table.named(xy[1])
    return _named_coordinates(table) if table.headings else _unnamed_coordinates(table, values)


def _named_coordinates(table: Table) -> tuple[int, int]:
    """The surest pair of headings that go together, and a projected pair before one in degrees."""
    pairs = []
    for rank in range(len(names.X.ranks)):
        across, along = (_of_rank(table, meaning, rank) for meaning in (names.X, names.Y))
        if across and along:
            pairs.append((across, along))
    if not pairs:
        x = required(table, names.X, CHOOSE_XY)
        y = required(table, names.Y, CHOOSE_XY)
        if x == y or _is_geographic(table, x, names.X) != _is_geographic(table, y, names.Y):
            raise InputError(f"{table}: {table.listed([x, y])} are not a pair of coordinates; {CHOOSE_XY}")
        return x, y
    if len(pairs) > 1 and table.shapes is None:
        projected = [
            (xs, ys)
            for xs, ys in pairs
            if table.is_numeric(xs[0]) and not could_be_degrees(_opening(table, xs[0]), _opening(table, ys[0]))
        ]
        pairs = projected or pairs
    x, y = (
        _only_one(table, rivals, axis, CHOOSE_XY) or 0
        for rivals, axis in zip(pairs[0], (names.X, names.Y), strict=True)
    )
    return x, y


def geographic_pair(table: Table) -> tuple[int, int] | None:
    """The columns that are named as longitude and latitude, if there are both."""
    across, along = (_of_rank(table, axis, names.GEOGRAPHIC_RANK) for axis in (names.X, names.Y))
    if not (across and along):
        return None
    return _only_one(table, across, names.X, CHOOSE_XY) or 0, _only_one(table, along, names.Y, CHOOSE_XY) or 0


def _of_rank(table: Table, meaning: Meaning, rank: int) -> list[int]:
    found = [column for column in table.matching(meaning) if meaning.rank(table.heading(column).words) == rank]
    return [column for column in found if _may_hold_numbers(table, column) and table.cells[column].notna().any()]


def _is_geographic(table: Table, column: int, axis: Meaning) -> bool:
    return axis.rank(table.heading(column).words) == names.GEOGRAPHIC_RANK


def _opening(table: Table, column: int) -> Host:
    """The first numbers of a column, by which to judge it."""
    values = without_nulls(table.rows(np.arange(len(table)) < SAMPLE).numbers(column))
    return values[np.isfinite(values)]


def is_whole(table: Table, column: int) -> bool:
    return not (_opening(table, column) % 1).any()


def is_counter(table: Table, column: int) -> bool:
    """Whether the column numbers the rows or the lines: whole numbers that mostly stay or go up by one."""
    steps = np.diff(_opening(table, column))
    return bool(is_whole(table, column) and steps.size > 1 and steps.any() and np.isin(steps, (0, 1)).mean() > _MOSTLY)


def numeric_columns(table: Table) -> list[int]:
    return [column for column in range(table.width) if table.is_numeric(column)]


def _unnamed_coordinates(table: Table, values: int) -> tuple[int, int]:
    """The first two columns of numbers, unless those number the wells, the lines or the seismic traces."""
    numeric = numeric_columns(table)
    if len(numeric) < 2:
        raise InputError(f"{table} has no header, and no two columns of numbers to take as x and y")
    doubt = InputError(f"{table} has no header, and its first columns do not look like x and y; {CHOOSE_XY}")
    sizes = {column: np.median(np.abs(np.r_[_opening(table, column), 0])) for column in numeric}
    least, large, most = _PROJECTED_SIZES
    if len(numeric) <= 2 + values:
        if numeric[2:] and sizes[numeric[0]] < least and min(sizes[numeric[1]], sizes[numeric[2]]) > large:
            raise doubt
        return numeric[0], numeric[1]
    projected = [
        (x, y)
        for x, y in pairwise(numeric)
        if min(sizes[x], sizes[y]) > least and large < max(sizes[x], sizes[y]) < most
    ]
    if projected:
        x, y = projected[0]
        if projected[1:] and projected[1][0] == y and is_whole(table, x) and not is_whole(table, projected[1][1]):
            x, y = projected[1]  # a long well number came first
        before = [column for column in numeric if column < x]
        if len(before) > 1 or all(is_whole(table, column) for column in before) or not values:
            return x, y
        raise doubt
    first, second, third = numeric[:3]
    is_cut_at_decimals = table.separator == "," and all(is_whole(table, column) for column in numeric)
    if len(numeric) > 5 and (is_cut_at_decimals or (is_whole(table, first) and max(sizes.values()) < 1000)):
        raise InputError(
            f"{table} has no header, and its numbers may be cut at decimal commas or between the thousands; if they "
            f"are not, {CHOOSE_XY}"
        )
    if is_counter(table, first) and not is_counter(table, second):
        if values and _opening(table, first).size > np.unique(_opening(table, first)).size:
            raise doubt  # the number of a line, or the x of a lattice
        return second, third
    if values and is_whole(table, first) and not is_whole(table, second) and not is_whole(table, third):
        raise doubt
    return first, second


def value_column(table: Table, x: int, y: int, column: str | None = None) -> int:
    """The column that holds the values of a surface."""
    if column:
        return table.named(column)
    if not table.headings:
        return _unnamed_values(table, x, y)
    value = best(table, names.VALUE)
    of_the_well = table.matching(names.OF_THE_WELL)
    if value is not None and value not in (x, y):
        words = table.heading(value).words
        written = table.heading(value).written
        beside = of_the_well + table.matching(names.BELOW_RIG)
        if names.ELEVATION.fits(words) and beside:
            warn(
                f"{table}: {written!r} is taken for the picks, but beside {table.listed(beside)} it may be the "
                f"rig's; {CHOOSE_COLUMN}"
            )
        elif names.BELOW_RIG.fits(words):
            warn(
                f"{table}: {written!r} is usually measured from the rig, and a map needs depths below sea level (TVDSS)"
            )
        return value

    others = (names.X, names.Y, names.STD, names.NAME, names.OF_THE_WELL, names.BOOKKEEPING)
    spare = [k for k in numeric_columns(table) if k not in (x, y) and table.heading(k).written]
    candidates = [k for k in spare if not any(meaning.fits(table.heading(k).words) for meaning in others)]
    if not candidates and of_the_well:
        raise InputError(
            f"{table} has no vertical depth such as TVDSS, only {table.listed(of_the_well)}; to map that all the "
            f"same, {CHOOSE_COLUMN}"
        )
    if not candidates:
        raise InputError(f"{table} has no column of values beside x and y" + f"; {CHOOSE_COLUMN}" * bool(spare))
    if len(candidates) > 1:
        raise InputError(f"{table}: the values could be any of {table.listed(candidates)}; {CHOOSE_COLUMN}")
    return candidates[0]


def _unnamed_values(table: Table, x: int, y: int) -> int:
    """The first column of numbers after x and y, unless it looks like the number of a line or a trace."""
    spare = [column for column in numeric_columns(table) if column not in (x, y)]
    candidates = [column for column in spare if column > max(x, y)] or spare
    if not candidates:
        raise InputError(f"{table} has no column of values beside x and y")
    first, *later = candidates
    if first < max(x, y) and (later or is_counter(table, first)):
        raise InputError(f"{table} has no header, and no column of values after x and y; {CHOOSE_COLUMN}")
    if later and is_whole(table, first):
        is_inline = len(later) > 1 and is_whole(table, later[0]) and not all(is_whole(table, k) for k in later)
        is_constant = len(table) > 2 and np.unique(_opening(table, first)).size == 1
        if is_inline or is_constant or is_counter(table, first):
            raise InputError(
                f"{table} has no header, and column {first + 1} may number the lines rather than hold the values; "
                f"{CHOOSE_COLUMN}"
            )
    return first


def map_unit(table: Table, x: int, y: int) -> str:
    """The unit of x: from its heading, from a comment, or degrees if it is a longitude."""
    own = table.heading(x).unit or table.heading(y).unit
    if own:
        return units.DEGREES if units.is_degrees(own) else own
    if _is_geographic(table, x, names.X) and could_be_degrees(_opening(table, x), _opening(table, y)):
        return units.DEGREES
    stated = _stated(table, _ABOUT_THE_MAP, units.is_length) or _stated(table, _ABOUT_THE_MAP, units.is_degrees)
    general = _stated(table, _ABOUT_EVERYTHING, units.is_length)
    if not stated and general and units.ratio(general, "m", "") != 1:
        warn(
            f"{table}: a comment gives the unit {general}, which is not applied to x and y; if it should be, "
            f"write x ({general})"
        )
    return units.DEGREES if units.is_degrees(stated) else stated


def value_unit(table: Table, column: int) -> str:
    """The unit of a depth, a height or a gravity anomaly: from its heading, or else from a comment."""
    heading = table.heading(column)
    if heading.unit:
        return heading.unit
    if any(meaning.fits(heading.words) for meaning in (names.BOUGUER, names.FREE_AIR, names.GRAVITY)):
        return gravity_unit(table, column)
    if in_a_column := _unit_in_a_column(table):
        return in_a_column
    own = _stated(table, rf"\b{re.escape(heading.words)}s?\b", units.is_unit) if heading.words else ""
    if own or names.TIME.fits(heading.words):
        return own
    return _stated(table, _ABOUT_THE_VERTICAL, units.is_length) or _stated(table, _ABOUT_EVERYTHING, units.is_length)


def _unit_in_a_column(table: Table) -> str:
    """Tables from databases may give the unit of their depths in every row."""
    column = table.find(names.UNIT)
    found = [] if column is None else [unit for unit in table.text(column).unique() if units.is_length(unit)]
    if len({units.ratio(unit, "m", "") for unit in found}) > 1:
        raise InputError(f"{table}: its rows are in both {' and '.join(found)}; convert them to one unit")
    return found[0] if found else ""


def gravity_unit(table: Table, column: int) -> str:
    heading = table.heading(column)
    own = _stated(table, rf"\b{re.escape(heading.words)}\b", units.is_gravity) if heading.words else ""
    return heading.unit or own or _stated(table, r"^(?!.*\b(std|errors?|noise|accuracy|drift)\b)", units.is_gravity)


def _stated(table: Table, subject: str, is_of_the_kind: Callable[[str], bool]) -> str:
    """The unit that the comments give for a subject."""
    found = [unit for words, unit in table.stated_units if re.search(subject, words) and is_of_the_kind(unit)]
    sizes = {(units.LENGTH | units.GRAVITY).get(unit.casefold()) for unit in found}
    if len(sizes) > 1:
        raise InputError(
            f"{table}: its comments give both {' and '.join(dict.fromkeys(found))}; put the unit in the heading"
        )
    return found[0] if found else ""


def described(table: Table, column: int, unit: str) -> str:
    """A column, for the line that says what was read."""
    heading = table.heading(column)
    name = repr(heading.written) if table.headings else heading.written
    return f"{name} in {unit}" if unit else name

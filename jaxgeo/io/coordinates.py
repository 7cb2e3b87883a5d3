"""Which columns of a table are x and y."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from jaxgeo.errors import InputError
from jaxgeo.geometry.frames import could_be_degrees
from jaxgeo.io import angles
from jaxgeo.io.columns import is_counter, is_whole, may_hold_numbers, numeric_columns, only_one, opening
from jaxgeo.io.table import Table

CHOOSE_XY = "choose the coordinates with --xy X/Y, or with xy = [..., ...] in a project"

# Projected coordinates are both above the first size, one is above the second, and neither is above the third.
_PROJECTED_SIZES = 1e4, 1e5, 1e8


def coordinates(table: Table, xy: Sequence[str] | None = None, values: int = 1) -> tuple[int, int]:
    """The columns of x and y. Without a header, `values` is how many more columns of numbers are expected."""
    if xy is not None:
        if isinstance(xy, str) or len(xy) != 2:
            raise InputError(f"xy must name two columns, not {xy!r}")
        return table.named(xy[0]), table.named(xy[1])
    return _named_coordinates(table) if table.headings else _unnamed_coordinates(table, values)


def _named_coordinates(table: Table) -> tuple[int, int]:
    """The surest pair of headings that go together, and a projected pair before one in degrees."""
    across = _ranked(table, "x", "easting", "e", "longitude")
    along = _ranked(table, "y", "northing", "n", "latitude")
    pairs = [(xs, ys) for xs, ys in zip(across, along, strict=True) if xs and ys]
    if not pairs:
        xs, ys = (next(filter(None, ranks), []) for ranks in (across, along))
        if not (xs and ys):
            raise table.lacks("y" if xs else "x", CHOOSE_XY)
        if xs is across[-1] or ys is along[-1]:
            raise InputError(f"{table}: {table.listed([xs[0], ys[0]])} are not a pair of coordinates; {CHOOSE_XY}")
        pairs = [(xs, ys)]
    if len(pairs) > 1 and table.shapes is None:
        pairs = [(xs, ys) for xs, ys in pairs if _are_projected(table, xs[0], ys[0])] or pairs
    return _pair(table, *pairs[0])


def geographic_pair(table: Table) -> tuple[int, int] | None:
    """The columns that are named as longitude and latitude, if there are both."""
    across, along = (_usable(table, table.matching(axis)) for axis in ("longitude", "latitude"))
    return _pair(table, across, along) if across and along else None


def _ranked(table: Table, letter: str, word: str, initial: str, angle: str) -> list[list[int]]:
    """The columns that may be one coordinate, in groups from the surest to the least sure."""
    groups = table.headed(letter), table.headed(word), table.matching(letter, word)
    return [_usable(table, group) for group in (*groups, table.matching(initial), table.matching(angle))]


def _usable(table: Table, found: list[int]) -> list[int]:
    """Without those that are empty, or that hold only a hemisphere, or the minutes or the seconds of an angle."""

    def is_usable(column: int) -> bool:
        has_places = may_hold_numbers(table, column) or angles.has_angles(table, column)
        return has_places and table.cells[column].notna().any() and not angles.is_part(table, column)

    return list(filter(is_usable, found))


def _are_projected(table: Table, x: int, y: int) -> bool:
    is_numeric = table.is_numeric(x) and table.heading(x).quantity != "longitude"
    return is_numeric and not could_be_degrees(opening(table, x), opening(table, y))


def _pair(table: Table, across: list[int], along: list[int]) -> tuple[int, int]:
    return only_one(table, across, "x", CHOOSE_XY) or 0, only_one(table, along, "y", CHOOSE_XY) or 0


def _unnamed_coordinates(table: Table, values: int) -> tuple[int, int]:
    """The first two columns of numbers, unless those number the wells, the lines or the seismic traces."""
    numeric = numeric_columns(table)
    if len(numeric) < 2:
        raise InputError(f"{table} has no header, and no two columns of numbers to take as x and y")
    doubt = InputError(f"{table} has no header, and its first columns do not look like x and y; {CHOOSE_XY}")
    sizes = {column: np.median(np.abs(np.r_[opening(table, column), 0])) for column in numeric}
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
        if values and opening(table, first).size > np.unique(opening(table, first)).size:
            raise doubt  # the number of a line, or the x of a lattice
        return second, third
    if values and is_whole(table, first) and not is_whole(table, second) and not is_whole(table, third):
        raise doubt
    return first, second

"""Parting the rows of a table into the lines that they draw."""

import numpy as np
import pandas as pd

from jaxgeo._arrays import Host
from jaxgeo.errors import count, warn
from jaxgeo.io import columns
from jaxgeo.io.places import Places
from jaxgeo.io.table import Table
from jaxgeo.io.vocabulary import FAULTS, NAMES, NUMERIC

_ODD_POINTS = 0.1  # the share of a file's lines that may be single points
_RING_CORNERS = 3  # the fewest distinct points that enclose anything


def part_into_traces(table: Table, places: Places, value: int | None, is_contour: bool) -> tuple[list[Host], list[int]]:
    """The rows of each line, and the columns that name the lines.

    A line ends where its name or its segment changes, at a blank line or a row without a place, and where a ring
    closes. A contour also ends where its value changes.
    """
    rows = np.flatnonzero(np.isfinite(places.x))
    if table.shapes is not None:
        return _split(rows, _changes(table.shapes["part"].to_numpy()[rows])), []
    after_a_null = np.diff(rows, prepend=rows[0]) > 1
    skipped = np.diff(table.lines[rows], prepend=table.lines[rows[0]]) - 1
    commented = np.diff(np.searchsorted(sorted(table.comment_lines), table.lines[rows]), prepend=0)
    drawn = table.rows(np.isfinite(places.x))
    is_parted = bool(after_a_null.any() or (skipped > 0).any())
    taken = list(places.columns)
    if value is not None:
        taken.append(value)
    naming = _naming_columns(drawn, taken, is_parted)

    gaps = skipped > (commented if naming else 0)
    if len(rows) > 2 and gaps[1:].all():  # the whole file is double spaced
        gaps = skipped > skipped[1:].min()
    starts = after_a_null.copy()
    if value is not None and (is_contour or not naming):
        steps = _changes(drawn.numbers(value))
        starts |= steps & _makes_lines(steps) & (is_contour or not is_parted)
    if not naming:
        return _at_closures(_split(rows, starts | gaps), places), naming

    labels = _labels(drawn, naming)
    if not _makes_lines(_changes(labels)):  # the rows are sorted some other way, so gather each name's
        order = np.argsort(labels, kind="stable")
        return _split(rows[order], _changes(labels[order])), naming
    return _at_closures(_at_gaps(drawn, rows, starts | _changes(labels), gaps), places), naming


def _at_gaps(drawn: Table, rows: Host, starts: Host, gaps: Host) -> list[Host]:
    """Named lines, which begin at `starts`. One is parted at its gaps too, unless that would leave single points."""
    traces = []
    for own in _split(np.arange(len(rows)), starts):
        cuts = gaps[own] & (own > own[0])
        if cuts.any() and _makes_lines(cuts):
            warn(
                f"{drawn}, {drawn.place(own[cuts][0])}: a line goes on under the same name after a gap, and is "
                f"taken as {count(cuts.sum() + 1, 'trace')}"
            )
            traces += _split(rows[own], cuts)
        else:
            traces.append(rows[own])
    return traces


def _changes(values: Host) -> Host:
    """True where a value differs from the one before."""
    return np.r_[False, values[1:] != values[:-1]]


def _split(rows: Host, starts: Host) -> list[Host]:
    return np.split(rows, np.flatnonzero(starts[1:]) + 1)


def _makes_lines(starts: Host) -> bool:
    """Whether cutting at these rows leaves pieces of two points or more, but for an odd one among many."""
    lengths = np.diff(np.r_[0, np.flatnonzero(starts[1:]) + 1, len(starts)])
    return bool((lengths < 2).mean() < _ODD_POINTS)


def _labels(table: Table, naming: list[int]) -> Host:
    """A number for each combination of names. A blank repeats the name above it."""
    texts = pd.DataFrame({column: table.labels(column) for column in naming})
    return texts.mask(texts == "").ffill().fillna("").groupby(naming, sort=False).ngroup().to_numpy()


def _naming_columns(table: Table, taken: list[int], is_parted: bool) -> list[int]:
    """Those with a usual heading that do not just number the vertices, or else a spare one that holds names."""
    named = [column for column in table.headed(*NAMES) if column not in taken]
    grouping = [column for column in named if 2 * len(set(_labels(table, [column]))) <= len(table)]
    if grouping:
        refining = [column for column in grouping[1:] if _makes_lines(_changes(_labels(table, [grouping[0], column])))]
        return [grouping[0], *refining]
    if named and table.heading(named[0]).quantity in FAULTS:
        return named[:1]
    candidates = {}
    for column in range(table.width):
        if column in taken or table.heading(column).quantity in (*NUMERIC, "kind", "crs"):
            continue
        could_be_heights = not table.headings and table.is_numeric(column) and column > max(taken[:2])
        if could_be_heights and (is_parted or not columns.is_whole(table, column)):
            continue
        steps = _changes(_labels(table, [column]))
        if steps.any() and _makes_lines(steps):
            candidates[column] = steps.sum()
    return sorted(candidates, key=lambda column: candidates[column])[:1]


def _at_closures(traces: list[Host], places: Places) -> list[Host]:
    """Part rings that follow one another with nothing between them."""
    points = places.x + 1j * places.y
    parted = []
    for rows in traces:
        parted += _rings(rows, points) or [rows]
    return parted


def _rings(rows: Host, points: Host) -> list[Host]:
    """The rings that these rows draw one after another, or none if that is not all that they do."""
    rings: list[Host] = []
    while rows.size and not (rings and points[rows[-1]] == points[rings[0][0]]):  # one ring may touch itself
        returns = np.flatnonzero(points[rows[_RING_CORNERS:]] == points[rows[0]]) + _RING_CORNERS
        if not returns.size or np.unique(points[rows[: returns[0]]]).size < _RING_CORNERS:
            return []
        rings.append(rows[: returns[0] + 1])
        rows = rows[returns[0] + 1 :]
    return [] if rows.size else rings

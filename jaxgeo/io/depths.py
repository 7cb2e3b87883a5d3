"""Which column of a table holds the picks, and the level that they count from.

A well's depths are measured down from its rig or from the ground, and a map needs them below sea level:

    depth below sea level = depth below a level − the height of that level
"""

from dataclasses import dataclass, replace

import numpy as np

from jaxgeo import units
from jaxgeo._arrays import Host
from jaxgeo.errors import InputError
from jaxgeo.io import columns
from jaxgeo.io.columns import CHOOSE_COLUMN, is_counter, is_whole, numeric_columns, opening, typical
from jaxgeo.io.headings import UNKNOWN, direction_of
from jaxgeo.io.places import Places
from jaxgeo.io.table import Table
from jaxgeo.io.vocabulary import ACROSS, ALONG, BOOKKEEPING, HORIZONS, NAMES

Datum = float | str | None  # the height of the level that depths count from, or the column that has it

CHOOSE_DATUM = (
    "give the height of the level that they count from, as a column or as a number such as 0 for sea level, with "
    "--datum, or with datum = ... beside the file in a project"
)
_OWNERS = "ground", "rig", "sea floor", "geoid", "instrument"  # a height of one of these is no pick
_LEVELS = {"rig": "the rig (KB)", "ground": "the ground", "sea floor": "the sea floor", UNKNOWN: "an unknown level"}
_SAME = 0.5  # in the table's unit: two columns that agree to this hold one quantity


@dataclass(frozen=True, eq=False)
class Values:
    """Those of a surface at each row of a table."""

    values: Host
    name: str
    unit: str
    column: int
    described: str
    positive: str | None = None  # if the other columns show it
    datum: str = ""  # in words, the level that they still count from, unless that is sea level


def value_name(table: Table, column: int) -> str:
    return (table.heading(column).name if table.headings else "") or "z"


def as_written(table: Table, places: Places, column: int) -> Values:
    unit = columns.unit_of(table, column, places.vertical_unit)
    described = columns.described(table, column, unit)
    return Values(table.values(column), value_name(table, column), unit, column, described)


def below_sea_level(table: Table, places: Places, column: str | None, datum: Datum) -> Values:
    """The picks, less the height of the level that they count from wherever the table gives that."""
    chosen = value_column(table, places, column)
    found = as_written(table, places, chosen)
    if datum is not None:
        return _less(table, places, found, table.named(datum) if isinstance(datum, str) else float(datum))
    heading = table.heading(chosen)
    if heading.quantity in ("z", "elevation") and not column:
        _check_no_well_head(table, chosen)
    counts_from = _datum_of(table, chosen)
    is_depth = heading.quantity in ("md", "tvd", "depth", "top", "") or (heading.quantity == "z" and counts_from)
    if not is_depth or counts_from == "sea level":
        return found

    heads = [one for one in _heights(table) if one != chosen]
    for other in [] if column else heads:
        if sign := _sign_if_the_pick(table, other, chosen, counts_from):
            return replace(as_written(table, places, other), positive=sign)
    heads = [one for one in heads if not _is_a_copy(table, one, chosen)]
    level = _level(table, chosen, counts_from, heads)
    if level is not None:
        return _less(table, places, found, level)
    counts_from = counts_from or ("rig" if heading.quantity in ("md", "tvd") else "")
    return replace(found, datum=_LEVELS.get(counts_from, counts_from))


def check_for_a_model(table: Table, places: Places, found: Values, is_chosen: bool) -> None:
    """Refuse values that a map could show, but that are not surely depths below sea level or heights above it."""
    heading = table.heading(found.column)
    if heading.quantity in ("time", "thickness") or units.size(found.unit, units.TIME):
        raise InputError(
            f"{table}: {found.described} holds times or thicknesses, and picks are depths; give times as a [[survey]] "
            f'with kind = "times", or if the table has depths, {CHOOSE_COLUMN}'
        )
    if found.datum:
        raise InputError(
            f"{table}: {found.described} counts from {found.datum}, whose height the table lacks; {CHOOSE_DATUM}"
        )
    if heading.quantity == "elevation" and not heading.has("top", "base", "subsea") and not is_chosen:
        unknown = [k for k in table.matching("", *HORIZONS) if table.is_numeric(k) and k not in places.columns]
        _refuse_well_head(table, found.column, [k for k in unknown if not is_counter(table, k)])


def value_column(table: Table, places: Places, column: str | None = None) -> int:
    """The column that holds the values of a surface."""
    if column:
        return table.named(column)
    if not table.headings:
        return _unnamed_values(table, *places.columns)
    value = named_values(table)
    if value is not None and value not in places.columns:
        return value

    of_the_well = [*table.matching("md"), *_owned_by(table, "rig")]
    spare = [k for k in numeric_columns(table) if k not in places.columns and table.heading(k).written]
    others = (*ACROSS, *ALONG, *NAMES, *BOOKKEEPING, "hemisphere")
    candidates = [k for k in spare if k not in of_the_well and table.heading(k).quantity not in others]
    levels = [*_owned_by(table, "ground"), *table.matching("water depth")]
    if of_the_well or set(candidates) - set(levels):
        candidates = [k for k in candidates if k not in levels]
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


def named_values(table: Table) -> int | None:
    """The column whose heading most surely means the values of a surface, if any does."""
    depths = [k for k in table.matching("tvd", "depth") if not table.heading(k).has("sensor")]
    stated = [k for k in depths if table.heading(k).has("tvd", "depth") or not table.heading(k).rest]
    heights = _heights(table)
    subsea = [k for k in stated if table.heading(k).datum == "sea level"]
    subsea += [k for k in heights if table.heading(k).has("subsea")]
    ranks = [
        subsea,
        table.matching("tvd"),
        table.headed("depth"),
        stated,
        table.headed("z"),
        table.headed("elevation"),
        heights,
        depths,
        table.headed("value"),
        table.matching("thickness"),
        [k for k in table.matching("time") if table.heading(k).has("one way", "two way")],
        table.headed("contour"),
    ]
    return columns.surest(table, ranks, "the depth")


def _heights(table: Table) -> list[int]:
    """The columns of heights that do not say whose they are."""
    return [k for k in table.matching("z", "elevation") if not table.heading(k).has(*_OWNERS)]


def _owned_by(table: Table, level: str) -> list[int]:
    """The columns with the height of this level. One that holds names, as of the rigs, is none."""
    found = [k for k in table.matching("elevation", "z") if table.heading(k).has(level)]
    found = [k for k in found if table.is_numeric(k) or table.text(k).str.match(r"[-+]?\d").mean() > 1 / 2]
    return found + [k for k in table.headed("datum") if level == "rig" and table.is_numeric(k)]


def _datum_of(table: Table, column: int) -> str:
    heading = table.heading(column)
    return heading.datum or columns.stated_datum(table, "tvd", "depth", *["z"] * (heading.quantity == "z"))


def _check_no_well_head(table: Table, column: int) -> None:
    """A height beside a formation's top, or beside a depth along the hole, may be that of the well's head."""
    heading = table.heading(column)
    if heading.has("top", "base", "subsea"):
        return
    beside = table.matching("top") + (table.matching("md") if heading.quantity == "elevation" else [])
    beside += [k for k in table.matching("") if table.heading(k).has("base")]
    _refuse_well_head(table, column, beside)


def _refuse_well_head(table: Table, column: int, beside: list[int]) -> None:
    beside = [k for k in beside if table.is_numeric(k) and not _sign_if_the_pick(table, column, k, "rig")]
    if beside := [k for k in beside if not _is_a_copy(table, column, k)]:
        raise InputError(
            f"{table}: {table.listed([column])} may be the height of the well's head, and {table.listed(beside)} the "
            f"pick; {CHOOSE_COLUMN}"
        )


def _is_a_copy(table: Table, height: int, depth: int) -> bool:
    """Whether a column of heights holds the depths again, or nothing at all."""
    if not table.is_numeric(height):
        return True
    heights, depths = table.values(height), table.values(depth)
    return not np.nan_to_num(heights).any() or not (np.abs(np.abs(heights) - np.abs(depths)) > _SAME).any()


def _sign_if_the_pick(table: Table, height: int, depth: int, counts_from: str) -> str | None:
    """Which way a column beside the depths is positive, if it holds the picks' own heights and not the wells'.

    A pick's height and its depth add up to the well's height. That varies less than the pick's, and is seldom far
    below sea level.
    """
    if _is_a_copy(table, height, depth) or counts_from == "sea floor":
        return None
    if table.heading(height).has("top", "base"):
        return direction_of(table.heading(height).name)
    pairs = np.c_[table.values(height), table.values(depth)]
    heights, depths = pairs[np.isfinite(pairs).all(axis=1)].T
    if not heights.size:
        return None
    if np.std(heights + depths) < np.std(heights) / 2 or np.median(heights) < -np.median(np.abs(depths)) / 2:
        return "up"
    is_subsea = table.heading(height).quantity == "z" and np.std(heights - depths) < np.std(heights) / 4
    return "down" if is_subsea else None


def _level(table: Table, depth: int, counts_from: str, heads: list[int]) -> int | None:
    """The column with the height of what the depths count from. None if the table has no such height."""
    quantity = table.heading(depth).quantity
    rigs, grounds = _owned_by(table, "rig"), _owned_by(table, "ground")
    if counts_from == "sea floor":
        found = [*table.matching("water depth"), *_owned_by(table, "sea floor")]
    elif counts_from:
        found = {"rig": rigs, "ground": grounds}.get(counts_from, [])
    else:
        found = rigs or grounds if quantity in ("md", "tvd") else sorted({*rigs, *grounds})
    is_from_the_well = counts_from in ("rig", "ground") or (not counts_from and quantity in ("md", "tvd"))
    if not found and is_from_the_well and not (rigs or grounds):
        found = [k for k in heads if table.heading(k).quantity == "elevation"]
    if len(found) == 1 and (counts_from or quantity in ("md", "tvd", "depth")):
        return found[0]
    if doubtful := found or heads:
        raise InputError(
            f"{table}: {table.listed([depth])} may count from {table.listed(doubtful)}, or from sea level; "
            f"{CHOOSE_DATUM}"
        )
    return None


def _less(table: Table, places: Places, depths: Values, level: float | int) -> Values:
    """`level` is a height as a float, or the number of a column. One that states no unit is in that of the depths."""
    sign = -1 if direction_of(depths.name) == "up" else 1
    if isinstance(level, float):
        heights, unit = np.full(len(table), level), depths.unit
        described = f"{level:g}"
    else:
        unit = depths.unit or columns.unit_of(table, level, places.vertical_unit)
        heights = _height(table, level, unit)
        described = table.listed([level])
        grounds = [k for k in _owned_by(table, "ground") if k != level] if table.heading(level).has("rig") else []
        if grounds and typical(heights - _height(table, grounds[0], unit)) < 0:  # so it is the rig's above the ground
            heights = heights + _height(table, grounds[0], unit)
            described += f" and {table.listed(grounds[:1])}"
        elif table.heading(level).datum == "ground":
            raise InputError(
                f"{table}: {described} is a height above the ground, and not above sea level; {CHOOSE_DATUM}"
            )
    if not np.nan_to_num(heights).any():
        return depths
    if typical(sign * depths.values) < 0:
        raise InputError(f"{table}: {table.listed([depths.column])} is negative, and so no depth below {described}")
    described = f"{table.listed([depths.column])} less {described}" + f", in {unit}" * bool(unit)
    return Values(sign * depths.values - heights, "depth", unit, depths.column, described)


def _height(table: Table, column: int, unit: str) -> Host:
    heading = table.heading(column)
    heights = table.values(column) * units.ratio(columns.unit_of(table, column), unit, f"{table}: {heading.name}")
    return -np.abs(heights) if heading.quantity == "water depth" else heights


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
        is_constant = len(table) > 2 and np.unique(opening(table, first)).size == 1
        if is_inline or is_constant or is_counter(table, first):
            raise InputError(
                f"{table} has no header, and column {first + 1} may number the lines rather than hold the values; "
                f"{CHOOSE_COLUMN}"
            )
    return first

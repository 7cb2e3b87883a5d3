"""The height of each station's sensor above sea level, from whichever columns give it.

height = the ground's height + the clearance,   or an ellipsoidal height − the geoid's,   or −the sensor's depth
"""

from dataclasses import dataclass

import numpy as np

from jaxgeo import units
from jaxgeo._arrays import Host
from jaxgeo.errors import InputError
from jaxgeo.io import columns
from jaxgeo.io.columns import typical
from jaxgeo.io.depths import value_name
from jaxgeo.io.headings import downward
from jaxgeo.io.places import Places
from jaxgeo.io.table import Table

Elevation = float | str | None  # one height for all, the column that has them, or None if the headings are to tell

CHOOSE_ELEVATION = (
    "name the column of the sensor's heights above sea level, or give one number for all, with --elevation or with "
    "elevation = ... in [gravity] or [[survey]]"
)
_TRIPOD = 3.0  # metres: no meter stands higher above its mark


@dataclass(frozen=True, eq=False)
class Heights:
    """In metres above sea level, at each row of a table."""

    sensor: Host
    described: list[str]
    column: int | None = None
    ground: Host | None = None  # beneath the sensor, if the table gives it apart
    is_airborne: bool = False  # whether the headings say so


def sensor_heights(
    table: Table, places: Places, elevation: Elevation, positive: str | None = None, value: int | None = None
) -> Heights:
    """`value` is the column of what was measured, and `positive` the sign of heights whose heading does not tell."""
    rows = _Columns(table, places)
    if elevation is not None and not isinstance(elevation, str):
        return Heights(np.full(len(table), elevation, float), [], ground=rows.ground())
    if elevation is not None:
        column = table.named(elevation)
    else:
        column = rows.surest() if table.headings else _only_spare(table, places, value)
    heading = table.heading(column)
    is_a_level = heading.has("ground", "sea floor")
    is_among_heights = len(table.matching("elevation", "z")) > 1
    sense = positive or places.positive or ("up" if elevation or is_a_level or is_among_heights else None)
    heights = -downward(value_name(table, column), sense, str(table)) * rows.metres(column)
    described = columns.described(table, column, rows.unit(column))
    ground = None if is_a_level else rows.ground()
    datum = heading.datum if elevation else rows.datum(column)

    if datum == "ground":
        if ground is None:
            raise InputError(
                f"{table}: {described} is a clearance above the ground, and no column such as DEM has the ground's "
                "height; add one, or over the sea head this one 'elevation'"
            )
        heights = ground + heights
        described += f" plus {table.listed(rows.grounds[:1])}"
    elif datum == "ellipsoid" and rows.geoids:
        heights = heights - rows.metres(rows.geoids[0])
        described += f" less {table.listed(rows.geoids[:1])}"
    elif datum not in ("", "sea level") and not elevation:
        raise InputError(f"{table}: {described} does not count from sea level; {CHOOSE_ELEVATION}")
    if ground is None and rows.clearances:
        ground = heights - rows.metres(rows.clearances[0])
    is_airborne = datum == "ground" or heading.has("airborne") or bool(rows.clearances)
    return Heights(heights, [f"heights from {described}"], column, ground, is_airborne)


def spare_columns(table: Table, places: Places, *taken: int | None) -> list[int]:
    return [k for k in columns.numeric_columns(table) if k > max(places.columns) and k not in taken]


def _only_spare(table: Table, places: Places, value: int | None) -> int:
    spare = spare_columns(table, places, value)
    if len(spare) != 1:
        raise table.lacks("elevation", CHOOSE_ELEVATION)
    return spare[0]


class _Columns:
    """A table's columns of heights, by what they are the heights of."""

    def __init__(self, table: Table, places: Places) -> None:
        self.table = table
        self.places = places
        found = [k for k in table.matching("elevation", "z") if not table.heading(k).has("correction", "instrument")]
        self.geoids = [k for k in found if table.heading(k).has("geoid")]
        self.clearances = [k for k in found if table.heading(k).datum == "ground"]
        self.grounds = [k for k in found if table.heading(k).has("ground", "sea floor") and k not in self.clearances]
        self.grounds.sort(key=lambda k: table.heading(k).datum == "ellipsoid")
        self.others = [k for k in found if k not in (*self.geoids, *self.clearances, *self.grounds)]

    def unit(self, column: int) -> str:
        return columns.unit_of(self.table, column, self.places.vertical_unit) or self.places.vertical_unit

    def metres(self, column: int) -> Host:
        return columns.in_units(self.table, column, self.unit(column), units.LENGTH)

    def datum(self, column: int) -> str:
        """A comment speaks for a height only if the table has no other that it could mean."""
        stated = columns.stated_datum(self.table, "elevation") if [column] == self.others + self.clearances else ""
        return self.table.heading(column).datum or stated

    def ground(self) -> Host | None:
        return self.metres(self.grounds[0]) if self.grounds and self.table.is_numeric(self.grounds[0]) else None

    def surest(self) -> int:
        """The column that is the sensor's height, or its clearance or its depth."""
        table = self.table
        others = self._without_tripods()
        headings = {k: table.heading(k) for k in others}
        carried = [
            k for k, heading in headings.items() if heading.has("airborne", "sensor") and heading.datum != "sea floor"
        ]
        if self.clearances:  # an aircraft, whose other heights are its own if they come from GPS or are altitudes
            carried += [k for k, heading in headings.items() if heading.has("gps", "altitude") and k not in carried]
        above_sea = [k for k in others if headings[k].datum == "sea level"]
        towed = [k for k in table.matching("depth") if table.heading(k).has("sensor")]
        ranks = [
            towed,
            [k for k in carried if k in above_sea],
            [k for k in carried if headings[k].datum != "ellipsoid" or self.geoids],
            self.clearances if self.grounds or carried else [],
            above_sea,
            [k for k in others if headings[k].datum != "ellipsoid"],
            others,
            self.clearances,
            [k for k in self.grounds if not table.heading(k).has("dem")],
        ]
        column = columns.surest(table, ranks, "the height", CHOOSE_ELEVATION)
        depths = table.matching("depth", "tvd", "water depth")
        if column is None and depths:
            raise InputError(
                f"{table} has no heights, and {table.listed(depths)} may be the depth of the water under a ship or "
                f"that of the sensor; {CHOOSE_ELEVATION}, which for a ship is 0"
            )
        if column is None:
            raise table.lacks("elevation", CHOOSE_ELEVATION)
        if column in others:
            self._check(column, column in carried)
        return column

    def _without_tripods(self) -> list[int]:
        """A 'height' of a few centimetres beside another is that of the meter above its mark."""

        def is_tripod(column: int) -> bool:
            if not (self.table.heading(column).has("height") and self.table.is_numeric(column)):
                return False
            heights = self.metres(column)
            return not ((heights < 0) | (heights > _TRIPOD)).any()

        return [k for k in self.others if not is_tripod(k)] or ([] if self.grounds else self.others)

    def _check(self, column: int, is_carried: bool) -> None:
        """Refuse a height that names no datum, if the other columns suggest that it is not above sea level."""
        table = self.table
        heading = table.heading(column)
        beside: list[int] = []
        doubt = ""
        if heading.has("altitude") and not heading.datum and (beside := table.matching("depth")):
            doubt = "the height of a towed sensor above the sea floor"
        elif not is_carried and (beside := self.clearances):
            doubt = "the ground's height or the aircraft's"
        elif (is_carried or heading.has("altitude")) and not self.datum(column) and not heading.has("gps"):
            beside = (self.grounds or [k for k in self._without_tripods() if k != column])[:1]
            is_beneath = beside and typical(self.metres(column) - self.metres(beside[0])) < 0
            if is_beneath or (beside and heading.has("height") and not self.clearances):
                doubt = "a height above the ground"
        if doubt:
            raise InputError(
                f"{table}: beside {table.listed(beside)}, {table.listed([column])} may be {doubt}; add AGL to the "
                f"heading of a clearance, or {CHOOSE_ELEVATION}"
            )

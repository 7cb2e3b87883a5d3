"""Which column of a survey's table is the anomaly, among its readings, its corrections and its transforms."""

import re

import numpy as np

from jaxgeo import units
from jaxgeo._arrays import Host
from jaxgeo.errors import InputError
from jaxgeo.gravity.prism import G
from jaxgeo.io import columns
from jaxgeo.io.columns import CHOOSE_COLUMN, typical
from jaxgeo.io.table import Table
from jaxgeo.io.vocabulary import ANOMALIES

ABSOLUTE_GRAVITY = 970_000.0, 986_000.0  # mGal: from an aircraft at 20 km over the equator to the floor of a polar sea
LARGEST_ANOMALY = 1000.0  # mGal; the earth's largest are near 700

_MAIN_FIELD = 20_000.0  # nT; it is stronger everywhere
_ROCKS = 1500.0, 3300.0  # kg/m³, at which anomalies are reduced
_NO_ANOMALY = "correction", "reading", "pole", "derivative", "base", "time", "index"
_SLAB_SPREAD = 0.05  # of its variation, by which rounding and curvature part a Bouguer correction from a slab's
# A density in a heading: 2.67, 2_67, 267 or 2670, but no year.
_DENSITY = re.compile(r"(?<![\d.])(?:[123][.,_p]\d\d?|[123]\d\d|(?:2(?=[1-9])|3)\d\d\d)(?![\d.])")


def gravity_column(table: Table, anomaly: str | None, heights: Host) -> int:
    """The `anomaly` that is asked for, before one that does not say what it is. None takes either."""
    bouguer = [k for k in _unprocessed(table, "bouguer") if not _is_the_slab(table, k, heights)]
    complete = [k for k in bouguer if table.heading(k).has("complete")]
    simple = [k for k in bouguer if table.heading(k).has("simple")]
    bare = [k for k in bouguer if k in table.headed("bouguer")]
    of_bouguer, of_free_air = [complete, bare + simple, bouguer], [_unprocessed(table, "free air")]
    wanted, other_kind = (of_free_air, of_bouguer) if anomaly == "free-air" else (of_bouguer, of_free_air)
    unnamed = [k for k in _unprocessed(table, "gravity", "observed", "anomaly") if _could_be_an_anomaly(table, k)]
    ranks = [[k for k in table.headed(one) if k in unnamed] for one in ("gravity", "observed", "anomaly")]
    ranks += [[k for k in unnamed if table.heading(k).has("anomaly")], unnamed]

    found = columns.surest(table, [*wanted, *ranks], "the anomaly")
    if found is not None:
        return found
    found = columns.surest(table, other_kind, "the anomaly")
    if found is not None and anomaly:
        raise InputError(
            f"{table} has {table.listed([found])}, but a {anomaly} anomaly is to be modelled; set anomaly to match it, "
            "or confirm it with column = ..."
        )
    if found is not None:
        return found
    if others := table.having(*ANOMALIES, "reading"):
        raise InputError(
            f"{table}: {table.listed(others)} holds absolute gravity, relative readings or a correction, and a model "
            f"needs an anomaly; `jaxgeo reduce` makes one, or if there is one, {CHOOSE_COLUMN}"
        )
    raise table.lacks("gravity", CHOOSE_COLUMN)


def observed_column(table: Table) -> int:
    """The absolute gravity that a reduction starts from."""
    advice = "choose its column with --column"
    if not table.headings:
        raise InputError(f"{table} has no header to tell gravity from heights; {advice}")
    found = [k for k in _unprocessed(table, "gravity", "observed") if not table.heading(k).has("anomaly")]
    column = columns.surest(table, [[k for k in found if table.heading(k).has("observed")], found], "gravity", advice)
    if column is None and (readings := table.having("reading")):
        raise InputError(f"{table}: {table.listed(readings)} holds relative readings; tie them to a base station first")
    if column is None:
        raise table.lacks("observed gravity", advice)
    return column


def magnetic_column(table: Table) -> int:
    """The total-field anomaly, with the main field taken out and nothing else done to it."""
    found = [k for k in _unprocessed(table, "magnetic", "anomaly", "observed") if not _is_the_total_field(table, k)]
    ranks = [[k for k in table.headed(one) if k in found] for one in ("magnetic", "observed")]
    ranks += [[k for k in found if table.heading(k).has("anomaly")], found]
    column = columns.surest(table, ranks, "the anomaly")
    others = table.having("magnetic", "pole", "derivative")
    if column is None and others:
        raise InputError(
            f"{table}: {table.listed(others)} holds the whole field, a correction, a reduction to the pole or a "
            f"derivative, and a model needs the total-field anomaly; if there is one, {CHOOSE_COLUMN}"
        )
    if column is None:
        raise table.lacks("magnetic", CHOOSE_COLUMN)
    return column


def gravity_unit(table: Table, column: int) -> str:
    """If nothing states it, the size of the table's absolute gravity may show that it is in gravity units."""
    if stated := columns.unit_of(table, column, known=units.GRAVITY):
        return stated
    low, high = np.divide(ABSOLUTE_GRAVITY, units.GRAVITY["gu"])
    unstated = [k for k in {column, *table.matching("gravity", "observed")} if not table.heading(k).unit]
    return (
        "µm/s²"
        if any(table.is_numeric(k) and low < typical(columns.opening(table, k)) < high for k in unstated)
        else ""
    )


def reduction_density(table: Table, column: int | None) -> float | None:
    """In kg/m³, that of a Bouguer anomaly: from its heading, from a column, or from a comment, if any of them tells."""
    heading = None if column is None else table.heading(column)
    if heading and heading.quantity == "bouguer" and (found := _density_in(heading.written)):
        return found
    for other in table.headed("density"):
        if table.is_numeric(other):
            values = np.unique(table.values(other))
            values = values[np.isfinite(values)]
            if values.size > 1 and table.heading(other).words != "density":  # a plain density may be the rock's
                raise InputError(f"{table}: {table.listed([other])} varies; reduce all the stations at one density")
            if values.size == 1:
                return _density_in(f"{values[0]:.4g}") or float(values[0])
    said = [text for text in table.comments if re.search(r"(?i)(bouguer|reduc|terrain).*(densit|g/c|kg/m)", text)]
    stated = {_density_in(text) for text in said} - {None}
    return stated.pop() if len(stated) == 1 else None


def _density_in(text: str) -> float | None:
    lightest, densest = _ROCKS
    found = _DENSITY.findall(text.rstrip("."))
    densities = {float(re.sub(r"\D", "", digits).ljust(4, "0")) for digits in found}
    densities = {density for density in densities if lightest <= density <= densest}
    return densities.pop() if len(densities) == 1 else None


def _unprocessed(table: Table, *quantities: str) -> list[int]:
    return [k for k in table.matching(*quantities) if not table.heading(k).has(*_NO_ANOMALY)]


def _could_be_an_anomaly(table: Table, column: int) -> bool:
    """Absolute gravity and a meter's readings are far larger."""
    if not table.is_numeric(column):
        return True  # its bad cells are reported when it is read
    scale = units.size(gravity_unit(table, column), units.GRAVITY) or 1.0
    return not abs(typical(table.values(column))) * scale > LARGEST_ANOMALY


def _is_the_total_field(table: Table, column: int) -> bool:
    if not table.is_numeric(column):
        return False
    scale = units.size(table.heading(column).unit, units.MAGNETIC) or 1.0
    return typical(table.values(column)) * scale > _MAIN_FIELD


def _is_the_slab(table: Table, column: int, heights: Host) -> bool:
    """Whether a column that is headed 'Bouguer' is the correction, which is in proportion to the heights."""
    if not table.is_numeric(column) or table.heading(column).has("complete", "simple"):
        return False
    scale = units.size(gravity_unit(table, column), units.GRAVITY) or 1.0
    field = np.abs(table.values(column)) * scale
    is_used = np.isfinite(field) & (heights > 0)
    if np.unique(heights[is_used]).size < 3:
        return False
    field, heights = field[is_used], heights[is_used]
    slope = np.median(field / heights)
    lightest, densest = _ROCKS
    is_in_proportion = np.std(field - slope * heights) < _SLAB_SPREAD * np.std(field)
    return bool(lightest <= slope / (2 * np.pi * G) <= densest and is_in_proportion)

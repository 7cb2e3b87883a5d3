"""Whether ground below sea level lies under water, and how deep the water is at each station."""

from dataclasses import dataclass

import numpy as np

from jaxgeo._arrays import Host
from jaxgeo.errors import InputError, count, remark, warn
from jaxgeo.reduction.terrain import DISAGREEMENT, Terrain

SEA_WATER = 1030.0  # kg/m³
CHOOSE_WATER = "say which with --water-density 1030 or --water-density 0, or give a column of water depths"

_LOWEST_LAND = -440.0  # metres: the shore of the Dead Sea
_NEGLIGIBLE = 1.0  # metres of water, which attract with 0.04 mGal


@dataclass(frozen=True, eq=False)
class Water:
    depths: Host  # at each station in metres, and 0 on land
    density: float  # of all that lies between the ground and sea level
    is_known: bool  # whether the user or the data say that it is there, or that it is not


def water_at(
    heights: Host,
    stated: Host | None,
    ground: Host | None,
    terrain: Terrain | None,
    airborne: bool,
    density: float | None,
) -> Water:
    """`stated` are the table's own water depths, and `ground` is the height of the solid surface, if it is known."""
    ground = heights if ground is None else ground
    if stated is not None:
        is_dry = not stated.any() and heights.min() < -_NEGLIGIBLE
        found = Water(stated, 0.0 if is_dry else SEA_WATER, bool(is_dry or stated.any()))
    else:
        highest = terrain.highest if terrain else ground
        is_ashore = (heights > 0) & (highest > 0) & (not airborne)  # though its cell of the DEM is sea
        depths = np.where(is_ashore, 0, np.maximum(-ground, 0))
        is_afloat = (not airborne) & ((heights - highest > DISAGREEMENT) | ((heights >= 0) & (highest < 0)))
        lowest = min(np.nanmin(dem.heights) for dem in terrain.dems) if terrain else ground.min()
        is_sea = lowest < _LOWEST_LAND or bool((is_afloat & (depths > _NEGLIGIBLE)).any())
        found = Water(depths, SEA_WATER, is_sea)
        is_told = (ground < _LOWEST_LAND) | (is_sea & (is_afloat | airborne))
        if density is None and (doubtful := (depths > _NEGLIGIBLE) & ~is_told).any():
            raise InputError(
                f"the ground lies below sea level at {count(doubtful.sum(), 'station')}, by up to "
                f"{depths[doubtful].max():.0f} m, and nothing tells dry land from the sea floor; {CHOOSE_WATER}"
            )
        if not heights.any() and not depths.any():
            warn("every height is 0 and no water depths are given, so the Bouguer anomaly is the free-air one")
    if density is not None:
        found = Water(found.depths * bool(density or stated is not None), float(density), True)
    if found.depths.any():
        remark(f"At sea are {count(np.count_nonzero(found.depths), 'station')}, in water of {found.density:g} kg/m³")
    return found

"""Several horizons gridded together, so that they never cross."""

import itertools
from collections.abc import Callable, Mapping
from typing import Any

import xarray as xr

from jaxgeo.errors import InputError, check_fraction
from jaxgeo.geometry.faults import Faults
from jaxgeo.geometry.grid import Grid
from jaxgeo.geometry.points import Picks
from jaxgeo.gridding.interpolation import report_misses
from jaxgeo.surfaces.merging import cut_and_check, merge, usable
from jaxgeo.surfaces.validation import choose
from jaxgeo.variational import Surface, minimize


def interpolate_stack(
    picks: Mapping[str, Picks],
    grid: Grid,
    faults: Faults | Mapping[str, Faults] | None = None,
    *,
    min_thickness: Any = 0.0,
    conformity: float = 0.5,
    terms: Callable[[dict[str, Surface]], Any] | None = None,
) -> xr.Dataset:
    """Grid several horizons together, so that they do not cross and each fills the gaps of its neighbours.

    Parameters
    ----------
    picks : mapping of str to Picks
        Two or more horizons by name, in order of growing value: from the top down, for depths.
    grid : Grid
    faults : Faults, or a mapping of names to Faults, optional
        They may differ by horizon.
    min_thickness : number or map, default 0
        Each horizon lies at least this far beyond the last, in the units of the values.
    conformity : float, default 0.5
        From 0 to below 1: the part of the roughness that is charged on thicknesses, and not on the horizons.
    terms : callable, optional
        A function from the unknown surfaces, by name, to further terms.

    Returns
    -------
    xarray.Dataset
        One grid for each horizon.
    """
    if len(picks) < 2 or check_fraction("conformity", conformity) > 0.999:
        raise InputError("a stack needs two horizons or more, and a conformity below 1")
    kept, surfaces, variances = {}, {}, []
    for name, given in picks.items():
        own = faults.get(name) if isinstance(faults, Mapping) else faults
        cuts = cut_and_check(grid, own)
        kept[name] = merge(cuts, usable(cuts, given))
        choice = choose(grid, own, kept[name], {})
        surfaces[name] = Surface(grid, own, tension=choice.tension, coupling=choice.coupling)
        variances += [choice.variance] if kept[name].std.any() else []
    every: list[Any] = [
        ((1 - conformity) * one.roughness(kept[name]), one.through(kept[name])) for name, one in surfaces.items()
    ]
    for (above, upper), (below, lower) in itertools.pairwise(surfaces.items()):
        if kept[above].value.min() > kept[below].value.max():
            raise InputError(f"every pick of {above!r} exceeds those of {below!r}; list horizons by growing value")
        broken, other = sorted((upper, lower), key=lambda one: -one.basis.cuts.cells.sum())
        every += [(lower - upper).at_least(min_thickness), conformity * broken.roughness(guide=other)]
    solution = minimize(every, terms(surfaces) if terms else [], variance=min(variances, default=1.0))
    found = xr.Dataset({name: solution[surface] for name, surface in surfaces.items()})
    for name, surface in surfaces.items():
        report_misses(surface.basis.cuts, kept[name], found[name].values, overshoot=False)
    return found

"""What an unknown top must obey, checked for contradictions before any gravity is computed."""

import dataclasses
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from jaxgeo._arrays import Host
from jaxgeo.errors import InputError
from jaxgeo.geometry.faults import Cuts
from jaxgeo.geometry.points import Picks
from jaxgeo.geometry.sampling import sampling
from jaxgeo.inversion.unknown import UnknownTop
from jaxgeo.model.checks import checked, density_of, depths, where
from jaxgeo.model.layers import Layer, Model
from jaxgeo.surfaces.interpolation import cut_and_check
from jaxgeo.surfaces.merging import merge, place, usable


@dataclass(frozen=True, eq=False)
class Constraints:
    model: Model  # checked, with a placeholder for the unknown top
    name: str
    unknown: UnknownTop
    cuts: Cuts
    picks: Picks | None
    deeper_than: Picks | None
    start: Host | None
    lower: Host  # the least depth at each node; where the top is fixed it equals `upper`
    upper: Host  # infinite where nothing limits it

    @property
    def fixed(self) -> Host:
        """The nodes that the mask of free cells holds."""
        return (self.lower == self.upper) & (self.unknown.free is not None)

    def gap(self) -> float:
        """The mean distance from a free node to the nearest pick or fixed node."""
        nodes = np.stack(np.meshgrid(self.model.grid.x, self.model.grid.y), axis=-1)
        known = np.r_[nodes[self.fixed], np.c_[self.picks.x, self.picks.y] if self.picks else np.empty((0, 2))]
        return float(KDTree(known).query(nodes[~self.fixed])[0].mean())


def constraints(model: Model) -> Constraints:
    wanted = [layer for layer in model.layers if isinstance(layer.top, UnknownTop)]
    if len(wanted) != 1:
        raise InputError(f"exactly one top must be unknown, but {len(wanted) or 'none'} {'are' if wanted else 'is'}")
    name, unknown, grid = wanted[0].name, wanted[0].top, model.grid
    index = model.index(name)
    if index == 0:
        raise InputError(f"the top of {name!r} is the ground and cannot be unknown; put a layer above it")
    rest = checked(dataclasses.replace(model, layers=[layer for layer in model.layers if layer is not wanted[0]]))
    if name in rest.names:
        raise InputError(f"two layers or bodies are named {name!r}")
    placeholder = Layer(name, rest.layers[index - 1].top, density_of(grid, wanted[0]))
    model = dataclasses.replace(rest, layers=(*rest.layers[:index], placeholder, *rest.layers[index:]), crossing=None)
    above, below = model.layers[index - 1], model.layers[index + 1 : index + 2]

    floors = {f"the top of {above.name!r}": above.top}
    ceilings = {f"the top of {layer.name!r}": layer.top for layer in below}
    for limits, key, blank in ((floors, "min_depth", -np.inf), (ceilings, "max_depth", np.inf)):
        if getattr(unknown, key) is not None:
            limits[key] = depths(grid, getattr(unknown, key), f"{key} of {name!r}", blank)
    for shallow, least in floors.items():
        for deep, most in ceilings.items():
            both_limits = (shallow, deep) == ("min_depth", "max_depth")
            if (least > most).all() or (both_limits and (least > most).any()):
                spot = f" ({least:g} > {most:g})" if least.ndim == most.ndim == 0 else where(grid, least > most)
                raise InputError(
                    f"{name!r} has no room: {shallow} is deeper than {deep}{spot}; "
                    "are they swapped? Depths are positive down"
                )
    # Where a limit reaches past a neighbour, the neighbour wins: tops never cross.
    top, bottom = np.broadcast_to(above.top, grid.shape), below[0].top if below else np.inf
    lower = np.clip(floors.get("min_depth", -np.inf), top, bottom)
    upper = np.clip(ceilings.get("max_depth", np.inf), top, bottom)

    start = None if unknown.start is None else _start(model, name, unknown, lower, upper)
    if unknown.free is not None:
        if start is None:
            raise InputError(f"{name!r} has a mask of free cells, so it needs a start to hold in the others")
        free = np.nan_to_num(grid.take(unknown.free, f"the free mask of {name!r}")) != 0
        held = np.clip(start, top, bottom)
        lower, upper = np.where(free, lower, held), np.where(free, upper, held)
    if not (lower < upper).any():
        raise InputError(f"the top of {name!r} is not free to move at any node")

    cuts = cut_and_check(grid, unknown.faults)
    picks = unknown.picks and merge(cuts, usable(cuts, unknown.picks))
    deeper = unknown.deeper_than and usable(cuts, unknown.deeper_than, "deeper_than well")
    found = Constraints(model, name, unknown, cuts, picks, deeper, start, lower, upper)
    return dataclasses.replace(
        found, picks=_reachable(found, picks, False), deeper_than=_reachable(found, deeper, True)
    )


def _start(model: Model, name: str, unknown: UnknownTop, lower: Host, upper: Host) -> Host:
    start = np.broadcast_to(depths(model.grid, unknown.start, f"the start of {name!r}"), model.grid.shape)
    if (start < lower).all() or (start > upper).all():
        raise InputError(
            f"the start of {name!r} ({start.min():g} to {start.max():g} m) is outside its limits everywhere; "
            "depths are positive down"
        )
    return start


def _reachable(known: Constraints, picks: Picks | None, deeper: bool) -> Picks | None:
    """Move picks that the limits rule out to the nearest depth allowed. The misses are reported afterwards."""
    if picks is None:
        return None
    nodes, shares = sampling(known.cuts, picks.x, picks.y)
    limits = known.lower.ravel()[nodes], np.minimum(known.upper, 1e9).ravel()[nodes]
    least, most = (np.sum(shares * np.where(shares > 0, *pair), axis=1) for pair in (limits, limits[::-1]))
    above = picks.value < least - 1
    if not deeper and (above | (picks.value > most + 1)).all() and known.unknown.free is None:
        limit = f"above the least depth there, {least[0]:g}" if above[0] else f"below the greatest, {most[0]:g}"
        raise InputError(
            f"every pick of {known.name!r} is outside its limits: the first, {picks.value[0]:g} m at "
            f"{place(picks, 0)}, is {limit}; depths are positive down"
        )
    return Picks(picks.x, picks.y, np.clip(picks.value, least, most), picks.std)

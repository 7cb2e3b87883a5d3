"""Unknown densities and other properties as corrections to their starts (Matusevich 1988, section 5.4)."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from jaxgeo._arrays import Host
from jaxgeo.errors import InputError
from jaxgeo.geometry.grid import Grid
from jaxgeo.inversion.unknowns.kinds import UnknownProperty
from jaxgeo.model.checks import checked_property
from jaxgeo.model.density import DepthLaw, as_law, density_at
from jaxgeo.model.layers import Slot
from jaxgeo.model.properties import PROPERTIES

_STEP = 0.5  # a law is continuous, so a correction changes from this far above an interval's end to this far below
_EVERY_DEPTH = -1e5, 1e5  # metres
_ROUNDING = 1e-6  # steps by which a start may pass its limits


@dataclass(frozen=True, eq=False)
class Correction:
    """One unknown property. Its limits are those of the correction, in the `step` of the property."""

    slot: Slot
    unknown: UnknownProperty
    start: Any
    pattern: Host  # [knots, numbers]: which knots of `start` each number is added to; no numbers for a map
    lower: Host  # of the numbers, or of the map
    upper: Host

    @classmethod
    def of(cls, grid: Grid, slot: Slot, unknown: UnknownProperty) -> "Correction":
        given = unknown.start, unknown.min, unknown.max
        start, least, most = (checked_property(grid, slot, value) for value in given)
        step = PROPERTIES[slot.part].step
        knots = [knot for law in (start, least, most) if isinstance(law, DepthLaw) for knot in law.depth]

        def room(top: float, base: float) -> tuple[Host, Host]:
            probes = [np.clip(depth, top, base) for depth in (*knots, *_EVERY_DEPTH)]
            under, over = (
                np.broadcast_arrays(*(density_at(limit, z) - density_at(start, z) for z in probes))
                for limit in (least, most)
            )
            return np.max(under, axis=0) / step, np.min(over, axis=0) / step

        if unknown.smooth:
            lower, upper = (np.broadcast_to(limit, grid.shape) for limit in room(*_EVERY_DEPTH))
        else:
            spans = zip(start.depth, start.depth, strict=True) if unknown.each_knot else None
            rooms = [room(*ends) for ends in spans or pairwise(unknown.intervals or _EVERY_DEPTH)]
            lower, upper = np.array([(under.max(), over.min()) for under, over in rooms]).T
        if lower.max() > _ROUNDING or upper.min() < -_ROUNDING or not (lower < upper).any():
            raise InputError(f"{slot} needs min <= start <= max everywhere, with some room between min and max")
        pattern = np.ones((len(as_law(start).depth), 0 if unknown.smooth else 1))
        if unknown.each_knot:
            pattern = np.eye(len(pattern))
        if unknown.intervals:
            start, pattern = _by_intervals(slot, start, np.asarray(unknown.intervals, float))
        return cls(slot, unknown, start, pattern, np.minimum(lower, 0), np.maximum(upper, 0))

    def extremes(self) -> DepthLaw:
        """A law that spans every value this property can take."""
        values = as_law(self.start).value
        step = PROPERTIES[self.slot.part].step
        least = min(map(np.min, values)) + step * self.lower.min()
        most = max(map(np.max, values)) + step * self.upper.max()
        return DepthLaw(_EVERY_DEPTH, (max(least, 0), most))


def _by_intervals(slot: Slot, start: Any, edges: Host) -> tuple[DepthLaw, Host]:
    own = start.depth if isinstance(start, DepthLaw) else ()
    if any(np.ndim(knot) for knot in own):
        raise InputError(f"{slot} is corrected by intervals, so the depths in its start must be numbers, not maps")
    apart = [float(knot) for knot in own if np.abs(edges - knot).min() > 2 * _STEP]
    knots = np.sort(np.r_[apart, edges - _STEP, edges + _STEP])
    pattern = (knots[:, None] > edges[:-1]) & (knots[:, None] < edges[1:])
    return DepthLaw(tuple(knots), tuple(density_at(start, knot) for knot in knots)), 1.0 * pattern

"""Warnings about a gridded surface and its picks."""

import math

import numpy as np

from jaxgeo._arrays import Host
from jaxgeo.errors import count, warn
from jaxgeo.geometry.faults import Cuts
from jaxgeo.geometry.grid import Grid
from jaxgeo.geometry.points import Picks
from jaxgeo.geometry.sampling import sample
from jaxgeo.geometry.support import Support
from jaxgeo.surfaces.choice import Choice
from jaxgeo.surfaces.merging import place

_HONOURED = 1e-3  # of the range of the picks: an exact one that is missed by more is reported
_ROUNDING = 1e-6  # of the size of the values, which is allowed besides: the range is zero if all picks are alike


def report_misses(cuts: Cuts, picks: Picks, surface: Host, overshoot: bool) -> None:
    """Warn of exact picks that are missed and, with `overshoot`, of a surface far beyond their range."""
    miss = np.abs(picks.value - sample(cuts, surface, picks.x, picks.y)) * (picks.std == 0)
    allowed = _HONOURED * np.ptp(picks.value) + _ROUNDING * np.abs(picks.value).max()
    if miss.max() > allowed:
        warn(
            f"could not honour {count(np.count_nonzero(miss > allowed), 'exact pick')}; the worst is missed by "
            f"{miss.max():.4g}, at {place(picks, int(miss.argmax()))}. A smaller spacing leaves more room between picks"
        )
    beyond = max(surface.max() - picks.value.max(), picks.value.min() - surface.min())
    if overshoot and beyond > np.ptp(picks.value) > 0:
        warn(
            f"the surface runs from {surface.min():.5g} to {surface.max():.5g}, far beyond the picks' range of "
            f"{picks.value.min():.5g} to {picks.value.max():.5g}; look for bad picks, or use more tension"
        )


def report_doubts(grid: Grid, picks: Picks, astray: Host, choice: Choice) -> None:
    """Warn of picks beside faults that are set aside, or are trusted less."""
    cell = math.sqrt(grid.dx * grid.dy)
    if astray.any():
        warn(
            f"set aside {count(astray.sum(), 'pick')} within {choice.stray_zone * cell:.3g} of a fault that seem to "
            f"lie on its face or its wrong side, the first at {place(picks, int(astray.argmax()))}; they are listed "
            "as suspects. To keep every pick, give the tension or the coupling"
        )
    if choice.fault_zone:
        warn(
            f"picks within {choice.fault_zone * cell:.3g} of a fault disagree with those further off, so they are "
            "fitted closely but not exactly. To honour them, give the tension or the coupling"
        )


def report_empty_blocks(supported: Support, grid: Grid) -> None:
    """Warn of fault blocks that hold no pick."""
    if supported.empty:
        nodes, x, y = supported.empty[0]
        share = sum(size for size, _, _ in supported.empty) / grid.size
        warn(
            f"no picks in {count(len(supported.empty), 'fault block')} ({100 * share:.2g}% of the map), filled from "
            f"the blocks around; the largest has {count(nodes, 'node')}, at ({x:.10g}, {y:.10g})"
        )

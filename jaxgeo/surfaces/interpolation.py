"""Gridding a faulted horizon from its picks."""

from dataclasses import dataclass

import jax
import numpy as np
import xarray as xr

from jaxgeo._arrays import Host
from jaxgeo.errors import check_fraction, check_positive, count, warn
from jaxgeo.geometry.faults import Cuts, Faults, cut
from jaxgeo.geometry.grid import Grid
from jaxgeo.geometry.points import Picks
from jaxgeo.geometry.sampling import sample
from jaxgeo.solvers.cg import Convergence, Status
from jaxgeo.surfaces.merging import merge, place, usable
from jaxgeo.surfaces.misfit import PickMisfit
from jaxgeo.surfaces.roughness import Roughness
from jaxgeo.surfaces.solver import solve
from jaxgeo.surfaces.support import Support, support
from jaxgeo.surfaces.validation import choose


@dataclass(frozen=True, eq=False)
class Interpolation:
    """What `interpolate` found."""

    surface: xr.DataArray
    tension: float
    coupling: float
    blind_error: float | None  # mean absolute leave-one-out error, if cross-validation ran
    residuals: Host  # each given pick less the surface there; NaN for picks that were left out
    convergence: Convergence


def interpolate(
    picks: Picks,
    grid: Grid | None = None,
    faults: Faults | None = None,
    *,
    tension: float | None = None,
    coupling: float | None = None,
    tolerance: float = 1e-4,
) -> Interpolation:
    """The smoothest surface through `picks` that is free to break at `faults`, computed in float64.

    `tension` and `coupling` are as in `roughness`, and come from cross-validation unless given. The grid
    defaults to one that holds the picks. Whatever makes the result less than it seems raises a `DataWarning`.
    """
    tension = None if tension is None else check_fraction("tension", tension)
    coupling = None if coupling is None else check_fraction("coupling", coupling)
    tolerance, grid = check_positive("tolerance", tolerance), grid or Grid.around(picks.x, picks.y)
    cuts = cut_and_check(grid, faults)
    kept = merge(cuts, usable(cuts, picks))
    held = support(cuts, kept)
    _report_empty_blocks(held, grid)
    with jax.enable_x64():
        choice = choose(grid, faults, kept, tension, coupling)
        misfit = PickMisfit.of(cuts, kept, variance=choice.variance).padded()
        energy = Roughness.of(cuts, held, choice.tension, choice.coupling) + misfit
        surface, convergence = jax.device_get(solve(energy, tolerance=tolerance))
    if not convergence.converged:
        warn(
            f"the solver stopped unconverged ({Status(int(convergence.status)).name.lower().replace('_', ' ')}) after "
            f"{convergence.iterations} iterations; a little tension or coupling, or a larger spacing, would help it"
        )
    report_missed(cuts, kept, surface, 1e-3 * np.ptp(kept.value) + 1e-9 * np.abs(kept.value).max())
    if max(surface.max() - kept.value.max(), kept.value.min() - surface.min()) > np.ptp(kept.value) > 0:
        warn(
            f"the surface runs from {surface.min():.5g} to {surface.max():.5g}, far beyond the picks' range of "
            f"{kept.value.min():.5g} to {kept.value.max():.5g}; look for bad picks, or use more tension"
        )
    residuals = picks.value - sample(cuts, surface, picks.x, picks.y)
    return Interpolation(grid.label(surface), choice.tension, choice.coupling, choice.error, residuals, convergence)


def cut_and_check(grid: Grid, faults: Faults | None) -> Cuts:
    cuts = cut(grid, faults)
    if faults and not cuts.cells.any():
        warn("no fault crosses the grid; are the faults in the same coordinates?")
    return cuts


def report_missed(cuts: Cuts, picks: Picks, surface: Host, allowed: float) -> None:
    """Warn of exact picks that the surface misses by more than `allowed`."""
    miss = np.abs(picks.value - sample(cuts, surface, picks.x, picks.y)) * (picks.std == 0)
    if miss.max() > allowed:
        warn(
            f"could not honour {count(np.count_nonzero(miss > allowed), 'exact pick')}; the worst is missed by "
            f"{miss.max():.4g}, at {place(picks, int(miss.argmax()))}. A smaller spacing leaves more room between picks"
        )


def _report_empty_blocks(held: Support, grid: Grid) -> None:
    if held.empty:
        nodes, x, y = held.empty[0]
        share = sum(size for size, _, _ in held.empty) / grid.size
        warn(
            f"no picks in {count(len(held.empty), 'fault block')} ({100 * share:.2g}% of the map), filled from the "
            f"blocks around; the largest has {count(nodes, 'node')}, at ({x:.10g}, {y:.10g})"
        )

"""Choosing tension and coupling by leave-one-out cross-validation.

Each trial is a direct solve, which gives every leave-one-out error at once. To keep it small it is made on
a coarse multigrid level, which still holds the fine grid's faults and energy, and on a few tiles of the map
when there are many picks.
"""

import dataclasses
import math
from dataclasses import dataclass

import numpy as np
import shapely
from scipy import sparse
from scipy.spatial import KDTree

from jaxgeo._arrays import Host
from jaxgeo.geometry.faults import Faults, cut
from jaxgeo.geometry.grid import Grid
from jaxgeo.geometry.points import Picks
from jaxgeo.geometry.sampling import sampling
from jaxgeo.solvers import banded
from jaxgeo.solvers.multigrid import galerkin, hierarchy
from jaxgeo.solvers.sparse import Matrix, rows_matrix
from jaxgeo.surfaces.roughness import FILL, Roughness
from jaxgeo.surfaces.support import support

TILE_PICKS, TILES = 600, 4
COUPLINGS = (0.0, 1e-5, 1e-4, 0.001, 0.003, 0.01, 0.03, 0.1, 0.3)
TENSION_REACHES = (8, 4, 2, 1, 0.5, 0.25, 0.125)  # in pick spacings: the length beyond which tension rules


@dataclass(frozen=True)
class Choice:
    tension: float
    coupling: float
    variance: float = 1.0  # of the surface's curvature, where picks have standard deviations
    error: float | None = None  # mean absolute leave-one-out error
    calibrated: float | None = None  # the variance at which four in five of those errors lie from P10 to P90


def choose(
    grid: Grid,
    faults: Faults | None,
    picks: Picks,
    tension: float | None,
    coupling: float | None,
    calibrate: bool = False,
) -> Choice:
    """Fill in whichever of tension and coupling is None, by descent over a ladder of values."""
    coupling = 0.0 if coupling is None and not faults else coupling
    settled = tension is not None and coupling is not None and not picks.std.any() and not calibrate
    if settled or len(picks) < 4 or np.ptp(picks.value) == 0:
        return Choice(tension or 0.0, coupling or 0.0, float(np.var(picks.value) + picks.std.max() ** 2) or 1.0)

    tiles = [_Tile(grid, faults, part) for part in _parts(picks, faults)]
    spacing = float(np.median([tile.spacing for tile in tiles]))
    ladder = [0.0, *(float(f"{1 / (1 + (spacing * reach) ** 2):.1g}") for reach in TENSION_REACHES)]
    tensions = sorted({min(value, 0.9) for value in ladder}) if tension is None else [tension]
    couplings = COUPLINGS if coupling is None else (coupling,)
    tried: dict[tuple[int, int], Choice] = {}

    def error(rungs: tuple[int, int]) -> float:
        if not (0 <= rungs[0] < len(tensions) and 0 <= rungs[1] < len(couplings)):
            return math.inf
        if rungs not in tried:
            guess = next(reversed(tried.values())).variance if tried else float(np.var(picks.value)) / spacing**2
            tried[rungs] = _trial(tiles, tensions[rungs[0]], couplings[rungs[1]], guess)
        return tried[rungs].error or 0.0

    def descend(best: tuple[int, int]) -> tuple[int, int]:
        before = None
        while best != before:
            before = best
            for up, right in ((0, 1), (0, -1), (1, 0), (-1, 0)):
                while error(step := (best[0] + up, best[1] + right)) < error(best):
                    best = step
        return best

    best = descend((len(tensions) // 2, len(couplings) // 3))
    best = descend(min((0, 0), best, key=error))  # clean steps in a smooth surface are a valley of their own
    return tried[best]


def blind_errors(grid: Grid, faults: Faults | None, picks: Picks, choice: Choice, ignored: Host) -> Host:
    """Each pick less the surface through the others, tile by tile. The `ignored` picks hardly count for the rest."""
    errors, points = np.full(len(picks), np.nan), np.c_[picks.x, picks.y]
    doubted = Picks(
        picks.x, picks.y, picks.value, np.where(ignored, 1e3 * math.sqrt(choice.variance) * max(grid.shape), picks.std)
    )
    tree = KDTree(points)
    for own in _halved(picks):
        around = np.union1d(own, tree.query(points[own], min(30, len(picks)))[1])
        tile = _Tile(grid, faults, doubted[around])
        found = np.full(around.size, np.nan)
        found[tile.seen] = tile.leave_one_out(choice.tension, choice.coupling, choice.variance)[0]
        errors[own] = found[np.searchsorted(around, own)]
    return errors


def _trial(tiles: list["_Tile"], tension: float, coupling: float, variance: float) -> Choice:
    """With uncertain picks, the variance is first brought to its most likely value (MacKay 1992)."""
    std = np.concatenate([tile.picks.std for tile in tiles])
    for _ in range(12):
        fits = [tile.leave_one_out(tension, coupling, variance) for tile in tiles]
        errors, energy, freedom = np.sum([(np.abs(misses).sum(), *rest) for misses, _, *rest in fits], axis=0)
        if not std.any():
            break
        previous, variance = variance, max(energy / max(freedom - len(tiles), 0.5), 1e-12 * std.max() ** 2)
        if abs(math.log(variance / previous)) < 0.1:
            break
    scores = np.concatenate([np.abs(misses) / deviations for misses, deviations, *_ in fits])
    calibrated = variance if std.any() else (np.quantile(scores, 0.8) / 1.2816) ** 2
    return Choice(tension, coupling, float(variance), float(errors / std.size), float(calibrated))


def _halved(picks: Picks) -> list[Host]:
    """Halve the picks across their longer side until few enough."""
    parts = [np.arange(len(picks))]
    while len(parts[0]) > TILE_PICKS:
        orders = (part[np.argsort(max(picks.x[part], picks.y[part], key=np.ptp), kind="stable")] for part in parts)
        parts = [half for order in orders for half in np.array_split(order, 2)]
    return parts


def _parts(picks: Picks, faults: Faults | None) -> list[Picks]:
    """A few tiles, faulted ones first."""
    parts = [picks[part] for part in _halved(picks)]
    traces = shapely.MultiLineString(list(faults.lines) if faults else None)
    faulted = [traces.intersects(shapely.MultiPoint(np.c_[part.x, part.y]).envelope) for part in parts]
    order = np.lexsort((np.random.default_rng(0).random(len(parts)), np.logical_not(faulted)))
    return [parts[k] for k in order[:TILES]]


class _Tile:
    """The roughness and picks of part of the map, on a level with a few unknowns for each pick."""

    def __init__(self, grid: Grid, faults: Faults | None, picks: Picks) -> None:
        u, v = grid.locate(picks.x, picks.y)
        self.spacing = math.sqrt((np.ptp(u) + 1) * (np.ptp(v) + 1) / len(picks))
        margin = 3 + 2 * self.spacing
        first = np.maximum([u.min() - margin, v.min() - margin], 0).astype(int)
        last = np.minimum([u.max() + margin, v.max() + margin], [grid.nx - 1, grid.ny - 1]).astype(int)
        cuts = cut(grid.window(first[0], last[0], first[1], last[1]), faults)
        nodes, shares = sampling(cuts, picks.x, picks.y)
        self.seen = seen = shares.any(axis=1)
        self.picks, rows = picks[seen], rows_matrix(nodes[seen], shares[seen], cuts.grid.size)

        # The Hessian is bilinear in tension and coupling, so its four corners give all the rest.
        rough = Roughness.of(cuts, support(cuts, self.picks), 0, 0)
        lattice = rough.lattice()
        corners = [
            dataclasses.replace(rough, tension=tension, coupling=coupling).matrix()
            for tension in (0.0, 1.0)
            for coupling in ((0.0, 1.0) if cuts.cells.any() else (0.0,))
        ]
        coarser = hierarchy(lattice, max(3000, 10 * len(picks)), math.inf)
        for _, prolongation in coarser:
            corners, rows = [galerkin(corner, prolongation) for corner in corners], rows @ prolongation
        lattice, self.cell = coarser[-1][0] if coarser else lattice, 2 ** len(coarser)

        row, column = np.divmod(lattice.sites, lattice.shape[1])
        order = np.lexsort((column, row) if lattice.shape[0] > lattice.shape[1] else (row, column))
        self.corners, self.rows = [corner[order][:, order] for corner in corners], rows[:, order].tocsr()
        self.jitter = np.where(order < lattice.regular, 1e-11, 1e-8)  # small split pieces repeat one another

    def leave_one_out(self, tension: float, coupling: float, variance: float) -> tuple[Host, Host, float, float]:
        """The errors, their deviations at unit variance, the surface's roughness, and its degrees of freedom."""
        coupling = max(coupling, FILL)  # a block whose only pick is left out is filled from its neighbours
        shares = np.outer([1 - tension, tension], [1 - coupling, coupling] if len(self.corners) == 4 else [1])
        prior: Matrix = sum(share * corner for share, corner in zip(shares.ravel(), self.corners, strict=True))
        prior = prior + sparse.diags_array(self.jitter * prior.diagonal() + 1e-14)
        detail = _unresolved(tension, self.cell)
        weights = 1 / (self.picks.std**2 / variance + detail)
        values = self.picks.value - self.picks.value.mean()
        fit = banded.fit(prior, self.rows, weights, values)
        residuals, spare = values - self.rows @ fit.x, np.maximum(1 - fit.leverages, 1e-12)
        errors = np.clip(residuals / spare, -2 * np.ptp(values), 2 * np.ptp(values))
        energy = fit.x @ (prior @ fit.x) + detail * np.sum((weights * residuals) ** 2)
        return errors, (weights * spare) ** -0.5, energy, np.sum(fit.leverages + detail * weights * spare)


def _unresolved(tension: float, cell: int) -> float:
    """The variance of the detail that the grid holds and a level with cells this wide does not."""
    k = np.geomspace(np.pi / cell, np.pi, 32)
    return 1e-3 + float(np.trapezoid(1 / ((1 - tension) * k**3 + tension * k), k)) / (2 * np.pi)

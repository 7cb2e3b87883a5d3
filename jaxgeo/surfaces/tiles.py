"""Parts of the map that are small enough to solve directly, again and again.

A tile is solved on a coarse multigrid level, which still holds the fine grid's faults and energy. The detail that the
level cannot hold counts as noise in the picks.
"""

import dataclasses
import functools
import math
import operator
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import shapely
from scipy import sparse
from scipy.spatial import KDTree

from jaxgeo._arrays import Host
from jaxgeo.geometry.faults import Faults, cut
from jaxgeo.geometry.folds import Folds, block_folds
from jaxgeo.geometry.grid import Grid
from jaxgeo.geometry.points import Picks
from jaxgeo.geometry.sampling import sampling
from jaxgeo.solvers import banded
from jaxgeo.solvers.multigrid import galerkin, hierarchy
from jaxgeo.solvers.sparse import Matrix, rows_matrix
from jaxgeo.surfaces.choice import BRIDGED_LEVELLING, Choice
from jaxgeo.surfaces.roughness import FILL, Roughness, across_grain
from jaxgeo.surfaces.support import Support, support

TILE_GAPS = 2600  # the largest area of a tile, in squared gaps: that of about 600 random picks
SITES = 3200  # of a tile's level, at most; its cells are then one to two gaps wide
SITES_FOR_A_PICK, FEWEST_SITES = 20, 1500  # a few picks need no more than this
MARGIN = 4  # gaps around a tile, whose picks are fitted but not scored
PROBES = 1500  # places from which the gaps are measured
HOLE = 4  # gaps from every pick, beyond which a place is off the survey; between lines the most is 3.4
FOLDS, FOLDS_OF_FEW, FEW = 5, 10, 150  # with few picks each counts for more, so fewer are hidden at once
LEAST_NOISE = 1e-3  # keeps the weights finite on a level that is the grid itself
IGNORED = 1e6  # in the units of `Choice.noise`: a pick with this variance hardly counts
STRAY = 3.0  # deviations from the surface of its own block, beyond which a pick beside a fault is astray


@dataclass(frozen=True, eq=False)
class Part:
    """Neighbouring picks."""

    members: Host
    probes: Host  # places spread over their convex hull, in cells
    gap: float  # the median distance from a probe to a pick
    area: float

    @classmethod
    def of(cls, points: Host, members: Host) -> "Part":
        own = points[members]
        hull = shapely.linestrings(own).convex_hull.buffer(0.5)
        corners = shapely.get_coordinates(hull)
        random = np.random.default_rng(0)
        fan = np.stack([corners[:-1], corners[1:]], axis=1) - corners[0]
        areas = np.abs(np.linalg.det(fan))
        shares = random.dirichlet(np.ones(3), PROBES)[:, :2, None]
        probes = corners[0] + np.sum(shares * fan[random.choice(areas.size, PROBES, p=areas / areas.sum())], axis=1)
        distances = KDTree(own, balanced_tree=False).query(probes)[0]
        gap = max(float(np.median(distances)), 0.5)
        return cls(members, probes[distances <= HOLE * gap], gap, hull.area)


def divided(grid: Grid, picks: Picks) -> list[Part]:
    """Halve the picks across their longer side until each part fits a tile."""
    points = grid.positions(picks.x, picks.y)
    waiting = [np.arange(len(picks))]
    parts = []
    while waiting:
        part = Part.of(points, waiting.pop())
        if part.area <= TILE_GAPS * max(part.gap, 1) ** 2 or part.members.size < 2 * FEW:
            parts.append(part)
        else:
            longer = max(points[part.members].T, key=np.ptp)
            waiting += np.array_split(part.members[np.argsort(longer, kind="stable")], 2)
    return parts


class Tile:
    """The roughness and the picks of one part of the map, and of a margin around it.

    Results are for the part's own picks, whose numbers among all picks are `members`.
    """

    def __init__(self, grid: Grid, faults: Faults | None, picks: Picks, part: Part) -> None:
        points = grid.positions(picks.x, picks.y)
        margin = 3 + MARGIN * part.gap
        first = np.maximum(points[part.members].min(axis=0) - margin, 0).astype(int)
        last = np.minimum(points[part.members].max(axis=0) + margin, [grid.nx - 1, grid.ny - 1]).astype(int)
        self._cuts = cuts = cut(grid.window(first[0], last[0], first[1], last[1]), faults)
        inside = np.flatnonzero(cuts.grid.contains(picks.x, picks.y))
        nodes, shares = sampling(cuts, picks.x[inside], picks.y[inside])
        seen = shares.any(axis=1)
        used = inside[seen]
        self._picks = picks[used]
        self._points = points[used] - first
        self._probes = part.probes - first
        self._own = np.isin(used, part.members)
        self._values = self._picks.value - self._picks.value.mean()
        self._distance = cuts.distance(self._points)
        self.members = used[self._own]
        self.gap = part.gap

        self._held = support(cuts, self._picks)
        self._rough = Roughness.of(cuts, Support(self._held.void, [], None), 0, 0)
        lattice = self._rough.lattice()
        coarser = hierarchy(lattice, int(np.clip(SITES_FOR_A_PICK * used.size, FEWEST_SITES, SITES)), math.inf)
        self._prolongations = [prolongation for _, prolongation in coarser]
        lattice = coarser[-1][0] if coarser else lattice
        row, column = np.divmod(lattice.sites, lattice.shape[1])
        self._order = np.lexsort((column, row) if lattice.shape[0] > lattice.shape[1] else (row, column))
        self._jitter = np.where(self._order < lattice.regular, 1e-11, 1e-8)  # small split pieces repeat one another
        self._rows = self._on_level(rows_matrix(nodes[seen], shares[seen], cuts.grid.size))
        self._matrices: dict[object, Matrix] = {}
        self._strays: dict[float, Host] = {}

    @functools.cached_property
    def folds(self) -> Folds:
        return block_folds(self._points, self._probes, FOLDS if len(self._picks) > FEW else FOLDS_OF_FEW)

    @property
    def labels(self) -> Host:
        """The fold of each of the part's own picks."""
        return self.folds.labels[self._own]

    def hidden_errors(self, choice: Choice) -> Iterator[Host]:
        """For each fold in turn, its picks less the surface through the rest."""
        hidden = self.folds.hidden()
        fits = banded.fit_each(self._prior(choice), self._rows, self._weights(choice) * ~hidden, self._values)
        for x, scored in zip(fits, hidden & self._own, strict=True):
            yield self._tamed(self._values - self._rows @ x)[scored]

    def hidden_scores(self, choice: Choice) -> tuple[Host, Host]:
        """The same errors by pick, and the deviations that the weights predict for them at a unit variance."""
        prior = self._prior(choice)
        weights = self._weights(choice)
        errors, variances = np.empty((2, weights.size))
        for hidden in self.folds.hidden():
            fit = banded.fit(prior, self._rows, weights * ~hidden, self._values)
            errors[hidden] = self._tamed(self._values - self._rows @ fit.x)[hidden]
            variances[hidden] = fit.variances[hidden]
        noise = self._picks.std**2 / choice.variance + self._unresolved(choice)
        return errors[self._own], np.sqrt(np.maximum(variances, 0) + noise)[self._own]

    def left_out(self, choice: Choice) -> Host:
        """Each pick less the surface through all the others."""
        weights = self._weights(choice)
        fit = banded.fit(self._prior(choice), self._rows, weights, self._values)
        spare = np.maximum(1 - weights * fit.variances, 1e-12)
        return self._tamed((self._values - self._rows @ fit.x) / spare)[self._own]

    def evidence(self, choice: Choice) -> tuple[float, float]:
        """The roughness of the fit and its degrees of freedom, whose ratio is the variance (MacKay 1992)."""
        prior = self._prior(choice)
        weights = self._weights(choice)
        fit = banded.fit(prior, self._rows, weights, self._values)
        leverages = weights * fit.variances
        detail = 1 / weights - self._picks.std**2 / choice.variance
        energy = fit.x @ (prior @ fit.x) + np.sum(detail * (weights * (self._values - self._rows @ fit.x)) ** 2)
        return float(energy), float(np.sum(leverages + detail * weights * np.maximum(1 - leverages, 0))) - 1

    def strays(self, choice: Choice) -> Host:
        """The picks within `choice.stray_zone` of a fault that the picks beyond it contradict."""
        return self._astray(choice)[self._own]

    def _astray(self, choice: Choice) -> Host:
        near = self._distance < choice.stray_zone
        if not near.any() or near.all():
            return np.zeros(near.size, bool)
        if choice.stray_zone not in self._strays:
            noise = self._picks.std**2 / choice.variance + self._unresolved(choice)
            weights = 1 / (noise + IGNORED * choice.detail_in_gaps * near)
            own_block = self._prior(dataclasses.replace(choice, coupling=0.0))
            fit = banded.fit(own_block, self._rows, weights, self._values)
            spare = np.maximum(1 - weights * fit.variances, 1e-12)
            deviations = np.sqrt(np.maximum(fit.variances, 0) / spare + noise)
            scores = np.abs(self._values - self._rows @ fit.x) / spare / deviations
            self._strays[choice.stray_zone] = near & (scores > STRAY * np.sqrt(np.mean(scores[~near] ** 2)))
        return self._strays[choice.stray_zone]

    def _tamed(self, errors: Host) -> Host:
        """A block with too few picks left may tilt without limit."""
        return np.clip(errors, -2 * np.ptp(self._values), 2 * np.ptp(self._values))

    def _unresolved(self, choice: Choice) -> float:
        return LEAST_NOISE + choice.detail(2 ** len(self._prolongations))

    def _weights(self, choice: Choice) -> Host:
        noise = self._picks.std**2 / choice.variance + self._unresolved(choice) + choice.doubt(self._distance)
        return 1 / (noise + IGNORED * choice.detail_in_gaps * self._astray(choice))

    def _prior(self, choice: Choice) -> Matrix:
        """The Hessian of `choice.roughness` on the level. It is a sum of a few matrices, which are kept."""
        bending, pull = across_grain(choice.tension, choice.elongation)
        coupling = max(choice.coupling, FILL)  # a block whose picks are all hidden is filled from its neighbours
        levelling = (1 - coupling) * bending * (BRIDGED_LEVELLING if choice.dip_coupling else 1)
        faulted = self._cuts.cells.any()
        shares = {
            ("whole", 0.0): bending,
            ("whole", 1.0): pull,
            ("cut", 0.0): faulted * coupling * bending,
            ("cut", 1.0): faulted * coupling * pull,
            ("bridges",): faulted * choice.dip_coupling * bending,
            ("levelling",): bool(self._held.levelling) * levelling,
            ("grain", choice.tension, choice.azimuth, choice.elongation): choice.elongation > 1,
        }
        for key, share in shares.items():
            if share and key not in self._matrices:
                self._matrices[key] = self._part(key, choice)
        prior: Matrix = sum(share * self._matrices[key] for key, share in shares.items() if share)
        return prior + sparse.diags_array(self._jitter * prior.diagonal() + 1e-14)

    def _part(self, key: tuple[object, ...], choice: Choice) -> Matrix:
        """One of the matrices of `_prior`."""
        rough = self._rough
        match key:
            case "whole", float(tension):
                matrix = dataclasses.replace(rough, tension=tension).matrix()
            case "cut", float(tension):
                matrix = dataclasses.replace(rough, tension=tension).cut_matrix()
            case ("bridges",):
                matrix = rough.bridges_of(1.0).matrix(self._cuts.grid.size)
            case ("levelling",):
                matrix = Roughness.of(self._cuts, self._held, 0, 0).levelling_matrix()
            case _:
                return self._grain(choice)
        return functools.reduce(galerkin, self._prolongations, matrix)[self._order][:, self._order]

    def _grain(self, choice: Choice) -> Matrix:
        """Every trial of a grain needs its own matrix. The level is smooth, so 2 × 2 stencils stand for each cell."""
        stride = max(2 ** len(self._prolongations) // 2, 1)
        roughness = dataclasses.replace(choice, dip_coupling=0).roughness(self._cuts, self._held)
        rows, weights = roughness.grain_rows(stride)
        rows = self._on_level(rows)
        return (rows.T @ (sparse.diags_array(weights) @ rows)).tocsr()

    def _on_level(self, rows: Matrix) -> Matrix:
        """Rows over the nodes, as rows over the level's unknowns in their banded order."""
        return functools.reduce(operator.matmul, self._prolongations, rows)[:, self._order].tocsr()

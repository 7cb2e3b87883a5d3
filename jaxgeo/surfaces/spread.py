"""How wide the bands of a gridded surface must be, from place to place.

The posterior of gridding takes the surface to be equally rough everywhere, and real ones are not. The errors at hidden
picks, each over the deviation that the posterior gives it, show by how much:

    true deviation = posterior deviation × a function of the distance to a fault × a smooth map × a constant

The constant puts four in five of those errors between P10 and P90.
"""

import math

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.linalg import splu

from jaxgeo._arrays import Host
from jaxgeo._floats import TINY
from jaxgeo.geometry.faults import Cuts, Faults
from jaxgeo.geometry.points import Picks
from jaxgeo.geometry.sampling import sampling
from jaxgeo.solvers.sparse import rows_matrix
from jaxgeo.surfaces.choice import Choice
from jaxgeo.surfaces.tiles import Tile, divided

P90 = 1.2816  # of the standard normal distribution
COVERAGE = 0.8  # the share of it between P10 and P90
LEAST_SCORE = 1e-100  # keeps ratios and logarithms of scores finite where picks are predicted exactly
DISTANCES = 2.0 ** np.arange(-1, 7)  # from a fault, in cells, at which the factor is estimated
WIDTHS = (math.inf, 24, 12, 6, 3)  # of the smooth map's Gaussian window, in gaps
PRIOR_PICKS = 4  # each estimate is drawn toward the whole map's as if by so many picks
CROWDING = 1e-3  # damps the correction of `stretched` where picks share all their nodes
CEILING = 0.98  # the quantile at which scores are clipped, so that one blunder does not widen a district


def spread_factors(cuts: Cuts, faults: Faults | None, picks: Picks, choice: Choice) -> Host:
    """At each node, the factor for the departures of realizations that were drawn with `choice.variance`."""
    grid = cuts.grid
    scores = np.full(len(picks), np.nan)
    folds = np.zeros(len(picks), int)
    for part in divided(grid, picks):
        tile = Tile(grid, faults, picks, part)
        errors, deviations = tile.hidden_scores(choice)
        between_lines = tile.error_between_lines(choice) / (np.abs(errors).mean() + TINY)
        at_nodes = np.abs(errors) * max(between_lines, 1.0)
        scores[tile.members] = at_nodes / (deviations * math.sqrt(choice.variance))
        folds[tile.members] = tile.labels
    scored = np.isfinite(scores)
    points = grid.positions(picks.x, picks.y)[scored]
    scores = np.clip(scores[scored], LEAST_SCORE, None)
    clipped = np.minimum(scores, np.quantile(scores, CEILING))

    beside_faults = _by_distance(cuts, points, clipped)
    at_picks = beside_faults.flat[grid.nearest(picks.x, picks.y)[scored]]
    local, local_at_picks = _local(grid.shape, points, clipped / at_picks, folds[scored], choice.gap)
    constant = np.quantile(scores / (at_picks * local_at_picks), COVERAGE) / P90
    return constant * beside_faults * local


def stretched(cuts: Cuts, picks: Picks, departures: Host, factors: Host) -> Host:
    """`departures`, as `[realizations, y, x]`, times the `factors`.

    A product at the nodes is not quite the product between them, so the nodes around each pick make up the difference.
    """
    rows = rows_matrix(*sampling(cuts, picks.x, picks.y), cuts.grid.size)
    flat = departures.reshape(len(departures), -1).T
    product = factors.reshape(-1, 1) * flat
    misses = (rows @ factors.ravel())[:, None] * (rows @ flat) - rows @ product
    gram = rows @ rows.T + CROWDING * sparse.eye_array(len(picks))
    product += rows.T @ splu(gram.tocsc()).solve(misses)
    return product.T.reshape(departures.shape).astype(departures.dtype)


def _by_distance(cuts: Cuts, points: Host, scores: Host) -> Host:
    """A map of the mean score at each node's distance from a fault."""
    if not cuts.cells.any():
        return np.full(cuts.grid.shape, scores.mean())
    beside = np.zeros(cuts.grid.shape, bool)
    for rows, columns in np.ndindex(2, 2):
        beside[rows : rows + cuts.grid.ny - 1, columns : columns + cuts.grid.nx - 1] |= cuts.cells
    distance = 0.5 + ndimage.distance_transform_edt(~beside)  # the corners of a cut cell are about half a cell off
    octave = np.log2(np.minimum(distance, DISTANCES[-1]))
    at_picks = ndimage.map_coordinates(octave, points.T[::-1], order=1, mode="nearest")
    shares = np.maximum(1 - np.abs(at_picks - np.log2(DISTANCES)[:, None]), 0)
    means = (shares @ scores + PRIOR_PICKS * scores.mean()) / (shares.sum(axis=1) + PRIOR_PICKS)
    return np.interp(octave, np.log2(DISTANCES), means)


def _local(shape: tuple[int, int], points: Host, scores: Host, folds: Host, gap: float) -> tuple[Host, Host]:
    """A map of the mean score around each node, and its value at each pick as the other folds give it.

    The window is the one with which the other folds best predict a pick's score, by the Laplace likelihood.
    """
    cell = max(gap, 1)
    columns, rows = (points / cell).round().astype(int).T
    coarse = round((shape[0] - 1) / cell) + 1, round((shape[1] - 1) / cell) + 1
    place = np.asarray(np.ravel_multi_index((rows, columns), coarse, "clip"))
    weights = 1 / np.bincount(place)[place]  # picks within a gap of each other err together

    def windowed_sum(values: Host, used: Host, width: float) -> Host:
        """Under a Gaussian window whose peak is 1."""
        by_cell = np.bincount(place[used], values[used], math.prod(coarse)).reshape(coarse)
        return 2 * np.pi * width**2 * ndimage.gaussian_filter(by_cell, width)

    def smoothed(used: Host, width: float) -> Host:
        if math.isinf(width):
            return np.full(coarse, scores.mean())
        total = windowed_sum(weights * scores, used, width)
        number = windowed_sum(weights, used, width)
        return (total + PRIOR_PICKS * scores.mean()) / (number + PRIOR_PICKS)

    predicted = np.empty((len(WIDTHS), scores.size))
    for fold in np.unique(folds):
        for row, width in zip(predicted, WIDTHS, strict=True):
            row[folds == fold] = smoothed(folds != fold, width).flat[place[folds == fold]]
    best = int(np.argmin((scores / predicted + np.log(predicted)) @ weights))
    everywhere = smoothed(np.ones(scores.size, bool), WIDTHS[best])
    return ndimage.map_coordinates(everywhere, np.indices(shape) / cell, order=1, mode="nearest"), predicted[best]

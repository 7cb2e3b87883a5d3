"""The direction in which features run from one survey line to the next (after Matusevich 1988, section 2.4)."""

import itertools

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy import ndimage

from jaxgeo.errors import InputError
from jaxgeo.geometry.grid import Grid, nearest_filled
from jaxgeo.geometry.points import Picks, numbered

ANISOTROPY = 3  # how many times longer features are along a strike, unless the user says
STEEPEST = 2.5  # the furthest that a feature may shift along the lines, in their spacing


def estimate_strike(picks: Picks, lines: ArrayLike, grid: Grid) -> xr.DataArray:
    """Find the strike of features that cross roughly parallel survey lines.

    Gridding along that strike keeps a narrow ridge from breaking into beads. Each stretch of a line is slid along its
    neighbour to where their slopes match best. Where the lines are featureless, the strike is carried in from where
    they are not.

    Parameters
    ----------
    picks : Picks
        On two or more lines of at least eight picks, without the tie lines.
    lines : array_like
        The name or number of each pick's line.
    grid : Grid
        The nodes at which the strike is wanted.

    Returns
    -------
    xarray.DataArray
        Azimuths from 0 to 180 degrees, clockwise from north, for `variational.Surface.along`.

    References
    ----------
    After Matusevich (1988), section 2.4.

    Examples
    --------
    A ridge that runs north-east, across four east-west lines:

    >>> x, y = np.meshgrid(np.arange(0, 1001, 20), [200, 400, 600, 800])
    >>> picks = jg.Picks(x, y, np.exp(-(((x - y) / 100) ** 2)))
    >>> strike = jg.estimate_strike(picks, y.ravel(), jg.Grid((0, 1000, 0, 1000), 50))
    >>> round(float(strike.sel(x=500, y=500)))
    45
    """
    line, names = numbered(lines, len(picks), "lines", "pick")
    members = [own for k in range(len(names)) if (own := np.flatnonzero(line == k)).size >= 8]
    points = np.c_[picks.x - grid.x0, picks.y - grid.y0]
    if len(members) < 2:
        raise InputError("strike needs at least two lines of eight picks or more")
    sizes, axes = np.linalg.eigh(sum(np.cov(points[own].T) for own in members))
    if sizes[0] > 0.2 * sizes[1]:
        raise InputError("strike needs lines that are roughly straight and parallel; leave out the tie lines")
    across, along = (points @ axes).T
    members = sorted((own[np.argsort(along[own])] for own in members), key=lambda own: across[own].mean())

    votes, spacings = np.zeros(grid.size, complex), []
    for one, other in itertools.pairwise(members):
        first, last = max(along[one[0]], along[other[0]]), min(along[one[-1]], along[other[-1]])
        if (gap := across[other].mean() - across[one].mean()) <= 0 or last - first < gap:
            continue
        step = max(gap / 20, (last - first) / 5000)
        middle, lags = np.arange(first, last, step), np.linspace(-STEEPEST, STEEPEST, 101)[:, None] * gap
        before, after = (
            np.gradient(np.interp(middle + sign * lags / 2, along[own], picks.value[own]), step, axis=1)
            for own, sign in ((one, -1), (other, 1))
        )
        match = ndimage.gaussian_filter1d(before * after, 0.5 * gap / step, axis=1)
        offsets = [np.interp(middle, along[own], across[own]) for own in (one, other)]
        east, north = axes @ [offsets[1] - offsets[0], lags[match.argmax(axis=0), 0]]
        x, y = axes @ [(offsets[0] + offsets[1]) / 2, middle]
        vote = np.maximum(match.max(axis=0), 0) * np.exp(2j * np.arctan2(east, north))
        np.add.at(votes, grid.nearest(x + grid.x0, y + grid.y0), vote)
        spacings.append(gap)
    if not np.abs(votes).any():
        raise InputError("no two neighbouring lines overlap and have a feature in common")
    blurred = ndimage.gaussian_filter(votes.reshape(grid.shape), np.median(spacings) / np.array([grid.dy, grid.dx]))
    azimuth = np.where(np.abs(blurred) > 1e-3 * np.abs(blurred).max(), np.degrees(np.angle(blurred)) / 2 % 180, np.nan)
    return grid.label(nearest_filled(azimuth), "azimuth", units="degrees")

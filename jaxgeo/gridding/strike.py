"""The direction in which features run from one survey line to the next (after Matusevich 1988, section 2.4).

For two neighbouring lines with the profiles f and g, the lag at a distance s along them is the one that maximizes

    the mean, around s, of  f'(s − lag / 2) · g'(s + lag / 2)

The lag and the gap between the lines give an azimuth. Azimuths are averaged as complex numbers of twice the angle, each
as large as its match, since a strike and its opposite are the same.
"""

import itertools

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy import ndimage

from jaxgeo._arrays import Host
from jaxgeo.errors import InputError
from jaxgeo.geometry.grid import Grid
from jaxgeo.geometry.points import Picks, numbered
from jaxgeo.geometry.scattered import nearest_filled

ANISOTROPY = 3  # how many times longer features are along a strike, unless the user says
STEEPEST = 2.5  # the furthest that a feature may shift along the lines, in their spacing

_FEWEST_PICKS = 8  # on a line, for it to show a feature
_CROOKED = 0.2  # the ratio of the lines' variance across their direction to that along it, beyond which they fail
_LAGS = 101  # which puts them a twentieth of a gap apart
_SAMPLES_PER_GAP = 20  # along the lines, likewise
_MOST_SAMPLES = 5000  # along one pair of lines, which bounds the memory
_WINDOW = 0.5  # gaps: the deviation of the Gaussian over which the match is averaged
_FEATURELESS = 1e-3  # of the strongest match on the map, below which the strike is carried in from elsewhere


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
    members = [np.flatnonzero(line == k) for k in range(len(names))]
    members = [own for own in members if own.size >= _FEWEST_PICKS]
    if len(members) < 2:
        raise InputError("strike needs at least two lines of eight picks or more")
    points = np.c_[picks.x - grid.x0, picks.y - grid.y0]
    variances, axes = np.linalg.eigh(sum(np.cov(points[own].T) for own in members))
    if variances[0] > _CROOKED * variances[1]:
        raise InputError("strike needs lines that are roughly straight and parallel; leave out the tie lines")
    across, along = (points @ axes).T
    members = [own[np.argsort(along[own])] for own in members]
    members.sort(key=lambda own: across[own].mean())

    votes = np.zeros(grid.size, complex)
    gaps = []
    for one, other in itertools.pairwise(members):
        first = max(along[one[0]], along[other[0]])
        last = min(along[one[-1]], along[other[-1]])
        gap = across[other].mean() - across[one].mean()
        if gap <= 0 or last - first < gap:
            continue
        profiles = (along[one], picks.value[one]), (along[other], picks.value[other])
        distances, lags, match = _best_lags(*profiles, first, last, gap)
        at_one = np.interp(distances, along[one], across[one])
        at_other = np.interp(distances, along[other], across[other])
        east, north = axes @ [at_other - at_one, lags]
        x, y = axes @ [(at_one + at_other) / 2, distances]
        vote = np.maximum(match, 0) * np.exp(2j * np.arctan2(east, north))
        np.add.at(votes, grid.nearest(x + grid.x0, y + grid.y0), vote)
        gaps.append(gap)
    if not np.abs(votes).any():
        raise InputError("no two neighbouring lines overlap and have a feature in common")

    blurred = ndimage.gaussian_filter(votes.reshape(grid.shape), np.median(gaps) / np.array([grid.dy, grid.dx]))
    has_features = np.abs(blurred) > _FEATURELESS * np.abs(blurred).max()
    azimuth = np.where(has_features, np.degrees(np.angle(blurred)) / 2 % 180, np.nan)
    return grid.label(nearest_filled(azimuth), "azimuth", units="degrees")


def _best_lags(
    one: tuple[Host, Host], other: tuple[Host, Host], first: float, last: float, gap: float
) -> tuple[Host, Host, Host]:
    """Distances from `first` to `last`, the best lag at each, and its match. A profile is distances and values."""
    step = max(gap / _SAMPLES_PER_GAP, (last - first) / _MOST_SAMPLES)
    distances = np.arange(first, last, step)
    lags = np.linspace(-STEEPEST, STEEPEST, _LAGS)[:, None] * gap
    slope = np.gradient(np.interp(distances - lags / 2, *one), step, axis=1)
    other_slope = np.gradient(np.interp(distances + lags / 2, *other), step, axis=1)
    match = ndimage.gaussian_filter1d(slope * other_slope, _WINDOW * gap / step, axis=1)
    return distances, lags[match.argmax(axis=0), 0], match.max(axis=0)

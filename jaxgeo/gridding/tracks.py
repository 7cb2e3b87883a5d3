"""Crossover analysis of ship tracks and survey lines: where they cross, and by how much they disagree there.

    crossover error = the one track's value − the other's, each interpolated linearly to the crossing

A bad track agrees with itself, so it shows only as a run of large errors of one sign.
"""

import itertools
from dataclasses import dataclass

import numpy as np
import pandas as pd
import shapely
from scipy import ndimage
from scipy.spatial import KDTree

from jaxgeo._arrays import Host
from jaxgeo.errors import count, remark, warn
from jaxgeo.geometry.points import Picks
from jaxgeo.geometry.triangles import cross

BREAK = 10  # a step this many times the usual one is a gap in the record, or the start of another track
USUAL_STEPS = 21  # over which the usual step is the median
NEIGHBOURS = 8  # picks lie along tracks if the next in the file is mostly among the nearest so many
BAD = 5.0  # robust deviations of the crossover errors, beyond which two tracks disagree
FEWEST_CROSSINGS = 3  # in a row and of one sign, which condemn a stretch of track
NAMED = 3  # bad tracks in a warning
MAD_TO_DEVIATION = 1.4826  # for a normal distribution

_LEAST_ERROR = 1e-3  # of the range of the values: tracks that otherwise agree exactly are not bad for less
_SAMPLE = 2000  # picks from which the distance to their neighbours is estimated
_SUDDEN = 0.5  # of a track's error: a step between two picks that is larger marks where the error began


@dataclass(frozen=True)
class Stretch:
    """A part of a track that disagrees with all that cross it."""

    first: int
    last: int
    crossings: int
    error: float  # the median over them


@dataclass(frozen=True, eq=False)
class Tracks:
    crossovers: pd.DataFrame  # x, y, the names `track` and `other`, and the `error`: the one's value less the other's
    bad: Host  # true for picks on a stretch that disagrees with all that cross it


def examine_tracks(picks: Picks, names: Host | None, numbers: Host) -> Tracks | None:
    """Report the crossover errors, and name the tracks that stand out; None if no tracks cross.

    Each track's picks must be in their order along it. Without `names`, a track ends where the next pick is far off,
    and is named by its first and last picks' `numbers`.
    """
    order = np.arange(len(picks)) if names is None else np.argsort(pd.factorize(names)[0], kind="stable")
    picks = picks[order]
    points = np.c_[picks.x, picks.y]
    joined = _joined(points)
    if names is None:
        track = np.r_[0, np.cumsum(~joined)]
        firsts = np.flatnonzero(np.r_[True, ~joined])
        lasts = np.flatnonzero(np.r_[~joined, True])
        labels = np.array([f"picks {a} to {b}" for a, b in zip(numbers[firsts], numbers[lasts], strict=True)])
    else:
        track, labels = pd.factorize(names[order], use_na_sentinel=False)
        joined &= track[1:] == track[:-1]
    along, other = _crossings(points, joined)
    if not along.size:
        return None

    def read(values: Host, places: Host) -> Host:
        return np.interp(places, np.arange(len(picks)), values)

    errors = read(picks.value, along) - read(picks.value, other)
    table = {
        "x": read(picks.x, along),
        "y": read(picks.y, along),
        "track": labels[track[along.astype(int)]],
        "other": labels[track[other.astype(int)]],
        "error": errors,
    }
    usual = float(np.median(np.abs(errors)))
    remark(
        f"Tracks cross at {count(errors.size, 'place')}, where they differ by {usual:.3g} at the median and by "
        f"{np.sqrt(np.mean(errors**2)):.3g} RMS"
    )
    limit = max(BAD * MAD_TO_DEVIATION * usual, _LEAST_ERROR * np.ptp(picks.value))
    bad = np.zeros(len(picks), bool)
    stretches = _bad_stretches(np.array([along, other]), errors, track, picks.value, limit)
    described = []
    for stretch in stretches:
        bad[order[stretch.first : stretch.last + 1]] = True
        name = "the track" if names is None else f"track {labels[track[stretch.first]]}"
        described.append(
            f"{name} from pick {numbers[order[stretch.first]]} to {numbers[order[stretch.last]]} is off by about "
            f"{stretch.error:.4g} at all its {stretch.crossings} crossings"
        )
    if described:
        rest = [f"{len(described) - NAMED} more disagree"] if len(described) > NAMED else []
        warn("; ".join(described[:NAMED] + rest))
    return Tracks(pd.DataFrame(table), bad)


def _joined(points: Host) -> Host:
    """Whether each pick is followed by the next along one track."""
    steps = np.hypot(*np.diff(points, axis=0).T)
    if steps.size < NEIGHBOURS or not steps.any():
        return np.zeros(steps.size, bool)
    distinct = np.unique(points, axis=0)
    nearby = KDTree(distinct).query(distinct[:: len(distinct) // _SAMPLE + 1], [NEIGHBOURS])[0]
    usual = np.median(steps[steps > 0])
    if usual > np.median(nearby):
        return np.zeros(steps.size, bool)
    return steps <= BREAK * np.maximum(ndimage.median_filter(steps, USUAL_STEPS, mode="mirror"), usual)


def _crossings(points: Host, joined: Host) -> tuple[Host, Host]:
    """The two fractional pick numbers of every place at which tracks cross."""
    steps = np.diff(points, axis=0)
    starts = np.flatnonzero(joined & steps.any(axis=1))
    segments = shapely.linestrings(np.stack([points[starts], points[starts + 1]], axis=1))
    one, other = starts[shapely.STRtree(segments).query(segments)]
    apart = other > one + NEIGHBOURS
    one = one[apart]
    other = other[apart]
    offset = points[other] - points[one]
    with np.errstate(divide="ignore", invalid="ignore"):
        shares = np.array([cross(offset, steps[other]), cross(offset, steps[one])]) / cross(steps[one], steps[other])
    meet = ((shares >= 0) & (shares < 1)).all(axis=0)
    return one[meet] + shares[0, meet], other[meet] + shares[1, meet]


def _bad_stretches(crossings: Host, errors: Host, track: Host, values: Host, limit: float) -> list[Stretch]:
    """Runs of crossings with large errors of one sign, worst first. A bad track's crossings condemn no other."""
    order = np.argsort(crossings.ravel())
    places = crossings.ravel()[order]
    others = crossings[::-1].ravel()[order]
    errors = np.r_[errors, -errors][order]
    own = track[places.astype(int)]
    side = np.sign(errors) * (np.abs(errors) > limit)
    edges = np.flatnonzero(np.r_[True, (np.diff(own) != 0) | (np.diff(side) != 0), True])
    runs = [
        (start, stop) for start, stop in itertools.pairwise(edges) if side[start] and stop - start >= FEWEST_CROSSINGS
    ]

    condemned = np.zeros(values.size, bool)
    found = []
    for start, stop in sorted(runs, key=lambda run: -abs(errors[slice(*run)].sum())):
        witnesses = others[start:stop].astype(int)
        if np.unique(track[witnesses[~condemned[witnesses]]]).size < FEWEST_CROSSINGS:
            continue
        error = float(np.median(errors[start:stop]))
        first, last = np.searchsorted(track, [own[start], own[start] + 1]) - [0, 1]
        if start and own[start - 1] == own[start]:
            first = _jump(values, places[start - 1], places[start], error) + 1
        if stop < own.size and own[stop] == own[start]:
            last = _jump(values, places[stop - 1], places[stop], -error)
        condemned[first : last + 1] = True
        found.append(Stretch(int(first), int(last), int(stop - start), error))
    return found


def _jump(values: Host, start: float, stop: float, size: float) -> int:
    """The pick between two crossings after which the values step by about this size, or else the middle one."""
    steps = np.diff(values[int(start) : int(stop) + 2]) / size
    return int(start) + int(steps.argmax()) if steps.max() > _SUDDEN else int((start + stop) / 2)

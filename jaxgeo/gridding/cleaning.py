"""Misties and blunders: what is wrong with the picks themselves, found together with a first surface.

    minimize  roughness + ½ Σ weight · (surface at the pick − its value − the shift of its line)²

A robust fit is iteratively reweighted least squares. A pick that is off by s robust deviations keeps the share
min(1, (FULL_WEIGHT / s)²) of its weight.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from jaxgeo._arrays import Host, rms
from jaxgeo._floats import TINY
from jaxgeo.errors import count, warn
from jaxgeo.geometry.faults import Cuts
from jaxgeo.geometry.points import Picks, joined, numbered
from jaxgeo.geometry.sampling import sample
from jaxgeo.gridding.tracks import MAD_TO_DEVIATION, examine_tracks
from jaxgeo.surfaces.merging import merge_groups, place
from jaxgeo.terms.picks import CROWDED_WEIGHT
from jaxgeo.variational.constraints import constrained
from jaxgeo.variational.equations import flattened
from jaxgeo.variational.expressions import Scalar
from jaxgeo.variational.surface import Surface
from jaxgeo.variational.system import System

SUSPECT = 6.0  # robust deviations from a surface too stiff to chase one pick
FULL_WEIGHT = 2.5  # robust deviations, within which 99% of normal errors lie
ROUNDS = 6  # of reweighting, at most
SETTLED = 0.02  # of the suspects: when no more than this share change, the reweighting stops
DISREGARDED = 1e-6  # the weight that is left to a bad track

_NEIGHBOURS = 16  # picks from which the local density and the local scatter are estimated
_WEIGHT_PER_DENSITY = 6  # times the picks in a cell: smooths over about four times the distance between them
_LEAST_AREA = 0.02  # cells for each pick, so that duplicates have a finite density
_LEAST_SCATTER = 1e-3  # of the range of the values, so that very smooth picks are not suspect for their rounding
_TOLERANCE = 1e-4  # of the relief, as in `interpolate`


@dataclass(frozen=True, eq=False)
class Cleaned:
    """The picks after `clean`, and what it found."""

    picks: Picks  # corrected
    suspects: Host
    misties: pd.DataFrame | None = None
    crossovers: pd.DataFrame | None = None
    trend: Host | None = None  # the first surface of a robust fit

    def merged(self, cuts: Cuts, more: list[Picks]) -> tuple[Picks, Host, bool]:
        """The picks that are not suspect, merged with `more`, and the number of the one that each went into.

        The last result says whether they are medians of crowds, which then have standard errors.
        """
        sound = self.picks[~self.suspects]
        every = joined(sound, *more)
        merged, group = merge_groups(cuts, every, self.trend)
        crowded = self.trend is not None and 2 * len(merged) < len(every)
        if self.trend is not None and crowded:
            errors = rms(sound.value - sample(cuts, self.trend, sound.x, sound.y)) / np.sqrt(np.bincount(group))
            merged = Picks(merged.x, merged.y, merged.value, np.maximum(merged.std, errors))
        return merged, group[: len(sound)], crowded


def clean(surface: Surface, picks: Picks, lines: Any, scaled: bool, robust: bool, numbers: Host) -> Cleaned:
    """`lines` names each pick's line, if misties are wanted, and `numbers` are the picks' places in the user's list.

    A track that disagrees with all that cross it is set aside, unless misties are to correct it.
    """
    tracks = examine_tracks(picks, lines, numbers)
    bad = tracks.bad if tracks and lines is None else np.zeros(len(picks), bool)
    line, names = numbered(np.zeros(len(picks)) if lines is None else lines, len(picks), "misties", "pick")
    shifts = Scalar(len(names))
    scales = Scalar(len(names)) if scaled else None
    points = surface.grid.positions(picks.x, picks.y)
    distance, neighbours = KDTree(points).query(points, list(range(1, min(len(picks), _NEIGHBOURS) + 1)))
    weight = _smoothing_weights(distance) if robust else CROWDED_WEIGHT
    terms = surface.mistied(picks, line, shifts, scales, weight), surface.roughness(picks)
    system = System(list(flattened(terms)), variance=1)

    x, misses, scores = _reweighted_fit(system, picks, neighbours, bad, robust)
    suspects = bad | (scores > SUSPECT)
    if suspects.any():
        worst = int(np.argmax(misses * suspects))
        detail = f"the worst is off by {misses[worst]:.4g}, at {place(picks, worst)}"
        warn(f"set aside {count(suspects.sum(), 'suspect pick')}; {detail}")

    found = system.split(x)
    misties = None
    if lines is not None:
        columns = {"shift": found[shifts], "scale": 1.0 if scales is None else found[scales]}
        misties = pd.DataFrame(columns, pd.Index(names, name="line"))
        shift, scale = misties.to_numpy()[line].T
        corrected = picks.value + shift + (scale - 1) * (picks.value - picks.value.mean())
        picks = Picks(picks.x, picks.y, corrected, picks.std)
    trend = found[surface].reshape(surface.grid.shape) if robust else None
    return Cleaned(picks, suspects, misties, tracks.crossovers if tracks else None, trend)


def _smoothing_weights(distance: Host) -> Host:
    """Weights too weak for the surface to chase one pick, from the distances to each pick's neighbours."""
    area_per_pick = np.maximum(np.pi * distance[:, -1] ** 2 / distance.shape[1], _LEAST_AREA)
    weight = np.minimum(_WEIGHT_PER_DENSITY / area_per_pick, CROWDED_WEIGHT)
    picks_per_cell = np.maximum(weight / _WEIGHT_PER_DENSITY, 1)
    return weight / picks_per_cell**2  # the surface cannot follow more than one in a cell, so those share a weight


def _reweighted_fit(system: System, picks: Picks, neighbours: Host, bad: Host, robust: bool) -> tuple[Host, Host, Host]:
    """The solution, each pick's miss, and that miss in robust deviations, which is 0 unless the fit is `robust`."""
    own = slice(len(picks))  # the picks' rows come first
    full_weights = system.weights[own] * np.where(bad, DISREGARDED, 1)
    least_scatter = _LEAST_SCATTER * np.ptp(picks.value) + TINY
    scores = np.zeros(len(picks))
    start = None
    for _ in range(ROUNDS):
        system.weights[own] = full_weights / np.maximum(scores / FULL_WEIGHT, 1) ** 2
        x = constrained(system, _TOLERANCE, start).x
        misses = np.abs(system.rows @ x - system.targets)[own]
        if not robust:
            break
        scatter = MAD_TO_DEVIATION * np.maximum(np.median(misses), np.median(misses[neighbours], axis=1))
        before = scores
        scores = misses / np.maximum(scatter, least_scatter)
        changed = np.count_nonzero((scores > SUSPECT) != (before > SUSPECT))
        if before.any() and changed <= SETTLED * np.count_nonzero(scores > SUSPECT):
            break
        start = x
    return x, misses, scores

"""Misties and blunders: what is wrong with the picks themselves, found together with a first surface."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from jaxgeo._arrays import Host, rms
from jaxgeo.errors import count, warn
from jaxgeo.geometry.faults import Cuts
from jaxgeo.geometry.points import Picks, joined, numbered
from jaxgeo.geometry.sampling import sample
from jaxgeo.gridding.tracks import MAD_TO_DEVIATION, examine_tracks
from jaxgeo.surfaces.merging import merge_groups, place
from jaxgeo.surfaces.misfit import CROWDED_WEIGHT
from jaxgeo.variational.constraints import constrained
from jaxgeo.variational.equations import flattened
from jaxgeo.variational.expressions import Scalar
from jaxgeo.variational.surface import Surface
from jaxgeo.variational.system import System

SUSPECT = 6.0  # robust deviations from a surface too stiff to chase one pick
ROUNDS = 6
DISREGARDED = 1e-6  # the weight that is left to a bad track


@dataclass(frozen=True, eq=False)
class Cleaned:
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
    distance, near = KDTree(points).query(points, [*range(1, min(len(picks), 16) + 1)])
    # Smooth over about four times the distance between picks, or let them be nearly exact if none is doubted.
    weight = np.minimum(6 / np.maximum(np.pi * distance[:, -1] ** 2 / near.shape[1], 0.02), CROWDED_WEIGHT)
    weight = weight / np.maximum(weight / 6, 1) ** 2 if robust else CROWDED_WEIGHT
    system = System([*flattened([surface.mistied(picks, line, shifts, scales, weight), surface.roughness(picks)])], 1)
    own = slice(len(picks))
    full = system.weights[own] * np.where(bad, DISREGARDED, 1)
    x = None
    size = np.zeros(len(picks))
    for _ in range(ROUNDS if robust else 1):
        system.weights[own] = full / np.maximum(size / 2.5, 1) ** 2
        x = constrained(system, 1e-4, x).x
        misses = np.abs(system.rows @ x - system.targets)[own]
        usual = MAD_TO_DEVIATION * np.maximum(np.median(misses), np.median(misses[near], axis=1))
        before = size
        size = robust * misses / np.maximum(usual, 1e-3 * np.ptp(picks.value) + 1e-300)
        changed = np.count_nonzero((size > SUSPECT) != (before > SUSPECT))
        if before.any() and changed <= 0.02 * np.count_nonzero(size > SUSPECT):
            break
    suspects = bad | (size > SUSPECT)
    if suspects.any():
        worst = int(np.argmax(misses * suspects))
        detail = f"the worst is off by {misses[worst]:.4g}, at {place(picks, worst)}"
        warn(f"set aside {count(suspects.sum(), 'suspect pick')}; {detail}")
    table = None
    assert x is not None
    found = system.split(x)
    if lines is not None:
        columns = {"shift": found[shifts], "scale": 1.0 if scales is None else found[scales]}
        table = pd.DataFrame(columns, pd.Index(names, name="line"))
        shift, scale = table.to_numpy()[line].T
        corrected = picks.value + shift + (scale - 1) * (picks.value - picks.value.mean())
        picks = Picks(picks.x, picks.y, corrected, picks.std)
    trend = found[surface].reshape(surface.grid.shape) if robust else None
    return Cleaned(picks, suspects, table, tracks.crossovers if tracks else None, trend)

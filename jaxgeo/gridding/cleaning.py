"""Misties and blunders: what is wrong with the picks themselves, found together with a first surface."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from jaxgeo._arrays import Host
from jaxgeo.errors import count, warn
from jaxgeo.geometry.points import Picks, numbered
from jaxgeo.surfaces.merging import place
from jaxgeo.surfaces.misfit import CROWDED_WEIGHT
from jaxgeo.variational.constraints import constrained
from jaxgeo.variational.equations import flattened
from jaxgeo.variational.expressions import Scalar
from jaxgeo.variational.surface import Surface
from jaxgeo.variational.system import System

SUSPECT = 6.0  # robust deviations from a surface too stiff to chase one pick
ROUNDS = 6


@dataclass(frozen=True, eq=False)
class Cleaned:
    picks: Picks  # corrected
    suspects: Host
    misties: pd.DataFrame | None


def clean(surface: Surface, picks: Picks, lines: Any, scaled: bool, robust: bool) -> Cleaned:
    line, names = numbered(np.zeros(len(picks)) if lines is None else lines, len(picks), "misties", "pick")
    shifts, scales = Scalar(len(names)), Scalar(len(names)) if scaled else None
    points = surface.grid.positions(picks.x, picks.y)
    distance, near = KDTree(points).query(points, [*range(1, min(len(picks), 16) + 1)])
    # Smooth over about four times the distance between picks, or let them be nearly exact if none is doubted.
    weight = np.minimum(6 / np.maximum(np.pi * distance[:, -1] ** 2 / near.shape[1], 0.02), CROWDED_WEIGHT)
    weight = weight / np.maximum(weight / 6, 1) ** 2 if robust else CROWDED_WEIGHT
    system = System([*flattened([surface.mistied(picks, line, shifts, scales, weight), surface.roughness(picks)])], 1)
    own, full, x, size = slice(len(picks)), system.weights.copy(), None, np.zeros(len(picks))
    for _ in range(ROUNDS if robust else 1):
        system.weights[own] = full[own] / np.maximum(size / 2.5, 1) ** 2
        x = constrained(system, 1e-4, x).x
        misses = np.abs(system.rows @ x - system.targets)[own]
        usual = 1.4826 * np.maximum(np.median(misses), np.median(misses[near], axis=1))
        before, size = size, robust * misses / np.maximum(usual, 1e-3 * np.ptp(picks.value) + 1e-300)
        changed = np.count_nonzero((size > SUSPECT) != (before > SUSPECT))
        if before.any() and changed <= 0.02 * np.count_nonzero(size > SUSPECT):
            break
    if (suspects := size > SUSPECT).any():
        worst = int(np.argmax(misses * suspects))
        detail = f"the worst is off by {misses[worst]:.4g}, at {place(picks, worst)}"
        warn(f"set aside {count(suspects.sum(), 'suspect pick')}; {detail}")
    if lines is None or x is None:
        return Cleaned(picks, suspects, None)
    found = system.split(x)
    table = pd.DataFrame(
        {"shift": found[shifts], "scale": 1.0 if scales is None else found[scales]}, pd.Index(names, name="line")
    )
    shift, scale = table.to_numpy()[line].T
    corrected = picks.value + shift + (scale - 1) * (picks.value - picks.value.mean())
    return Cleaned(Picks(picks.x, picks.y, corrected, picks.std), suspects, table)

"""How often the band from P10 to P90 of a joint fit holds the truth, which should be at 80% of the nodes.

Each scene is a random basement with noisy gravity and exact wells. The prior expects its power to fall as the fourth
power of the wavenumber. The scenes fall slower and faster than that, and some have the steep flanks of salt domes.

usage: python experiments/bands.py [SCENES] [NODES] [FIRST_SEED] [KIND]
"""

import numpy as np
from _common import arguments
from _scenes import at, random_map

import jaxgeo as jg

SPACING = 1000  # metres
DEPTH = 3000  # metres
RELIEF = 400  # metres, RMS
BORDER = 4  # nodes that are not scored
REALIZATIONS = 40
WELL_COUNTS = 8, 20, 40
KINDS = {"power 3": 3, "power 4": 4, "power 6": 6, "power 10": 10, "domes": 10}


def basement(kind, nodes, random):
    """Its depth in metres."""
    relief = random_map(KINDS[kind], nodes, random)
    if kind == "domes":
        relief = np.tanh(3 * relief)
    return DEPTH + RELIEF * relief


def inverted(truth, well_count, random):
    extent = SPACING * (len(truth) - 1)
    grid = jg.Grid((0, extent, 0, extent), SPACING)

    def model(top):
        return jg.Model(grid, [jg.Layer("sediment", 0, 2300), jg.Layer("basement", top, 2700)])

    stations = jg.Stations(*grid.nodes(), elevation=1)
    noise = random.uniform(0.03, 0.2)
    gravity = jg.forward(model(truth), stations) + random.normal(0, noise, grid.size)
    x, y = random.uniform(0, extent, (2, well_count))
    wells = jg.Picks(x, y, at(truth, np.c_[x, y] / SPACING))
    unknown = model(jg.UnknownTop(picks=wells))
    return jg.invert(unknown, stations, gravity, noise=noise, regional=jg.PolynomialRegional(0))


def coverage(result, truth, calibrate):
    tops = result.posterior.sample(REALIZATIONS, calibrate=calibrate).basement_top
    low, high = np.quantile(tops, [0.1, 0.9], axis=0)
    return ((low <= truth) & (truth <= high))[BORDER:-BORDER, BORDER:-BORDER].mean()


def described(shares):
    return f"{np.mean(shares):.0%} ({np.min(shares):.0%} to {np.max(shares):.0%})"


scenes, nodes, first_seed, chosen = arguments(6, 40, 100, "")
print("Share of the nodes in the band: the mean over the scenes, and the least and the most")
print(f"{'basement':10}{'by the prior alone':>22}{'calibrated':>22}")
for number, kind in enumerate(KINDS):
    if chosen and kind != chosen:
        continue
    shares = []
    for scene in range(scenes):
        random = np.random.default_rng([first_seed + scene, number])
        truth = basement(kind, nodes, random)
        result = inverted(truth, WELL_COUNTS[scene % len(WELL_COUNTS)], random)
        shares.append([coverage(result, truth, calibrate) for calibrate in (False, True)])
    print(f"{kind:10}" + "".join(f"{described(column):>22}" for column in np.transpose(shares)), flush=True)

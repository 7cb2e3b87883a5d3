"""Real ship soundings off Baja California (the data of GMT's tutorial), noisy and crossing, on a grid of 5 minutes.

In each draw, 15% of the stretches of 300 soundings are hidden, and the mean error there is reported. A spike is a node
with soundings in its cell that lies 300 m outside the range of all within a quarter of a degree.

usage: [JAXGEO_DATA=FOLDER] python experiments/tracks.py [DRAWS [STRIDE]]
"""

import warnings

import numpy as np
from _common import arguments, case, panels, save, show
from _peers import PEERS, gmt
from scipy.interpolate import RegularGridInterpolator
from scipy.spatial import KDTree

import jaxgeo as jg

STRETCH = 300  # soundings
HIDDEN_SHARE = 0.15
SPIKE = 300  # metres
AROUND = 0.25  # degrees
GMT_TENSION = 0.25  # as its manual advises for smooth fields


def spikes(surface, picks, grid):
    tree = KDTree(np.c_[picks.x, picks.y])
    nodes = np.reshape(grid.nodes(), (2, -1)).T
    sounded = tree.query(nodes)[0] < grid.dx / 2
    around = [picks.value[near] for near in tree.query_ball_point(nodes[sounded], AROUND)]
    low, high = np.transpose([(values.min(), values.max()) for values in around])
    heights = surface.ravel()[sounded]
    return np.count_nonzero((heights < low - SPIKE) | (heights > high + SPIKE))


draws, stride = arguments(6, 1)
soundings = jg.Picks(*np.loadtxt(case("soundings") / "tut_ship.xyz")[::stride].T)
grid = jg.Grid((245, 255, 20, 30), stride / 12)
warnings.simplefilter("ignore", jg.DataWarning)
print(f"{'draw':4} {'program':8} {'mean error, m':>14} {'spikes':>7}")
for draw in range(draws):
    stretch = np.arange(len(soundings)) // STRETCH
    hidden = (np.random.default_rng(draw).random(stretch.max() + 1) < HIDDEN_SHARE)[stretch]
    given = soundings[~hidden]
    blind = soundings[hidden]
    result = jg.interpolate(given, grid, robust=True)
    maps = {"jaxgeo": result.surface.values}
    if "GMT" in PEERS:
        maps["GMT"] = gmt(given, grid, GMT_TENSION, medians=True)
    for name, surface in maps.items():
        found = RegularGridInterpolator((grid.y, grid.x), surface, bounds_error=False)((blind.y, blind.x))
        error = np.nanmean(np.abs(found - blind.value))
        print(f"{draw:4} {name:8} {error:14.1f} {spikes(surface, given, grid):7}", flush=True)
print(f"{len(result.crossovers):,} crossovers differ by {result.crossovers.error.abs().median():.0f} m at the median")

figure, (axes,) = panels(1, len(maps), 6, 5)
for panel, (name, surface) in zip(axes, maps.items(), strict=True):
    show(panel, grid, surface, f"{name}: elevation, m", (-5000, 0), "viridis", unit=1)
axes[0].plot(given.x[result.suspects], given.y[result.suspects], "r.", markersize=1, label="set aside")
axes[0].legend(markerscale=8)
save(figure, "tracks")

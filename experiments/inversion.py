"""Depth errors of the default inversion on random basins and salt provinces.

The data come from a model wider than the grid, with 0.1 mGal of noise and an unknown regional. Errors leave
out a border of 8 nodes.

usage: python experiments/inversion.py [SEEDS [SIZE]]
"""

import numpy as np
from _common import arguments
from scipy.ndimage import gaussian_filter, map_coordinates

import jaxgeo as jg

seeds, size = arguments(4, 96)
grid = jg.Grid(np.array([0, 1, 0, 1]) * 1000.0 * (size - 1), 1000)
wide, inside = jg.Grid(np.add(grid.region, [-24e3, 24e3, -24e3, 24e3]), 1000), np.s_[24:-24, 24:-24]


def field(random, width):
    values = gaussian_filter(random.normal(size=wide.shape), width)
    return values / values.std()


def wells(random, top, number, short=0.0):
    x, y = random.uniform(0, grid.x[-1], (2, number))
    return jg.Picks(x, y, map_coordinates(top[inside], [y / 1000, x / 1000], order=1) - short)


def basin(random):
    top = 2500 + 1500 * np.tanh(field(random, 4) / 3)

    def layers(top, part):
        return [jg.Layer("cover", 0, 2300), jg.Layer("target", top, 2700)]

    return layers, top, jg.UnknownTop(picks=wells(random, top, 10)), jg.Stations(*np.meshgrid(grid.x, grid.y), 1), 0


def salt(random):
    base = 6200 + 200 * field(random, 25)
    top = 300 + (base - 700) * (1 + np.tanh(2.2 * field(random, 4) + 0.8)) / 2

    def layers(top, part):
        cover = jg.Layer("cover", 0, jg.DepthLaw([0, 5000], [2200, 2700]))
        return [cover, jg.Layer("target", top, 2200), jg.Layer("subsalt", base[part], 2700)]

    unknown = jg.UnknownTop(picks=wells(random, top, 28), deeper_than=wells(random, top, 8, 200), min_depth=100)
    x, y = random.uniform(0, grid.x[-1], (2, grid.size // 3))
    return layers, top, unknown, jg.Stations(x, y, random.uniform(0.5, 2, x.size)), 2


print("scene  seed  depth error, m  bias, m  residual, mGal  iterations")
for scene in (basin, salt):
    for seed in range(seeds):
        random = np.random.default_rng(seed)
        layers, top, unknown, stations, degree = scene(random)
        regional = 20 + 8 * ((stations.x + 0.5 * stations.y) / grid.x[-1]) ** degree
        data = jg.forward(jg.Model(wide, layers(top, ...)), stations) + regional + random.normal(0, 0.1, len(stations))
        model = jg.Model(grid, layers(unknown, inside))
        result = jg.invert(model, stations, data, noise=0.1, regional=jg.PolynomialRegional(degree))
        error = (result.model["target"].top - top[inside])[8:-8, 8:-8]
        figures = f"{np.sqrt(np.mean(error**2)):14.0f}  {error.mean():7.0f}  {result.residual.std():14.3f}"
        print(f"{scene.__name__:5}  {seed:4}  {figures}  {len(result.history):10}", flush=True)

"""The small basin that the tests of inversion share, so that they share their compilations too."""

import numpy as np
from scipy.interpolate import RegularGridInterpolator

import jaxgeo as jg

GRID = jg.Grid((0, 23_000, 0, 19_000), 1000)
X, Y = np.meshgrid(GRID.x, GRID.y)
STATIONS = jg.Stations(X, Y, 1)
WELLS = np.array([[3300, 4100], [8200, 9700], [16_500, 11_400], [20_100, 3500], [11_000, 16_900]], float)
NOISE = np.random.default_rng(1).normal(0, 0.05, GRID.size)


def bump(x, y, area):
    return np.exp(-((X - x) ** 2 + (Y - y) ** 2) / area)


def at(top, places=WELLS):
    return RegularGridInterpolator((GRID.y, GRID.x), top)(places[:, ::-1])


TRUTH = 1500 + 700 * bump(8000, 9000, 2e7) - 500 * bump(17_000, 11_000, 1e7)
PICKS = jg.Picks(*WELLS.T, at(TRUTH))


def model(top, outside="extend", cover=2300):
    return jg.Model(GRID, [jg.Layer("cover", 0, cover), jg.Layer("rock", top, 2700)], outside)


def observe(top=TRUTH, **options):
    return jg.forward(model(top, **options), STATIONS) + NOISE


def invert(unknown, gravity=None, cover=2300, **options):
    gravity = observe() + 17 if gravity is None else gravity
    options = {"noise": 0.05, "regional": jg.PolynomialRegional(0), **options}
    return jg.invert(model(unknown, cover=cover), STATIONS, gravity, **options)


def error(result, truth=TRUTH, name="rock"):
    return np.sqrt(np.mean((result.model[name].top - truth) ** 2))

"""The dipping slab of Matusevich (1988, section 4.2), as a body, against the field of the true sloping shape.

From the book: a horizontal thickness of 150 m, a dip of 45° to the west, 1,000 kg/m³ of excess density, a 50 m grid,
and 33 × 41 stations. Assumed from its 19 × 14 matrices: 900 m of strike and 500 m of depth extent. The depth of the
top is set to give the book's peak, 2.92 mGal.

usage: python experiments/dipping_slab.py [SPACING...]
"""

import sys

import numpy as np
from numpy.polynomial.legendre import leggauss
from scipy.optimize import brentq

import jaxgeo as jg

x, y = np.meshgrid(np.arange(-1000, 601, 50.0), np.arange(-1000, 1001, 50.0))


def exact(top):
    """A stack of thin rectangles, each pulling in proportion to its solid angle."""
    points, weights = leggauss(200)
    below = 250 * (points[:, None, None] + 1)
    z, total = top + below, 0
    for sign, east, north in ((1, 150, 450), (-1, 0, 450), (-1, 150, -450), (1, 0, -450)):
        u, v = east - below - x, north - y
        total += sign * np.arctan(u * v / (z * np.sqrt(u * u + v * v + z * z)))
    return 6.6743e-6 * 1000 * 250 * np.tensordot(weights, total, 1)


top = brentq(lambda top: exact(top).max() - 2.92, 5, 300)
print(f"top at {top:.0f} m; errors in mGal\n{'':14}  profile RMS  profile largest  map largest")
print(f"{'the book, 50 m':14}  {0.03:11.2f}  {0.06:15.2f}  {0.12:11.2f}")
for spacing in map(float, sys.argv[1:] or (50, 25, 12.5)):
    grid = jg.Grid(np.array([-500, 150, -450, 450]) + spacing / 2 * np.array([1, -1, 1, -1]), spacing)
    roof, floor = (np.tile(top + np.clip(edge - grid.x, 0, 500), (grid.ny, 1)) for edge in (0, 150))
    model = jg.Model(grid, [jg.Layer("host", 0, 2000)], "empty", bodies=[jg.Body("slab", roof, floor, 3000)])
    error = np.abs(jg.forward(model, jg.Stations(x, y)).reshape(x.shape) - exact(top))
    profile = error[len(error) // 2]
    label, rms = f"jaxgeo, {spacing:g} m", np.sqrt(np.mean(profile**2))
    print(f"{label:14}  {rms:11.4f}  {profile.max():15.4f}  {error.max():11.4f}")

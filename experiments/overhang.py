"""The salt overhang of Matusevich (1988, section 8.3).

From the book: cover from 2200 to 2700 kg/m³ over 5 km, salt of 2200, a top between 0.5 and 5 km, a flat start at
3 km, a crest known down to 0.8 km, and an overhang on the west whose underside is at 1.5 km. Assumed: the shapes
below, and 0.1 mGal of noise.

usage: python experiments/overhang.py [SPACING]
"""

import warnings

import numpy as np
from _common import arguments, panels, rms, save, show

import jaxgeo as jg

(spacing,) = arguments(1000.0)
grid = jg.Grid((-20e3, 20e3, -16e3, 16e3), spacing)
x, y = np.meshgrid(grid.x, grid.y)
stations = jg.Stations(x, y)


def model(stock, cap=None):
    """Salt below `stock`, and from `cap` down to 1.5 km."""
    cover, subsalt = jg.Layer("cover", 0, jg.DepthLaw([0, 5000], [2200, 2700])), jg.Layer("subsalt", 5000, 2700)
    bodies = [] if cap is None else [jg.Body("cap", cap, 1500, 2200)]
    return jg.Model(grid, [cover, jg.Layer("salt", stock, 2200), subsalt], bodies=bodies)


stock = 1500 + 3300 * np.clip(np.hypot(x - 2000, y) / 5000 - 1.1, 0, 1)
cap = np.minimum(500 + 1000 * np.hypot((x + 1500) / 10_500, y / 6500) ** 6, 1500)
data = jg.forward(model(stock, cap), stations) + np.random.default_rng(0).normal(0, 0.1, grid.size)
crest = cap <= 800

warnings.simplefilter("ignore", jg.DataWarning)
options = {"noise": 0.1, "trust": "gravity"}  # the study reads the residuals, so all of the gravity must be fitted
free = jg.invert(model(jg.UnknownTop(start=3000, min_depth=500)), stations, data, **options)
held = jg.UnknownTop(start=np.where(crest, cap, 3000), free=~crest, min_depth=500, smoothing=free.smoothing)
fixed = jg.invert(model(held), stations, data, **options)
# The stock may leave the underside of the cap only where the residual was high, and off the crest.
patch = fixed.diagnosis[0]
suspect = np.hypot(x - patch.x, y - patch.y) < patch.radius / 2
upper = jg.UnknownTop(start=np.where(crest, cap, 1500), free=~crest & (np.hypot(x, y) < 14e3), min_depth=800)
lower = jg.UnknownTop(start=1500, free=suspect | ~crest, min_depth=1500)
both = jg.invert(model(lower, upper), stations, data, **options)

print("unknowns                    RMS residual, mGal (book)  largest (book)")
runs = {"one surface": free, "one surface, crest fixed": fixed, "two surfaces, crest fixed": both}
for (name, result), book in zip(runs.items(), ((0.4, 1), (2.5, 10), (0.55, 1.5)), strict=True):
    print(f"{name:26}  {rms(result.residual):18.2f} {book[0]:6}  {np.abs(result.residual).max():7.1f} {book[1]:6}")
print(f"With the crest fixed, {patch}")

figure, axes = panels(2, 3, 4.6, 3.3)
row, km = grid.ny // 2, grid.x / 1000
for (name, result), above, below in zip(runs.items(), *axes, strict=True):
    limit = np.abs(result.residual).max()
    show(above, grid, result.residual.reshape(grid.shape), f"{name}: residual", (-limit, limit), "RdBu_r")
    below.fill_between(km, result.model["salt"].top[row], 5000, color="pink", linewidth=0, label="salt found")
    for body in result.model.bodies:
        below.fill_between(km, body.top[row], 1500, color="pink", linewidth=0)
    below.contour(
        km,
        np.arange(0, 5000, 20),
        jg.probe(model(stock, cap), grid.x, grid.y[row], np.c_[0:5000:20])[1] == 2200,
        [0.5],
        colors="black",
    )
    below.set(ylim=(5000, 100), xlabel="km", ylabel="depth, m", title="salt found, and its true outline")
save(figure, "overhang")

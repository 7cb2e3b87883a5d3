"""A narrow, curving ridge that crosses survey lines obliquely (Matusevich 1988, section 2.4).

usage: python experiments/ridge.py [SPACING]
"""

import numpy as np
from _common import arguments, panels, rms, save, show

import jaxgeo as jg

(spacing,) = arguments(25.0)
grid = jg.Grid((0, 5000, 0, 3000), spacing)


def ridge(x, y):
    return 100 * np.exp(-(((x - 800 - 0.6 * y - y**2 / 6000) / 180) ** 2))


x, y = np.meshgrid(np.arange(0, 5001, 2 * spacing), np.arange(0, 3001, 500))
picks, truth = jg.Picks(x, y, ridge(x, y)), ridge(*np.meshgrid(grid.x, grid.y))
strike = jg.estimate_strike(picks, y.ravel(), grid)
maps = {
    "true": truth,
    "isotropic": jg.interpolate(picks, grid, tension=0).surface.values,
    "along the strike": jg.interpolate(picks, grid, tension=0, terms=lambda top: top.along(strike, 6)).surface.values,
}
figure, (axes,) = panels(1, 3, 5, 3)
print("surface           RMS error  lowest point of the crest")
for (name, values), panel in zip(maps.items(), axes, strict=True):
    print(f"{name:16}  {rms(values - truth):9.1f}  {values.max(axis=1).min():25.0f}")
    show(panel, grid, values, name, (0, 100), "viridis")
save(figure, "ridge")

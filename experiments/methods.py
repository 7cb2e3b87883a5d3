"""Every gridding method on the same sparse, uneven wells in a sand that pinches out; and the saddle of Dolinsky,
Lobasov and Ogarkov (2015), triangulated along either diagonal.

usage: python experiments/methods.py [SPACING]
"""

import warnings

import numpy as np
from _common import arguments, panels, rms, save, show

import jaxgeo as jg

(spacing,) = arguments(25.0)
grid = jg.Grid((0, 5000, 0, 4000), spacing)


def thickness(x, y):
    return np.maximum(0, 45 * np.exp(-(((y - 2000 - 700 * np.sin(x / 800)) / 900) ** 2)) * (1.2 - x / 7000) - 8)


def wells(seed):
    random = np.random.default_rng(seed)
    x, y = np.r_[random.uniform(0, [5000, 4000], (20, 2)), random.normal([1300, 2300], 350, (25, 2))].T
    return jg.Picks(x, y, thickness(x, y))


methods = {"dsi": lambda picks: jg.interpolate(picks, grid).surface}
methods["dsi, at least 0"] = lambda picks: jg.interpolate(picks, grid, lower=0).surface
for name in ("triangles", "taylor", "sectors", "contouring"):
    methods[name] = lambda picks, name=name: jg.interpolate_by(name, picks, grid)

warnings.simplefilter("ignore", jg.DataWarning)
truth, (figure, axes) = thickness(*np.meshgrid(grid.x, grid.y)), panels(3, 3, 4, 2.9)
show(axes[0, 0], grid, truth, "true thickness, m", (-10, 50), "viridis")
draws = [wells(seed) for seed in range(5 if spacing < 100 else 1)]
print("method            blind RMS error   least  greatest")
for (name, method), panel in zip(methods.items(), axes.flat[1:], strict=False):
    maps = np.array([method(picks) for picks in draws])
    print(f"{name:16}  {rms(maps - truth):15.1f}  {maps.min():6.1f}  {maps.max():8.1f}", flush=True)
    show(panel, grid, maps[0], name, (-10, 50), "viridis")
    panel.contour(grid.x / 1000, grid.y / 1000, maps[0], [-0.5], colors="red", linewidths=0.8)
    panel.plot(draws[0].x / 1000, draws[0].y / 1000, "w.", markersize=3)

square, inside = jg.Grid((0, 1000, 0, 1000), 10), {"x": slice(300, 700), "y": slice(300, 700)}
print("\nthe saddle's longest edge   difference between the diagonals: at the centre    RMS")
for edge in (1000, 500, 200, 50):
    # Pulling two opposite corners in by a hair makes theirs the Delaunay diagonal.
    corners = [
        jg.Picks([a, 1000 - b, 1000 - a, b], [a, b, 1000 - a, 1000 - b], [1, 0, 1, 0])
        for a, b in ((301, 300), (300, 301))
    ]
    one, other = (jg.interpolate_by("triangles", picks, square, max_edge=edge).sel(inside) for picks in corners)
    print(f"{edge:25}   {abs(one - other)[20, 20].item():47.3f}  {rms(one - other):.3f}")
for panel, surface, name in zip(axes.flat[7:], (one, other), ("one", "the other"), strict=True):
    show(panel, jg.Grid.like(surface), surface, f"saddle, from {name} diagonal", (0, 1), "viridis")
save(figure, "methods")

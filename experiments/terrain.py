"""Terrain corrections beside Harmonica's prisms, which are timed at some of the stations and scaled to all.

usage: python experiments/terrain.py [SIZE [STATIONS [CHECKED]]]
"""

import importlib.util
import time

import numpy as np
import pandas as pd
from _common import arguments

import jaxgeo as jg

SPACING = 30.0
DENSITY = 2670.0
RELIEF = 2000.0
FAR = 2e7  # metres to which the outermost prisms reach, as the ground goes on beyond the DEM
ROUGHNESS = 1.8  # the amplitude spectrum of mountains falls as about this power of the wavenumber

size, count, checked = arguments(2000, 10_000, 40)
random = np.random.default_rng(0)
grid = jg.Grid.at((500_000, 5_000_000), (SPACING, SPACING), (size, size))
wavenumber = np.maximum(np.hypot(np.fft.fftfreq(size)[:, None], np.fft.rfftfreq(size)), 2 / size)
heights = np.fft.irfft2(np.fft.rfft2(random.normal(size=grid.shape)) / wavenumber**ROUGHNESS, grid.shape)
heights = RELIEF * (heights - heights.min()) / np.ptp(heights)
x = random.uniform(grid.x[0], grid.x[-1], count)
y = random.uniform(grid.y[0], grid.y[-1], count)
ground = heights.flat[grid.nearest(x, y)]
readings = pd.DataFrame({"x": x, "y": y, "elevation": ground, "observed": 980_600 - 0.2 * ground})

print(f"{count:,} stations on {size}² cells of {SPACING:g} m, with {RELIEF:g} m of relief")
print("program                seconds  largest difference, mGal")
for run in ("first", "again"):
    started = time.perf_counter()
    reduced = jg.reduce(readings, density=DENSITY, terrain=grid.label(heights, "elevation"), crs="EPSG:32633")
    print(f"jaxgeo, {run:12} {time.perf_counter() - started:9.1f}", flush=True)
ours = reduced.table.terrain_correction.to_numpy()

if importlib.util.find_spec("harmonica"):
    import harmonica

    east, north = (axis.ravel() for axis in grid.nodes())
    half = SPACING / 2
    prisms = np.c_[east - half, east + half, north - half, north + half, np.zeros(grid.size), heights.ravel()]
    footprint = np.add(grid.region, [-FAR, FAR, -FAR, FAR])
    for side, (axis, edge) in enumerate(zip((east, east, north, north), grid.region, strict=True)):
        prisms[np.isclose(axis, edge, rtol=0, atol=1), side] = footprint[side]
    chosen = np.r_[ours.argmax(), ground.argmin(), ground.argmax(), random.choice(count, checked - 3)]
    places = x[chosen], y[chosen], ground[chosen]
    harmonica.prism_gravity(places, prisms[:1], [DENSITY], "g_z")  # compiles it

    started = time.perf_counter()
    of_terrain = harmonica.prism_gravity(places, prisms, np.full(grid.size, DENSITY), "g_z", disable_checks=True)
    seconds = (time.perf_counter() - started) * count / checked
    of_level = [harmonica.prism_gravity(at, [*footprint, 0, at[2]], DENSITY, "g_z") for at in zip(*places, strict=True)]
    difference = np.abs(ours[chosen] - (np.ravel(of_level) - of_terrain)).max()
    print(f"Harmonica, scaled    {seconds:9.1f}  {difference:.4f}")
print(f"The corrections run from {ours.min():.2f} to {ours.max():.2f} mGal")

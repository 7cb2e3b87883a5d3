"""Seeded inputs, written to the working folder as the files that every program reads."""

from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from scipy.ndimage import gaussian_filter

CELL, CONTRAST = 250.0, -300.0
PROJECT = """
grid = { like = "top.nc", outside = "empty" }
gravity = { stations = "stations.csv" }
layer = [{ name = "cover", top = 0, density = 2400 }, { name = "basement", top = "top.nc", density = 2700 }]
"""


def horizon(size, picks, faults, lines=0):
    """Folds, cut by faults whose throws die out at their tips. Writes picks and faults; returns the true surface.

    The picks lie at random, or evenly along so many `lines` in each direction.
    """
    random, side = np.random.default_rng(0), size - 1
    centres, strikes = random.uniform(0, side, (faults, 2)) @ [1, 1j], np.exp(1j * random.normal(1, 0.35, faults))
    halves = side * random.uniform(0.1, 0.3, faults) * min(1, (20 / faults) ** 0.5)

    def depth(x, y):
        z = 100 * np.sin(19 * x / side) * np.cos(13 * y / side)
        for centre, strike, half in zip(centres, strikes, halves, strict=True):
            local = (x + 1j * y - centre) / strike
            fading = np.clip(1 - (local.real / half) ** 2, 0, 1) ** 2 * np.exp(-13 * np.abs(local.imag) / side)
            z += 30 * fading * np.sign(local.imag)
        return z

    x, y = random.uniform(0, side, (2, picks))
    if lines:
        along, across = np.meshgrid(np.linspace(0, side, picks // (2 * lines)), (np.arange(lines) + 0.5) * side / lines)
        x = np.r_[along.ravel(), across.ravel()]
        y = np.r_[across.ravel(), along.ravel()]
    ends = (centres[:, None] + np.outer(halves * strikes, [-1, 1])).ravel()
    pd.DataFrame({"x": x, "y": y, "z": depth(x, y)}).to_csv("picks.csv", index=False)
    pd.DataFrame({"fault": np.arange(2 * faults) // 2, "x": ends.real, "y": ends.imag}).to_csv(
        "faults.csv", index=False
    )
    return depth(*np.meshgrid(np.arange(size), np.arange(size)))


def basin(size, scattered=0):
    """A basement 0.3 to 6 km deep, with a station on every node or some `scattered` ones. Writes its project."""
    random, axis = np.random.default_rng(0), CELL * np.arange(size)
    field = gaussian_filter(random.normal(size=(size, size)), size / 25)
    top = 300 + 2850 * (1 + np.tanh(2.5 * field / field.std()))
    xr.DataArray(top, {"y": axis, "x": axis}, ("y", "x"), "depth").to_netcdf("top.nc")
    x, y = random.uniform(0, axis[-1], (2, scattered)) if scattered else np.reshape(np.meshgrid(axis, axis), (2, -1))
    pd.DataFrame({"x": x, "y": y, "elevation": 0}).to_csv("stations.csv", index=False)
    Path("project.toml").write_text(PROJECT)
    return top

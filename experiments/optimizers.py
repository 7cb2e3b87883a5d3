"""Four ways to the top of salt in the shared case `salt`, by error and time. Times include compilation.

usage: JAXGEO_DATA=FOLDER python experiments/optimizers.py [METHODS]
"""

import dataclasses
import time
import warnings

import numpy as np
import optax
import pandas as pd
import xarray as xr
from _common import arguments, case, panels, rms, save, show

import jaxgeo as jg

(methods,), folder = arguments(4), case("salt")
truth, table = xr.load_dataarray(folder / "truth.nc"), pd.read_csv(folder / "stations.csv")
grid, base = jg.Grid.like(truth), xr.load_dataarray(folder / "base_salt.nc")
stations, wells = jg.Stations(table.x, table.y, table.elevation), jg.read_picks(folder / "wells.csv")
unknown = jg.UnknownTop(picks=wells, deeper_than=jg.read_picks(folder / "not_reached.csv"), min_depth=100)


def predicted():
    field = jg.interpolate(jg.Picks(table.x, table.y, table.gravity, 0.1), grid, tension=0).surface
    return jg.predict_depth(field, wells, min_depth=100, max_depth=base).depth.values, np.nan


def inverted(optimizer, start=None, **limits):
    layers = [
        jg.Layer("cover", 0, jg.DepthLaw([0, 5000], [2200, 2700])),
        jg.Layer("salt", dataclasses.replace(unknown, start=start), 2200),
        jg.Layer("subsalt", base, 2700),
    ]
    options = {"noise": 0.1, "regional": jg.PolynomialRegional(2), "optimizer": optimizer}
    result = jg.invert(jg.Model(grid, layers), stations, table.gravity, **options, **limits)
    return result.model["salt"].top, rms(result.residual)


warnings.simplefilter("ignore", jg.DataWarning)
tops = {}
runs = {
    "correlation": predicted,
    "the book's iteration": lambda: inverted("slab", tops["correlation"]),
    "Gauss-Newton": lambda: inverted(None),
    "L-BFGS, 600 steps": lambda: inverted(optax.lbfgs(), max_iterations=6, trust="gravity"),
}
figure, axes = panels(2, methods)
print("method                depth error, m  residual, mGal  time, s")
for (name, run), above, below in zip(runs.items(), *axes, strict=False):
    started = time.perf_counter()
    tops[name], residual = run()
    error, seconds = tops[name] - truth.values, time.perf_counter() - started
    print(
        f"{name:20}  {rms(error[8:-8, 8:-8]):14.0f}  {residual:14.2f}  {seconds:7.0f}".replace("nan", "  -"), flush=True
    )
    show(above, grid, tops[name], name, (0, 6500))
    show(below, grid, error, "error, m", (-1500, 1500), "RdBu_r")
save(figure, "optimizers")

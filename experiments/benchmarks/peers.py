"""The Python peers, each as a process that reads the shared inputs and writes `peer.npy`.

usage: python peers.py NAME ARGUMENTS...
"""

import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd


def verde(size):
    import verde

    picks, axis = pd.read_csv("picks.csv"), np.arange(float(size))
    chain = verde.Chain([("trend", verde.Trend(1)), ("spline", verde.Spline(damping=1e-10))])
    return chain.fit((picks.x, picks.y), picks.z).predict(tuple(np.meshgrid(axis, axis)))


def spline(size):
    from scipy.interpolate import RBFInterpolator

    picks = pd.read_csv("picks.csv").drop_duplicates(["x", "y"])
    nodes = np.stack(np.meshgrid(*[np.arange(float(size))] * 2), axis=-1)
    return RBFInterpolator(picks[["x", "y"]], picks.z)(nodes.reshape(-1, 2)).reshape(nodes.shape[:2])


def direct(size):
    """SciPy's sparse LU on jaxgeo's own equations, so this one runs in jaxgeo's environment."""
    import jax
    from scipy.sparse.linalg import splu

    import jaxgeo as jg

    jax.config.update("jax_enable_x64", True)
    picks, faults = jg.read_picks("picks.csv"), jg.read_faults("faults.csv")
    grid = jg.Grid((0, int(size) - 1, 0, int(size) - 1), 1)
    misfit = jg.pick_misfit(grid, picks, faults)
    rows = misfit.rows(grid.size)
    weighted = rows.T * np.asarray(misfit.weights)
    matrix = jg.roughness(grid, faults, picks=picks).matrix() + weighted @ rows
    factors = splu(matrix.tocsc(), "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True})
    return factors.solve(weighted @ picks.value).reshape(grid.shape)


def harmonica(every):
    """At one station in `every`. Prints the seconds that all would take, once compiled."""
    import harmonica
    import xarray as xr
    from inputs import CELL, CONTRAST

    top, stations = xr.load_dataarray("top.nc"), pd.read_csv("stations.csv")
    x, y = np.reshape(np.meshgrid(top.x, top.y), (2, -1))
    prisms = np.c_[x - CELL / 2, x + CELL / 2, y - CELL / 2, y + CELL / 2, -top.values.ravel(), 0 * x]
    places = tuple(stations[:: int(every)].to_numpy(float).T.copy())
    harmonica.prism_gravity(places, prisms[:9], np.ones(9), "g_z")
    started = time.perf_counter()
    field = harmonica.prism_gravity(places, prisms, np.full(x.size, CONTRAST), "g_z")
    print((time.perf_counter() - started) * len(stations) / field.size)
    return field


def invert4geom(folder):
    """Given what it cannot find: the true contrast, the true mean depth as its reference, and its best damping."""
    import invert4geom
    import xarray as xr

    names = {"x": "easting", "y": "northing", "elevation": "upward", "gravity": "gravity_anomaly"}
    survey = pd.read_csv(Path(folder, "stations.csv")).rename(columns=names).set_index(["northing", "easting"])
    data = invert4geom.create_data(survey.to_xarray())
    level = -float(xr.load_dataarray(Path(folder, "truth.nc")).mean())
    model = invert4geom.create_model(level, 400.0, xr.full_like(data.upward, level).to_dataset())
    data.inv.forward_gravity(model)
    data.inv.regional_constant(constant=float(data.gravity_anomaly.mean()))
    inversion = invert4geom.Inversion(data, model, solver_damping=0.003, l2_norm_tolerance=0.1**0.5)
    inversion.invert(progressbar=False)
    return -inversion.model.topography.values


np.save("peer.npy", globals()[sys.argv[1]](*sys.argv[2:]))

"""Other people's gridders, as functions from picks and a grid to a map. Those that are not installed are left out."""

import importlib.util
import shutil
import subprocess
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr
from scipy.interpolate import RBFInterpolator, griddata
from scipy.spatial import KDTree


def _places(picks, grid):
    nodes = np.stack(np.meshgrid(grid.x - grid.x0, grid.y - grid.y0), axis=-1)
    return np.c_[picks.x - grid.x0, picks.y - grid.y0], nodes


def linear(picks, grid):
    points, nodes = _places(picks, grid)
    inside, nearest = (griddata(points, picks.value, nodes, method) for method in ("linear", "nearest"))
    return np.where(np.isnan(inside), nearest, inside)


def inverse_distance(picks, grid):
    points, nodes = _places(picks, grid)
    distance, near = KDTree(points).query(nodes, 12)
    return np.average(picks.value[near], axis=2, weights=1 / (distance**2 + 1e-12))


def thin_plate(picks, grid):
    points, nodes = _places(picks, grid)
    return RBFInterpolator(points, picks.value)(nodes.reshape(-1, 2)).reshape(grid.shape)


def kriging(picks, grid):
    from pykrige import OrdinaryKriging

    return np.asarray(OrdinaryKriging(picks.x, picks.y, picks.value, "spherical").execute("grid", grid.x, grid.y)[0])


def verde(picks, grid):
    import verde

    points, nodes = _places(picks, grid)
    chain = verde.Chain([("trend", verde.Trend(1)), ("spline", verde.Spline(damping=1e-10))])
    return chain.fit(tuple(points.T), picks.value).predict((nodes[..., 0], nodes[..., 1]))


def gmt(picks, grid, tension=0, medians=False):
    """`surface`, after `blockmedian` if `medians` are asked for."""
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(Path(folder, "picks"), np.c_[picks.x, picks.y, picks.value])
        nodes = ["-R" + "/".join(map(str, grid.region)), f"-I{grid.dx}/{grid.dy}"]
        run = partial(subprocess.run, cwd=folder, check=True, capture_output=True)
        if medians:
            Path(folder, "picks").write_bytes(run(["gmt", "blockmedian", "picks", *nodes]).stdout)
        run(["gmt", "surface", "picks", *nodes, f"-T{tension}", "-Gout.nc"])
        return xr.load_dataarray(Path(folder, "out.nc")).values


PEERS = {"linear": linear, "inv. dist.": inverse_distance, "RBF": thin_plate}
PEERS |= {
    name: peer
    for name, module, peer in (("kriging", "pykrige", kriging), ("Verde", "verde", verde))
    if importlib.util.find_spec(module)
}
PEERS |= {"GMT": gmt} if shutil.which("gmt") else {}

"""A small synthetic project: a faulted salt dome, with noisy gravity and a few wells."""

from pathlib import Path

import numpy as np

from jaxgeo._arrays import Host
from jaxgeo._atomic import replacing
from jaxgeo.geometry.faults import Faults, cut
from jaxgeo.geometry.grid import Grid
from jaxgeo.geometry.points import Stations
from jaxgeo.geometry.sampling import sample
from jaxgeo.gravity.forward import forward
from jaxgeo.io.grids import save_grid
from jaxgeo.io.tables import write_table
from jaxgeo.model.layers import Layer, Model

FILES = ("project.toml", "stations.csv", "wells.csv", "not_reached.csv", "faults.csv", "true_top.nc")
PROJECT = """\
# A faulted salt dome. Edit anything, then run: jaxgeo invert project.toml -o results
# The data are synthetic; true_top.nc is the surface that they came from.

[grid]
region = [0, 24000, 0, 18000]  # west, east, south, north, in metres
spacing = 400

[gravity]
stations = "stations.csv"
noise = 0.05  # mGal; leave it out to have it estimated
regional = { kind = "polynomial", degree = 1 }

[[layer]]
name = "sediment"
top = 0
density = 2450  # kg/m3; or a law, { depth = [0, 3000], value = [2350, 2550] }

[[layer]]
name = "salt"
density = 2170

[layer.top]
invert = true
picks = "wells.csv"
deeper_than = "not_reached.csv"
faults = "faults.csv"
min_depth = 100

[[layer]]
name = "basement"
top = 4000
density = 2650
"""

_GRID = Grid((0, 24000, 0, 18000), 400)
_FAULT = np.array([[11500, 0], [12900, 6000], [13500, 11000], [15700, 18000]], float)
_WELLS = np.c_[[9800, 12300, 15100, 4100, 19500, 6300, 20900], [9300, 7500, 10100, 13900, 3700, 3300, 14700]]
_SHORT = np.c_[[2500, 17900], [7700, 8300]]


def _true_top(x: Host, y: Host) -> Host:
    dome = 2200 * np.exp(-((((x - 11000) / 4300) ** 2 + ((y - 9000) / 3500) ** 2) ** 1.3))
    pillow = 700 * np.exp(-(((x - 19500) / 2600) ** 2) - ((y - 13500) / 2200) ** 2)
    return 2900 - dome - pillow + 500 * (x > np.interp(y, _FAULT[:, 1], _FAULT[:, 0]))


def write_demo(folder: Path) -> None:
    random = np.random.default_rng(1)
    top = _true_top(*np.meshgrid(_GRID.x, _GRID.y))
    model = Model(_GRID, [Layer("sediment", 0, 2450), Layer("salt", top, 2170), Layer("basement", 4000, 2650)])
    x, y = random.uniform(0, 24000, 1200).round(), random.uniform(0, 18000, 1200).round()
    gravity = forward(model, Stations(x, y, 1.0)) + 40 + 2e-4 * x - 1e-4 * y + random.normal(0, 0.05, x.size)
    cuts = cut(_GRID, Faults([_FAULT]))

    def wells(places: Host, prefix: str, short: float) -> dict[str, Host]:
        names = np.array([f"{prefix}-{k + 1}" for k in range(len(places))])
        depth = sample(cuts, top, *places.T).round(1) - short
        return {"well": names, "x": places[:, 0], "y": places[:, 1], "depth": depth}

    with replacing(*(folder / name for name in FILES)) as (project, stations, picks, shallow, faults, truth):
        project.write_text(PROJECT, "utf-8")
        write_table(stations, {"x": x, "y": y, "elevation": np.ones(x.size), "gravity": gravity.round(3)})
        write_table(picks, wells(_WELLS, "W", 0))
        write_table(shallow, wells(_SHORT, "S", 150))
        write_table(faults, {"fault": np.full(len(_FAULT), "main"), "x": _FAULT[:, 0], "y": _FAULT[:, 1]})
        save_grid(truth, _GRID.label(top, "depth", units="m", map_units="m"), "netcdf")

"""Speed of the main jobs on JAX's default device, in both precisions, and their agreement with float64 on the CPU.

Each job runs twice, and the second run is timed. It includes the set-up on the host.

usage: python experiments/gpu.py [SIZE]
"""

import time
import warnings

import jax
import numpy as np
from _common import arguments
from scipy.ndimage import gaussian_filter

import jaxgeo as jg

(size,) = arguments(256)
random, grid = np.random.default_rng(0), jg.Grid((0, 1e5, 0, 1e5), 1e5 / (size - 1))
relief = gaussian_filter(random.normal(size=grid.shape), size / 12)
top, (x, y), wells = 3000 + 1000 * np.tanh(relief / relief.std()), grid.nodes(), random.choice(grid.size, size, False)
picks, stations = jg.Picks(x.flat[wells], y.flat[wells], top.flat[wells]), jg.Stations(x, y, 1)


def model(top):
    return jg.Model(grid, [jg.Layer("cover", 0, 2300), jg.Layer("rock", top, 2700)])


def inverted(precision):
    unknown, regional = model(jg.UnknownTop(picks=picks[:10])), jg.PolynomialRegional(0)
    return jg.invert(unknown, stations, data, noise=0.1, regional=regional, precision=precision).model["rock"].top


warnings.simplefilter("ignore", jg.DataWarning)
data = jg.forward(model(top), stations) + random.normal(0, 0.1, grid.size)
jobs = {
    "gridding, m": lambda precision: jg.interpolate(picks, grid, tension=0, precision=precision).surface.values,
    "gravity, mGal": lambda precision: jg.forward(model(top), stations, precision=precision),
    "inversion, m": inverted,
}
cpu, default = jax.devices("cpu")[0], jax.devices()[0]
print(f"{size}² nodes; the default device is {default.device_kind}")
print("job            device  precision  time, s  largest difference")
for name, job in jobs.items():
    reference = None
    for device, precision in dict.fromkeys([(cpu, "double"), (default, "double"), (default, "single")]):
        with jax.default_device(device):
            job(precision)
            started, found = time.perf_counter(), job(precision)
        seconds, reference = time.perf_counter() - started, found if reference is None else reference
        print(f"{name:14} {device.platform:7} {precision:10} {seconds:7.2f}  {np.abs(found - reference).max():18.2g}")

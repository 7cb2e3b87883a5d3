"""Error and speed of the FFT operator against the direct sum.

usage: python experiments/gravity.py [SIZE [SURVEYS]]
"""

import time
import timeit

import jax
import numpy as np
from _common import arguments
from scipy.ndimage import gaussian_filter

import jaxgeo as jg

jax.config.update("jax_enable_x64", True)
(size, count), random = arguments(512, 3), np.random.default_rng(0)
grid = jg.Grid(np.array([0, 1, 0, 1]) * 100.0 * (size - 1), 100)


def relief(low, high, width):
    field = gaussian_filter(random.normal(size=grid.shape), width)
    return low + (high - low) * (field - field.min()) / np.ptp(field)


def seconds(function, *given):
    """The median of three runs, once compiled."""
    jax.block_until_ready(function(*given))
    return np.median(timeit.repeat(lambda: jax.block_until_ready(function(*given)), number=1, repeat=3))


hills, basement = relief(-1000, 0, 6), relief(300, 6000, 20)
x, y = random.uniform(0, grid.x[-1], (2, min(20_000, grid.size)))
draped = jg.Stations(x, y, 1 - hills[(y / 100).round().astype(int), (x / 100).round().astype(int)])
surveys = {
    "on every node": (0.0, jg.Stations(*np.meshgrid(grid.x, grid.y))),
    "scattered, flat ground": (0.0, jg.Stations(x, y, random.uniform(0.5, 2, x.size))),
    "scattered, 1 km of relief": (hills, draped),
}
print(f"{size}² columns of 100 m\n{'stations':26}   count  error, mGal  set-up, s  field, s  with gradient, s")
for name, (ground, stations) in list(surveys.items())[:count]:
    model = jg.Model(grid, [jg.Layer("cover", ground, 2400.0), jg.Layer("basement", basement, 2700.0)])
    started = time.perf_counter()
    operator = jg.gravity_operator(model, stations, anomaly="free-air")
    setup, some = time.perf_counter() - started, random.choice(len(stations), 60)
    error = np.abs(operator(model)[some] - jg.forward(model, stations[some], anomaly="free-air", method="direct")).max()
    gradient = jax.jit(jax.value_and_grad(lambda model, operator: (operator(model) ** 2).sum()))
    times = f"{setup:9.1f}  {seconds(operator, model):8.2f}  {seconds(gradient, model, operator):16.2f}"
    print(f"{name:26}  {len(stations):6}  {error:11.0e}  {times}", flush=True)

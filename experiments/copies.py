"""An inversion as a JAX function: many noisy copies of a survey in one `vmap`, and the gradient of a volume.

The copies show how far the noise moves the volume of sediment. The gradient predicts the same from one solve.

usage: python experiments/copies.py [COPIES]
"""

import jax
import numpy as np
from _common import arguments

import jaxgeo as jg

NOISE = 0.05  # mGal

jax.config.update("jax_enable_x64", True)
(copies,) = arguments(64)
random = np.random.default_rng(0)
grid = jg.Grid((0, 20_000, 0, 20_000), 1000)
x, y = grid.nodes()
stations = jg.Stations(x, y, elevation=1)


def basin(top):
    return jg.Model(grid, [jg.Layer("sediment", 0, 2300), jg.Layer("basement", top, 2700)])


truth = 1000 + 900 * np.exp(-((x - 9000) ** 2 + (y - 11_000) ** 2) / 2e7)
surveys = jg.forward(basin(truth), stations) + random.normal(0, NOISE, (copies, grid.size))
wells = jg.Picks(x[3::7, 3::7], y[3::7, 3::7], truth[3::7, 3::7])
unknown = basin(jg.UnknownTop(picks=wells, min_depth=200))
problem = jg.invert(unknown, stations, surveys[0], noise=NOISE, regional=jg.PolynomialRegional(0)).problem


def volume(gravity):
    """Of the sediment in km³, and whether the inversion converged."""
    found = jg.fit(problem.replace(gravity=gravity))
    return jg.volume(found.model, "sediment") / 1e9, found.converged


volumes, converged = jax.vmap(volume)(surveys)
gradient, _ = jax.grad(volume, has_aux=True)(surveys[0])

print(f"{converged.sum()} of {copies} copies converged")
print(f"volume of sediment, km³: true {jg.volume(basin(truth), 'sediment') / 1e9:.1f}, found {volumes.mean():.1f}")
predicted = NOISE * np.linalg.norm(gradient)
print(f"its deviation, km³: over the copies {volumes.std(ddof=1):.2f}, from the gradient {predicted:.2f}")

"""Tension and coupling learnt by gradient descent on the error at held-out picks, through the solver.

usage: python experiments/learn_weights.py [STEPS]
"""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import optax
from _common import arguments

import jaxgeo as jg

jax.config.update("jax_enable_x64", True)
(steps,) = arguments(80)
scene = jg.scene("to-edge", 240)
grid, given, held = jg.Grid(scene.grid.region, 0.25), scene.picks[:80], scene.picks[80:]
rough = jg.roughness(grid, scene.faults, tension=0.1, coupling=0.1, picks=given)
fit, test = (jg.pick_misfit(grid, picks, scene.faults) for picks in (given, held))
prepared = jg.preconditioner(rough + fit)


@jax.jit
@jax.value_and_grad
def log_error(logits):
    tension, coupling = jax.nn.sigmoid(logits)
    surface, _ = jg.solve(dataclasses.replace(rough, tension=tension, coupling=coupling) + fit, prepared)
    return jnp.log(jnp.mean((test.sample(surface) - test.values) ** 2)) / 2


logits, optimizer = jnp.zeros(2), optax.adam(0.3)
state = optimizer.init(logits)
print("step   tension  coupling  held-out RMS error")
for step in range(steps + 1):
    value, slope = log_error(logits)
    if step % max(steps // 8, 1) == 0:
        print(f"{step:4}", *(f"{weight:9.5f}" for weight in jax.nn.sigmoid(logits)), f"{np.exp(value):19.4f}")
    change, state = optimizer.update(slope, state)
    logits += change

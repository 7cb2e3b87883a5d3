"""Descent by any optax optimizer, in place of Gauss-Newton steps."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxgeo._arrays import Array, Host
from jaxgeo.errors import InputError
from jaxgeo.inversion.linearized import Linearized, Point
from jaxgeo.inversion.objective import Objective

STEPS = 100  # updates in one iteration


class FirstOrder:
    """Steps are in metres. They are projected onto the limits.

    No gradient method copes with stiff terms, so exact wells get a moderate weight, and between iterations
    their targets shift by what they were missed by: the method of multipliers.
    """

    def __init__(self, optimizer: Any) -> None:
        import optax  # slow to import, and seldom needed

        if not (hasattr(optimizer, "init") and hasattr(optimizer, "update")):
            raise InputError(f"optimizer must be an optax optimizer, such as optax.lbfgs(), not {optimizer!r}")
        self._optimizer, self._run = optax.with_extra_args_support(optimizer), jax.jit(self._updates)
        self._state: Any = None
        self._smoothing = 0.0
        self._forces: Host | float = 0.0

    def descend(self, objective: Objective, here: Linearized, step: Host, force: Host) -> Point:
        wells, smoothing = objective.wells, float(objective.smoothing)
        if smoothing != self._smoothing:  # a new problem: what the optimizer has learnt no longer holds
            self._state, self._forces, self._smoothing = (self._optimizer.init(here.point.surface), 0.0, smoothing)
        weights = np.where(wells.exact, 100 * smoothing, np.asarray(wells.misfit.weights))
        targets = np.asarray(wells.misfit.values) + self._forces / weights
        gentle = dataclasses.replace(objective, wells=wells.changed(values=targets, weights=weights))

        surface, self._state = self._run(gentle, here.point.surface, self._state)
        surface = np.asarray(surface)
        if not np.isfinite(surface).all():
            raise InputError("the optimizer diverged; try a smaller learning rate")
        forces = wells.exact * weights * (targets - wells.sample(surface))
        self._forces = np.where(np.asarray(wells.one_sided), np.maximum(forces, 0), forces)
        return Point.at(objective, objective.feasible(surface))

    def _updates(self, objective: Objective, surface: Array, state: Any) -> tuple[Array, Any]:
        def value(surface: Array) -> Array:
            within = (surface >= objective.lower) & (surface <= objective.upper)
            return objective(jnp.where(within, surface, jnp.clip(surface, objective.lower, objective.upper)))

        def update(_: Array, carry: tuple[Array, Any]) -> tuple[Array, Any]:
            surface, state = carry
            height, slope = jax.value_and_grad(value)(surface)
            slope = jnp.where(objective.blocked(surface, slope), 0, slope)
            move, state = self._optimizer.update(slope, state, surface, value=height, grad=slope, value_fn=value)
            return jnp.clip(surface + move, objective.lower, objective.upper), state

        return lax.fori_loop(0, STEPS, update, (surface, state))

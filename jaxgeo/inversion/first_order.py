"""Descent by any optax optimizer, in place of Gauss-Newton steps."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxgeo._arrays import Array
from jaxgeo.errors import InputError
from jaxgeo.inversion.limits import allowed
from jaxgeo.inversion.linearized import Linearized, Point, Step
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
            raise InputError(
                f"optimizer must be an optax optimizer, such as optax.lbfgs(), or 'slab', not {optimizer!r}"
            )
        self._optimizer, self._run = optax.with_extra_args_support(optimizer), jax.jit(self._updates)
        self._state: Any = None
        self._smoothing: list[float] = []
        self._forces: list[Any] = []

    def descend(self, objective: Objective, here: Linearized, step: Step) -> Point:
        maps, smoothing = step.origin.maps, objective.each("smoothing").tolist()
        if smoothing != self._smoothing:  # a new problem: what the optimizer has learnt no longer holds
            self._state, self._forces, self._smoothing = self._optimizer.init(maps), [0.0] * len(maps), smoothing
        gentle = []
        for prior, force in zip(objective.priors, self._forces, strict=True):
            wells = prior.wells
            weights = np.where(wells.exact, 100 * float(prior.smoothing), np.asarray(wells.misfit.weights))
            gentle.append(wells.changed(values=np.asarray(wells.misfit.values) + force / weights, weights=weights))

        maps, self._state = self._run(objective.with_each(wells=gentle), maps, self._state)
        maps = np.asarray(maps)
        if not np.isfinite(maps).all():
            raise InputError("the optimizer diverged; try a smaller learning rate")
        for k, wells in enumerate(gentle):
            force = wells.exact * np.asarray(wells.misfit.weights * (wells.misfit.values - wells.sample(maps[k])))
            self._forces[k] = np.where(np.asarray(wells.one_sided), np.maximum(force, 0), force)
        return Point.at(objective, objective.feasible(maps))

    def _updates(self, objective: Objective, maps: Array, state: Any) -> tuple[Array, Any]:
        limits = objective.limits

        def value(maps: Array) -> Array:
            kept = limits.project(maps, jnp)
            return objective(jnp.where(jnp.abs(kept - maps) < 1e-9, maps, kept))

        def update(_: Array, carry: tuple[Array, Any]) -> tuple[Array, Any]:
            maps, state = carry
            height, slope = jax.value_and_grad(value)(maps)
            slope = allowed(limits.freedom(maps, slope, jnp).projector, slope)
            move, state = self._optimizer.update(slope, state, maps, value=height, grad=slope, value_fn=value)
            return limits.project(maps + move, jnp), state

        return lax.fori_loop(0, STEPS, update, (maps, state))

"""Descent by any optax optimizer, in place of Gauss-Newton steps."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxgeo._arrays import Array
from jaxgeo.errors import InputError
from jaxgeo.inversion.checkpoints import State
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
        self.state: State = {"smoothing": []}

    def descend(self, objective: Objective, here: Linearized, step: Step) -> Point:
        maps, smoothing = step.origin.maps, objective.each("smoothing")
        fresh, structure = jax.tree.flatten(self._optimizer.init(maps))
        if not np.array_equal(smoothing, self.state["smoothing"]):  # what the optimizer has learnt no longer holds
            self.state = {"smoothing": smoothing} | {f"leaf {k}": leaf for k, leaf in enumerate(fresh)}
        gentle = []
        for k, prior in enumerate(objective.priors):
            wells, force = prior.wells, self.state.get(f"force {k}", 0.0)
            weights = np.where(wells.exact, 100 * float(prior.smoothing), np.asarray(wells.misfit.weights))
            gentle.append(wells.changed(values=np.asarray(wells.misfit.values) + force / weights, weights=weights))

        learnt = jax.tree.unflatten(structure, [self.state[f"leaf {k}"] for k in range(len(fresh))])
        maps, learnt = self._run(objective.with_each(wells=gentle), maps, learnt)
        self.state |= {f"leaf {k}": leaf for k, leaf in enumerate(jax.tree.leaves(learnt))}
        maps = np.asarray(maps)
        if not np.isfinite(maps).all():
            raise InputError("the optimizer diverged; try a smaller learning rate")
        for k, wells in enumerate(gentle):
            force = wells.exact * np.asarray(wells.misfit.weights * (wells.misfit.values - wells.sample(maps[k])))
            self.state[f"force {k}"] = np.where(np.asarray(wells.one_sided), np.maximum(force, 0), force)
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

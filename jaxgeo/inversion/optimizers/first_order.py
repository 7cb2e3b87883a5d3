"""Descent by any optax optimizer, in place of Gauss-Newton steps."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxgeo._arrays import Array, to_device
from jaxgeo.errors import InputError
from jaxgeo.inversion.objective import Objective
from jaxgeo.inversion.optimizers.calibration import Calibration
from jaxgeo.inversion.optimizers.gauss_newton import OVERPROMISE, UNMEASURABLE, State, Status, with_new_scalars
from jaxgeo.inversion.optimizers.line_search import Point, evaluate
from jaxgeo.inversion.optimizers.linear import Response
from jaxgeo.inversion.unknowns.limits import allowed
from jaxgeo.model.parameters import Parameters

STEPS = 100  # updates in one iteration
GENTLE_WEIGHT = 100.0  # of an exact well, relative to the smoothing
NEGLIGIBLE = 1e-3  # of the objective; gradient methods creep, so they stop when an iteration gains less


class FirstOrder:
    """Steps are in metres. They are projected onto the limits.

    No gradient method copes with stiff terms, so exact wells get a moderate weight, and between iterations
    their targets shift by what they were missed by: the method of multipliers.
    """

    def __init__(self, optimizer: Any) -> None:
        self._optimizer = optimizer
        self.state: dict[str, Any] = {"smoothings": []}

    def take_step(
        self, objective: Objective, calibration: Calibration, point: Point, step: Response, state: State
    ) -> tuple[Point, State]:
        """Like its namesake in `gauss_newton`, but of the step only the change of the scalars is used."""
        origin = evaluate(objective, with_new_scalars(calibration, point.parameters, step))
        fresh, structure = jax.tree.flatten(self._optimizer.init(origin.parameters.maps))
        if not np.array_equal(objective.smoothings, self.state["smoothings"]):  # what was learnt no longer holds
            self.state = {"smoothings": objective.smoothings} | {f"leaf {k}": leaf for k, leaf in enumerate(fresh)}
        gentle = {
            k: dataclasses.replace(
                wells,
                depths=wells.depths + self.state.get(f"shift {k}", 0.0),
                firmest=jnp.where(wells.exact, GENTLE_WEIGHT, wells.firmest),
            )
            for k, wells in objective.wells.items()
        }
        learnt = jax.tree.unflatten(structure, [self.state[f"leaf {k}"] for k in range(len(fresh))])
        maps, learnt = _updated(self._optimizer, objective.with_wells(gentle), origin.parameters, learnt)
        if not np.isfinite(maps).all():
            raise InputError("the optimizer diverged; try a smaller learning rate")
        self.state |= {f"leaf {k}": leaf for k, leaf in enumerate(jax.tree.leaves(learnt))}
        for k, wells in gentle.items():
            misses = wells.misses(objective.margin.crop(maps[k]))
            self.state[f"shift {k}"] = np.asarray(objective.data_weight * objective.wells[k].exact * misses)

        reached = evaluate(objective, origin.parameters._replace(maps=maps))
        gain = origin.value - reached.value
        promise = -0.5 * jnp.sum(origin.gradient * step.change.maps)
        negligible = UNMEASURABLE + NEGLIGIBLE * reached.value
        is_quiet = gain < negligible and promise < OVERPROMISE * negligible
        status = Status.CONVERGED if is_quiet else Status.ITERATION_LIMIT
        return reached, state._replace(gain=gain, promise=promise, status=to_device(int(status)))


def checked_optimizer(optimizer: Any) -> Any:
    """The optax optimizer, made to accept the arguments that line searches need."""
    import optax  # slow to import, and seldom needed

    if not (hasattr(optimizer, "init") and hasattr(optimizer, "update")):
        raise InputError(f"optimizer must be an optax optimizer, such as optax.lbfgs(), or 'slab', not {optimizer!r}")
    return optax.with_extra_args_support(optimizer)


@jax.jit(static_argnums=0)
def _updated(optimizer: Any, objective: Objective, start: Parameters, state: Any) -> tuple[Array, Any]:
    limits = objective.limits

    def value(maps: Array) -> Array:
        return objective(start._replace(maps=limits.project(maps, jnp)))

    def update(_: Array, carry: tuple[Array, Any]) -> tuple[Array, Any]:
        maps, state = carry
        height, slope = jax.value_and_grad(value)(maps)
        slope = allowed(limits.freedom(maps, slope, jnp).projector, slope)
        move, state = optimizer.update(slope, state, maps, value=height, grad=slope, value_fn=value)
        return limits.project(maps + move, jnp), state

    return lax.fori_loop(0, STEPS, update, (start.maps, state))

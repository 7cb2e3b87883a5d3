"""How a converged inversion moves with its data and weights, by the implicit function theorem."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxgeo._arrays import Array, Host
from jaxgeo.errors import InputError
from jaxgeo.inversion.calibration import Levers
from jaxgeo.inversion.limits import allowed
from jaxgeo.inversion.linearized import Linearized, precondition
from jaxgeo.inversion.objective import Objective
from jaxgeo.solvers.cg import conjugate_gradients

TOLERANCE, MAX_ITERATIONS = 1e-5, 2000


def response(here: Linearized, levers: Levers, bounds: tuple[Host, Host]) -> Callable[..., tuple[Array, Array]]:
    """From changes of the data and factors on the weights to the maps and the numbers.

    The maps keep the objective stationary. The mean depths and densities keep the wells' pulls on them at zero.
    """
    objective, maps, prepared, projector = here.frozen
    numbers, levelled, count = objective.gravity.numbers, levers.levelled, len(levers.tests)
    inside = np.r_[np.ones(len(levelled), bool), (bounds[0] < np.asarray(numbers)) & (np.asarray(numbers) < bounds[1])]

    def conditions(changed: Objective, maps: Array, shifts: Array) -> tuple[Array, Array]:
        levels = [p.level + (shifts[levelled.index(k)] if k in levelled else 0) for k, p in enumerate(changed.priors)]
        changed = changed.with_each(level=levels).with_gravity(numbers=numbers + shifts[len(levelled) :])
        misses = [
            p.wells.misfit.values - p.wells.misfit.sample(one) for p, one in zip(changed.priors, maps, strict=True)
        ]
        rows = jnp.concatenate([*misses, changed.gravity.difference(maps)])
        return allowed(projector, jax.grad(changed)(maps)), jnp.sum(levers.tests * rows, axis=1)

    @jax.jit
    def moved(gravity: Any, picks: list[Any], noise: Any, smoothing: Any) -> tuple[Array, Array]:
        zero = jnp.zeros(count)
        now, linear = jax.linearize(lambda maps, shifts: conditions(objective, maps, shifts), maps, zero)
        then = conditions(_changed(objective, gravity, picks, noise, smoothing), maps, zero)

        def solve(force: Array) -> Array:
            return lax.custom_linear_solve(
                lambda move: linear(allowed(projector, move), zero)[0], force, cg, symmetric=True
            )

        def cg(hessian: Callable[[Array], Array], force: Array) -> Array:
            move, report = conjugate_gradients(
                hessian,
                allowed(projector, force),
                lambda r: precondition(prepared, projector, r),
                TOLERANCE,
                MAX_ITERATIONS,
            )
            return jnp.where(report.converged, move, jnp.nan)

        solved = solve if len(maps) else jnp.zeros_like
        move = solved(now[0] - then[0])
        if not inside.any():
            return maps + move, numbers
        units = jnp.eye(count)[inside]
        followers = lax.map(lambda unit: solved(-linear(0 * maps, unit)[0]), units)
        stiffness = lax.map(lambda pair: linear(*pair)[1], (followers, units)).T[inside]
        shifts = jnp.linalg.solve(stiffness, (now[1] - then[1] - linear(move, zero)[1])[inside])
        return maps + move + jnp.tensordot(shifts, followers, 1), numbers + (shifts @ units)[len(levelled) :]

    return moved


def _changed(objective: Objective, gravity: Any, picks: list[Any], noise: Any, smoothing: Any) -> Objective:
    if jnp.shape(gravity) not in ((), objective.gravity.data.shape) or jnp.shape(noise):
        raise InputError(
            f"gravity needs a change for each of {objective.gravity.data.size} stations, and noise one factor"
        )
    wells = []
    for prior, change in zip(objective.priors, [*picks, *[0.0] * len(objective.priors)], strict=False):
        misfit, met = prior.wells.misfit, np.flatnonzero(~np.asarray(prior.wells.one_sided))
        if jnp.shape(change) not in ((), met.shape):
            raise InputError(f"the inversion kept {met.size} picks of that surface, not {jnp.size(change)}")
        wells.append(
            dataclasses.replace(
                prior.wells, misfit=dataclasses.replace(misfit, values=misfit.values.at[met].add(change))
            )
        )
    factors = jnp.broadcast_to(smoothing, len(wells))
    smoothings = [prior.smoothing * factor for prior, factor in zip(objective.priors, factors, strict=True)]
    changed = objective.with_gravity(data=objective.gravity.data + gravity, noise=objective.gravity.noise * noise)
    return changed.with_each(wells=wells, smoothing=smoothings)

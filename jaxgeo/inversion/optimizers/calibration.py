"""The few scalars that the data decide: mean depths that gravity cannot tell, and corrections to densities.

A shallower contact, or a greater contrast, explains the same anomaly with less relief. Left to the objective,
roughness would buy that at the price of a dimple at every well. So roughness has no say here. Let U be the change of
all parameters that follows from adding one to a scalar when gravity and roughness alone shape the maps. The scalar
is chosen so that

    U · (∇data + κ ∇survey) = 0.

For a mean depth κ is 0 and U is nearly uniform, so the weighted misses at the wells about sum to zero. For a
density, κ is the share of its field that no surface can take over.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxgeo._arrays import Array, einsum, pytree, static, to_device
from jaxgeo._programs import cached_jit, returnable
from jaxgeo.inversion.objective import Objective
from jaxgeo.inversion.optimizers.line_search import Point
from jaxgeo.inversion.optimizers.linear import TOLERANCE, Load, Response, respond_to_each, stacked, warm
from jaxgeo.model.parameters import Parameters
from jaxgeo.solvers.box import bounded_step, covariance_root

DENSITY_REACH = 0.3  # the most that a change of density may move a map in one iteration, in that map's range
DEPTH_REACH = 0.05  # a mean depth may move by this share of the range, or else as far as the step moves any node
SWING = 0.5  # a scalar that turns back may undo this share of its last change
RECOVERY = 1.5  # the factor by which that limit then grows again in each iteration
LEAST_CAUSE = 0.1  # of the change that a scalar may make now: a last change below this was no overshoot
LEAST_SHARE = 1e-3  # of κ, so that gravity still decides a density that nothing else does


@pytree
class Calibration:
    """The bounds of all scalars, and the indices of those that are `chosen`. The others stay as they are."""

    lower: Array
    upper: Array
    chosen: tuple[int, ...] = static()


@returnable
class Strides(NamedTuple):
    """Of each chosen scalar: its last change, and the most that was allowed."""

    last: Any
    longest: Any


@returnable
class Sensitivities(NamedTuple):
    """What follows from adding one to each chosen scalar. Every array has those scalars as its first axis."""

    held: Response  # while the data hold the maps
    unheld: Parameters  # U
    survey_share: Any  # κ
    tests: Parameters  # the derivative of each condition with respect to the parameters
    adjoints: Any  # and with respect to a force on the maps
    stiffness: Any  # and with respect to the chosen scalars, as the maps follow them


def sensitivities(objective: Objective, calibration: Calibration, point: Point, guesses: Array) -> Sensitivities:
    """`guesses`, `[2, chosen, maps, y, x]`, are the held and the unheld moves from which the solves start."""
    loads = [
        load._replace(tolerance=to_device(TOLERANCE)) for load in unit_loads(objective, calibration, point, guesses)
    ]
    return combined(objective, calibration, respond_to_each(objective, point, loads))


def scalar_modes(objective: Objective, calibration: Calibration, point: Point, guesses: Array) -> Parameters:
    """Independent changes of the chosen scalars, each of one deviation, with the moves of the maps that follow them.

    The first axis counts the changes, and the arrays are on the host.
    """
    if not calibration.chosen:
        return Parameters(*(np.zeros((0, *part.shape)) for part in point.parameters))
    found = sensitivities(objective, calibration, point, guesses)
    root, changes = jax.device_get((_covariance_root(found.stiffness), found.held.change))
    return Parameters(*(np.tensordot(root.T, part, 1) for part in changes))


_covariance_root = cached_jit(covariance_root)


def unit_loads(objective: Objective, calibration: Calibration, point: Point, guesses: Array) -> list[Load]:
    """One more of each chosen scalar while the data hold the maps; and again while they do not, if that differs."""
    units = np.eye(point.parameters.scalars.size)[list(calibration.chosen)]
    held = [warm(point, guesses[0, k])._replace(scalars=to_device(unit)) for k, unit in enumerate(units)]
    if not isinstance(objective.data_weight, jax.core.Tracer) and jax.device_get(objective.data_weight) == 0:
        return held
    return held + [load._replace(start=guesses[1, k], data_weight=to_device(0.0)) for k, load in enumerate(held)]


def combined(objective: Objective, calibration: Calibration, responses: list[Response]) -> Sensitivities:
    """From the responses to the `unit_loads`."""
    count = len(calibration.chosen)
    return _combined(objective, calibration, responses[:count], responses[-count:])


@cached_jit
def _combined(
    objective: Objective, calibration: Calibration, all_held: list[Response], all_unheld: list[Response]
) -> Sensitivities:
    shares = []
    for index, response in zip(calibration.chosen, all_unheld, strict=True):
        if index < len(objective.priors):
            shares.append(jnp.zeros((), response.field.dtype))
            continue
        # Smoothing alone leaves a misfit about as large as the move's own bending, and that part does not count.
        moves = zip(objective.priors, response.change.maps, strict=True)
        bending = sum(prior.bending(move) for prior, move in moves)
        left = jnp.maximum(dot(response.change, response.survey_force), jnp.finfo(response.field.dtype).tiny)
        shares.append(jnp.maximum(1 - bending / left, LEAST_SHARE))
    tests = [
        jax.tree.map(
            lambda data, survey, share=share: data + share * survey, response.data_force, response.survey_force
        )
        for share, response in zip(shares, all_unheld, strict=True)
    ]
    iterations = sum(response.iterations for response in (*all_held, *all_unheld))
    held = stacked(all_held)._replace(iterations=iterations)
    unheld = stacked([response.change for response in all_unheld])
    adjoints = objective.data_weight * (unheld.maps - held.change.maps)
    found = Sensitivities(held, unheld, jnp.stack(shares), stacked(tests), adjoints, None)
    return found._replace(stiffness=jnp.stack([_effect(found, response) for response in all_held], axis=1))


def _effect(found: Sensitivities, response: Response) -> Array:
    """How a response changes each condition.

    A rough solve leaves large forces at exact wells. The second part is what balancing those would add.
    """
    direct = jax.vmap(dot, (0, None))(found.tests, response.change)
    return direct + jnp.sum(found.adjoints * response.unbalanced, axis=(1, 2, 3))


def conditions(found: Sensitivities, survey_gradient: Parameters, data_gradient: Parameters) -> Array:
    """The left side of each scalar's condition."""
    along = jax.vmap(dot, (0, None))
    return along(found.unheld, data_gradient) + found.survey_share * along(found.unheld, survey_gradient)


@cached_jit
def calibrated(
    calibration: Calibration, point: Point, step: Response, found: Sensitivities, strides: Strides
) -> tuple[Response, Strides]:
    """The step, with the change of the scalars that meets their conditions at its end."""
    chosen = np.array(calibration.chosen)
    maps, scalars = point.parameters
    imbalance = conditions(found, point.survey_gradient, point.data_gradient)
    imbalance += _effect(found, step)

    reach = jnp.full(chosen.size, jnp.inf, scalars.dtype)
    if len(maps):
        ranges = jnp.ptp(maps + step.change.maps, axis=(1, 2)) + 1
        per_unit = jnp.abs(found.held.change.maps).max(axis=(2, 3))
        for_depths = jnp.maximum(jnp.abs(step.change.maps).max(axis=(1, 2)), DEPTH_REACH * ranges)
        own_map = np.minimum(chosen, len(maps) - 1)
        reach = jnp.where(chosen < len(maps), for_depths[own_map], DENSITY_REACH / (per_unit / ranges).max(axis=1))
    lower = jnp.maximum((calibration.lower - scalars)[chosen], -reach)
    upper = jnp.minimum((calibration.upper - scalars)[chosen], reach)
    wanted = bounded_step(found.stiffness, -imbalance, lower, upper)
    strides = reined_in(wanted, strides)

    def shifted(own: Array, per_scalar: Array) -> Array:
        return own + einsum("j,j...->...", strides.last, per_scalar)

    # A node that the step has stopped at a limit stays on it, or the next step would have to stop it again.
    following = found.held.change._replace(maps=found.held.change.maps * step.free)
    per_scalar = found.held._replace(change=following)
    additive = "change", "unbalanced", "field", "survey_force", "data_force"
    sums = {name: jax.tree.map(shifted, getattr(step, name), getattr(per_scalar, name)) for name in additive}
    return step._replace(**sums, iterations=step.iterations + found.held.iterations), strides


def reined_in(wanted: Array, strides: Strides) -> Strides:
    """The changes that the scalars may make. Where their conditions are not linear, they would swing to and fro.

    A last change that happened to be tiny is no measure. It would freeze the scalar, and the fit would seem converged.
    """
    size = jnp.abs(wanted)
    last_size = jnp.abs(strides.last)
    turns_back = (wanted * strides.last < 0) & (size > SWING * last_size)
    allowed = jnp.minimum(size, strides.longest)
    has_overshot = last_size >= LEAST_CAUSE * allowed
    after_turning = jnp.where(has_overshot, SWING * last_size, allowed)
    longest = jnp.where(turns_back, after_turning, RECOVERY * strides.longest)
    share = jnp.min(jnp.where(size > longest, longest / size, 1))
    return Strides(share * wanted, longest)


def dot(one: Parameters, other: Parameters) -> Array:
    """The inner product over both the maps and the scalars."""
    return jnp.sum(one.maps * other.maps) + jnp.sum(one.scalars * other.scalars)

"""Solves with the objective's Gauss-Newton Hessian H, within the limits.

A load is a force f on the maps, perhaps with changes of the scalars and of the data. Its response is the move m for
which H m = f at the free nodes. An active-set method may then revise which nodes are free, and solve again. This is the
largest compiled program of an inversion, and serves its steps, sensitivities, scores and realizations alike.
"""

from collections.abc import Callable, Sequence
from functools import partial
from operator import itemgetter
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from jaxgeo._arrays import Array, to_device
from jaxgeo._lockstep import batchable
from jaxgeo._programs import returnable
from jaxgeo._threads import two_at_a_time
from jaxgeo.inversion.objective import Objective, curvature
from jaxgeo.inversion.optimizers.line_search import Point
from jaxgeo.inversion.optimizers.preconditioner import SMALL_SYSTEM
from jaxgeo.inversion.unknowns.limits import Freedom, Limits, allowed
from jaxgeo.model.parameters import Parameters
from jaxgeo.solvers.cg import Status, conjugate_gradients

TOLERANCE = 0.02  # of each CG solve; the outer iteration corrects the rest
TIGHTER = 0.1  # of a tolerance, where CG is apt to pause
WARM_TOLERANCE = 0.15  # of the correction to a guess, which the next iteration corrects again
MAX_CG_ITERATIONS = 400
KEPT_VALUES = 8_000_000  # in the residuals that CG keeps; twice as many are stored, in float32
KEPT_WITH_LONG_WAVES = 128  # residuals; most such solves are short, and would not repay clearing more room
CREASE = 2.5  # a step is solved again if the limits cut more than this many times its tolerance off it

_NO_EFFORT = 0, False  # a response's `iterations` and `is_unsolved`, before CG has run


class Load(NamedTuple):
    """What a linear solve answers to. Build one with `unloaded`, and replace what differs."""

    force: Any  # on the maps
    scalars: Any  # a change of the scalars
    observed: Any  # a change of the survey's data, over the noise
    start: Any  # a guess of the answer
    diagonal: Any  # added to the Hessian
    rounds: Any  # 1 solves once; more also revise which nodes rest on a limit, and solve again; 0 keeps the guess
    data_weight: Any  # 1, or 0 for the answer that the survey and the priors alone would give
    tolerance: Any  # the error that may be left, as a share of the correction to the guess
    enough: Any  # or as a share of the guess itself, if that is more


@returnable
class Response(NamedTuple):
    """The answer to a `Load`."""

    change: Parameters
    unbalanced: Any  # the force on the free nodes that the solve left
    field: Any  # that the change adds, over the noise
    survey_force: Parameters  # the survey's Hessian times the change
    data_force: Parameters  # likewise for the data, whatever their weight
    free: Any  # the nodes that neither rested on a limit nor were stopped at one
    iterations: Any
    is_unsolved: Any  # whether CG broke down before it had moved at all


def unloaded(point: Point) -> Load:
    """No force and no guess, for one solve to the usual tolerance."""
    nothing = jnp.zeros_like(point.gradient)
    scalars = jnp.zeros_like(point.parameters.scalars)
    return Load(
        force=nothing,
        scalars=scalars,
        observed=jnp.zeros_like(point.difference),
        start=nothing,
        diagonal=nothing,
        rounds=to_device(1),
        data_weight=to_device(1.0),
        tolerance=to_device(TOLERANCE),
        enough=to_device(0.0),
    )


def warm(point: Point, guess: Array, tolerance: float = WARM_TOLERANCE) -> Load:
    """No load yet, for a solve that starts from the last iteration's answer."""
    return unloaded(point)._replace(start=guess, tolerance=to_device(tolerance))


class _Equations:
    """The Gauss-Newton equations at one point, under one load."""

    def __init__(self, objective: Objective, parameters: Parameters, load: Load) -> None:
        self._objective = objective
        self._parameters = parameters
        self._load = load
        self._data_weight = objective.data_weight * load.data_weight
        self._still = jnp.zeros_like(parameters.scalars)
        nothing = jax.tree.map(jnp.zeros_like, parameters)
        survey = objective.survey
        self._of_surveys = survey.linearized(parameters) if survey else lambda *_: (load.observed, nothing)
        self._of_priors = curvature(objective.priors, parameters)
        self._of_data = curvature(objective.data, parameters)

    def hessian(self, move: Array) -> Array:
        """Its product with a move of the maps alone."""
        return self._forces(Parameters(move, self._still), 0.0)[0]

    def response(self, move: Array, freedom: Freedom) -> tuple[Response, Array]:
        """What follows from a move, and the force that it leaves on all nodes, whether they are free or not."""
        change = Parameters(move, self._load.scalars)
        total, field, of_survey, of_data = self._forces(change, self._load.observed)
        force = self._load.force - total
        return Response(change, _allowed(freedom, force), field, of_survey, of_data, freedom.free, *_NO_EFFORT), force

    def preconditioner(self, freedom: Freedom) -> Callable[[Array], Array]:
        lowering = Parameters(jnp.ones_like(self._parameters.maps), self._still)
        row_sums = self._data_weight * self._of_data(lowering).maps
        damping = jnp.maximum(self._load.diagonal, 0)
        return self._objective.preconditioner.at(self._objective, self._parameters, freedom.free, row_sums, damping)

    def _forces(self, change: Parameters, observed: Any) -> tuple[Array, Array, Parameters, Parameters]:
        """The whole force on the maps, and then a `Response`'s `field`, `survey_force` and `data_force`."""
        field, of_survey = self._of_surveys(change, observed)
        of_data = self._of_data(change)
        total = of_survey.maps + self._of_priors(change).maps + self._data_weight * of_data.maps
        return total + self._load.diagonal * change.maps, field, of_survey, of_data


class _Round(NamedTuple):
    """Where the active-set method stands."""

    left: Array  # how many more rounds it may take
    response: Response
    freedom: Freedom


def solve_load(
    objective: Objective, parameters: Parameters, freedom: Freedom, load: Load, reorthogonalize: bool = True
) -> Response:
    """The change of the free nodes that balances a load, by CG on the Gauss-Newton Hessian."""
    maps = parameters.maps
    equations = _Equations(objective, parameters, load)
    if not len(maps):
        return equations.response(load.start, freedom)[0]
    precondition = equations.preconditioner(freedom)
    tolerance = load.tolerance * _tightening(maps.size, bool(objective.survey), reorthogonalize)
    kept = _kept_residuals(maps.size) if objective.survey and reorthogonalize else 0

    def improve(last: _Round) -> _Round:
        correction, report = conjugate_gradients(
            lambda direction: _allowed(last.freedom, equations.hessian(direction)),
            last.response.unbalanced,
            lambda residual: _allowed(last.freedom, precondition(residual)),
            tolerance,
            MAX_CG_ITERATIONS,
            jnp.abs(last.response.change.maps).max() * jnp.where(last.left < load.rounds, 1, load.enough / tolerance),
            kept,
        )
        now = _revised(equations, objective.limits, maps, load, last, last.response.change.maps + correction)
        response = now.response._replace(
            iterations=last.response.iterations + report.iterations,
            is_unsolved=(report.status == Status.BREAKDOWN) & jnp.all(correction == 0),
        )
        return now._replace(response=response)

    # The first round has nothing to solve, and only weighs the guess. That way the forces are compiled once less.
    guess = Parameters(_allowed(freedom, load.start), load.scalars)
    unweighed = Response(guess, jnp.zeros_like(maps), load.observed, guess, guess, freedom.free, *_NO_EFFORT)
    return lax.while_loop(lambda last: last.left > 0, improve, _Round(load.rounds + 1, unweighed, freedom)).response


def _revised(equations: _Equations, limits: Limits, maps: Array, load: Load, last: _Round, move: Array) -> _Round:
    """Which nodes rest on a limit after a move, and whether that calls for another round.

    Cutting a move off at the limits leaves creases, so the nodes that overshoot are stopped. When none does, those that
    the new shape pulls off their limit are released.
    """
    overshoot = maps + move - limits.project(maps + move, jnp)
    is_guess = last.left > load.rounds
    may_revise = ~is_guess & (last.left > 1)
    is_creased = may_revise & (jnp.abs(overshoot).max() > CREASE * load.tolerance * jnp.abs(move).max())
    overshoot *= is_creased
    move -= overshoot
    held = last.freedom.without(overshoot != 0)
    response, force = equations.response(move, held)
    released = held.releasing(limits.pulled_off(maps + move, force) & may_revise & ~is_creased)
    goes_on = is_guess | is_creased | jnp.any(released.free != held.free)
    return _Round(goes_on * (last.left - 1), response._replace(unbalanced=_allowed(released, force)), released)


def _tightening(unknowns: int, has_survey: bool, reorthogonalize: bool) -> float:
    """CG pauses before it finds the shapes that a survey barely sees, and may seem done, above all in a small system.

    Residuals that have lost their orthogonality make the pauses longer, and rounding then decides where CG stops.
    """
    share = min(max(unknowns / SMALL_SYSTEM, TIGHTER), 1)
    if reorthogonalize:
        return share
    return TIGHTER**2 if has_survey else share**2


def _kept_residuals(unknowns: int) -> int:
    most = MAX_CG_ITERATIONS if unknowns < SMALL_SYSTEM else KEPT_WITH_LONG_WAVES
    return min(KEPT_VALUES // unknowns, most)


def _allowed(freedom: Freedom, move: Array) -> Array:
    return allowed(freedom.projector.astype(move.dtype), move)


respond = batchable(solve_load)


def respond_to_each(objective: Objective, point: Point, loads: Sequence[Load]) -> list[Response]:
    """From the host the solves run two at a time. Inside a program they are a loop, so that one is compiled."""
    solve = partial(respond, objective, point.parameters, point.freedom)
    if len(loads) == 1:
        return [solve(loads[0])]
    if isinstance(point.value, jax.core.Tracer):
        responses = lax.map(solve, stacked(loads))
        return [jax.tree.map(itemgetter(k), responses) for k in range(len(loads))]
    return two_at_a_time(lambda load: jax.block_until_ready(solve(load)), loads)


def stacked(trees: Sequence[Any]) -> Any:
    """Several like pytrees as one, whose arrays have a new first axis."""
    return jax.tree.map(lambda *leaves: jnp.stack(leaves), *trees)

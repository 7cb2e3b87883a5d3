"""One Newton step, against dense algebra."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from basin import PICKS, invert
from scipy import linalg, optimize

import jaxgeo as jg
from jaxgeo._arrays import to_device
from jaxgeo.inversion.optimizers.gauss_newton import EXACT_TOLERANCE, first_state, newton_step, take_step
from jaxgeo.inversion.optimizers.line_search import evaluate, reevaluate, with_greater_noise
from jaxgeo.inversion.optimizers.linear import respond, unloaded
from jaxgeo.model.parameters import Parameters

FLOOR = 2000.0  # the true basin is 200 m deeper


@pytest.fixture(scope="module")
def problem():
    with pytest.warns(jg.DataWarning):
        return invert(jg.UnknownTop(picks=PICKS, max_depth=FLOOR, smoothing=2e-2)).problem


def dense_hessian(objective, parameters):
    def product(maps):
        change = Parameters(maps, jnp.zeros_like(parameters.scalars))
        field, transposed = jax.vjp(objective.survey.jacobian(parameters), change)
        others = sum(term.curvature(parameters)(change).maps for term in (*objective.priors, *objective.data))
        return (transposed(objective.survey.regional.force(field))[0].maps + others).ravel()

    units = np.eye(parameters.maps.size).reshape(-1, *parameters.maps.shape)
    rows = np.asarray(jax.jit(lambda units: jax.lax.map(product, units))(units))
    return (rows + rows.T) / 2


@pytest.mark.slow
def test_a_step_releases_the_nodes_that_it_pulls_off_a_limit(problem):
    objective = problem.objective
    point = evaluate(objective, problem.start)
    maps = np.asarray(point.parameters.maps)
    hessian = dense_hessian(objective, point.parameters)
    lift = hessian @ np.full(maps.size, -100.0) * (maps.ravel() < FLOOR - 1)
    force = lift - np.asarray(point.gradient).ravel()
    root = linalg.cholesky(hessian)
    room = [(np.asarray(limit) - maps).ravel() for limit in (objective.limits.lower, objective.limits.upper)]
    best = optimize.lsq_linear(root, linalg.solve(root.T, force), room, method="bvls").x

    def miss(rounds):
        load = unloaded(point)._replace(
            force=to_device(force.reshape(maps.shape)), rounds=to_device(rounds), tolerance=to_device(EXACT_TOLERANCE)
        )
        step = respond(objective, point.parameters, point.freedom, load)
        return np.abs(np.ravel(step.change.maps) - best).max() / np.abs(best).max()

    assert miss(20) < 0.01
    assert miss(1) > 0.1


@pytest.mark.slow
def test_nodes_that_a_step_stops_at_a_limit_stay_there_while_the_mean_depth_moves(problem):
    objective, calibration = problem.objective, problem.calibration
    start = Parameters(jnp.minimum(problem.start.maps, FLOOR - 30), problem.start.scalars + 40)
    point = evaluate(objective, start)
    step, state = newton_step(objective, calibration, point, first_state(calibration, start), exact=True)
    reached, _ = take_step(objective, calibration, point, step, state)
    stopped = np.asarray(point.freedom.free & ~step.free)
    assert stopped.any()
    assert abs(step.change.scalars[0]) > 10
    np.testing.assert_allclose(np.asarray(reached.parameters.maps)[stopped], FLOOR, atol=1e-9)


@pytest.mark.slow
def test_a_point_follows_a_greater_noise_without_its_field_being_computed_again(problem):
    noisier = problem.objective.with_survey(noise=3 * problem.objective.survey.noise)
    before = evaluate(problem.objective, problem.start)
    spared = reevaluate(noisier, with_greater_noise(before, to_device(3.0)))
    for found, computed in zip(jax.tree.leaves(spared), jax.tree.leaves(evaluate(noisier, problem.start)), strict=True):
        np.testing.assert_allclose(found, computed, atol=1e-9 * np.abs(computed).max())

"""Solves on a grid that is large enough for the preconditioner's second level."""

import jax
import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

import jaxgeo as jg
from jaxgeo._arrays import rms, to_device
from jaxgeo.inversion.optimizers.line_search import evaluate
from jaxgeo.inversion.optimizers.linear import respond, solve_load, unloaded
from jaxgeo.inversion.optimizers.long_waves import without_long_waves
from jaxgeo.terms.roughness import perturbation

pytestmark = pytest.mark.slow

GRID = jg.Grid((0, 63_000, 0, 63_000), 1000)


def model(top):
    return jg.Model(GRID, [jg.Layer("cover", 0, 2300), jg.Layer("rock", top, 2700)])


@pytest.fixture(scope="module")
def problem():
    """A deep basin under a quadratic regional, which hides its broadest shapes from the gravity."""
    random = np.random.default_rng(0)
    relief = gaussian_filter(random.normal(size=GRID.shape), 4)
    top = 4000 + 700 * relief / relief.std()
    stations = jg.Stations(*GRID.nodes(), 1)
    gravity = jg.forward(model(top), stations) + random.normal(0, 0.05, GRID.size)
    rows, columns = random.integers(64, size=(2, 5))
    unknown = jg.UnknownTop(picks=jg.Picks(GRID.x[columns], GRID.y[rows], top[rows, columns]))
    return jg.invert(model(unknown), stations, gravity, noise=0.05, regional=jg.PolynomialRegional(2)).problem


@pytest.fixture(scope="module")
def known_answer(problem):
    """A point, a move with broad shapes in it, and the load that holds that move.

    Any move is a known answer. This one is about as large in each shape as the data leave that shape uncertain, like a
    realization. Equal amounts of all shapes would need a load whose float32 rounding alone moves the softest by 2%.
    """
    objective = problem.objective
    point = evaluate(objective, problem.start)
    random = np.random.default_rng(1)
    (prior,) = objective.priors
    bending = np.sqrt(objective.smoothings) * perturbation(*prior.roughness.rows())(random)
    shaken = unloaded(point)._replace(
        force=to_device(bending.reshape(point.gradient.shape)),
        observed=to_device(random.normal(size=GRID.size)),
        tolerance=to_device(1e-5),
    )
    move = np.asarray(respond(objective, point.parameters, point.freedom, shaken).change.maps)
    weighing = unloaded(point)._replace(start=to_device(move), rounds=to_device(0))
    force = -respond(problem.objective, point.parameters, point.freedom, weighing).unbalanced
    return point, move, unloaded(point)._replace(force=force)


def test_long_waves_find_the_answer_in_far_fewer_iterations(problem, known_answer):
    point, move, load = known_answer
    closely = load._replace(tolerance=to_device(1e-4))
    quick = respond(problem.objective, point.parameters, point.freedom, closely)
    plain = respond(without_long_waves(problem.objective), point.parameters, point.freedom, closely)
    assert rms(quick.change.maps - move) < 0.01 * rms(move)
    assert quick.iterations < plain.iterations / 5


def test_the_solve_of_a_realization_finds_the_shapes_that_gravity_barely_sees(problem, known_answer):
    point, move, load = known_answer
    solve = jax.jit(solve_load, static_argnames="reorthogonalize")
    found = solve(problem.objective, point.parameters, point.freedom, load, reorthogonalize=False)
    assert rms(found.change.maps - move) < 0.05 * rms(move)


def test_other_weights_do_without_the_long_waves(problem):
    assert problem.replace(gravity=problem.objective.survey.observed + 1).objective.preconditioner.long_waves.is_used
    assert not problem.replace(smoothing=1.0).objective.preconditioner.long_waves.is_used

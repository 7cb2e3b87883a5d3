"""The solver of a sum of terms, against dense algebra and finite differences."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import spsolve

import jaxgeo as jg
from jaxgeo.solvers import banded
from jaxgeo.solvers.cg import Status, conjugate_gradients

GRID = jg.Grid((0, 80, 0, 60), (2, 2.5))  # large enough for two multigrid levels
FAULTS = jg.Faults([[(30, -1), (42, 31), (38, 61)], [(42, 31), (70, 40)], [(5, 20), (25, 24)]])


def scattered(random, number=60, std=0.0):
    x, y = random.uniform(0, 80, number), random.uniform(0, 60, number)
    return jg.Picks(x, y, 3000 + 40 * np.sin(x / 15) + y + 30 * (x > 38), std)


def terms(picks, **options):
    return jg.roughness(GRID, FAULTS, picks=picks, **options), jg.pick_misfit(GRID, picks, FAULTS)


def dense_minimum(energy):
    zero = jnp.zeros(GRID.shape)
    hessian = jax.jit(jax.hessian(energy))(zero).reshape(GRID.size, -1)
    return 3000 - np.linalg.solve(hessian, jax.grad(energy)(zero + 3000).ravel()).reshape(GRID.shape)


@pytest.mark.parametrize(("tension", "coupling", "std"), [(0, 0, 0), (0.3, 0.01, 0), (1, 0, 2.0), (0, 1, 0.5)])
def test_solve_matches_a_dense_solve(random, tension, coupling, std):
    energy = sum(terms(scattered(random, std=std), tension=tension, coupling=coupling))
    surface, report = jg.solve(energy, tolerance=1e-8)
    assert report.converged
    np.testing.assert_allclose(surface, dense_minimum(energy), atol=1e-4)
    history = np.asarray(report.residuals)
    assert np.isfinite(history).sum() == report.iterations
    assert history[0] == 1 > 1e-5 > history[report.iterations - 1]


def test_a_users_term_adds_in(random):
    rough, misfit = terms(scattered(random))
    energy = np.float64(2) * rough + misfit + (lambda z: 0.01 * jnp.sum((z[-3:] - 3100) ** 2))
    np.testing.assert_allclose(jg.solve(energy, tolerance=1e-8)[0], dense_minimum(energy), atol=1e-4)


def test_a_term_that_is_not_quadratic_is_minimized_and_differentiated(random, check_gradient):
    rough, misfit = terms(scattered(random), tension=0.01)
    prepared = jg.preconditioner(rough + misfit)

    def energy(level):
        return rough + misfit + (lambda z: 1e-6 * jnp.sum((z - level) ** 4))

    surface, report = jg.solve(energy(3020.0), prepared, tolerance=1e-8)
    rows = misfit.rows(GRID.size)
    weighted = rows.T * np.asarray(misfit.weights)
    normal = rough.matrix() + weighted @ rows
    exact = np.zeros(GRID.size)  # less the level
    for _ in range(30):
        slope = normal @ exact - weighted @ (np.asarray(misfit.values) - 3020) + 4e-6 * exact**3
        exact -= spsolve((normal + sparse.diags_array(12e-6 * exact**2)).tocsc(), slope)
    assert report.converged
    np.testing.assert_allclose(surface.ravel(), 3020 + exact, atol=1e-4)
    check_gradient(lambda level: jg.solve(energy(level), prepared, tolerance=1e-10)[0].mean(), 3020.0, step=0.01)


def test_a_term_with_a_kink_is_not_called_converged(random):
    energy = sum(terms(scattered(random))) + (lambda z: 10 * jnp.abs(z - 3020).sum())
    assert jg.solve(energy)[1].status == Status.ITERATION_LIMIT


@pytest.mark.parametrize("std", [0.0, 0.5])
def test_implicit_gradient_in_values(random, check_gradient, std):
    rough, misfit = terms(scattered(random, std=std), tension=0.01)
    prepared, probe = jg.preconditioner(rough + misfit), random.normal(size=GRID.shape)

    def loss(values):
        surface = jg.solve(rough + dataclasses.replace(misfit, values=values), prepared, tolerance=1e-10)[0]
        return jnp.sum(probe * (surface - 3000) ** 2)

    check_gradient(loss, misfit.values, step=0.1)


def test_implicit_gradient_in_weights_and_tension(random, check_gradient):
    rough, misfit = terms(scattered(random, std=1.0), tension=0.1)
    prepared, probe = jg.preconditioner(rough + misfit), random.normal(size=GRID.shape)

    def loss(point):
        energy = dataclasses.replace(rough, tension=point[1]) + dataclasses.replace(misfit, weights=point[0])
        return jnp.sum(probe * jg.solve(energy, prepared, tolerance=1e-11)[0])

    check_gradient(loss, (misfit.weights, 0.1))


def test_vmap_and_forward_mode(random):
    rough, misfit = terms(scattered(random))
    prepared, batch = jg.preconditioner(rough + misfit), random.normal(size=(3, 60))

    def surface(values):
        return jg.solve(rough + dataclasses.replace(misfit, values=values), prepared, tolerance=1e-8)[0]

    together = jax.jit(jax.vmap(surface))(batch)
    np.testing.assert_allclose(together, [surface(values) for values in batch], atol=1e-5)
    np.testing.assert_allclose(jax.jvp(surface, (batch[0],), (batch[1],))[1], together[1], atol=1e-5)


def test_an_unconverged_solve_says_so_and_has_no_gradient(random):
    rough, misfit = terms(scattered(random))
    prepared = jg.preconditioner(rough + misfit)

    def loss(values):
        surface, report = jg.solve(rough + dataclasses.replace(misfit, values=values), prepared, max_iterations=1)
        return surface.sum(), report

    gradient, report = jax.grad(loss, has_aux=True)(misfit.values)
    assert report.status == Status.ITERATION_LIMIT
    assert np.isnan(gradient).all()


def test_cg_reports_a_breakdown():
    report = conjugate_gradients(lambda x: -x, jnp.ones(3), lambda r: r, 1e-6, 10)[1]
    assert report.status == Status.BREAKDOWN


def test_float32_at_utm_coordinates(random):
    local = scattered(random)
    expected = jg.solve(sum(terms(local, tension=0.01)), tolerance=1e-8)[0]
    grid, origin = jg.Grid((5e5, 5e5 + 80, 7e6, 7e6 + 60), (2, 2.5)), np.array([5e5, 7e6])
    picks = jg.Picks(local.x + 5e5, local.y + 7e6, local.value)
    faults = jg.Faults([line + origin for line in FAULTS.lines])
    with jax.enable_x64(False):
        surface, report = jg.solve(
            jg.roughness(grid, faults, tension=0.01, picks=picks) + jg.pick_misfit(grid, picks, faults)
        )
    assert surface.dtype == np.float32
    assert report.converged
    np.testing.assert_allclose(surface, expected, atol=0.1)


@pytest.mark.parametrize(("size", "std"), [(129, 0.0), (257, 0.0), (257, 0.3)])
def test_few_iterations_reach_the_tolerance_with_twenty_faults(random, size, std):
    grid, (x, y) = jg.Grid((0, 1, 0, 1), 1 / (size - 1)), random.uniform(0, 1, (2, 1000))
    starts = random.uniform(0, 1, (20, 1, 2))
    faults = jg.Faults(np.concatenate([starts, starts + random.normal(0, 0.3, (20, 1, 2))], axis=1))
    picks = jg.Picks(x, y, 100 * np.sin(9 * x) * np.cos(7 * y), std)
    rough, misfit = jg.roughness(grid, faults, picks=picks), jg.pick_misfit(grid, picks, faults)
    surface, report = jg.solve(rough + misfit)
    rows = misfit.rows(grid.size)
    normal = rough.matrix() + rows.T @ sparse.diags_array(np.asarray(misfit.weights)) @ rows
    exact = spsolve(normal.tocsc(), rows.T @ np.asarray(misfit.weights * misfit.values))
    assert report.converged
    assert report.iterations <= 40
    assert np.abs(surface.ravel() - exact).max() < 3e-4 * np.ptp(exact)


def test_banded_leverages_give_the_errors_of_refitting(random):
    rough, misfit = terms(scattered(random, 12, std=1.0), tension=0.1, coupling=0.1)
    prior, rows, values, weights = rough.matrix(), misfit.rows(GRID.size), random.normal(size=12), np.ones(12)
    fit = banded.fit(prior, rows, weights, values)
    for k in range(3):
        kept = rows[np.arange(12) != k]
        blind = rows[[k]] @ spsolve((prior + kept.T @ kept).tocsc(), kept.T @ np.delete(values, k))
        assert (values - rows @ fit.x)[k] / (1 - weights[k] * fit.variances[k]) == pytest.approx(values[k] - blind[0])


def test_a_function_is_read_afresh_when_a_global_changes(random):
    rough, misfit = terms(scattered(random))
    prepared = jg.preconditioner(rough + misfit)
    wanted = {}

    def pin(surface):
        return 1e4 * (surface[0, 0] - wanted["depth"]) ** 2

    for depth in (2900.0, 3100.0):
        wanted["depth"] = depth
        assert jg.solve(rough + misfit + pin, prepared)[0][0, 0] == pytest.approx(depth, abs=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("is_closure", [True, False], ids=["closure", "partial"])
def test_a_solution_follows_a_traced_value_in_a_function(random, is_closure):
    rough, misfit = terms(scattered(random))
    prepared = jg.preconditioner(rough + misfit)

    def pin(depth, surface):
        return 1e4 * (surface[0, 0] - depth) ** 2

    def corner(depth):
        function = (lambda surface: pin(depth, surface)) if is_closure else jax.tree_util.Partial(pin, depth)
        return jg.solve(rough + misfit + function, prepared)[0][0, 0]

    assert jax.grad(corner)(3000.0) == pytest.approx(1, abs=1e-3)


def test_a_start_in_the_place_of_the_preconditioner_is_refused(random):
    with pytest.raises(jg.InputError, match="by name, as start"):
        jg.solve(sum(terms(scattered(random))), np.zeros(GRID.shape))

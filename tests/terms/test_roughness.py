"""The roughness against closed forms, finite differences and its own matrix."""

import dataclasses

import jax
import numpy as np
import pytest

import jaxgeo as jg

GRID = jg.Grid((0, 80, 0, 60), (2, 2.5))
FAULTS = jg.Faults([[(30, -1), (42, 31), (38, 61)], [(42, 31), (70, 40)], [(5, 20), (25, 24)]])


def test_roughness_of_a_quadric_is_its_integral():
    grid = jg.Grid((0, 8, 0, 3), (2, 0.5))  # cells of unit area
    x, y = np.meshgrid(grid.x, grid.y)
    assert jg.roughness(grid)(x * x + 3 * x * y + 2 * y * y) == pytest.approx(
        (4 * 3 * 7 + 2 * 9 * 4 * 6 + 16 * 5 * 5) / 2
    )
    assert jg.roughness(grid, tension=1)(3 * x + y) == pytest.approx((9 * 4 * 7 + 5 * 6) / 2)


def test_a_step_along_a_fault_costs_its_coupling():
    fault, step = jg.Faults([[(41, -1), (41, 61)]]), np.tile(GRID.x > 41, (GRID.ny, 1)) * 1.0
    uncut = jg.roughness(GRID, tension=0.3)(step)
    for coupling in (0, 0.25):
        assert jg.roughness(GRID, fault, tension=0.3, coupling=coupling)(step) == pytest.approx(coupling * uncut)


def test_roughness_gradients(random, check_gradient):
    term = jg.roughness(GRID, FAULTS)
    point = random.normal(size=GRID.shape), 0.2, 0.1
    check_gradient(lambda p: dataclasses.replace(term, tension=p[1], coupling=p[2])(p[0]), point)


def test_jitted_roughness_matches_its_matrix_on_a_large_grid(random):
    term = jg.roughness(jg.Grid((0, 80, 0, 60), 0.2), FAULTS, tension=0.1, coupling=0.01)
    surfaces = random.normal(size=(2, *term.shape))
    expected = [z.ravel() @ (term.matrix() @ z.ravel()) / 2 for z in surfaces]
    np.testing.assert_allclose(jax.jit(jax.vmap(term))(surfaces), expected, rtol=1e-10)

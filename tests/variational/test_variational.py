"""The general problem, against analytic answers and dense algebra."""

import numpy as np
import pytest
from scipy import optimize
from scipy.interpolate import RBFInterpolator

import jaxgeo as jg
from jaxgeo.variational import Scalar, Surface, minimize

GRID = jg.Grid((0, 60, 0, 50), (2, 2.5))
X, Y = np.meshgrid(GRID.x, GRID.y)
PX, PY = np.random.default_rng(0).uniform(2, 48, (2, 25))
GUIDE = 20 * np.sin(X / 6) * np.cos(Y / 7)


def picks_of(values):
    return jg.Picks(PX, PY, GRID.label(values).interp(x=("p", PX), y=("p", PY)).values)


def test_plavniks_membrane_is_within_his_two_thousandths_of_a_percent():
    grid = jg.Grid((0, 1, -1, 1), 0.05)
    u, (x, y), n = Surface(grid, basis="spline"), np.meshgrid(grid.x, grid.y), np.arange(1, 200, 2)[:, None, None]
    exact = x * (1 - x) - np.sum(
        8 / (n * np.pi) ** 3 * np.sin(n * np.pi * x) * np.cosh(n * np.pi * y) / np.cosh(n * np.pi), axis=0
    )
    found = minimize((u.d("xx") + u.d("yy")).equals(-2, weight=1), u.on_border().equals(0), tolerance=1e-7)[u]
    assert float(np.abs(found - exact).max()) < 2e-5 * exact.max()


@pytest.mark.parametrize("basis", ["nodal", "spline"])
def test_all_nine_derivatives_with_numbers_maps_and_tables_for_coefficients(basis):
    surface = Surface(GRID, basis=basis)
    solution = minimize(surface.equals(lambda x, y: x**2 * y**2 / 1e4, weight=1), tolerance=1e-10)
    x, y = GRID.x[[0, 7, 30]], GRID.y[[3, 20, 0]]
    along, across = (x**2, 2 * x, 2), (y**2, 2 * y, 2)
    for i, j in np.ndindex(3, 3):
        found = solution[(2 * surface.d("x" * i + "y" * j) * GRID.label(X + 1)).at(x, y) * [1, 2, 3]]
        np.testing.assert_allclose(found, 2e-4 * along[i] * across[j] * (x + 1) * [1, 2, 3], rtol=1e-5, atol=1e-6)
    np.testing.assert_allclose(solution[surface.known(X**2 * Y).d("xy")], 2 * X, atol=1e-8)


def test_splines_through_picks_are_the_thin_plate_spline():
    grid, picks = jg.Grid((-60, 110, -60, 110), 2.5), picks_of(X * Y / 100 + np.sin(X / 9))
    surface = Surface(grid, basis="spline")
    x, y = np.random.default_rng(1).uniform(15, 35, (2, 30))
    found = minimize(surface.roughness(), surface.through(picks))[surface.at(x, y)]
    np.testing.assert_allclose(found, RBFInterpolator(np.c_[PX, PY], picks.value)(np.c_[x, y]), atol=0.03)


def test_stabilizers_are_their_integrals():
    surface = Surface(GRID, basis="spline")
    values = {surface: surface.basis.coefficients(X * Y)}
    found = [0.5 * term.weights @ term.residual.value(values) ** 2 for term in surface.stabilizer(1, 2, 3)]
    np.testing.assert_allclose(found, [3000, (60**3 * 50 + 50**3 * 60) / 3, 1.5 * 60**3 * 50**3 / 9])


def test_two_surfaces_scalars_and_strict_relations_match_a_dense_solve():
    top, base, thickness = Surface(GRID, jg.Faults([[(31, -1), (33, 30)]]), tension=0.1), Surface(GRID), Scalar()
    soft = [top.roughness(), 3 * base.roughness(), (base - top - thickness).equals(weight=1e-3)]
    soft += [top.at(PX, PY).equals(np.sin(PX / 9), std=0.1), thickness.equals(7, weight=0.5)]
    strict = [
        base.at(PX[:4], PY[:4]).equals([9, 8, 9, 10]),
        (top.mean() + thickness).equals(9),
        (top.at(5, 5) - base.d("x").at(40, 9)).equals(1),
    ]
    solution, order = minimize(soft, strict, tolerance=1e-7), [top, base, thickness]

    rows, bound = (np.vstack([term.residual.matrix(order).toarray() for term in part]) for part in (soft, strict))
    values, limits = (-np.concatenate([term.residual.constant for term in part]) for part in (soft, strict))
    weighted = rows.T * np.concatenate([term.weights for term in soft])
    matrix = np.block([[weighted @ rows, bound.T], [bound, np.zeros((6, 6))]])
    dense = np.linalg.solve(matrix, np.r_[weighted @ values, limits])[:-6]
    np.testing.assert_allclose(
        np.r_[solution[top].values.ravel(), solution[base].values.ravel(), solution[thickness]], dense, atol=1e-4
    )


@pytest.mark.slow
def test_bounds_give_the_constrained_minimum_not_the_clipped_one():
    picks, surface = picks_of(np.maximum(GUIDE, 0)), Surface(GRID)
    terms = surface.roughness(), surface.at(PX, PY).equals(picks.value, weight=10)
    found, free = (
        minimize(terms, more, tolerance=1e-5)[surface].values
        for more in ([surface.at_least(0), surface.at_most(19)], [])
    )
    rows = np.vstack([term.residual.matrix([surface]).toarray() * np.sqrt(term.weights)[:, None] for term in terms])
    values = -np.concatenate([term.residual.constant * np.sqrt(term.weights) for term in terms])
    best = optimize.lsq_linear(rows, values, (0, 19), "bvls").x.reshape(GRID.shape)
    assert (found.min(), found.max()) == (0, pytest.approx(best.max(), abs=0.02))
    np.testing.assert_allclose(found, best, atol=0.02)
    assert np.abs(np.clip(free, 0, 19) - best).max() > 1


@pytest.mark.parametrize("by", ["value", "slope", "curvature"])
def test_a_guides_scale_and_shift_are_found(by):
    surface, scale, truth = Surface(GRID), Scalar(), 1.7 * GUIDE + 900
    solution = minimize(surface.follows(GUIDE, by, scale=scale), surface.through(picks_of(truth)))
    assert solution[scale][0] == pytest.approx(1.7, abs=1e-3)
    np.testing.assert_allclose(solution[surface], truth, atol=0.02)


def test_one_well_and_one_dip_make_a_plane():
    surface = Surface(GRID)
    found = minimize(surface.roughness(), surface.at(10, 10).equals(500), surface.dips(33, 21, 20, 60))[surface]
    np.testing.assert_allclose(
        found, 500 + np.tan(np.radians(20)) * ((X - 10) * np.sqrt(0.75) + (Y - 10) / 2), atol=0.01
    )


def test_contradictions_and_misuse_are_named():
    surface = Surface(GRID)
    with pytest.warns(jg.DataWarning, match="contradict"):
        minimize(surface.roughness(), surface.at([9, 9, 40, 40], [9, 9, 9, 40]).equals([1, 2, 3, 4]))
    for misuse, cause in (
        (lambda: minimize(surface - 1), "is not a term"),
        (lambda: (surface * Scalar()).equals(0), "cannot be multiplied"),
        (lambda: surface.at(99, 0), "leaves out 1 point"),
        (lambda: surface.at(PX, PY).equals([1, 2]), "one for each point"),
        (lambda: surface.d("xxx"), "up to two"),
        (lambda: surface.throws(1, 1, 1), "needs a fault"),
        (lambda: minimize(surface.roughness(), Surface(GRID, basis="spline").roughness()), "share their grid"),
    ):
        with pytest.raises(jg.InputError, match=cause):
            misuse()

"""Sparse operators against dense algebra, and the scatters that they compile to."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from programs import scatters
from scipy import sparse

import jaxgeo as jg
from jaxgeo.inversion.regionals import bases
from jaxgeo.solvers.sparse import Entries


def uneven(random, rows=700, columns=600):
    """Most rows are empty or short, and one row and one column are nearly full."""
    dense = random.normal(size=(rows, columns)) * (random.random((rows, columns)) < 0.001)
    dense[5] = random.normal(size=columns)
    dense[::2, 7] = 1
    return dense


@pytest.mark.parametrize("kind", ["uneven", "short", "full", "empty"])
def test_products_and_their_derivatives_match_dense_ones(kind, random):
    shapes = {"full": random.normal(size=(9, 5)), "empty": np.zeros((300, 2))}
    dense = {"uneven": uneven(random), "short": np.pad(np.tri(13, 10), (100, 200)), **shapes}[kind]
    matrix = Entries.of(sparse.csr_array(dense))
    total, x = random.normal(size=len(dense)), random.normal(size=dense.shape[1])

    @jax.jit
    def answers(matrix):
        def product(x):
            return matrix.add_to(jnp.zeros(len(dense)), x)

        return (
            matrix.add_to(total, x),
            matrix.T.add_to(x, total),
            jax.linear_transpose(product, x)(total)[0],
            jax.hessian(lambda x: 0.5 * jnp.sum(matrix.add_to(total, x) ** 2))(x),
        )

    expected = total + dense @ x, x + total @ dense, total @ dense, dense.T @ dense
    for found, wanted in zip(answers(matrix), expected, strict=True):
        np.testing.assert_allclose(found, wanted, atol=1e-10)
    np.testing.assert_array_equal(matrix.matrix(dense.shape).toarray(), dense)


def test_a_stack_of_matrices_is_differentiated_without_a_repeated_scatter(random):
    dense = uneven(random)
    stack = jax.tree.map(lambda *arrays: np.stack(arrays), *(Entries.of(sparse.csr_array(k * dense)) for k in (1, 2)))
    x = random.normal(size=dense.shape[1])

    def energy(x):
        return 0.5 * jnp.sum(jax.vmap(lambda matrix: matrix.add_to(jnp.zeros(len(dense)), x))(stack) ** 2)

    np.testing.assert_allclose(jax.jit(jax.grad(energy))(x), 5 * dense.T @ dense @ x, atol=1e-9)
    assert set(scatters(jax.grad(energy), x)) == {True}
    assert scatters(jax.grad(lambda x: x[np.array([1, 1])].sum()), x) == [False]


def test_the_entries_themselves_can_be_differentiated(random):
    dense, x = random.normal(size=(9, 5)), random.normal(size=5)
    matrix = Entries.of(sparse.csr_array(dense))

    def energy(factor):
        scaled = jax.tree.map(lambda array: factor * array if array.dtype.kind == "f" else array, matrix)
        return 0.5 * jnp.sum(scaled.add_to(jnp.zeros(9), x) ** 2)

    assert jax.jit(jax.grad(energy))(3.0) == pytest.approx(3 * np.sum((dense @ x) ** 2))


def test_the_iterations_of_faulted_gridding_hold_no_repeated_scatter(random):
    grid = jg.Grid((0, 31, 0, 31), 1)
    faults = jg.Faults([[(3.3, -1), (25.6, 32)]])
    rough = jg.roughness(grid, faults)
    rough = dataclasses.replace(rough, bridges=rough.bridges_of(0.5))
    picks = jg.pick_misfit(grid, jg.Picks(*random.uniform(0, 31, (3, 80))), faults)
    prepared = jg.preconditioner(rough + picks)
    assert prepared.multigrid.inner.levels

    def solved(start):
        return jg.solve(rough + picks, prepared, start=start)[0]

    assert set(scatters(solved, np.ones(grid.shape))) == {True}


def test_regionals_hold_no_repeated_scatter(random):
    grid = jg.Grid((0, 1000, 0, 1000), 100)
    stations = jg.Stations(*random.uniform(0, 1000, (2, 200)))
    ones = np.ones(len(stations))
    plane, windows = (
        bases.fit([one], grid, stations, ones) for one in (jg.PolynomialRegional(1), jg.WindowRegional(900))
    )
    assert not scatters(jax.grad(plane.misfit), ones)
    assert set(scatters(jax.grad(windows.misfit), ones)) == {True}

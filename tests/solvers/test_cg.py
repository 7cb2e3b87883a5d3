"""Conjugate gradients on eigenvalues that spread over many decades, as those of a potential field do."""

import jax
import numpy as np
import pytest

from jaxgeo.solvers.cg import conjugate_gradients

SIZE = 60
EIGENVALUES = np.geomspace(1, 1e6, SIZE)


def solved(rhs, kept):
    return conjugate_gradients(lambda x: EIGENVALUES * x, rhs, lambda r: r, 1e-9, SIZE, kept=kept)[0]


@pytest.mark.parametrize(("kept", "is_solved"), [(0, False), (64, True)])
def test_with_its_residuals_kept_it_needs_no_more_iterations_than_unknowns(random, kept, is_solved):
    truth = random.normal(size=SIZE)
    assert np.allclose(solved(EIGENVALUES * truth, kept), truth, atol=0.1) == is_solved


def test_keeping_fewer_than_it_makes_still_converges_under_vmap(random):
    truths = random.normal(size=(2, SIZE))

    def solve(rhs):
        return conjugate_gradients(lambda x: np.sqrt(EIGENVALUES) * x, rhs, lambda r: r, 1e-9, 2000, kept=16)[0]

    np.testing.assert_allclose(jax.vmap(solve)(np.sqrt(EIGENVALUES) * truths), truths, atol=1e-3)


@pytest.mark.parametrize("shape", [(4,), (2, 2)], ids=["once", "twice"])
def test_under_vmap_each_copy_ends_as_it_would_alone(random, shape):
    """One copy has nothing to solve, one breaks down, one converges early, and one reaches the limit."""

    def solve(eigenvalues, rhs):
        return conjugate_gradients(lambda x: eigenvalues * x, rhs, lambda r: r, 1e-6, 15, kept=8)

    eigenvalues = np.array([EIGENVALUES, -EIGENVALUES, np.linspace(1, 2, SIZE), np.linspace(1, 1000, SIZE)])
    rhs = random.normal(size=(4, SIZE))
    rhs[0] = 0
    batched = jax.vmap(solve) if len(shape) == 1 else jax.vmap(jax.vmap(solve))
    together = batched(eigenvalues.reshape(*shape, SIZE), rhs.reshape(*shape, SIZE))
    assert together[1].status.ravel().tolist() == [0, 2, 0, 1]
    for k, index in enumerate(np.ndindex(shape)):
        for found, alone in zip(*map(jax.tree.leaves, (together, solve(eigenvalues[k], rhs[k]))), strict=True):
            np.testing.assert_allclose(found[index], alone, rtol=1e-3, atol=1e-9)


def test_under_vmap_an_iteration_does_not_copy_the_kept_residuals():
    """A loop that each copy leaves in its own time selects between the whole of its old state and its new."""
    program = jax.jit(jax.vmap(lambda rhs: solved(rhs, kept=16))).lower(np.ones((2, SIZE))).as_text()
    with_basis = [line for line in program.splitlines() if f"2x17x{SIZE}xf32" in line]
    assert with_basis
    assert not any("stablehlo.select" in line for line in with_basis)

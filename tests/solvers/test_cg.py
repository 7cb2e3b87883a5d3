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

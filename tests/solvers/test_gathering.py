"""Gathers and both forms of their transpose, against NumPy."""

import jax
import numpy as np
import pytest
from programs import scatters

from jaxgeo.solvers.gathering import _Spreading, take, windows


@pytest.mark.parametrize("form", ["in_order", "in_sorted_runs"])
@pytest.mark.parametrize("count", [1, 2, 70])
def test_overlapping_windows_are_added_back_where_they_were_read(form, count, random):
    values, total = random.normal(size=(2, 9, 12))
    corners = np.c_[random.integers(7, size=count), random.integers(9, size=count)].astype(np.int32)
    corners[count // 2 :] = 6, 8  # one long run, at the very end of the array
    blocks = random.normal(size=(count, 3, 4))
    expected = total.copy()
    for (row, column), block in zip(corners, blocks, strict=True):
        expected[row : row + 3, column : column + 4] += block

    np.testing.assert_array_equal(windows(values, corners, (3, 4)), [values[j : j + 3, i : i + 4] for j, i in corners])
    np.testing.assert_allclose(jax.jit(getattr(_Spreading, form))(_Spreading(corners, (3, 4)), total, blocks), expected)


def test_traced_places_have_a_gradient_under_vmap_and_no_repeated_scatter(random):
    values = random.normal(size=30)
    indices = random.integers(30, size=(3, 20, 4)).astype(np.int32)
    gradients = jax.vmap(jax.grad(lambda values, indices: 0.5 * (take(values, indices) ** 2).sum()), (None, 0))

    expected = [values * np.bincount(own.ravel(), minlength=30) for own in indices]
    np.testing.assert_allclose(gradients(values, indices), expected)
    assert set(scatters(gradients, values, indices)) == {True}

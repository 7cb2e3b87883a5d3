"""Reining in the scalars, on conditions whose roots are known."""

import jax.numpy as jnp
import numpy as np
import pytest

from jaxgeo.inversion.optimizers.calibration import Strides, reined_in


def followed(wanted, strides, iterations):
    """Where scalars that start at zero end, if `wanted` gives the change that they ask for at each place."""
    scalars = jnp.zeros_like(strides.last)
    for _ in range(iterations):
        strides = reined_in(wanted(scalars), strides)
        scalars += strides.last
    return np.asarray(scalars)


def after(*last_changes):
    return Strides(jnp.array(last_changes), jnp.full(len(last_changes), jnp.inf))


@pytest.mark.parametrize("overshoot", [1.9, 3.0, 10.0, 30.0])
def test_a_scalar_that_always_asks_for_too_much_comes_to_its_root(overshoot):
    assert followed(lambda scalar: overshoot * (7 - scalar), after(0.0), 60) == pytest.approx(7, abs=0.01)


def test_a_scalar_comes_to_rest_where_its_condition_jumps():
    assert followed(lambda scalar: 3 * jnp.sign(7 - scalar), after(0.0), 40) == pytest.approx(7, abs=0.02)


def test_a_tiny_last_change_the_other_way_freezes_no_scalar():
    roots = jnp.array([3.0, 5.0])
    np.testing.assert_allclose(followed(lambda scalars: roots - scalars, after(-0.001, 4.0), 1), roots)

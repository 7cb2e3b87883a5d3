"""The quick Jacobian of every kind of kernel, against the derivative of the direct sum of prisms."""

import jax
import numpy as np
import pytest
from programs import scatters

import jaxgeo as jg
from jaxgeo._arrays import rms
from jaxgeo.gravity import far, separable
from jaxgeo.gravity.kernels import Attraction, Gradients
from jaxgeo.gravity.operator import prepared

GRID = jg.Grid((0, 5200, 0, 3000), (400, 300))  # an even number of columns, and an odd number of rows
X, Y = GRID.nodes()
TOP = 700 + 500 * np.sin(X / 900) * np.cos(Y / 700)
MIXED = Gradients(((3e3, 5e3, -4e3, 1e3, 6e3, -2e3), (0, 1e4, 0, 0, 0, 0)), "E")  # odd and even along both axes


def operators(kernel, stations, outside="extend"):
    model = jg.Model(GRID, [jg.Layer("cover", 0, 2300), jg.Layer("rock", TOP, 2700)], outside)
    quick, direct = (prepared(model, stations, kernel, None, 1e-3, method) for method in ("fft", "direct"))
    return quick, lambda top: direct(model.replace("rock", top=top))


def jacobian(operator, change):
    return sum(part.sensitivity(TOP, np.full(GRID.shape, 400.0))(change) for part in operator.parts)


def around(random):
    return jg.Stations(random.uniform(-900, 6000, 30), random.uniform(-700, 3300, 30), random.uniform(0, 80, 30))


@pytest.mark.parametrize(
    ("kernel", "outside", "longest_matrix", "stored"),
    [
        (Attraction(), "extend", 600, 1e9),
        (Attraction(), "empty", 12, 0),  # an FFT along x alone, and kernels that are mixed as they are needed
        (MIXED, "extend", 0, 1e9),
        pytest.param(MIXED, "empty", 600, 0, marks=pytest.mark.slow),
    ],
)
def test_it_is_the_derivative_of_the_field(kernel, outside, longest_matrix, stored, monkeypatch, random):
    monkeypatch.setattr(separable, "LONGEST_MATRIX", longest_matrix)
    monkeypatch.setattr(far, "_STORED", stored)
    operator, direct = operators(kernel, around(random), outside)
    change = 1 + random.normal(size=GRID.shape)
    exact = jax.jvp(direct, (TOP,), (change,))[1]
    assert rms(jax.jit(jacobian)(operator, change) - exact) < 3e-3 * rms(exact)


def test_neither_its_transpose_nor_that_of_the_field_repeats_an_index_in_a_scatter(random):
    operator, _ = operators(Attraction(), around(random))
    assert len(operator.parts) == 2

    def energy(top):
        model = jg.Model(GRID, [jg.Layer("cover", 0, 2300), jg.Layer("rock", top, 2700)])
        return (operator(model) ** 2).sum() + (jacobian(operator, top) ** 2).sum()

    assert set(scatters(jax.grad(energy), TOP)) == {True}

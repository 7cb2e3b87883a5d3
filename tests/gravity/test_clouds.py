"""The closed forms for a line of clouds, against quadrature."""

import numpy as np
import pytest
from scipy.integrate import quad_vec

import jaxgeo as jg
from jaxgeo.gravity import clouds
from jaxgeo.gravity.split import Split

CLOUD = Split.of(jg.Grid((0, 10, 0, 10), 1), size=1.0, tolerance=1e-5, least_radius=0).cloud
# Lines through the cloud's centre, through its flank, along its rim and beside it.
X = np.array([0.0, 0.3, 0.6, 0.8, 1.1])
Y = np.array([0.0, -0.2, 0.7, 0.6, 0.2])


@pytest.mark.parametrize("depth", [-0.9, 0.0, 0.25, 1.0])
@pytest.mark.parametrize(
    ("derivative", "integral"),
    [
        (clouds.attraction_slope, clouds.attraction_step),
        (clouds.attraction_step, clouds.attraction_ramp),
        (clouds.tensor_slope, clouds.tensor_step),
        (clouds.tensor_step, clouds.tensor_ramp),
    ],
)
def test_each_form_is_the_integral_of_the_one_before(derivative, integral, depth):
    def at(form, z):
        return np.array(form(np, CLOUD, X, Y, z))

    summed = quad_vec(lambda share: depth * at(derivative, share * depth), 0, 1, epsabs=1e-9)[0]
    np.testing.assert_allclose(at(integral, depth) - at(integral, 0.0), summed, atol=1e-7)


def test_beside_the_cloud_a_line_attracts_as_a_line_of_mass():
    x, y, z = 1.1, 0.2, 0.7
    assert clouds.attraction_step(np, CLOUD, x, y, z) == pytest.approx([1 / np.linalg.norm([x, y, z])])
    assert clouds.attraction_ramp(np, CLOUD, x, y, z) == pytest.approx([np.arcsinh(z / np.hypot(x, y))])

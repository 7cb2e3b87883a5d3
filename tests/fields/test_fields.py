"""Trends and transforms, against point masses and brute force."""

import numpy as np
import pytest

import jaxgeo as jg
from jaxgeo import fields

GRID = jg.Grid((0, 20_000, 0, 16_000), (200, 250))
TURNED = jg.Grid((20_000, 36_000, 0, 20_000), (250, 200), rotation=90)  # the same nodes
X, Y = np.meshgrid(GRID.x, GRID.y)
QUADRATIC = GRID.label(3 + X / 1e3 - Y / 2e3 + X * Y / 1e8 + (X / 1e4) ** 2, "g", units="mGal")


def point_mass(x=X, y=Y, elevation=0.0):
    """10 mGal over a mass at 1,500 m, on a sloping regional."""
    z = 1500 + elevation
    return 10 * 1500**2 * z / ((x - 9000) ** 2 + (y - 8500) ** 2 + z * z) ** 1.5 + 20 + x / 5e3


def test_trends_keep_a_quadratic_to_the_border_and_around_blanks():
    holed = QUADRATIC.where(np.hypot(X - 3000, Y - 3000) > 1500)
    np.testing.assert_allclose(fields.polynomial_trend(holed, 2), QUADRATIC, atol=1e-9)
    np.testing.assert_allclose(fields.window_trend(holed, 3000), holed, atol=1e-5)


def test_windows_match_brute_force_in_any_axis_order(random):
    noise = GRID.label(random.normal(size=GRID.shape), units="mGal")
    turned = noise.isel(y=slice(None, None, -1)).transpose("x", "y")
    average, trend = fields.moving_average(turned, 2000), fields.window_trend(turned, 2000)
    assert (average.dims, average.y[0], average.units) == (("x", "y"), 16_000, "mGal")
    for x, y in ((0, 0), (400, 15_750), (9000, 8000)):
        near = (np.abs(X - x) <= 1000) & (np.abs(Y - y) <= 1000)
        u, v = (X[near] - x) / 1e3, (Y[near] - y) / 1e3
        assert average.sel(x=x, y=y) == pytest.approx(noise.values[near].mean())
        fit = np.linalg.lstsq(np.c_[u**0, u, v, u * u, u * v, v * v], noise.values[near])[0]
        assert trend.sel(x=x, y=y) == pytest.approx(fit[0], abs=1e-6)


def test_upward_continuation():
    np.testing.assert_allclose(
        fields.continue_upward(GRID.label(point_mass()), 800), point_mass(elevation=800), atol=0.03
    )


def test_downward_continuation_restores_the_peak_without_the_noise(random):
    noisy = GRID.label(point_mass() + random.normal(0, 0.01, GRID.shape))
    error = fields.continue_downward(noisy, 400, noise=0.01).values - point_mass(elevation=-400)
    assert np.abs(error).max() < 0.05 * 10 * (1500 / 1100) ** 2
    assert error.std() < 0.04


def test_derivatives():
    data = GRID.label(point_mass())
    lower, higher = point_mass(elevation=-1), point_mass(elevation=1)
    np.testing.assert_allclose(fields.derivative(data, "depth"), (lower - higher) / 2, atol=4e-5)
    np.testing.assert_allclose(fields.derivative(data, "depth", 2), lower + higher - 2 * data, atol=1e-7)
    np.testing.assert_allclose(fields.derivative(QUADRATIC, "y"), X / 1e8 - 1 / 2e3, atol=1e-12)
    np.testing.assert_allclose(fields.derivative(QUADRATIC, "x", 2), 2e-8, atol=1e-14)


def test_saxov_nygaard_over_a_point_mass_and_a_plane():
    residual = fields.saxov_nygaard(GRID.label(point_mass()), 1000, 3000)
    on_circle = [10 * (1 + (radius / 1500) ** 2) ** -1.5 for radius in (1000, 3000)]
    assert residual.sel(x=9000, y=8500) == pytest.approx((on_circle[0] - on_circle[1]) / 2000, rel=0.01)
    np.testing.assert_allclose(fields.saxov_nygaard(GRID.label(X + Y), 0, 2000), 0, atol=1e-9)


def test_refinement_keeps_a_cubic_and_its_blanks():
    fine = fields.refine(GRID.label((X / 1e3) ** 3 * (Y / 1e4) ** 2), 3)
    np.testing.assert_allclose(fine, ((fine.y / 1e4) ** 2 * (fine.x / 1e3) ** 3), atol=1e-7)
    assert fields.refine(QUADRATIC.where((X != 4000) | (Y != 4000)), 2).isnull().sum() == 9


def test_surveys_merge_with_level_and_tilt_removed():
    truth = GRID.label(point_mass())
    coarse = (truth + 5 + 1e-4 * (truth.x - 10_000)).sel(x=slice(5000, 15_000))[::2, ::2]
    parts = [truth.sel(x=slice(0, 8000)), coarse, (truth - 2 - 2e-4 * (truth.y - 8000)).sel(x=slice(13_000, None))]
    merged = fields.merge_surveys(parts)
    np.testing.assert_allclose(merged, truth, atol=0.02)
    np.testing.assert_allclose(merged.corrections * [1, 1e4, 1e4], [[0, 0, 0], [-5, -1, 0], [2, 0, 2]], atol=0.01)
    with pytest.warns(jg.DataWarning, match=r"surveys\[1\] has no chain"):
        assert fields.merge_surveys(parts[::2]).sel(x=10_000).isnull().all()


def test_equivalent_sources_level_a_draped_survey(random):
    x, y = random.uniform(0, 20_000, 1500), random.uniform(0, 16_000, 1500)
    elevation = 250 + 250 * np.sin(x / 1500) * np.cos(y / 2000)
    gravity = point_mass(x, y, elevation) + random.normal(0, 0.02, x.size)
    found = jg.equivalent_sources(jg.Stations(x, y, elevation), gravity, TURNED, 500).values
    error = found - point_mass(*TURNED.nodes(), 500)
    assert error.std() < 0.015
    assert np.abs(error[4:-4, 4:-4]).max() < 0.08
    with pytest.raises(jg.InputError, match="elevation must be"):
        jg.equivalent_sources(jg.Stations(x, y, elevation), gravity, GRID, -2000)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: fields.continue_upward(QUADRATIC.where(X > 0), 10), "65 blank nodes"),
        (lambda: fields.continue_upward(QUADRATIC, -10), "height"),
        (lambda: fields.window_trend(QUADRATIC, 500), "at least 1000"),
        (lambda: fields.derivative(QUADRATIC, "z"), "direction"),
        (lambda: fields.refine(X, 2), "xarray grid"),
        (lambda: fields.merge_surveys([QUADRATIC], TURNED), "rotated grid"),
        (lambda: fields.saxov_nygaard(QUADRATIC, 900, 100), "inner < outer"),
    ],
)
def test_refusals(call, cause):
    with pytest.raises(jg.InputError, match=cause):
        call()

"""Realizations of a gridded surface, against dense covariances and the truth."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxgeo as jg
from jaxgeo.surfaces.spread import spread_factors


def test_gridded_realizations_have_the_posterior_covariance_and_keep_their_picks(random):
    scene, grid = jg.scene("through", 30), jg.Grid((0, 10, 0, 10), 0.8)
    found = jg.interpolate(scene.picks, grid, scene.faults, tension=0.1, coupling=0.01, realizations=400)
    plain = found._plain
    hessian = jax.hessian(plain.roughness + plain.misfit)(jnp.zeros(grid.shape)).reshape(grid.size, -1)
    factors = spread_factors(found._cuts, scene.faults, scene.picks, found._choice)
    expected = factors * np.sqrt(found._choice.variance * np.linalg.inv(hessian).diagonal()).reshape(grid.shape)
    free = ~np.isin(np.arange(grid.size), plain.misfit.nodes).reshape(grid.shape)  # the rest adjust to meet the picks
    assert free.mean() > 0.4
    np.testing.assert_allclose(found.realizations.std("realization").values[free], expected[free], rtol=0.15)
    np.testing.assert_allclose(plain.misfit.sample(found.realizations.values[7])[:30], scene.picks.value, atol=5e-3)


def test_the_band_of_a_random_surface_holds_four_fifths_of_it(random):
    grid = jg.Grid((0, 60, 0, 60), 1)
    k = np.hypot(*np.meshgrid(*[np.fft.fftfreq(128)] * 2)) + 1e-2
    truth, chosen = (
        np.fft.ifft2(np.fft.fft2(random.normal(size=k.shape)) / k**2).real[:61, :61],
        random.choice(grid.size, 200, False),
    )
    picks = jg.Picks(*(values.flat[chosen] for values in (*grid.nodes(), truth)))
    low, high = np.quantile(jg.interpolate(picks, grid, realizations=50).realizations, [0.1, 0.9], axis=0)
    assert np.mean((low - 1e-3 <= truth) & (truth <= high + 1e-3)) == pytest.approx(0.81, abs=0.1)


def test_realizations_keep_to_bounds():
    scene, grid = jg.scene("unfaulted", 12), jg.Grid((0, 10, 0, 10), 0.5)
    found = jg.interpolate(scene.picks, grid, upper=scene.picks.value.max() + 1e-3, realizations=3).realizations
    assert found.max() == scene.picks.value.max() + 1e-3
    assert found.std("realization").mean() > 1e-3

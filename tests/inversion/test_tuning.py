"""The choice of the smoothing, and its review once the weights have settled."""

import numpy as np
import pytest
from basin import PICKS, invert

import jaxgeo as jg
from jaxgeo.inversion.weights.tuning import RUNG, Slopes, Tuner


def slopes_of_waves(smoothing):
    """For waves that fill a plane of wavenumbers, with a red signal in white noise."""
    wavenumbers = np.sqrt(np.arange(1, 20_000))
    fitted = 1 / (1 + smoothing * wavenumbers**4)
    power = 1 + 1e8 / wavenumbers**6
    misfits = power * fitted * (1 - fitted) ** 2
    held_back = np.average(1 - fitted, weights=misfits)
    return Slopes(np.array([fitted.sum()]), np.sum(fitted * (1 - fitted)), misfits.sum(), held_back)


@pytest.mark.parametrize("smoothing", [1e-5, 1e-4, 1e-3])
def test_the_steepness_is_the_finite_difference_of_the_balance(smoothing):
    step = 1e-3
    below, above = (slopes_of_waves(smoothing * np.exp(sign * step)) for sign in (-1, 1))
    fall = np.log((below.less_freedom / below.worse_fit) / (above.less_freedom / above.worse_fit))
    assert slopes_of_waves(smoothing).steepness == pytest.approx(fall / (2 * step), rel=0.01)


@pytest.mark.parametrize("noise", [0.05, None], ids=["stated", "estimated"])
def test_tuning_that_ends_on_a_neighbouring_rung_gives_the_same_surface(monkeypatch, noise):
    unknown = jg.UnknownTop(picks=PICKS)
    usual = invert(unknown, noise=noise, trust="gravity")
    retune = Tuner.retune
    for rungs in (-1, 1):

        def misled(tuner, *arguments, rungs=rungs):
            smoothings, noises = retune(tuner, *arguments)
            if tuner.state["settled"]:
                smoothings *= usual.smoothing * usual.noise**2 / (smoothings[0] * noises[0] ** 2) * np.exp(rungs * RUNG)
            return smoothings, noises

        monkeypatch.setattr(Tuner, "retune", misled)
        result = invert(unknown, noise=noise, trust="gravity")
        assert result.converged
        assert result.smoothing == pytest.approx(usual.smoothing)
        np.testing.assert_allclose(result.model["rock"].top, usual.model["rock"].top, atol=0.1)

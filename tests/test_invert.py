import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from scipy import optimize
from scipy.interpolate import RegularGridInterpolator

import jaxgeo as jg
from jaxgeo.inversion import problem
from jaxgeo.inversion.constraints import constraints
from jaxgeo.inversion.regional import RegionalFit

GRID = jg.Grid((0, 23_000, 0, 19_000), 1000)
X, Y = np.meshgrid(GRID.x, GRID.y)
TRUTH = (
    1500
    + 700 * np.exp(-((X - 8000) ** 2 + (Y - 9000) ** 2) / 2e7)
    - 500 * np.exp(-((X - 17_000) ** 2 + (Y - 11_000) ** 2) / 1e7)
)
STATIONS = jg.Stations(X, Y, 1)
WELLS = np.array([[3300, 4100], [8200, 9700], [16_500, 11_400], [20_100, 3500], [11_000, 16_900]], float)
LEVEL = jg.PolynomialRegional(0)


def model(top, outside="extend", cover=2300):
    return jg.Model(GRID, [jg.Layer("cover", 0, cover), jg.Layer("rock", top, 2700)], outside)


def at(top, places=WELLS):
    return RegularGridInterpolator((GRID.y, GRID.x), top)(places[:, ::-1])


def observe(top=TRUTH, **options):
    return jg.forward(model(top, **options), STATIONS) + np.random.default_rng(1).normal(0, 0.05, GRID.size)


def invert(unknown, data=None, **options):
    data = observe() + 17 if data is None else data
    return jg.invert(model(unknown), STATIONS, data, **{"noise": 0.05, "regional": LEVEL, **options})


def error(result, truth=TRUTH):
    return np.sqrt(np.mean((result.model["rock"].top - truth) ** 2))


PICKS = jg.Picks(*WELLS.T, at(TRUTH))


def test_a_basin_is_recovered_with_its_wells_and_level():
    seen = []
    result = invert(jg.UnknownTop(picks=PICKS), progress=seen.append)
    assert result.converged
    assert seen == result.history
    assert error(result) < 10
    np.testing.assert_allclose(at(result.model["rock"].top), PICKS.value, atol=1e-3)
    np.testing.assert_allclose(result.predicted, jg.forward(result.model, STATIONS), atol=2e-3)
    np.testing.assert_allclose(result.predicted + result.regional + result.residual, observe() + 17)
    assert result.regional.mean() == pytest.approx(17, abs=0.15)
    assert 0.04 < result.residual.std() < 0.055


def test_cross_validation_finds_the_noise():
    result = invert(jg.UnknownTop(picks=PICKS), noise=None)
    assert result.noise == pytest.approx(0.05, rel=0.15)
    assert error(result) < 10


def test_understated_noise_is_reported_and_not_fitted():
    with pytest.warns(jg.DataWarning, match="times the noise"):
        assert error(invert(jg.UnknownTop(picks=PICKS), noise=0.005)) < 10


@pytest.mark.parametrize("optimizer", [optax.lbfgs(), optax.adam(2.0)], ids=["lbfgs", "adam"])
def test_optax_takes_the_place_of_gauss_newton(optimizer):
    result = invert(jg.UnknownTop(picks=PICKS, max_depth=2190), optimizer=optimizer)
    assert error(result) < 15
    assert result.model["rock"].top.max() <= 2190
    np.testing.assert_allclose(at(result.model["rock"].top), PICKS.value, atol=1e-3)


def test_gauss_newton_reaches_the_bounded_minimum_that_scipy_finds():
    data, smoothing = observe(outside="empty"), 1e-3
    unknown = jg.UnknownTop(start=1500, min_depth=1100, max_depth=2100, smoothing=smoothing)
    with pytest.warns(jg.DataWarning, match="times the noise"):
        top = jg.invert(model(unknown, "empty"), STATIONS, data, noise=0.03).model["rock"].top
    operator, rough = jg.gravity_operator(model(2100, "empty"), STATIONS), jg.roughness(GRID)

    @jax.jit
    @jax.value_and_grad
    def objective(z):
        z = z.reshape(GRID.shape)
        return 0.5 * jnp.sum(((operator(model(z, "empty")) - data) / 0.03) ** 2) + smoothing * rough(z)

    best = optimize.minimize(
        objective, np.full(GRID.size, 1500.0), jac=True, bounds=[(1100, 2100)] * GRID.size, tol=1e-13
    )
    assert (top.min(), top.max()) == (1100, 2100)
    assert objective(top.ravel())[0] == pytest.approx(best.fun, rel=2e-3)
    np.testing.assert_allclose(top.ravel(), best.x, atol=5)


def test_wells_that_did_not_reach_it_push_only_down():
    places = np.array([[12_300, 4200], [5500, 14_500]], float)
    short = jg.Picks(*places.T, at(TRUTH, places) + np.array([40, -300]))
    top = invert(jg.UnknownTop(picks=PICKS, deeper_than=short)).model["rock"].top
    assert at(top, places)[0] == pytest.approx(short.value[0], abs=0.1)
    assert at(top, places)[1] == pytest.approx(at(TRUTH, places)[1], abs=30)


def test_a_wrong_uncertain_pick_yields_to_gravity():
    picks = jg.Picks(*WELLS.T, PICKS.value + np.array([200, 0, 0, 0, 0]), [200, 0, 0, 0, 0])
    assert error(invert(jg.UnknownTop(picks=picks))) < 12


def test_neighbouring_tops_bound_it():
    truth = np.clip(3 * (TRUTH - 1300), 0, 2000)

    def stack(top):
        return jg.Model(GRID, [*model(top).layers, jg.Layer("basement", 2000, 2900)])

    data = jg.forward(stack(truth), STATIONS) + np.random.default_rng(1).normal(0, 0.05, GRID.size)
    result = jg.invert(stack(jg.UnknownTop()), STATIONS, data, noise=0.05)
    assert (result.model["rock"].top.min(), result.model["rock"].top.max()) == (0, 2000)
    assert error(result, truth) < 25


def test_fixed_cells_stay_and_reveal_a_smooth_regional():
    free = np.hypot(X - 8000, Y - 9000) < 4000
    start, regional = (
        TRUTH - 200 * free * (1 - np.hypot(X - 8000, Y - 9000) / 4000),
        2 * np.sin(X / 12_000 + Y / 20_000),
    )
    result = invert(jg.UnknownTop(start=start, free=free), observe() + regional.ravel(), regional=jg.SmoothRegional())
    np.testing.assert_array_equal(result.model["rock"].top[~free], start[~free])
    assert error(result) < 0.4 * np.sqrt(np.mean((start - TRUTH) ** 2))
    assert np.std(result.regional - regional.ravel()) < 0.1


def test_a_fault_keeps_its_throw():
    truth, fault = TRUTH + 600 * (X > 12_500), jg.Faults([[(12_500, 0), (12_500, 19_000)]])
    picks = jg.Picks(*WELLS.T, at(truth))
    with_fault, without = (invert(jg.UnknownTop(picks=picks, faults=f), observe(truth)) for f in (fault, None))
    assert error(with_fault, truth) < 15 < 30 < error(without, truth)


def test_without_wells_the_start_sets_the_mean_depth():
    result = invert(jg.UnknownTop(start=TRUTH.mean()))
    assert result.model["rock"].top.mean() == pytest.approx(TRUTH.mean(), abs=3)
    assert error(result) < 10


def test_a_users_prior_acts():
    unknown = jg.UnknownTop(picks=PICKS, prior=lambda top: 0.5 * (top[3, 12] - TRUTH[3, 12] - 30) ** 2)
    assert invert(unknown).model["rock"].top[3, 12] == pytest.approx(TRUTH[3, 12] + 30, abs=1)


def test_stopping_early_and_a_well_out_of_bounds_are_reported():
    with pytest.warns(jg.DataWarning) as caught:
        result = invert(jg.UnknownTop(picks=PICKS, max_depth=2000), max_iterations=2)
    messages = " ".join(str(warning.message) for warning in caught)
    assert not result.converged
    assert "limit of 2 iterations" in messages
    assert "could not honour 1 pick" in messages


def test_objective_gradient_and_sensitivity(random, check_gradient):
    stations = jg.Stations(*random.uniform(0, 19_000, (2, 60)), random.uniform(0, 100, 60))
    known = constraints(
        model(jg.UnknownTop(picks=PICKS, deeper_than=PICKS[:2]), cover=jg.DepthLaw([0, 1500], [2100, 2400]))
    )
    data, noise = random.normal(size=60), np.full(60, 0.1)
    objective, start = problem.build(known, stations, data, noise, jg.PolynomialRegional(1), "bouguer", 1e-3)
    objective, surface = objective.smoothed(1e-6), start + random.uniform(-300, 300, start.shape)
    check_gradient(objective, surface, step=1e-2)

    gravity, move, force = objective.gravity, random.normal(size=start.shape), random.normal(size=60)
    exact = -jax.jit(lambda: jax.jvp(gravity.difference, (surface,), (move,))[1])()

    @jax.jit
    def quick():
        field, transposed = jax.vjp(gravity.sensitivity(surface), move)
        return field, transposed(force)[0], gravity.pull(surface, force)

    field, adjoint, pull, exact = map(np.asarray, (*quick(), exact))
    np.testing.assert_allclose(field, exact, atol=1e-3 * np.abs(exact).max())
    assert np.sum(adjoint * move) == pytest.approx(field @ force, rel=1e-4)
    assert np.sum(pull * move) == pytest.approx(exact @ force, rel=1e-3)


def test_polynomial_regional_is_weighted_least_squares(random):
    noise, values = random.uniform(1, 3, GRID.size), random.normal(size=GRID.size)
    x, y = STATIONS.x / 1e4, STATIONS.y / 1e4
    design = np.c_[x**0, x, y, x * x, x * y, y * y] / noise[:, None]
    fit = RegionalFit.of(jg.PolynomialRegional(2), STATIONS, noise)
    np.testing.assert_allclose(fit(values), design @ np.linalg.lstsq(design, values)[0], atol=1e-7)


@pytest.mark.parametrize(("wavelength", "share"), [(24_000, 1), (4000, 0)])
def test_smooth_regional_takes_only_long_waves(wavelength, share):
    wave = np.sin(2 * np.pi * STATIONS.x / wavelength + 1)
    taken = RegionalFit.of(jg.SmoothRegional(10_000), STATIONS, np.ones(GRID.size))(wave)
    assert taken @ wave / (wave @ wave) == pytest.approx(share, abs=0.08)


@pytest.mark.parametrize(
    ("unknown", "options", "cause"),
    [
        (jg.UnknownTop(min_depth=900, max_depth=100), {}, r"min_depth is deeper than max_depth \(900 > 100\)"),
        (jg.UnknownTop(max_depth=-100), {}, "the top of 'cover' is deeper than max_depth"),
        (jg.UnknownTop(picks=jg.Picks(*WELLS.T, -PICKS.value)), {}, "every pick .* outside its limits"),
        (jg.UnknownTop(free=X > 0), {}, "needs a start"),
        (jg.UnknownTop(start=900, free=X < 0), {}, "not free to move"),
        (jg.UnknownTop(), {}, "hides the mean depth"),
        (jg.UnknownTop(picks=PICKS, smoothing=1), {"noise": None}, "state the noise"),
        (jg.UnknownTop(picks=PICKS), {"noise": 0}, "noise must be positive"),
        (jg.UnknownTop(picks=PICKS), {"optimizer": "adam"}, "optax optimizer"),
        (1000, {}, "exactly one top"),
    ],
)
def test_contradictions_are_refused(unknown, options, cause):
    with pytest.raises(jg.InputError, match=cause):
        invert(unknown, np.zeros(GRID.size), **options)


def test_a_contact_without_contrast_is_refused():
    with pytest.raises(jg.InputError, match="same density"):
        jg.invert(model(jg.UnknownTop(start=900), cover=2700), STATIONS, np.zeros(GRID.size))

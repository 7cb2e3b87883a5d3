"""Every term is public, adds to the others, and works with `jax.grad` and optax."""

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import jaxgeo as jg

GRID = jg.Grid((0, 7000, 0, 5000), 1000)
X, Y = GRID.nodes()
STATIONS = jg.Stations(X, Y, 1)
TRUTH = 900 + 300 * np.exp(-((X - 3000) ** 2 + (Y - 2500) ** 2) / 5e6)
FLAT = np.full(GRID.shape, 1000.0)
PICKS = jg.Picks(X[::3, 1::3], Y[::3, 1::3], TRUTH[::3, 1::3], std=2)
TIME = jg.Observed(lambda model: model["rock"].top[2, 3] / 1250, TRUTH[2, 3] / 1250, 0.004)


def model(top):
    return jg.Model(GRID, [jg.Layer("fill", 0, 2300), jg.Layer("rock", top, 2700)])


@pytest.fixture(scope="module")
def survey():
    gravity = jg.forward(model(TRUTH), STATIONS, method="direct") + 5 + 1e-3 * STATIONS.x
    noise = np.linspace(0.02, 0.04, GRID.size)
    return jg.GravitySurvey(STATIONS, gravity, noise=noise, regional=jg.PolynomialRegional(1), tolerance=1e-5)


def test_the_misfit_of_a_survey_is_what_least_squares_leaves_of_the_direct_sum(survey):
    misfit = jg.survey_misfit(model(FLAT), survey, depth_range=(500, 1500))
    top = TRUTH[::-1, ::-1]
    difference = (survey.values - survey.predict(model(top), method="direct")) / survey.noise
    plane = np.c_[np.ones(GRID.size), STATIONS.x, STATIONS.y] / survey.noise[:, None]
    left = difference - plane @ np.linalg.lstsq(plane, difference)[0]
    late = (top[2, 3] - TRUTH[2, 3]) / 5
    energy, residuals = jax.jit(lambda both: (both(model(top)), both.residuals(model(top))))(misfit + 4 * TIME)
    np.testing.assert_allclose(residuals, np.r_[left, 2 * late], atol=2e-3)
    assert energy == pytest.approx(0.5 * np.sum(left**2) + 2 * late**2, rel=1e-4)
    assert (TIME + jg.on_surface("rock", jg.roughness(GRID))).residuals(model(top)) is None


def test_a_negative_weight_gives_an_energy_but_no_residuals():
    assert (-2 * TIME)(model(FLAT)) == pytest.approx(-2 * float(TIME(model(FLAT))))
    assert (-2 * TIME).residuals(model(FLAT)) is None


@pytest.mark.slow
def test_each_term_has_a_gradient_and_optax_finds_the_surface_from_their_sum(survey, check_gradient):
    unknown = jg.variational.Surface(GRID)
    equations = [unknown.dips(3000, 2500, dip=0, azimuth=0, std=1), 1e-4 * unknown.follows(TRUTH + 400)]
    of_surface = 1e-4 * jg.roughness(GRID), jg.pick_misfit(GRID, PICKS), jg.equation_misfit(equations)
    terms = [jg.survey_misfit(model(FLAT), survey, depth_range=(0, 3000)), TIME]
    terms += [jg.on_surface("rock", term) for term in of_surface]
    for term in terms:
        check_gradient(lambda top, term=term: term(model(top)), jnp.asarray(TRUTH[::-1, ::-1]), step=1e-2)

    def energy(top):
        return sum(terms)(model(top))

    optimizer = optax.adam(optax.cosine_decay_schedule(20.0, 1000))

    def step(_, carry):
        top, state = carry
        change, state = optimizer.update(jax.grad(energy)(top), state)
        return top + change, state

    top = jax.lax.fori_loop(0, 1000, step, (FLAT, optimizer.init(FLAT)))[0]
    assert np.abs(top - TRUTH).max() < 5


@pytest.mark.slow
def test_solve_takes_equations_as_minimize_does():
    unknown = jg.variational.Surface(GRID)
    dips = unknown.dips(5000, 4000, dip=10, azimuth=60)
    found, convergence = jg.solve(jg.roughness(GRID) + jg.pick_misfit(GRID, PICKS) + jg.equation_misfit(dips))
    wells = 0.25 * unknown.at(PICKS.x, PICKS.y).equals(PICKS.value, weight=1)
    assert convergence.converged
    np.testing.assert_allclose(found, jg.variational.minimize([unknown.roughness(), wells, dips])[unknown], atol=3)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [({"noise": None}, "its noise"), ({"robust": True}, "outliers"), ({"regional": jg.SmoothRegional()}, "wavelength")],
)
def test_a_misfit_refuses_what_only_invert_can_choose(settings, cause):
    with pytest.raises(jg.InputError, match=cause):
        jg.survey_misfit(model(FLAT), jg.GravitySurvey(STATIONS, 0, **{"noise": 1, **settings}))


def test_terms_of_a_surface_refuse_what_they_cannot_mean():
    one, other = jg.variational.Surface(GRID), jg.variational.Surface(GRID)
    with pytest.raises(jg.InputError, match="one nodal Surface"):
        jg.equation_misfit((one - other).equals(100))
    with pytest.raises(jg.InputError, match="equation_misfit"):
        jg.on_surface("rock", one.dips(0, 0, 5, 90))
    with pytest.raises(jg.InputError, match="no base"):
        jg.on_surface("rock", jnp.sum, part="base")(model(FLAT))


@pytest.mark.parametrize(
    ("given", "cause"), [(TRUTH.T, "has the shape"), (TRUTH[:3], "has the shape"), (model(TRUTH), "on_surface")]
)
def test_a_term_of_a_surface_refuses_anything_else(given, cause):
    dip = jg.equation_misfit(jg.variational.Surface(GRID).dips(2000, 2000, dip=5, azimuth=90, std=1))
    for term in (jg.roughness(GRID), jg.pick_misfit(GRID, PICKS), dip):
        with pytest.raises(jg.InputError, match=cause):
            term(given)


def test_a_term_of_a_model_refuses_a_surface(survey):
    for term in (jg.survey_misfit(model(FLAT), survey), TIME, jg.on_surface("rock", jg.roughness(GRID))):
        with pytest.raises(jg.InputError, match="function of a Model"):
            term(TRUTH)


@pytest.mark.parametrize(
    ("top", "cause"),
    [(TRUTH.T, r"has shape \(8, 6\)"), (jg.UnknownTop(), "must be a number or a grid, not UnknownTop")],
)
def test_a_term_of_a_model_names_a_top_that_does_not_fit(survey, top, cause):
    operator = jg.gravity_operator(model(FLAT), STATIONS)
    for function in (jg.survey_misfit(model(FLAT), survey), jg.on_surface("rock", jg.roughness(GRID)), operator):
        with pytest.raises(jg.InputError, match=f"the top of 'rock' {cause}"):
            function(model(top))


def test_an_operator_refuses_a_layer_without_a_density():
    with pytest.raises(jg.InputError, match="'rock' has no density"):
        jg.gravity_operator(model(FLAT), STATIONS)(model(FLAT).replace("rock", density=None))


def test_a_term_is_weighted_by_one_number():
    picks = jg.pick_misfit(GRID, PICKS)
    assert (picks / 4)(FLAT) == pytest.approx(picks(FLAT) / 4)
    for weight in (np.ones(len(PICKS)), picks):
        with pytest.raises(jg.InputError, match="multiplies by one number"):
            picks * weight


def test_models_data_and_terms_print_without_their_arrays(survey):
    operator = jg.gravity_operator(model(FLAT), STATIONS)
    assert "top=<6 × 8 values, 1000 to 1000>" in repr(model(FLAT))
    assert repr(jg.Faults([[(0, k), (9, k)] for k in range(30)])).count("array") == 12
    for item in (model(TRUTH), STATIONS, operator, survey.operator(model(FLAT)), jg.roughness(GRID)):
        assert len(repr(item)) < 300


def test_observed_values_may_be_predicted_as_a_list():
    data = jg.Observed(lambda model: [model["rock"].top[0, 0], model["rock"].top[1, 1]], [998, 1004], 2)
    np.testing.assert_allclose(data.residuals(model(FLAT)), [1, -2])

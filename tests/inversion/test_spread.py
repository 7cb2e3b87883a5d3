"""The factor on a joint fit's unseen detail: against known factors, dense variances and known surfaces."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from basin import GRID, TRUTH, at, invert, observe

import jaxgeo as jg
from jaxgeo.inversion.objective import curvature
from jaxgeo.inversion.scores.predictions import without_fold
from jaxgeo.inversion.uncertainty.spread import _asked, hidden_misses, most_probable_factor

PLACES = np.random.default_rng(4).uniform((1000, 1000), (22_000, 18_000), (16, 2))


def inverted(truth, regional=None, places=PLACES, **options):
    unknown = jg.UnknownTop(picks=jg.Picks(*places.T, at(truth, places)), **options)
    return invert(unknown, observe(truth), regional=regional, trust="gravity")


@pytest.mark.parametrize("factor", [0.5, 1.0, 2.5])
def test_many_misses_give_back_the_factor_that_made_them(factor):
    random = np.random.default_rng(0)
    of_detail, of_rest = random.uniform((50, 0), (400, 50), (4000, 2)).T
    misses = random.normal(0, np.sqrt(factor**2 * of_detail + of_rest))
    assert most_probable_factor(misses, of_detail, of_rest) == pytest.approx(factor, rel=0.05)


def test_one_wrong_well_barely_moves_the_factor():
    misses, ones = np.random.default_rng(1).normal(size=30), np.ones(30)
    sound = most_probable_factor(misses, ones, 0 * ones)
    misses[0] = 1000
    assert most_probable_factor(misses, ones, 0 * ones) == pytest.approx(sound, rel=0.2)


@pytest.mark.parametrize("count", [0, 30])
def test_no_picks_or_picks_that_are_all_noise_leave_the_prior_as_it_is(count):
    misses, ones = np.random.default_rng(2).normal(0, 50, count), np.ones(count)
    assert most_probable_factor(misses, ones, 100**2 * ones) == pytest.approx(1, abs=0.01)


@pytest.mark.slow
def test_the_variances_of_hidden_picks_are_those_of_the_dense_hessian():
    solution = inverted(TRUTH).posterior._solution
    evidence, here = solution.regressions[0][0], solution.outcome.point.parameters
    assert not solution.outcome.calibration.chosen
    _, of_detail, of_rest = hidden_misses(solution, 0)

    def dense(terms):
        product = curvature(terms, here)
        units = jnp.eye(here.maps.size).reshape(-1, *here.maps.shape)
        still = jnp.zeros_like(here.scalars)
        columns = jax.lax.map(lambda unit: product(here._replace(maps=unit, scalars=still)).maps, units)
        return np.asarray(columns).reshape(here.maps.size, -1)

    hidden = without_fold(solution.outcome.objective, {0: evidence}, 0)
    covariance = np.linalg.inv(dense((hidden.survey, *hidden.priors, *hidden.data)))
    roughness = dense([dataclasses.replace(hidden.priors[0], damping=0.0, mean_weight=0.0)])
    nodes = hidden.margin.crop(np.eye(here.maps.size).reshape(-1, *here.maps.shape[1:]))
    asked = _asked(evidence)
    is_hidden = evidence.folds.labels[asked] == 0
    readings = np.transpose([evidence.at_picks(node) for node in nodes])[asked[is_hidden]]
    moves = readings @ covariance
    np.testing.assert_allclose(of_detail[is_hidden], np.diag(moves @ roughness @ moves.T), rtol=0.03)
    np.testing.assert_allclose((of_detail + of_rest)[is_hidden], np.diag(moves @ readings.T), rtol=0.03)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxgeo.DataWarning")
@pytest.mark.parametrize("ripples", [0, 12], ids=["smooth", "rough"])
def test_hidden_picks_bring_the_band_nearer_to_holding_four_nodes_in_five(ripples):
    """One scene may go the wrong way by chance. The wells are on nodes, since between them the ripples average out."""

    def coverages(seed):
        truth = TRUTH + np.random.default_rng(seed).normal(0, ripples, GRID.shape)
        posterior = inverted(truth, jg.PolynomialRegional(0), PLACES.round(-3)).posterior
        for calibrate in (False, True):
            low, high = np.quantile(posterior.sample(60, calibrate=calibrate).rock_top, [0.1, 0.9], axis=0)
            yield np.mean((low <= truth) & (truth <= high))

    plain, calibrated = np.mean([[*coverages(seed)] for seed in range(5 if ripples else 1)], axis=0)
    assert abs(calibrated - 0.8) < abs(plain - 0.8) - 0.03


@pytest.mark.slow
def test_picks_on_a_limit_are_not_asked():
    truth = np.minimum(TRUTH, 1600)
    evidence = inverted(truth, max_depth=1600).posterior._solution.regressions[0][0]
    free = np.flatnonzero(evidence.picks.value < 1599)
    assert 0 < free.size < len(PLACES)
    assert sorted(_asked(evidence)) == sorted(free)


@pytest.mark.slow
def test_a_checkpoint_of_calibrated_realizations_is_not_taken_for_plain_ones(tmp_path):
    unknown = jg.UnknownTop(picks=jg.Picks(*PLACES.T, at(TRUTH, PLACES)))
    saving = invert(unknown, trust="gravity", checkpoint=tmp_path).posterior
    calibrated = saving.sample(4).rock_top
    plain = invert(unknown, trust="gravity").posterior.sample(4, calibrate=False).rock_top
    assert np.abs(calibrated - plain).max() > 1
    np.testing.assert_allclose(saving.sample(4, calibrate=False).rock_top, plain, atol=0.01)

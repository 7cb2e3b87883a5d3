"""Gravity that the model cannot explain: the gains, the blind score, and what the user is told."""

import numpy as np
import pytest
from basin import GRID, PICKS, STATIONS, TRUTH, X, Y, at, bump, error, invert, model, observe
from scipy import ndimage, stats

import jaxgeo as jg
from jaxgeo.geometry.faults import cut
from jaxgeo.geometry.margin import Margin
from jaxgeo.inversion.transfer.bands import PLANE, Bands
from jaxgeo.inversion.transfer.likelihood import LEVEL_VARIANCE, PickModel, Scales
from jaxgeo.inversion.trust import _is_preferred, _is_worse
from jaxgeo.plot.findings import findings

PLACES = stats.qmc.Halton(2, seed=0).random(24) * [23_000, 19_000]
MANY = jg.Picks(*PLACES.T, at(TRUTH, PLACES))


def other_sources(seed, size):
    """A field in mGal, of the same wavelengths as the basin's, that belongs to no surface."""
    field = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=GRID.shape), 2).ravel()
    return size * field / field.std()


def test_where_the_picks_agree_the_result_is_the_joint_fit():
    chosen, forced = (invert(jg.UnknownTop(picks=MANY), trust=trust) for trust in ("auto", "gravity"))
    assert chosen.trust == "gravity"
    assert not chosen.unexplained.any()
    np.testing.assert_allclose(chosen.model["rock"].top, forced.model["rock"].top, atol=3)
    assert 0.5 < chosen.blind_error / error(chosen) < 2
    assert chosen.assessments["rock", "top"].blind.gravity_helps
    assert chosen.assessments["rock", "top"].blind.between_lines == 1
    assert "untested" not in chosen.assessments["rock", "top"].verdict


@pytest.mark.filterwarnings("ignore::jaxgeo.DataWarning")
def test_wells_in_one_corner_are_hidden_in_blocks_and_the_far_ground_is_said_to_be_untested(tmp_path):
    places = PLACES * 0.4
    result = invert(jg.UnknownTop(picks=jg.Picks(*places.T, at(TRUTH, places))), observe() + other_sources(0, 1.0))
    score = result.assessments["rock", "top"].blind
    distances = np.hypot(X[..., None] - score.picks.x, Y[..., None] - score.picks.y).min(axis=-1)
    assert score.block_width > 2000
    assert score.beyond_reach == pytest.approx(np.mean(distances > score.reach))
    assert score.beyond_reach > 0.5
    near = distances <= score.reach
    assert 0.5 < score.error / np.sqrt(np.mean((result.model["rock"].top - TRUTH)[near] ** 2)) < 2

    untested = f"untested on the {score.beyond_reach:.0%} of the map"
    assert untested in result.assessments["rock", "top"].verdict
    jg.write_result(tmp_path / "results", result, pictures=False)
    summary = jg.read_result(tmp_path / "results").summary
    assert summary["unknowns"][0]["blind_reach"] == pytest.approx(score.reach)
    assert untested in findings(result, summary).trust


def test_wells_that_are_all_on_highs_are_said_to_leave_the_deeps_untested(tmp_path):
    places = stats.qmc.Halton(2, seed=0).random(60) * [23_000, 19_000]
    places = places[np.argsort(at(TRUTH, places))[:24]]
    result = invert(jg.UnknownTop(picks=jg.Picks(*places.T, at(TRUTH, places))))
    assessment = result.assessments["rock", "top"]
    share = assessment.blind.below_picks
    assert share == pytest.approx(np.mean(at(TRUTH, places).max() < TRUTH), abs=0.1)
    assert f"deeper than every known depth on {share:.0%} of the map" in assessment.verdict
    jg.write_result(tmp_path / "results", result, pictures=False)
    summary = jg.read_result(tmp_path / "results").summary
    assert summary["unknowns"][0]["below_picks"] == pytest.approx(share)
    assert "untested" in findings(result, summary).trust


@pytest.mark.filterwarnings("ignore::jaxgeo.DataWarning")
def test_lines_along_the_strike_do_not_flatter_the_error_or_the_bands():
    profile = ndimage.gaussian_filter1d(np.random.default_rng(0).normal(size=len(Y)), 1.5)
    truth = 1500 + 250 * profile[:, None] / profile.std() + 40 * np.sin(X / 6000 + Y / 4000)
    places = np.array([(x, y) for y in np.arange(1500, 19_000, 4000) for x in np.arange(500, 23_000, 1000)])
    unknown = jg.UnknownTop(picks=jg.Picks(*places.T, at(truth, places)))
    result = invert(unknown, observe(truth) + other_sources(0, 1.0), trust="picks")
    score = result.assessments["rock", "top"].blind
    true_error = error(result, truth)
    assert np.sqrt(np.mean((score.predicted - score.picks.value) ** 2)) < 0.3 * true_error
    assert 0.5 < result.blind_error / true_error < 2
    assert "parallel lines" in result.assessments["rock", "top"].verdict

    def spread(calibrate):
        return result.posterior.sample(16, calibrate=calibrate).rock_top.std("realization").mean()

    assert spread(True) / spread(False) == pytest.approx(score.between_lines, rel=0.1)


@pytest.mark.filterwarnings("ignore::jaxgeo.DataWarning")
def test_other_sources_stay_out_of_the_surface_and_the_band_holds_the_truth():
    other = other_sources(0, 1.0)
    result, forced = (invert(jg.UnknownTop(picks=MANY), observe() + other, trust=one) for one in ("auto", "gravity"))
    assert (result.trust, result.converged) == ("picks", True)
    assert error(result) < 0.6 * error(forced)
    assert 0.5 < result.blind_error / error(result) < 2.5
    np.testing.assert_allclose(at(result.model["rock"].top, PLACES), MANY.value, atol=1e-3)
    np.testing.assert_allclose(result.predicted, jg.forward(result.model, STATIONS), atol=2e-3)
    assert np.corrcoef(result.unexplained, other)[0, 1] > 0.7
    low, high = np.quantile(result.posterior.sample(40).rock_top, [0.1, 0.9], axis=0)
    assert 0.6 < np.mean((low <= TRUTH) & (high >= TRUTH)) < 0.97


@pytest.mark.slow
def test_gravity_that_has_nothing_to_do_with_the_surface_is_said_to_add_nothing(random):
    flat = jg.Picks(*PLACES.T, 1500 + random.normal(0, 20, len(PLACES)))
    result = invert(jg.UnknownTop(picks=flat), observe(1500) + other_sources(1, 2.0))
    assert error(result, 1500) < 25
    assert "adds nothing" in result.assessments["rock", "top"].verdict


@pytest.mark.filterwarnings("ignore::jaxgeo.DataWarning")
@pytest.mark.parametrize(("size", "trust"), [(0.0, "gravity"), (1.0, "picks")])
@pytest.mark.slow
def test_a_start_that_was_made_from_the_picks_does_not_flatter_the_score(size, trust):
    start = jg.interpolate(MANY, GRID).surface.values
    gravity = observe() + other_sources(0, size)
    tied, plain = (invert(jg.UnknownTop(picks=MANY, start=one), gravity) for one in (start, None))
    assert tied.trust == trust
    assert 0.6 < tied.blind_error / plain.blind_error < 1.6
    assert 0.5 < tied.blind_error / error(tied) < 3


@pytest.mark.filterwarnings("ignore::jaxgeo.DataWarning")
@pytest.mark.slow
def test_sources_too_shallow_for_the_surface_do_not_tilt_the_apparent_one(monkeypatch):
    """Under a plane regional a tilt costs nothing, and it would lift the surface toward those sources."""
    shallow = 4 * (bump(3000, 5000, 2e6) + bump(4000, 14_000, 2e6)).ravel()
    options = {"noise": None, "regional": jg.PolynomialRegional(1), "trust": "picks"}

    def apparent_error():
        problem = invert(jg.UnknownTop(picks=MANY), observe() + shallow, **options).problem
        return np.std(problem.objective.margin.crop(np.asarray(problem.start.maps[0])) - TRUTH)

    damped = apparent_error()
    monkeypatch.setattr("jaxgeo.inversion.trust.APPARENT_SPREAD", np.inf)
    assert damped < 0.7 * apparent_error()


def test_one_very_large_miss_counts_against_the_joint_fit(random):
    rival = random.normal(0, 20, 16)
    assert _is_worse(np.r_[rival[:-1], 900], rival, needs_significance=True)
    assert not _is_worse(random.normal(0, 22, 16), rival, needs_significance=True)


@pytest.mark.parametrize(
    ("surprise", "kept"), [(1, [True, True, True]), (5, [True, True, False]), (20, [True, False, False])]
)
def test_a_joint_fit_that_surprises_more_must_predict_better(random, surprise, kept):
    """Against a rival's misses, its own are far smaller, a little smaller, or a little larger."""
    rival = random.normal(0, 20, 12)
    assert [_is_preferred(share * rival[::-1], rival, surprise) for share in (0.2, 0.9, 1.1)] == kept


@pytest.mark.filterwarnings("ignore::jaxgeo.DataWarning")
@pytest.mark.parametrize(
    ("regional", "trust"), [(jg.PolynomialRegional(0), "picks"), (jg.SmoothRegional(15_000), "gravity")]
)
@pytest.mark.slow
def test_misfit_over_fixed_ground_rejects_the_joint_fit_unless_the_regional_is_smooth(regional, trust):
    free = np.hypot(X - 8000, Y - 9000) < 4000
    unknown = jg.UnknownTop(start=TRUTH - 200 * free * bump(8000, 9000, 6e6), free=free)
    result = invert(unknown, observe() + other_sources(0, 0.4), regional=regional)
    assert result.trust == trust
    assert error(result) < np.sqrt(np.mean((unknown.start - TRUTH) ** 2))


@pytest.mark.slow
def test_a_flat_fixed_rim_is_no_evidence_against_the_gravity():
    inside = np.hypot(X - 11_000, Y - 9000) < 7000
    truth = 1500 + 600 * inside * bump(11_000, 9000, 9e6)
    result = invert(jg.UnknownTop(start=1500, free=inside), observe(truth))
    assert (result.trust, result.blind_error) == ("gravity", None)
    assert error(result, truth) < 15


def test_five_picks_check_nothing_and_cannot_choose_gains():
    result = invert(jg.UnknownTop(picks=PICKS))
    assert result.blind_error is None
    assert "Nothing has checked" in result.assessments["rock", "top"].verdict
    with pytest.raises(jg.InputError, match="at least 6 picks"):
        invert(jg.UnknownTop(picks=PICKS), trust="picks")


@pytest.mark.parametrize(("factor", "cause"), [(-1, "wrong sign"), (0.4, r"contrast of 0\.[34]")])
def test_a_wrong_sign_or_contrast_is_named_and_corrected(factor, cause):
    with pytest.warns(jg.DataWarning, match=cause):
        result = invert(jg.UnknownTop(picks=MANY), factor * observe())
    assert error(result) < 0.2 * TRUTH.std()


@pytest.mark.filterwarnings("ignore:merged")
def test_picks_that_contradict_each_other_are_fitted_to_their_scatter(random):
    places = np.repeat(PLACES, 5, axis=0) + random.uniform(0, 50, (120, 2))
    with pytest.warns(jg.DataWarning, match="scatter by about"):
        result = invert(jg.UnknownTop(picks=jg.Picks(*places.T, at(TRUTH, places) + random.normal(0, 60, 120))))
    assert result.assessments["rock", "top"].scatter == pytest.approx(60 / np.sqrt(5), rel=0.35)
    assert error(result) < 20


@pytest.mark.slow
def test_a_basin_is_found_from_the_outcrops_around_it():
    truth = np.maximum(1100 * bump(11_500, 9500, 3e7) - 150, 0)
    angles = np.arange(24) * np.pi / 12
    outcrops = jg.Picks(11_500 + 9000 * np.cos(angles), 9500 + 9000 * np.sin(angles), 0)
    assert error(invert(jg.UnknownTop(picks=outcrops), observe(truth) + 5), truth) < 20


@pytest.mark.filterwarnings("ignore:the (inversion did not|residual is)")
def test_stations_below_the_ground_are_named():
    buried = jg.Stations(X, Y, -40)
    with pytest.warns(jg.DataWarning, match="480 stations of 480 below the ground"):
        jg.invert(model(jg.UnknownTop(start=1500)), buried, observe(), noise=0.05, max_iterations=1)


def test_away_from_borders_the_bands_are_differences_of_gaussian_filters(random):
    grid = jg.Grid((0, 127, 0, 127), 1)
    surface = ndimage.gaussian_filter(random.normal(size=grid.shape), 3)
    bands = np.asarray(Bands.of(cut(grid, None)).columns(surface))[:-PLANE]
    np.testing.assert_allclose(bands.sum(axis=0), surface, atol=1e-12)
    expected = ndimage.gaussian_filter(surface, 4) - ndimage.gaussian_filter(surface, 8)
    np.testing.assert_allclose(bands[3], expected, atol=0.02 * np.abs(expected).max())


def test_a_faults_throw_lies_in_the_longest_band_alone():
    step = 500.0 * (X > 12_500)
    bands = Bands.of(cut(GRID, jg.Faults([[(12_500, -1), (12_500, 20_000)]])))
    np.testing.assert_allclose(bands.columns(step)[bands.count - 1], step, atol=1e-6)


def test_the_regression_is_the_dense_gaussian_process(random):
    picks = jg.Picks(MANY.x, MANY.y, MANY.value, 30)
    found = PickModel(cut(GRID, None), 0.0, picks, np.zeros(24, bool))
    scales = Scales(own=0.3, outer=8, inner=3, scatter=0, common_gain=0.5, band_gain=0, slope=0.2)
    guides = np.c_[random.normal(0, 200, 24), np.ones(24), PLACES / 23_000]
    seen = np.arange(24) >= 6

    curvature, slope, size = scales.precision
    bending, stretching = (jg.roughness(GRID, tension=tension).matrix().toarray() for tension in (0.0, 1.0))
    precision = curvature * bending + slope * stretching + size * np.eye(GRID.size)
    rows = at(np.eye(GRID.size).reshape(*GRID.shape, -1), PLACES)
    columns = guides * [1, found.unit, found.unit, found.unit]
    covariance = found.unit**2 * rows @ np.linalg.solve(precision, rows.T)
    covariance += columns @ np.diag([0.5, LEVEL_VARIANCE, 0.2, 0.2]) @ columns.T
    level = picks.value[seen].mean()
    weights = np.linalg.solve(covariance[seen][:, seen] + 30**2 * np.eye(18), picks.value[seen] - level)
    expected = level + covariance[:, seen] @ weights
    np.testing.assert_allclose(found.predicted(scales, guides, picks.value, seen), expected, atol=0.5)


def test_the_margin_of_a_thin_grid_at_most_triples_its_nodes():
    profile = jg.Grid((0, 99_950, 0, 100), 50)
    assert profile.size < Margin.for_depth(profile, 5000).grid.size < 3 * profile.size


@pytest.mark.slow
def test_a_density_map_may_be_blank_only_where_its_layer_is_absent():
    top = np.maximum(TRUTH - 1400, 0)
    density = np.where(top > 0, 2300.0, np.nan)
    np.testing.assert_allclose(observe(top, cover=density), observe(top), atol=2e-3)
    with pytest.raises(jg.InputError, match="density of 'cover' is blank"):
        observe(top + 1, cover=density)
    with pytest.raises(jg.InputError, match="density of 'cover' is blank"):
        invert(jg.UnknownTop(picks=PICKS), cover=density)
    unknown = jg.UnknownTop(start=300.0 * (top > 0), free=top > 0)
    assert error(invert(unknown, observe(top), cover=density), top) < 10

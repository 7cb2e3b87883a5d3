import numpy as np
import pytest
import xarray as xr
from scipy import ndimage
from scipy.interpolate import RBFInterpolator

import jaxgeo as jg

GRID = jg.Grid((0, 20, 0, 20), 1)
X, Y = np.meshgrid(GRID.x, GRID.y)


def picks_of(surface, random, number=60, std=0.0, east=20):
    x, y = random.uniform(0, east, number), random.uniform(0, 20, number)
    return jg.Picks(x, y, surface(x, y) + std * random.normal(size=number), std)


def stepped(x, y):
    return np.where(x > 10, 50 + 0.5 * x, y - x)


def test_planes_and_a_clean_step_are_recovered_by_cross_validation(random):
    result = jg.interpolate(picks_of(stepped, random), GRID, jg.Faults([[(10, 0), (10, 20)]]))
    assert (result.tension, result.coupling) == (0, 0)
    np.testing.assert_allclose(result.surface, stepped(X, Y), atol=0.01)


def test_picks_on_a_fault_belong_to_its_west_side(random):
    x, y = np.r_[random.uniform(0, 20, 40), 10, 10], np.r_[random.uniform(0, 20, 40), 7, 12.5]
    result = jg.interpolate(
        jg.Picks(x, y, stepped(x, y)), GRID, jg.Faults([[(10, 0), (10, 20)]]), tension=0, coupling=0
    )
    np.testing.assert_allclose(result.surface, stepped(X, Y), atol=0.01)


def test_a_fault_that_breaks_nothing_gets_coupling(random):
    picks = picks_of(lambda x, y: np.sin(x / 4) * np.cos(y / 5), random)
    assert jg.interpolate(picks, GRID, jg.Faults([[(0, 3), (20, 16)], [(4, 20), (15, 0)]])).coupling >= 0.03


@pytest.mark.filterwarnings("ignore:the surface runs")
def test_without_tension_it_is_the_thin_plate_spline(random):
    points = np.stack(np.meshgrid([-4, 0, 4], [-3, 1, 5]), axis=-1).reshape(-1, 2) + random.uniform(-1, 1, (9, 2))
    values = random.normal(size=9)
    surface = jg.interpolate(jg.Picks(*points.T, values), jg.Grid((-20, 20, -20, 20), (0.25, 0.4)), tension=0).surface
    inner = surface.sel(x=slice(-4, 4), y=slice(-3, 5))
    nodes = np.stack(np.meshgrid(inner.x, inner.y), axis=-1).reshape(-1, 2)
    np.testing.assert_allclose(inner.values.ravel(), RBFInterpolator(points, values)(nodes), atol=0.02 * np.ptp(values))


def test_exact_picks_are_honoured_between_nodes(random):
    picks = picks_of(lambda x, y: 100 * np.sin(x) * np.cos(y), random, 25)
    surface = jg.interpolate(picks, GRID).surface
    np.testing.assert_allclose(surface.interp(x=xr.DataArray(picks.x), y=xr.DataArray(picks.y)), picks.value, atol=0.01)


@pytest.mark.parametrize("unit", [1e-3, 1e3])
def test_uncertain_picks_are_smoothed_to_their_noise_in_any_unit(random, unit):
    def hill(x, y):
        return 10 * unit * np.sin(x / 6) * np.cos(y / 7)

    result = jg.interpolate(picks_of(hill, random, 120, std=unit), GRID)
    assert 0.7 < result.residuals.std() / unit < 1.1
    assert np.std(result.surface.values - hill(X, Y)) < 0.6 * unit


def test_duplicates_and_conflicts_are_merged_and_reported():
    x, y = [2, 18, 2, 18, 9, 9, 14, 14.05], [2, 2, 18, 18, 9, 9, 6, 6]
    with pytest.warns(jg.DataWarning, match="merged 4 picks .* into 2; they differ from their means by up to 1,"):
        result = jg.interpolate(jg.Picks(x, y, [0, 1, 2, 3, 4, 6, 1, 2]), GRID, tension=0.2)
    assert result.surface.sel(x=9, y=9) == pytest.approx(5, abs=1e-3)
    np.testing.assert_allclose(result.residuals[4:], [-1, 1, -0.5, 0.5], atol=0.02)


def test_an_exact_pick_outweighs_an_uncertain_twin():
    picks = jg.Picks([2, 18, 2, 9, 9], [2, 2, 18, 9, 9], [0, 1, 2, 4, 6], [0, 0, 0, 0, 1])
    with pytest.warns(jg.DataWarning, match="merged"):
        assert jg.interpolate(picks, GRID).surface.sel(x=9, y=9) == pytest.approx(4, abs=1e-3)


def test_close_picks_across_a_fault_stay_apart(random):
    x, y = np.r_[random.uniform(0, 20, 40), 10.495, 10.505], np.r_[random.uniform(0, 20, 40), 7, 7]
    result = jg.interpolate(jg.Picks(x, y, 10.0 * (x > 10.5)), GRID, jg.Faults([[(10.5, 0), (10.5, 20)]]), coupling=0)
    np.testing.assert_allclose(result.surface, 10.0 * (X > 10.5), atol=0.01)


def test_a_block_without_picks_continues_its_neighbour(random):
    picks = picks_of(lambda x, y: x + 2 * y, random, east=14)
    with pytest.warns(jg.DataWarning, match=r"no picks in 1 fault block \(29% of the map\)"):
        result = jg.interpolate(picks, GRID, jg.Faults([[(14.5, 0), (14.5, 20)]]), tension=0, coupling=0)
    np.testing.assert_allclose(result.surface, X + 2 * Y, atol=0.05)


def test_a_block_with_one_pick_is_level(random):
    picks = picks_of(lambda x, y: x + 2 * y, random, east=14)
    picks = jg.Picks(np.r_[picks.x, 18], np.r_[picks.y, 9], np.r_[picks.value, 77])
    result = jg.interpolate(picks, GRID, jg.Faults([[(14.5, 0), (14.5, 20)]]), tension=0, coupling=0)
    np.testing.assert_allclose(result.surface[:, 15:], 77, atol=0.05)


@pytest.mark.filterwarnings("ignore:merged")
def test_a_heave_polygon_ramps_from_lip_to_lip(random):
    picks = picks_of(lambda x, y: 100.0 * (x > 10), random, 100)
    picks, ring = picks[np.abs(picks.x - 10) > 2.5], [(7.5, -1), (12.5, -1), (12.5, 21), (7.5, 21), (7.5, -1)]
    profile = jg.interpolate(picks, GRID, jg.Faults([ring]), tension=0, coupling=0).surface.values[10]
    np.testing.assert_allclose(profile[[0, 7, 10, 13, 20]], [0, 0, 50, 100, 100], atol=0.05)
    assert (np.diff(profile[7:14]) > 0).all()


@pytest.mark.parametrize("points", [[(3, 4)], [(3, 4), (15, 9)], [(2, 2), (8, 8), (11, 11), (17, 17)]])
def test_too_few_or_collinear_picks_give_a_tame_surface(points):
    x, y = np.transpose(points)
    result = jg.interpolate(jg.Picks(x, y, x), GRID)
    assert np.abs(result.residuals).max() < 1e-3
    assert -5 < result.surface.min() <= result.surface.max() < 25


@pytest.mark.filterwarnings("ignore::jaxgeo.DataWarning")
@pytest.mark.parametrize("seed", range(4))
def test_any_tangle_of_faults_converges_on_a_constant_plus_bounded_noise(seed):
    random = np.random.default_rng(seed)
    faults = jg.Faults(random.integers(-2, 23, (8, 3, 2)) + 0.5 * random.integers(2, size=(8, 1, 1)))
    picks = picks_of(lambda x, y: 1000 + np.sin(x / 3), random)
    result = jg.interpolate(picks, jg.Grid((0, 20, 0, 20), 0.5), faults, tension=0, coupling=0)
    assert result.convergence.converged
    assert np.abs(result.surface - 1000).max() < 8


def test_picks_outside_are_left_out_with_a_warning(random):
    picks = picks_of(lambda x, y: x, random, east=25)
    with pytest.warns(jg.DataWarning, match=f"left out {(picks.x > 20).sum()} picks outside"):
        np.testing.assert_array_equal(np.isnan(jg.interpolate(picks, GRID).residuals), picks.x > 20)


@pytest.mark.filterwarnings("ignore:set aside", "ignore:picks within")
def test_volve_beats_the_thin_plate_spline(cases):
    truth, picks = xr.load_dataarray(cases / "volve/truth.nc"), jg.read_picks(cases / "volve/picks.csv")
    with pytest.warns(jg.DataWarning, match="no picks in"):
        surface = jg.interpolate(picks, jg.Grid.like(truth), jg.read_faults(cases / "volve/faults.csv")).surface
    nodes = np.stack(np.meshgrid(truth.x, truth.y), axis=-1).reshape(-1, 2)
    spline = RBFInterpolator(np.c_[picks.x, picks.y], picks.value)(nodes).reshape(truth.shape)
    assert np.nanstd(surface.values - truth.values) < 0.85 * np.nanstd(spline - truth.values)


def test_lines_along_the_strike_of_folds_do_not_flatter_the_blind_error_or_the_band():
    grid = jg.Grid((0, 4000, 0, 4000), 100)
    x, y = grid.nodes()
    truth = 2000 + 50 * np.sin(y / 230) + 30 * np.sin(y / 370 + x / 2500)
    on_line = y % 500 == 0
    result = jg.interpolate(jg.Picks(x[on_line], y[on_line], truth[on_line]), grid, realizations=20)
    assert 0.5 < result.blind_error / np.abs(result.surface.values - truth).mean() < 5  # so smooth a fold is overstated
    low, high = np.quantile(result.realizations, [0.1, 0.9], axis=0)
    assert np.mean(((low <= truth) & (truth <= high))[~on_line]) > 0.6


def test_a_grain_that_only_suits_blocks_on_parallel_lines_is_not_taken():
    """This surface has no grain. Its blocks alone ask for a ratio of 2, with 1.14 times the spline's error."""
    grid = jg.Grid((0, 6000, 0, 6000), 100)
    x, y = grid.nodes()
    truth = 2000 + 1000 * ndimage.gaussian_filter(np.random.default_rng(22).normal(size=grid.shape), 4)
    on_line = y % 1200 == 0
    found = jg.interpolate(jg.Picks(x[on_line], y[on_line], truth[on_line]), grid).surface.values
    spline = RBFInterpolator(np.c_[x[on_line], y[on_line]], truth[on_line])(np.c_[x.ravel(), y.ravel()])
    assert np.std(found - truth) < 1.08 * np.std(spline - truth.ravel())

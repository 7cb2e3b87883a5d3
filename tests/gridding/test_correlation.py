import numpy as np
import pytest

import jaxgeo as jg

GRID = jg.Grid((0, 60_000, 0, 50_000), 1000)
X, Y = np.meshgrid(GRID.x / 1e4, GRID.y / 1e4)


def relief(phase):
    return 2000 + 300 * np.sin(5 * X + phase) * np.cos(4 * Y)


def wells(random, depth, number):
    row, column = np.unravel_index(random.choice(GRID.size, number, replace=False), GRID.shape)
    return jg.Picks(GRID.x[column], GRID.y[row], depth[row, column])


def test_the_background_its_degree_and_two_coefficients_are_found(random):
    depth, nuisance = relief(0), np.sin(7 * Y + X)
    gravity = -depth / 100 + 3 * nuisance + X**2 - 2 * X * Y + random.normal(0, 0.01, GRID.shape)
    picks = wells(random, depth, 40)
    found = jg.predict_depth([GRID.label(gravity), GRID.label(nuisance)], picks)
    assert found.degree == 2
    np.testing.assert_allclose(found.coefficients, [-100, 300], rtol=0.01)
    assert np.abs(found.depth - depth).max() < 10
    assert found.criteria.gain[2] > 50
    np.testing.assert_allclose(found.depth.values.flat[GRID.nearest(picks.x, picks.y)], picks.value, atol=0.01)


def test_blind_error_is_that_of_leaving_each_pick_out(random):
    gravity, picks = -relief(0) / 100 + random.normal(size=GRID.shape), wells(random, relief(0), 12)
    design = np.c_[gravity.flat[GRID.nearest(picks.x, picks.y)], picks.x, picks.y, np.ones(12)]
    misses = [
        picks.value[k] - design[k] @ np.linalg.lstsq(np.delete(design, k, 0), np.delete(picks.value, k))[0]
        for k in range(12)
    ]
    found = jg.predict_depth(GRID.label(gravity), picks, degree=1, max_depth=2310)
    assert found.criteria.blind_error[1] == pytest.approx(np.sqrt(np.mean(np.square(misses))))
    assert found.depth.max() == 2310


def test_transforms_learnt_on_one_area_predict_another(random):
    def gravity(depth, phase):
        return GRID.label(-depth / 80 + 9 * np.sin(0.7 * X + phase) * np.cos(0.5 * Y))

    learnt = jg.learn_transforms(gravity(relief(0), 0), wells(random, relief(0), 600))
    assert learnt.coefficients[0] == pytest.approx(-80, rel=0.07)
    other = relief(2) + 100 * X
    few = wells(random, other, 25)
    predicted, plain = learnt.predict(gravity(other, 1), few), jg.interpolate(few, GRID).surface
    assert (predicted - other).std() < 0.6 * (plain - other).std()


def test_a_useless_field_and_too_few_picks_are_reported(random):
    field = GRID.label(random.normal(size=GRID.shape))
    with pytest.warns(jg.DataWarning, match="better than the background alone"):
        jg.predict_depth(field, wells(random, relief(0), 40), degree=0)
    with pytest.raises(jg.InputError, match="too few for a background of degree 3"):
        jg.predict_depth(field, wells(random, relief(0), 9), degree=3)
    with pytest.raises(jg.InputError, match="ten picks"):
        jg.learn_transforms(field, wells(random, relief(0), 9))

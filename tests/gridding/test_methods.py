import numpy as np
import pytest
from scipy.interpolate import griddata

import jaxgeo as jg

GRID = jg.Grid((0, 100, 0, 80), 1)
X, Y = np.meshgrid(GRID.x, GRID.y)
METHODS = ["triangles", "sectors", "taylor", "contouring"]


def at_nodes(values, seed=0, number=40):
    chosen = np.random.default_rng(seed).choice(GRID.size, number, replace=False)
    return jg.Picks(X.flat[chosen], Y.flat[chosen], values.flat[chosen]), chosen


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("method", METHODS)
def test_picks_are_honoured_and_triangles_never_leave_their_range(method, seed):
    picks, chosen = at_nodes(np.maximum(0, np.sin(X / 15) * np.cos(Y / 20)), seed)
    found = jg.interpolate_by(method, picks, GRID).values
    np.testing.assert_allclose(found.flat[chosen], picks.value, atol=1e-8)
    assert method != "triangles" or 0 <= found.min() <= found.max() <= picks.value.max()


def test_without_splitting_triangles_are_linear_and_the_others_keep_a_plane():
    (bumpy, _), (plane, _) = at_nodes(np.sin(X / 9) + Y / 50, number=150), at_nodes(X / 3 - Y / 7, number=150)
    middle = np.s_[30:50, 35:65]
    linear = griddata((bumpy.x, bumpy.y), bumpy.value, (X, Y))
    assert np.median(np.abs(jg.interpolate_by("triangles", bumpy, GRID, max_edge=999).values - linear)[middle]) < 1e-9
    for method in ("sectors", "taylor", "contouring"):
        np.testing.assert_allclose(
            jg.interpolate_by(method, plane, GRID).values[middle], (X / 3 - Y / 7)[middle], atol=0.02
        )


@pytest.mark.parametrize("method", METHODS[:3])
def test_a_fault_is_a_barrier(method):
    step = 10.0 * (X > 40.5 + Y / 4 + 1e-3)
    found = jg.interpolate_by(method, at_nodes(step)[0], GRID, jg.Faults([[(40.501, 0), (60.501, 80)]]))
    np.testing.assert_allclose(found, step, atol=1e-3)


def test_both_diagonals_of_a_saddle_give_one_surface():
    square = jg.Grid((0, 100, 0, 100), 2)
    both = [
        jg.Picks([a, 100 - b, 100 - a, b], [a, b, 100 - a, 100 - b], [1, 0, 1, 0])
        for a, b in ((26, 26.01), (26.01, 26))
    ]
    first, last = (
        np.ptp([jg.interpolate_by("triangles", p, square, max_edge=e) for p in both], axis=0)[13:38, 13:38]
        for e in (200, 10)
    )
    assert first[12, 12] > 0.95
    assert last[12, 12] < 0.001
    assert last.mean() < first.mean() / 8  # later ties between diagonals leave a little


@pytest.mark.parametrize("method", METHODS)
def test_one_pick_collinear_picks_and_duplicates(method):
    np.testing.assert_allclose(jg.interpolate_by(method, jg.Picks([5], [5], 3), GRID), 3)
    with pytest.warns(jg.DataWarning, match="merged 2 picks"):
        found = jg.interpolate_by(method, jg.Picks([10, 30, 30, 70], [20, 20, 20, 20], [1, 2, 4, 5]), GRID)
    np.testing.assert_allclose(found.sel(x=[10, 30, 70], y=20), [1, 3, 5], atol=1e-6)


def test_triangles_stop_splitting_at_their_limit_unless_a_length_is_asked_for(random, monkeypatch):
    monkeypatch.setattr("jaxgeo.gridding.triangulated.MAX_VERTICES", 500)
    x, y = random.uniform(0, 100, (2, 300))
    picks = jg.Picks(x, y, x + y)
    grid = jg.Grid((0, 100, 0, 100), 0.5)
    inner = jg.interpolate_by("triangles", picks, grid).sel(x=slice(20, 80), y=slice(20, 80))
    assert np.abs(inner - inner.x - inner.y).max() < 1
    with pytest.raises(jg.InputError, match="allow longer ones"):
        jg.interpolate_by("triangles", picks, grid, max_edge=2)

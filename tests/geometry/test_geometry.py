import numpy as np
import pytest
import shapely
import xarray as xr

import jaxgeo as jg
from jaxgeo.geometry.faults import cut
from jaxgeo.geometry.sampling import sample

GRID = jg.Grid((0, 10, 0, 10), 1)


def test_grid_reaches_past_a_region_that_the_spacing_does_not_divide():
    assert jg.Grid((0, 10, 0, 1), (3, 0.1)).shape == (11, 5)


@pytest.mark.parametrize("spacing", [None, 7, (0.3, 11)])
def test_grid_around_points_holds_them(random, spacing):
    x, y = random.normal(5e5, 90, (2, 50))
    assert jg.Grid.around(x, y, spacing).contains(x, y).all()


@pytest.mark.parametrize(
    ("region", "spacing", "cause"),
    [
        ((5, 0, 0, 5), 1, "swapped"),
        ((0, 5, 0), 1, "four numbers"),
        ((0, 5, 0, 5), -1, "spacing"),
        ((0, 5, 0, 5), "1", "spacing"),
        ((0, 5, 0, 5), 1e-300, "nodes"),
    ],
)
def test_bad_grids_are_refused(region, spacing, cause):
    with pytest.raises(jg.InputError, match=cause):
        jg.Grid(region, spacing)


def test_other_grids_are_resampled_whatever_their_order():
    x, y = np.linspace(-1, 11, 5), np.linspace(12, -3, 7)
    data = xr.DataArray(2 * x[:, None] - y, {"x": x, "y": y}, ("x", "y"))
    np.testing.assert_allclose(GRID.take(data, "it"), 2 * GRID.x - GRID.y[:, None], atol=1e-3)
    with pytest.raises(jg.InputError, match="not all of the grid"):
        GRID.take(data[:3], "it")


@pytest.mark.parametrize("seed", range(5))
def test_cut_links_are_those_that_shapely_finds(seed):
    lines = np.random.default_rng(seed).uniform(-3, 13, (3, 4, 2))
    cuts, traces = cut(GRID, jg.Faults(lines)), shapely.multilinestrings(lines)
    nodes = np.stack(np.meshgrid(GRID.x, GRID.y), axis=-1)
    for found, ends in ((cuts.east, (nodes[:, :-1], nodes[:, 1:])), (cuts.north, (nodes[:-1], nodes[1:]))):
        np.testing.assert_array_equal(found, shapely.intersects(shapely.linestrings(np.stack(ends, 2)), traces))


@pytest.mark.parametrize(
    ("lines", "blocks"),
    [
        ([[(5, 0), (5, 10)]], 2),
        ([[(0, 5), (10, 5)]], 2),
        ([[(0, 0), (10, 10)]], 2),
        ([[(5, 0), (5, 10)], [(5, 4), (10, 4)]], 3),
        ([[(5, 0), (5, 10)], [(0, 4), (10, 4)]], 4),
        ([[(5, 0), (5, 7)]], 1),
        ([[(2, 2), (6, 2), (6, 6), (2, 6), (2, 2)]], 2),
    ],
)
def test_faults_exactly_through_nodes_make_clean_blocks(lines, blocks):
    assert cut(GRID, jg.Faults(lines)).blocks().max() + 1 == blocks


@pytest.mark.parametrize("seed", range(5))
def test_sampling_reproduces_a_plane_on_each_side_of_a_fault(seed):
    random = np.random.default_rng(seed)
    west, east = random.uniform(3, 7, 2)

    def surface(x, y):
        return np.where(y > west + (east - west) * x / 10, 3 * x - y, 100 + x + 2 * y)

    cuts, (x, y) = cut(GRID, jg.Faults([[(0, west), (10, east)]])), random.uniform(0, 10, (2, 500))
    np.testing.assert_allclose(sample(cuts, surface(*np.meshgrid(GRID.x, GRID.y)), x, y), surface(x, y), atol=1e-6)


def test_a_ring_is_a_face_unless_it_holds_picks_or_is_called_a_block():
    ring = [(2.5, 2.5), (5.5, 2.5), (5.5, 4.5), (2.5, 4.5), (2.5, 2.5)]
    assert cut(GRID, jg.Faults([ring])).face().sum() == 6
    assert not cut(GRID, jg.Faults([ring])).face(np.array([4.0]), np.array([3.0])).any()
    assert not cut(GRID, jg.Faults([ring], blocks=[0])).face().any()


def test_points_are_checked():
    with pytest.raises(jg.InputError, match=r"value\[1\] is nan"):
        jg.Picks([0, 1], [0, 1], [0, np.nan])
    with pytest.raises(jg.InputError, match="x has 2 values, but y has 3"):
        jg.Stations([0, 1], [0, 1, 2])
    with pytest.raises(jg.InputError, match="two different points"):
        jg.Faults([[(1, 1), (1, 1)]])

import numpy as np
import pytest
from scipy.spatial import KDTree

from jaxgeo.geometry.folds import block_folds

NODES = np.stack(np.meshgrid(np.arange(101.0), np.arange(101.0)), axis=-1).reshape(-1, 2)


def mean_hidden_distance(picks, folds):
    return np.concatenate([KDTree(picks[~hidden]).query(picks[hidden])[0] for hidden in folds.hidden()]).mean()


@pytest.mark.parametrize("layout", ["lines", "random", "clusters"])
def test_hidden_picks_lie_as_far_from_the_rest_as_nodes_do(layout, random):
    picks = {
        "lines": NODES[(NODES % 20 == 7).any(axis=1)],
        "random": random.uniform(0, 100, (200, 2)),
        "clusters": (random.uniform(0, 100, (30, 1, 2)) + random.normal(0, 0.5, (30, 10, 2))).reshape(-1, 2),
    }[layout]
    gap = KDTree(picks).query(NODES)[0].mean()
    assert mean_hidden_distance(picks, block_folds(picks, NODES)) == pytest.approx(gap, rel=0.3)


def test_folds_do_not_depend_on_the_order_of_the_picks(random):
    picks = random.uniform(0, 100, (50, 2))
    order = random.permutation(50)
    np.testing.assert_array_equal(block_folds(picks[order], NODES).labels, block_folds(picks, NODES).labels[order])

"""Linear interpolation of scattered values."""

import numpy as np
import pytest

import jaxgeo as jg
from jaxgeo.geometry.scattered import spreading

GRID = jg.Grid((500_000, 500_900, 0, 700), 100)


@pytest.mark.parametrize("missing", [[], [34]], ids=["on every node", "one short"])
def test_points_on_the_nodes_give_their_plane_back(missing, random):
    x, y = GRID.nodes()
    plane = 0.3 * (x - GRID.x0) - 0.2 * y
    kept = random.permutation(np.delete(np.arange(GRID.size), missing))
    np.testing.assert_allclose(spreading(GRID, x.flat[kept], y.flat[kept])(plane.flat[kept]), plane, atol=1e-9)

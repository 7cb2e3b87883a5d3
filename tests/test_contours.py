"""Grids from contours and break lines alone, against the surfaces that they were drawn from."""

import numpy as np
import pytest

import jaxgeo as jg

ANGLES = np.linspace(0, 2 * np.pi, 200)


def ring(radius, value):
    return np.c_[radius * np.cos(ANGLES), radius * np.sin(ANGLES), np.full(ANGLES.size, value)]


def test_contours_alone_give_the_dome_that_they_were_drawn_from():
    surface = jg.interpolate(None, contours=[ring(radius, radius**2 / 1000) for radius in range(100, 501, 100)]).surface
    radius = np.hypot(*np.meshgrid(surface.x, surface.y))
    assert surface.x.min() <= -500 < 500 <= surface.x.max()
    assert np.abs(surface.values - radius**2 / 1000)[radius < 500].max() < 3


def test_break_lines_alone_keep_their_heights():
    lines = [np.array([(x, 0, height), (x, 20, height)]) for x, height in ((2, 0), (10, 8), (18, 0))]
    surface = jg.interpolate(None, jg.Grid((0, 20, 0, 20), 1), breaks=lines).surface
    np.testing.assert_allclose(surface.sel(x=[2, 10, 18], y=10), [0, 8, 0], atol=0.4)


@pytest.mark.parametrize(
    ("given", "message"),
    [({}, "nothing to grid"), ({"grid": jg.Grid((0, 9, 0, 9), 1), "contours": [ring(50, 1)]}, "no contour")],
)
def test_nothing_to_grid_is_refused(given, message):
    with pytest.raises(jg.InputError, match=message):
        jg.interpolate(None, **given)

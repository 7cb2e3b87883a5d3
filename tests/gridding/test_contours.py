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
    lines = [np.array([(x, 0, height), (x, 20, height)]) for x, height in ((1.5, 0), (10.5, 9), (19.5, 0))]
    surface = jg.interpolate(None, jg.Grid((0, 21, 0, 20), 1), breaks=lines).surface.sel(x=slice(2, 19), y=10)
    np.testing.assert_allclose(surface, 9 - np.abs(surface.x - 10.5), atol=0.1)


def test_a_cone_has_no_terraces():
    contours = [ring(radius, -radius) for radius in range(100, 501, 100)]
    profile = jg.interpolate(None, jg.Grid((-500, 500, -500, 500), 10), contours=contours).surface.sel(y=0)
    np.testing.assert_allclose(profile.diff("x").sel(x=slice(200, 500)), -10, rtol=0.1)


def test_the_plain_at_the_foot_of_a_scarp_stays_between_its_contours():
    places = {0: 0.5, 10: 40.3, 20: 43.1, 30: 45.2, 40: 47.3, 50: 50.1, 60: 89.5}
    contours = [np.array([(x, 0, level), (x, 40, level)]) for level, x in places.items()]
    profile = jg.interpolate(None, jg.Grid((0, 90, 0, 40), 1), contours=contours).surface.sel(y=20)
    assert profile.sel(x=slice(1, 40)).min() > -0.5
    assert profile.sel(x=slice(50, 89)).max() < 60.5


@pytest.mark.parametrize(
    ("given", "message"),
    [({}, "nothing to grid"), ({"grid": jg.Grid((0, 9, 0, 9), 1), "contours": [ring(50, 1)]}, "no contour")],
)
def test_nothing_to_grid_is_refused(given, message):
    with pytest.raises(jg.InputError, match=message):
        jg.interpolate(None, **given)

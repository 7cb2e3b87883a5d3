import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import jaxgeo as jg

GRID = jg.Grid((0, 8000, 0, 40), 20)
X = np.tile(GRID.x, (GRID.ny, 1))
LINE = [(0, 20), (8000, 20)]


def stack(*tops, bodies=()):
    return jg.Model(
        GRID, [jg.Layer(name, top, 2000) for name, top in zip("abcd", (0, *tops), strict=False)], bodies=bodies
    )


def test_a_dipping_plane():
    rays = jg.seismic.zero_offset(stack(500 + 0.3 * X), LINE, "b", {"a": 2000})
    arrived = rays.dropna("origin")
    assert 0.8 < arrived.origin.size / rays.origin.size < 1  # the rest leave the section
    np.testing.assert_allclose(arrived.time, 2 * (500 + 0.3 * arrived.distance) / np.hypot(1, 0.3) / 2000, atol=1e-9)


def test_refraction_obeys_fermat():
    model = stack(900 - 0.1 * X + 30 * np.sin(X / 600), 1200 + 0.25 * X)
    rays = jg.seismic.zero_offset(model, LINE, "c", {"a": 2000, "b": 3500}).dropna("origin")
    for station, time in zip(rays.distance.values[::150], rays.time.values[::150], strict=True):

        def path(x, station=station):
            z = 900 - 0.1 * x + 30 * np.sin(x / 600)
            return np.hypot(x - station, z) / 2000 + (1200 + 0.25 * x - z) / np.hypot(1, 0.25) / 3500

        assert time == pytest.approx(2 * minimize_scalar(path, bounds=(0, 8000)).fun, abs=2e-5)


def test_a_deep_syncline_makes_a_loop():
    rays = jg.seismic.zero_offset(stack(2000 + 400 * np.exp(-(((X - 4000) / 500) ** 2))), LINE, "b", {"a": 2500})
    offset = rays.distance.values - 4010
    assert np.count_nonzero(np.diff(np.sign(offset))) == 3
    assert rays.time.sel(origin=4000, method="nearest") == pytest.approx(2 * 2400 / 2500, abs=1e-3)


def test_a_layer_that_is_pinched_out_bends_nothing():
    rays = jg.seismic.zero_offset(stack(500, 500, 1000 + 0.3 * X), LINE, "d", {"a": 2000, "b": 9000, "c": 2000})
    np.testing.assert_allclose(rays.time, jg.seismic.zero_offset(stack(1000 + 0.3 * X), LINE, "b", {"a": 2000}).time)


def test_time_and_depth_convert_both_ways():
    model = stack(500 + 0.1 * X, 1500)
    times = jg.seismic.vertical_times(model, {"a": 2000, "b": 4000})
    np.testing.assert_allclose(times.sel(unit="c"), (500 + 0.1 * X) / 1000 + (1000 - 0.1 * X) / 2000)
    first, second = jg.seismic.depths_from_times([times[1], times[2]], [2000, 4000])
    np.testing.assert_allclose([first, second], [500 + 0.1 * X, 1500 + 0 * X])
    fast = stack(500, 1500, bodies=[jg.Body("salt", 400, 1000, 2200)])
    times = jg.seismic.vertical_times(fast, {"a": 2000, "b": 4000, "c": 5000, "salt": 6000})
    np.testing.assert_allclose(times[:, 0, 0], [0, 0.4 + 1 / 30, 0.85, 0.4])


def test_pull_up_gives_the_top_of_salt():
    def cover_time(depth):  # velocity 1800 + 0.4 z
        return 2 / 0.4 * np.log1p(0.4 * depth / 1800)

    depths, top = np.linspace(0, 6000, 400), np.array([300, 2000, 4900])
    curve, time = np.c_[cover_time(depths), depths], cover_time(top) + 2 * (5000 - top) / 4500
    np.testing.assert_allclose(jg.seismic.salt_from_pull_up(time, 5000, 4500, curve), top, atol=0.2)
    assert jg.seismic.salt_from_pull_up(cover_time(5000) + 0.2, 5000, 4500, curve) == 5000
    with pytest.warns(jg.DataWarning, match="1 place"):
        assert np.isnan(jg.seismic.salt_from_pull_up(1.0, 5000, 4500, curve))


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: jg.seismic.zero_offset(stack(500), LINE, "b", {"a": 2.5}), "km/s"),
        (lambda: jg.seismic.zero_offset(stack(500), LINE, "b", {}), "none for 'a'"),
        (lambda: jg.seismic.depths_from_times([1200], [2000]), "milliseconds"),
        (lambda: jg.seismic.depths_from_times([2, 1], [2000, 3000]), "earlier"),
        (
            lambda: jg.seismic.depths_from_times([GRID.label(1)], [GRID.label(2000).assign_coords(x=GRID.x + 1)]),
            "no nodes",
        ),
    ],
)
def test_refusals(call, cause):
    with pytest.raises(jg.InputError, match=cause):
        call()

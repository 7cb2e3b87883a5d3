import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.polynomial.legendre import leggauss

import jaxgeo as jg
from jaxgeo.gravity import far, near
from jaxgeo.model.checks import checked
from jaxgeo.model.density import mean_density

G = 6.6743e-11 * 1e5
SLAB = 2 * np.pi * G
GRID = jg.Grid((500_000, 506_000, 7_000_000, 7_004_200), (400, 300))
LAW = jg.DepthLaw([200.0, 900.0, 2500.0], [2000.0, 2350.0, 2500.0])


def rugged(random, outside="extend", ground=0.0):
    """Every column differs from its neighbours, and the middle layer pinches out in places."""
    salt = np.maximum(random.uniform(-200, 2000, GRID.shape), ground)
    base = salt + np.maximum(random.uniform(-300, 1500, GRID.shape), 0)
    layers = jg.Layer("cover", ground, LAW), jg.Layer("salt", salt, random.uniform(2100, 2250, GRID.shape))
    return jg.Model(GRID, (*layers, jg.Layer("basement", base, 2750.0)), outside)


def scattered(random, low, high, number=40):
    x, y = random.uniform(499_000, 507_000, number), random.uniform(6_999_500, 7_004_700, number)
    return jg.Stations(x, y, random.uniform(low, high, number))


@pytest.mark.parametrize("method", ["fft", "direct"])
def test_flat_layers_give_the_infinite_slab_everywhere(random, method):
    model = jg.Model(GRID, [jg.Layer("cover", -100, LAW), jg.Layer("basement", 3000, 2700)])
    mass = 300 * 2000 + 700 * 2175 + 1600 * 2425 + 500 * 2500
    stations = jg.Stations([500_000, 503_111, 507_000], [7_000_000, 7_002_222, 7_005_000], [100, 180, 900])
    np.testing.assert_allclose(jg.forward(model, stations, method=method), SLAB * (mass - 3100 * 2700), atol=1e-3)
    free_air = jg.forward(model, stations, method=method, anomaly="free-air")
    np.testing.assert_allclose(free_air, SLAB * (mass - 3000 * 2700), atol=1e-3)


def test_inside_a_slab_the_mass_above_pulls_up():
    model = jg.Model(GRID, [jg.Layer("light", 0, 2000), jg.Layer("background", 1000, 2500)])
    depth = np.array([0, 250, 500, 1000, 1400])
    stations = jg.Stations(np.full(5, 502_200), 7_001_050, -depth)  # down the edge where four columns meet
    np.testing.assert_allclose(jg.forward(model, stations), -500 * SLAB * (1000 - 2 * depth.clip(0, 1000)), atol=1e-3)


def test_direct_sum_matches_point_masses(random):
    model, stations = rugged(random, "empty"), scattered(random, 500, 900, 5)
    (points, weights), expected = leggauss(5), np.zeros(5)
    x = (GRID.x[:, None] + points * GRID.dx / 2).ravel()[None, :, None] - stations.x
    y = (GRID.y[:, None] + points * GRID.dy / 2).ravel()[:, None, None] - stations.y
    area = np.outer(np.tile(weights, GRID.ny), np.tile(weights, GRID.nx))[..., None] * GRID.dx * GRID.dy / 4
    fine = np.ones((5, 5))
    salt, base, density = (
        np.kron(a, fine)[..., None] for a in (model["salt"].top, model["basement"].top, model["salt"].density)
    )
    edges = [0 * salt, *(np.minimum(salt, knot) for knot in LAW.depth), salt, base]
    for k in range(5):
        for point, weight in zip(*leggauss(12), strict=True):
            z = edges[k] + (edges[k + 1] - edges[k]) * (point + 1) / 2
            mass = ((density if k == 4 else np.interp(z, LAW.depth, LAW.value)) - 2750) * area
            down = z + stations.elevation
            kernel = down / (x * x + y * y + down * down) ** 1.5
            expected += G * np.sum(mass * kernel * weight * (edges[k + 1] - edges[k]) / 2, axis=(0, 1))
    np.testing.assert_allclose(jg.forward(model, stations, method="direct"), expected, atol=1e-6)


@pytest.mark.parametrize("outside", ["extend", "empty"])
@pytest.mark.parametrize("survey", ["nodes", "ground", "air", "inside"])
def test_fft_matches_the_direct_sum(random, outside, survey):
    model = rugged(random, outside)
    stations = {
        "nodes": jg.Stations(*np.meshgrid(GRID.x, GRID.y)),
        "ground": scattered(random, 0, 2),
        "air": scattered(random, 2500, 3000),
        "inside": scattered(random, -1500, 300),
    }[survey]
    np.testing.assert_allclose(jg.forward(model, stations), jg.forward(model, stations, method="direct"), atol=1e-3)


@pytest.mark.parametrize("tolerance", [0.1, 1e-5])
def test_tolerance_holds_on_faces_edges_and_corners_of_rugged_ground(random, tolerance):
    ground = random.uniform(-500, 100, GRID.shape)
    model, (rows, columns) = rugged(random, ground=ground), random.integers(0, 15, (2, 30))
    east, north = random.choice([0, 0.5], (2, 30))
    stations = jg.Stations(GRID.x[columns] + east * GRID.dx, GRID.y[rows] + north * GRID.dy, -ground[rows, columns])
    exact = jg.forward(model, stations, method="direct", anomaly="free-air")
    np.testing.assert_allclose(
        jg.forward(model, stations, tolerance=tolerance, anomaly="free-air"), exact, atol=tolerance
    )


def test_the_paths_for_large_problems_agree(random, monkeypatch):
    model, stations = rugged(random), scattered(random, -100, 300)
    whole = jg.forward(model, stations)
    monkeypatch.setattr(far, "_STORED", 0)
    monkeypatch.setattr(near, "_CHUNK", 1500)
    np.testing.assert_allclose(jg.forward(model, stations), whole, atol=1e-9)


def test_a_large_jitted_field_matches_the_direct_sum(random):
    grid = jg.Grid((0, 60_000, 0, 60_000), 250)
    model = jg.Model(grid, [jg.Layer("a", 0, 2300), jg.Layer("b", random.uniform(0, 3000, grid.shape), 2700)])
    stations, some = jg.Stations(*np.meshgrid(grid.x, grid.y)), random.integers(grid.size, size=10)
    np.testing.assert_allclose(
        jg.forward(model, stations)[some], jg.forward(model, stations[some], method="direct"), atol=1e-3
    )


@pytest.mark.parametrize(
    ("method", "outside"), [pytest.param("fft", "extend", marks=pytest.mark.slow), ("direct", "empty")]
)
def test_gradients_in_every_top_density_and_knot(random, check_gradient, method, outside):
    model, stations = rugged(random, outside, random.uniform(-80, -20, GRID.shape)), scattered(random, 90, 120, 12)
    operator = jg.gravity_operator(model, stations, method=method, anomaly="free-air", depth_range=(-100, 3600))
    weights = random.normal(size=12)
    model = model.replace("cover", density=jg.DepthLaw([200.0, 900.0, 1700.0], LAW.value))
    check_gradient(lambda model: jnp.sum(weights * operator(model)), model, step=1e-2, rtol=1e-4)


def test_gradient_at_an_outcrop_under_a_station_is_the_one_sided_one(random):
    model, stations = rugged(random), jg.Stations(*np.meshgrid(GRID.x + 70, GRID.y))
    operator, outcrop = jg.gravity_operator(model, stations), model["salt"].top == 0
    total = jax.jit(lambda top: operator(model.replace("salt", top=top)).sum())
    gradient = jax.grad(total)(model["salt"].top)
    assert outcrop.any()
    assert np.isfinite(gradient).all()
    difference = (total(model["salt"].top + 1e-3 * outcrop) - total(model["salt"].top)) / 1e-3
    assert gradient[outcrop].sum() == pytest.approx(float(difference), rel=1e-3)


def test_vmap_over_models_and_no_extrapolation(random):
    model = jg.Model(GRID, [jg.Layer("a", 0.0, 2000.0), jg.Layer("b", 1000.0, GRID.label(2500.0))])
    operator = jg.gravity_operator(model, jg.Stations(*np.meshgrid(GRID.x, GRID.y)), depth_range=np.array([0, 2000]))
    fields = jax.vmap(lambda top: operator(model.replace("b", top=top)))(np.array([500, 2000, 2001.0]))
    np.testing.assert_allclose(fields[:, 7], -500 * SLAB * np.array([500, 2000, np.nan]), atol=1e-3)


def test_float32_at_utm_coordinates(random):
    model, stations = rugged(random), scattered(random, 0, 50)
    exact = jg.forward(model, stations, method="direct")
    with jax.enable_x64(False):
        field = jg.gravity_operator(model, stations, tolerance=0.01)(model)
        with pytest.warns(jg.DataWarning, match="float32 rounds"):
            jg.gravity_operator(model, stations, tolerance=1e-5)
    assert field.dtype == np.float32
    np.testing.assert_allclose(field, exact, atol=0.01)


def test_terrain_matches_harmonica(cases):
    ground, density, basement = (
        xr.load_dataarray(cases / f"terrain/{name}.nc") for name in ("ground", "cover_density", "basement")
    )
    model = jg.Model(
        jg.Grid.like(ground), [jg.Layer("cover", ground, density), jg.Layer("basement", basement, 2670)], "empty"
    )
    field = jg.forward(model, jg.Stations(**pd.read_csv(cases / "terrain/stations.csv")), anomaly="free-air")
    np.testing.assert_allclose(field, pd.read_csv(cases / "terrain/truth.csv").gravity, atol=1e-3)


def test_an_elevation_grid_is_negated_and_crossing_tops_are_reported():
    top = GRID.label(np.where(GRID.x > 500_000, -700, 50), "elevation")
    with pytest.warns(jg.DataWarning, match="by up to 50 m, at 15 nodes"):
        model = checked(jg.Model(GRID, [jg.Layer("a", 0, 2000), jg.Layer("b", top, 2500)]))
    np.testing.assert_array_equal(model["b"].top[0, :2], [0, 700])


def test_mean_density_matches_quadrature(random):
    model = checked(rugged(random))
    depths = np.linspace(0, model["salt"].top, 4001)
    np.testing.assert_allclose(
        mean_density(model["cover"].density, 0, model["salt"].top),
        np.interp(depths, LAW.depth, LAW.value).mean(axis=0),
        atol=0.1,
    )


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"density": 2.3}, "g/cm³"),
        ({"density": -400}, "not a contrast"),
        ({"density": jg.DepthLaw([5, 1], [2000, 2100])}, "must increase"),
        ({"density": jg.DepthLaw([1], [2000, 2100])}, "1 depth but 2 values"),
        ({"top": np.zeros((3, 3))}, "has shape"),
        ({"top": np.nan}, "blank"),
        ({"top": -5}, "above the top of 'a' everywhere"),
    ],
)
def test_bad_layers_are_refused(change, cause):
    model = jg.Model(GRID, [jg.Layer("a", 0, 2000), jg.Layer("b", 100, 2500)]).replace("b", **change)
    with pytest.raises(jg.InputError, match=cause):
        jg.forward(model, jg.Stations([503_000], [7_001_000]))


def test_degrees_and_distant_stations_are_refused():
    model = jg.Model(GRID, [jg.Layer("a", 0, 2000), jg.Layer("b", 100, 2500)])
    with pytest.raises(jg.InputError, match=r"stations' coordinates .* look like degrees"):
        jg.forward(model, jg.Stations([12.1], [55.3]))
    with pytest.raises(jg.InputError, match=r"grid's coordinates .* look like degrees"):
        jg.forward(dataclasses.replace(model, grid=jg.Grid((10, 14, 54, 56), 0.1)), jg.Stations([12.1], [55.3]))
    with pytest.raises(jg.InputError, match="far from the grid"):
        jg.forward(model, jg.Stations([7_001_000], [503_000]))

"""Crossing rules, bodies, density laws and views, against voxels and closed forms."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import shapely
from scipy.integrate import quad

import jaxgeo as jg
from jaxgeo.model.checks import checked

G = 6.6743e-6
GRID = jg.Grid((0, 3000, 0, 2400), 200)
X, Y = np.meshgrid(GRID.x, GRID.y)
BULGE = 900 * (1 - ((X - 1450) / 1000) ** 2 - ((Y - 1230) / 800) ** 2)
NODES = jg.Stations(X, Y, 50)


def intruded(outside="empty"):
    """A lens through three contacts, with a mapped density, in a host that has a depth law."""
    layers = [
        jg.Layer("a", 0.0, jg.DepthLaw([0.0, 800.0], [2000.0, 2300.0])),
        jg.Layer("b", 600 + 0.1 * X, 2400.0),
        jg.Layer("c", 1100 - 0.05 * Y, 2250.0),
        jg.Layer("d", 1500 + 0 * X, 2700.0),
    ]
    top, base = (np.where(BULGE > 0, 1050 + sign * BULGE, np.nan) for sign in (-1, 1))
    return jg.Model(GRID, layers, outside, bodies=[jg.Body("gabbro", top, base, 2900 + 0.02 * X)])


def voxels(depth):
    """The density of `intruded`, written out afresh."""
    host = np.select(
        [depth < 600 + 0.1 * X, depth < 1100 - 0.05 * Y, depth < 1500],
        [2000 + 300 * np.minimum(depth / 800, 1), 2400, 2250],
        2700,
    )
    return np.where(np.abs(depth - 1050) < BULGE, 2900 + 0.02 * X, host)


@pytest.mark.parametrize(
    ("rule", "trusts", "expected"),
    [
        ("erosion", (0, 0, 0, 0), [[0, 0], [500, 500], [500, 600], [500, 700]]),
        ("onlap", (0, 0, 0, 0), [[0, 0], [0, 500], [0, 600], [0, 700]]),
        ("trust", (3, 0, 2, 1), [[0, 0], [300, 500], [300, 600], [300, 700]]),
    ],
)
def test_crossing_rules(rule, trusts, expected):
    tops = [np.where(X < 1000, west, east) for west, east in ((0, 0), (500, 500), (300, 600), (-100, 700))]
    layers = [jg.Layer(name, top, 2000, trust) for name, top, trust in zip("abcd", tops, trusts, strict=True)]
    model = jg.Model(GRID, layers, crossing=rule)
    assert [layer.top[0, [0, -1]].tolist() for layer in checked(model).layers] == expected
    assert [top[0, [0, -1]].tolist() for top in map(np.asarray, jax.jit(jg.Model.tops)(model))] == expected
    assert jg.maps(model).top.sel(unit="c", y=0).isnull().values.tolist() == (GRID.x < 1000).tolist()


@pytest.mark.parametrize("seed", range(5))
def test_any_tops_end_in_order_and_the_most_trusted_stays(seed):
    random = np.random.default_rng(seed)
    layers = [
        jg.Layer(str(k), random.normal(size=GRID.shape), 2000, trust) for k, trust in enumerate(random.permutation(6))
    ]
    tops = jg.Model(GRID, layers, crossing="trust").tops(np)
    assert (np.diff(tops, axis=0) >= 0).all()
    best = int(np.argmax([layer.trust for layer in layers]))
    np.testing.assert_array_equal(tops[best], layers[best].top)


def test_an_intrusion_through_three_contacts_matches_a_voxel_sum(random):
    stations = jg.Stations(random.uniform(0, 3000, 8), random.uniform(0, 2400, 8), random.uniform(100, 300, 8))
    depth, expected = np.arange(0.125, 2000, 0.25)[:, None, None], []
    contrast = voxels(depth) - 2700
    for x, y, elevation in zip(stations.x, stations.y, stations.elevation, strict=True):
        u, v, z = np.r_[GRID.x - 100, 3100] - x, np.r_[GRID.y - 100, 2500][:, None] - y, depth + elevation
        angles = np.diff(np.diff(np.arctan(u * v / (z * np.sqrt(u * u + v * v + z * z))), axis=1), axis=2)
        expected.append(G * 0.25 * np.sum(contrast * angles))
    np.testing.assert_allclose(jg.forward(intruded(), stations), expected, atol=2e-3)


def test_gradients_in_a_bodys_surfaces_and_in_the_contacts_it_cuts(random, check_gradient):
    model = intruded()
    operator, weights = jg.gravity_operator(model, NODES, depth_range=(0, 2000)), random.normal(size=GRID.size)

    def loss(parts):
        changed = model.replace("gabbro", top=parts[0], base=parts[1], density=parts[2]).replace("c", top=parts[3])
        return jnp.sum(weights * operator(changed))

    body = model["gabbro"]
    check_gradient(loss, (body.top, body.base, body.density, model["c"].top), step=1e-3, rtol=1e-4)


def test_fields_of_single_layers():
    layers = [jg.Layer("a", -100, 2000), jg.Layer("b", 500, 2300), jg.Layer("c", 900, 2700)]
    model = jg.Model(GRID, layers, bodies=[jg.Body("sill", 400, 650, 3000)])
    fields = jg.layer_fields(model, jg.Stations(X, Y, 100), anomaly="free-air")
    masses = {"a": -700 * 500 + 2700 * 100, "b": -400 * 250, "c": 0, "sill": 300 * 250}
    for name, mass in masses.items():
        np.testing.assert_allclose(fields[name], 2 * np.pi * G * mass, atol=1e-3)


@pytest.mark.parametrize("heights", [(50, 50), (1, 300)])
def test_vertical_gradient_matches_differences_of_the_direct_sum(random, heights):
    x, y = (X, Y) if heights[0] == 50 else random.uniform(0, 2400, (2, 30))
    model, elevation = intruded(), random.uniform(*heights, x.shape)
    lower, higher = (jg.forward(model, jg.Stations(x, y, elevation + up), method="direct") for up in (-0.05, 0.05))
    gradient = jg.forward(model, jg.Stations(x, y, elevation), component="gradient")
    np.testing.assert_allclose(gradient, 1e4 * (lower - higher) / 0.1, atol=1e4 * 1e-3 / 200)


@pytest.mark.parametrize("base", [130, 1000, 5000, 30_000])
def test_exponential_law_matches_its_integral(base):
    model = jg.Model(GRID, [jg.Layer("a", 0, jg.DepthLaw.exponential(2200, 2700, 2000)), jg.Layer("b", base, 2700)])
    np.testing.assert_allclose(jg.forward(model, NODES), 2 * np.pi * G * 500 * 2000 * np.expm1(-base / 2000), atol=1e-3)


def test_a_users_law_times_a_map_and_its_gradients(check_gradient):
    def model(parameters):
        law = jg.DepthLaw.sample(
            lambda z: 2600 - parameters[0] / (1 + z / parameters[1]) ** 2, np.linspace(0, 3000, 41)
        )
        return jg.Model(GRID, [jg.Layer("a", 0.0, parameters[2] * law), jg.Layer("b", 2222.0, 2700.0)])

    parameters = 400.0, 1500.0, np.full(GRID.shape, 1.02)
    mass = quad(lambda z: 1.02 * (2600 - 400 / (1 + z / 1500) ** 2) - 2700, 0, 2222)[0]
    operator = jg.gravity_operator(model(parameters), NODES)
    np.testing.assert_allclose(operator(model(parameters)), 2 * np.pi * G * mass, atol=1e-3)
    check_gradient(lambda parameters: operator(model(parameters))[40], parameters, step=1e-3)


def test_the_books_law_with_a_compaction_depth_that_varies_in_plan():
    compacted = np.where(X < 1500, 400.0, 800.0)
    model = jg.Model(GRID, [jg.Layer("a", 0, jg.DepthLaw([0, compacted], [2200, 2700])), jg.Layer("b", 600, 2700)])
    assert jg.probe(model, [0, 3000], 0, 300)[1] == pytest.approx([2575, 2387.5])
    stations = jg.Stations([-2500, 1111, 5500], [900, 1000, 1100], [0, 40, 7])
    field = jg.forward(model, stations)
    np.testing.assert_allclose(field, jg.forward(model, stations, method="direct"), atol=1e-3)
    np.testing.assert_allclose(field[[0, 2]], -2 * np.pi * G * np.array([500 * 200, 312.5 * 600]), rtol=0.03)


def test_slices_and_thicknesses_match_voxels():
    model, depth = intruded(), np.arange(0.25, 2000, 0.5)[:, None, None]
    for level in (333, 1020, 1700):
        np.testing.assert_allclose(jg.horizontal_slice(model, level).density, voxels(level), atol=1e-3)
    maps, counted = jg.maps(model), 0.5 * (voxels(depth) == 2400).sum(axis=0)
    np.testing.assert_allclose(maps.thickness.sel(unit="b"), np.where(counted, counted, np.nan), atol=0.5)
    np.testing.assert_array_equal(maps.top.sel(unit="d").isnull(), BULGE > 450)
    np.testing.assert_array_equal(maps.base.sel(unit="gabbro").notnull(), BULGE > 0)


@pytest.mark.parametrize("name", ["b", "c", "gabbro"])
def test_a_traced_volume_has_the_value_and_the_slope_of_plain_ones(name):
    def volume(shift):
        model = dataclasses.replace(intruded().replace("c", top=1013 - 0.11 * Y + shift), crossing="erosion")
        model = model.replace("gabbro", base=model["gabbro"].base + shift)
        return jg.volume(model, name, above=1700, within=shapely.box(100, 100, 2950, 2350))

    value, slope = jax.jit(jax.value_and_grad(volume))(0.0)
    assert value == pytest.approx(volume(0.0))
    assert slope == pytest.approx((volume(1e-3) - volume(-1e-3)) / 2e-3, rel=1e-5)


def test_volumes_of_a_wedge():
    model = jg.Model(GRID, [jg.Layer("a", 0, 2000), jg.Layer("b", 0.5 * X, 2500)])
    assert jg.volume(model, "a") == pytest.approx(1500 * 3000 * 2400 / 2)
    assert jg.volume(model, "b", above=600) == pytest.approx(600 * 1200 * 2400 / 2)
    triangle = [(130, 70), (2810, 420), (1500, 2290)]
    assert jg.volume(model, "a", within=triangle) == pytest.approx(shapely.Polygon(triangle).area * 740, rel=2e-3)
    assert jg.volume(model, "a", within=shapely.box(-500, -500, 9000, 1200)) == pytest.approx(1500 * 3000 * 1200 / 2)
    assert sum(jg.volume(intruded(), name, above=2000) for name in intruded().names) == pytest.approx(
        2000 * 3000 * 2400
    )


def test_a_section_follows_its_bends():
    cut = jg.section(intruded(), [(0, 0), (300, 400), (2300, 400), (2300, 2000)], step=70, depths=[-5, 700, 1600])
    assert cut.distance[-1] == 4100
    assert (cut.x.sel(distance=2500), cut.y.sel(distance=2500)) == (2300, 400)
    np.testing.assert_allclose(cut.top.sel(unit="b"), 600 + 0.1 * cut.x)
    assert cut.rock[:, 0].values.tolist() == [-1, 1, 3]


def test_probe():
    names, density = jg.probe(intruded(), [1450, 111, 111, 111, 9000], 1230, [1050, 400, 1500, -1, 100])
    assert names.tolist() == ["gabbro", "a", "d", "", ""]
    np.testing.assert_allclose(density, [2929, 2150, 2700, np.nan, np.nan], atol=1e-3)


@pytest.mark.slow
def test_a_contact_is_found_beside_a_body():
    truth = 1500 + 150 * np.sin(X / 700)
    model = dataclasses.replace(intruded(), layers=[jg.Layer("a", 0, 2200), jg.Layer("d", truth, 2700)])
    data = jg.forward(model, NODES) + np.random.default_rng(0).normal(0, 0.002, GRID.size)
    result = jg.invert(model.replace("d", top=jg.UnknownTop(start=1500)), NODES, data, noise=0.002)
    assert np.std(result.model["d"].top - truth) < 0.25 * truth.std()
    np.testing.assert_allclose(result.predicted, jg.forward(result.model, NODES), atol=1e-3)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda m: jg.maps(m.replace("gabbro", top=900, base=100)), "no thickness anywhere"),
        (lambda m: jg.maps(dataclasses.replace(m, bodies=[*m.bodies, jg.Body("dyke", 10, 900, 2800)])), "overlap"),
        (lambda m: jg.maps(dataclasses.replace(m, crossing="toplap")), "crossing must be"),
        (lambda m: jg.volume(m, "d"), "has no base"),
        (lambda m: jg.volume(m, "e"), "nothing named 'e'"),
        (lambda m: jg.volume(m, "a", within=[(9e3, 0), (9e3, 9), (8e3, 0)]), "covers none"),
        (lambda m: jg.section(m, [(9e3, 0), (9e3, 900)]), "misses the grid"),
        (lambda m: jg.section(m, [(0, 0)]), "2 or more"),
    ],
)
def test_refusals(call, cause):
    with pytest.raises(jg.InputError, match=cause):
        call(intruded())

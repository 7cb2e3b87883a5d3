"""Gradients and magnetic anomalies against point sources, Laplace's equation, Harmonica and the direct sum."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.polynomial.legendre import leggauss

import jaxgeo as jg
from jaxgeo.gravity import far

G = 6.6743e-11 * 1e9  # Eötvös for each kg/m³
GRID = jg.Grid((500_000, 504_000, 7_000_000, 7_002_700), (400, 300))
FIELD = {"intensity": 48_000, "inclination": -35, "declination": 20}
LAW = jg.DepthLaw([200.0, 900.0], [2000.0, 2350.0])
REVERSED = jg.Remanence(1.5, inclination=50, declination=-140)


def direction(inclination, declination):
    dip, azimuth = np.radians([inclination, declination])
    return np.array([np.cos(dip) * np.sin(azimuth), np.cos(dip) * np.cos(azimuth), np.sin(dip)])


def rugged(random, outside="extend"):
    """Every column differs from its neighbours, and the rock crops out in places."""
    top = np.maximum(random.uniform(-200, 1500, GRID.shape), 0)
    rock = jg.Layer("rock", top, 2750.0, susceptibility=random.uniform(0, 0.03, GRID.shape))
    return jg.Model(GRID, [jg.Layer("cover", 0.0, LAW), rock], outside)


def scattered(random, low, high, number=30):
    x, y = random.uniform(499_500, 504_500, number), random.uniform(6_999_700, 7_003_000, number)
    return jg.Stations(x, y, random.uniform(low, high, number))


def stacked(field):
    return np.array([*field.values()]) if isinstance(field, dict) else field


def one_prism(**properties):
    base = np.full(GRID.shape, 300.0)
    base[4, 5] = 800
    return jg.Model(GRID, [jg.Layer("host", 0, 2000)], bodies=[jg.Body("ore", 300, base, **properties)])


def point_tensors(stations):
    """[depths, 3, 3, stations]: the second derivatives of 1/r summed over that prism's Gauss points, by depth."""
    points, weights = leggauss(12)
    offsets = np.meshgrid(550 + 250 * points, GRID.y[4] + 150 * points, GRID.x[5] + 200 * points, indexing="ij")[::-1]
    r = np.array(offsets)[..., None] - np.array([stations.x, stations.y, -stations.elevation])[:, None, None, None]
    square = (r**2).sum(axis=0)
    tensor = (3 * r[:, None] * r - np.eye(3)[..., None, None, None, None] * square) / square**2.5
    return 550 + 250 * points, 250 * 150 * 200 * np.einsum("ijzyxs,z,y,x->zijs", tensor, weights, weights, weights)


def test_the_tensor_of_a_prism_whose_density_grows_is_that_of_point_masses(random):
    stations = scattered(random, 0, 300)
    depths, tensors = point_tensors(stations)
    expected = G * np.tensordot(np.interp(depths, LAW.depth, LAW.value) - 2000, tensors, 1)[np.triu_indices(3)]
    field = jg.GradientSurvey(stations).predict(one_prism(density=LAW), method="direct")
    assert list(field) == ["gxx", "gxy", "gxz", "gyy", "gyz", "gzz"]
    np.testing.assert_allclose(stacked(field), expected, atol=1e-4)


def test_induced_and_remanent_magnetization_give_the_field_of_dipoles(random):
    stations = scattered(random, 0, 300)
    along = direction(-35, 20)
    magnetization = 0.04 * 48_000e-9 / (4e-7 * np.pi) * along + 1.5 * direction(50, -140)
    expected = 100 * np.einsum("i,zijs,j->s", along, point_tensors(stations)[1], magnetization)
    field = jg.MagneticSurvey(stations, **FIELD).predict(one_prism(susceptibility=0.04, remanence=REVERSED))
    np.testing.assert_allclose(field, expected, atol=0.01)


@pytest.mark.slow
def test_both_agree_with_harmonica(random):
    harmonica = pytest.importorskip("harmonica")
    stations = scattered(random, 5, 200)
    model = rugged(random, "empty").replace("cover", density=2350.0)
    x, y = (np.ravel(axis) for axis in GRID.nodes())
    top = model["rock"].top.ravel()
    places, sides = (stations.x, stations.y, stations.elevation), np.c_[x - 200, x + 200, y - 150, y + 150]
    cover = np.c_[sides, -top, 0 * top]
    expected = [harmonica.prism_gravity(places, cover, np.full(x.size, -400), name) for name in ("g_en", "g_ez")]
    field = jg.GradientSurvey(stations, components=["gxy", "gxz"]).predict(model, method="direct")
    np.testing.assert_allclose(stacked(field), expected, atol=1e-4)

    strength = model["rock"].susceptibility.ravel() * 48_000 / (400 * np.pi)
    vectors = harmonica.magnetic_angles_to_vec(strength, -35, 20)
    induction = harmonica.prism_magnetic(places, np.c_[sides, 0 * top - 9000, -top], vectors, "b")
    field = jg.MagneticSurvey(stations, **FIELD, curie_depth=9000).predict(model, method="direct")
    np.testing.assert_allclose(field, np.dot(harmonica.magnetic_angles_to_vec(1.0, -35, 20), induction), atol=1e-3)


@pytest.mark.parametrize(("layout", "outside"), [("nodes", "extend"), ("air", "empty"), ("among the rocks", "extend")])
def test_the_convolution_keeps_its_tolerance_and_obeys_poisson(random, layout, outside, monkeypatch):
    model = rugged(random, outside)
    stations = {
        "nodes": jg.Stations(*GRID.nodes()),
        "air": scattered(random, 2500, 3000),
        "among the rocks": scattered(random, -900, 200),
    }[layout]
    if layout == "air":
        monkeypatch.setattr(far, "_STORED", 0)  # the path for large problems
    for survey in (jg.MagneticSurvey(stations, **FIELD), jg.GradientSurvey(stations)):
        field = stacked(survey.predict(model))
        np.testing.assert_allclose(field, stacked(survey.predict(model, method="direct")), atol=0.01)

    depth = -stations.elevation
    is_in_cover = (depth > 0) & (depth < model["rock"].top.ravel()[GRID.nearest(stations.x, stations.y)])
    contrast = is_in_cover * (np.interp(depth, LAW.depth, LAW.value) - 2750)
    assert is_in_cover.any() == (layout == "among the rocks")
    np.testing.assert_allclose(field[0] + field[3] + field[5], -4 * np.pi * G * contrast, atol=0.03)


def test_flat_layers_have_no_field_even_on_the_edges_of_columns():
    model = jg.Model(GRID, [jg.Layer("a", 0, 2000, susceptibility=0.01), jg.Layer("b", 700, 2700, susceptibility=0.05)])
    stations = jg.Stations([500_200, 501_000, 503_333], [7_000_150, 7_000_900, 7_001_111])
    np.testing.assert_allclose(jg.MagneticSurvey(stations, **FIELD).predict(model), 0, atol=0.01)


def test_derivatives_of_a_magnetic_anomaly(random, check_gradient):
    model = rugged(random).replace("rock", top=random.uniform(100, 1500, GRID.shape), susceptibility=0.02)
    operator = jg.MagneticSurvey(scattered(random, 50, 60, 8), **FIELD).operator(model, depth_range=(0, 1600))
    weights = random.normal(size=8)

    def energy(unknowns):
        top, susceptibility = unknowns
        return jnp.sum(weights * operator(model.replace("rock", top=top, susceptibility=susceptibility)))

    check_gradient(energy, (model["rock"].top, 0.02), step=1e-2, rtol=1e-4)
    assert np.isnan(jax.jit(energy)((model["rock"].top + 1000, 0.02)))


def test_reduction_to_the_pole_gives_the_anomaly_in_a_vertical_field():
    grid = jg.Grid((0, 32_000, 0, 30_000), (500, 400))
    r = np.array([grid.nodes()[0] - 15_000, grid.nodes()[1] - 16_000, np.full(grid.shape, -1500.0)])

    def dipole(field, moment):
        along, towards = (np.tensordot(direction(*angles), r, 1) for angles in (field, moment))
        square = (r**2).sum(axis=0)
        return grid.label(1e11 * (3 * along * towards - direction(*field) @ direction(*moment) * square) / square**2.5)

    pole = dipole((90, 0), (90, 0))
    induced = jg.fields.reduce_to_pole(dipole((-50, 25), (-50, 25)), -50, 25)
    remanent = jg.fields.reduce_to_pole(dipole((60, 10), (-40, 130)), 60, 10, magnetization=(-40, 130))
    np.testing.assert_allclose([induced, remanent], [pole, pole], atol=0.005 * float(pole.max()))
    with pytest.warns(jg.DataWarning, match="gain above 10"):
        assert np.abs(jg.fields.reduce_to_pole(dipole((0, 0), (0, 0)), 0, 0)).max() < 1.5 * pole.max()


def test_every_property_is_stored(random, tmp_path):
    model = one_prism(susceptibility=jg.DepthLaw([0, 900], [0.01, 0.03]), remanence=REVERSED, velocity=4000)
    jg.write_model(tmp_path / "model.nc", model)
    ore = jg.read_model(tmp_path / "model.nc")["ore"]
    assert (ore.density, ore.velocity, ore.susceptibility.value) == (None, 4000, (0.01, 0.03))
    assert dataclasses.astuple(ore.remanence) == (1.5, 50, -140)


STATION = jg.Stations([502_000], [7_001_000])


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: jg.MagneticSurvey(STATION, **FIELD | {"intensity": 48}), "in nT"),
        (lambda: jg.MagneticSurvey(STATION, **FIELD | {"inclination": 120}), "from -90 to 90"),
        (lambda: jg.MagneticSurvey(STATION, [48_123], **FIELD), "main field taken out"),
        (lambda: jg.MagneticSurvey(STATION, **FIELD).predict(one_prism()), "nothing in the model is magnetic"),
        (lambda: jg.MagneticSurvey(STATION, **FIELD).predict(one_prism(susceptibility=2000)), "in SI"),
        (lambda: jg.GradientSurvey(STATION, [3.0]), "dict by component"),
        (lambda: jg.GradientSurvey(STATION, {"gzx": [3.0]}), "not 'gzx'"),
        (lambda: jg.GradientSurvey(STATION, {"gzz": [3.0]}, noise={"gxx": 1}), "no gzz among the noise"),
        (lambda: jg.GradientSurvey(STATION).predict(one_prism()), "'ore' has no density"),
        (lambda: jg.forward(one_prism(), STATION), "'ore' has no density"),
        (lambda: jg.GravitySurvey(STATION, name="../up"), "names a file"),
    ],
)
def test_refusals(call, cause):
    with pytest.raises(jg.InputError, match=cause):
        call()

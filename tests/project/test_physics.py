"""A project's defaults give the field that the earth would, or the job is refused."""

from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pyproj
import pytest

import jaxgeo as jg
from jaxgeo.cli import main
from jaxgeo.inversion.unknowns.constraints import constraints

SLAB = 2 * np.pi * 6.6743e-6
GRID = jg.Grid((500_000, 508_000, 5_000_000, 5_008_000), 500)
X, Y = GRID.nodes()
HILL = 1200 + 300 * np.exp(-((X - 504_000) ** 2 + (Y - 5_004_000) ** 2) / 4e6)
UTM = "EPSG:32633"
COMPACTING = jg.DepthLaw.exponential(2000, 2600, 1000)
MAGNETIC = '[[survey]]\nkind = "magnetic"\nfield = { intensity = 60000, inclination = -40, declination = 140 }'


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def project(survey, cover, rock, grid='like = "top.nc"'):
    layers = f'[[layer]]\nname = "cover"\n{cover}\n[[layer]]\nname = "rock"\n{rock}\n'
    Path("project.toml").write_text(f'[grid]\n{grid}\n{survey}\nstations = "stations.csv"\n{layers}')
    return jg.load_project("project.toml")


def test_ground_that_is_reduced_at_its_own_density_leaves_no_anomaly():
    """A hill of 2,400 kg/m³ over a flat basement at 200 m above sea level, through `reduce` and then a project."""
    model = jg.Model(GRID, [jg.Layer("cover", -HILL, 2400), jg.Layer("rock", -200, 2670)])
    free_air = jg.forward(model, jg.Stations(X, Y, HILL), anomaly="free-air", method="direct")
    raw = pd.DataFrame({"x": X.ravel(), "y": Y.ravel(), "elevation": HILL.ravel(), "observed": 980_000.0})
    raw["observed"] = free_air + jg.reduce(raw, crs=UTM).table.normal
    jg.write_grid("top.nc", GRID.label(HILL, "elevation", crs=UTM))
    reduced = jg.reduce(raw, "stations.csv", density=2400, terrain="top.nc", crs=UTM)
    np.testing.assert_allclose(reduced.gravity, SLAB * 270 * 200, atol=0.01)

    loaded = project("[gravity]", 'top = "top.nc"\ndensity = 2400', "top = -200\ndensity = 2670")
    table = loaded.forward(layers=True)
    np.testing.assert_allclose(table.predicted, SLAB * 270 * 200, atol=0.002)
    np.testing.assert_allclose(table.cover_field + table.rock_field, table.predicted, atol=0.002)


def test_water_that_a_reduction_took_out_is_not_counted_again():
    raw = pd.DataFrame({"x": X.ravel(), "y": Y.ravel(), "elevation": 0, "water_depth": 900, "observed": 980_600.0})
    jg.reduce(raw, "stations.csv", crs=UTM)
    layers = "top = 0\ndensity = 1030", "top = { invert = true, start = 900 }\ndensity = 2670", "spacing = 500"
    assert project('[gravity]\nanomaly = "free-air"', *layers).describe()["stations"]["count"] == X.size
    with pytest.raises(jg.InputError, match="'bouguer' has had the water taken out"):
        project("[gravity]", *layers).describe()


def test_an_unknown_reduction_density_is_refused_only_where_the_ground_is_rough():
    def model(ground):
        return jg.Model(GRID, [jg.Layer("cover", ground, 2400), jg.Layer("rock", jg.UnknownTop(start=0), 2670)])

    stations, gravity = jg.Stations(X, Y, HILL), np.zeros(X.size)
    with pytest.raises(jg.InputError, match=r"300 m of relief.*reduction_density"):
        jg.invert(model(-HILL), stations, gravity)
    jg.GravitySurvey(stations, gravity).check(model(-1200))
    jg.GravitySurvey(stations, gravity, reduction_density=2670).check(model(-HILL))
    with pytest.raises(jg.InputError, match="kg/m³"):
        jg.GravitySurvey(stations, gravity, reduction_density=2.67)


@pytest.mark.parametrize(("ground", "sea"), [(-1200, 0), (0, 800)], ids=["plateau", "sea"])
def test_compaction_counts_from_the_ground_or_the_sea_floor(ground, sea):
    water = [jg.Layer("water", ground, 1030)] * bool(sea)
    layers = [*water, jg.Layer("fill", ground + sea, COMPACTING), jg.Layer("rock", ground + sea + 1500, 2600)]
    model = jg.Model(jg.Grid((0, 4000, 0, 4000), 1000), layers)
    stations = jg.Stations([2000], [2000], -ground)
    expected = -SLAB * (600 * 1000 * (1 - np.exp(-1.5)) + (2600 - 1030) * sea)
    operator = jg.gravity_operator(model, stations, method="direct")
    assert jg.forward(model, stations, method="direct")[0] == pytest.approx(expected, abs=0.002)
    assert jax.jit(operator.__call__)(model)[0] == pytest.approx(expected, abs=0.002)
    fixed = model.replace("fill", density=jg.DepthLaw.exponential(2000, 2600, 1000, top=ground + sea - 500))
    assert jg.probe(fixed, 2000, 2000, ground + sea + 500)[1] == pytest.approx(2600 - 600 / np.e, abs=1)


def test_an_unknown_law_counts_from_the_ground_but_not_from_an_unknown_sea_floor():
    unknown = jg.UnknownDensity(start=COMPACTING, min=1800, max=2800)
    model = jg.Model(GRID, [jg.Layer("fill", -HILL, unknown), jg.Layer("rock", jg.UnknownTop(), 2670)])
    np.testing.assert_allclose(constraints(model).model["fill"].density.depth[0], -HILL)
    layers = [jg.Layer("water", 0, 1030), jg.Layer("fill", jg.UnknownTop(), COMPACTING), jg.Layer("rock", 5000, 2670)]
    with pytest.raises(jg.InputError, match="'fill', which is unknown; give the law its own top"):
        constraints(jg.Model(GRID, layers))


@pytest.mark.parametrize(
    ("law", "cause"),
    [
        ("{ surface = 2.1, limit = 2600, length = 2000 }", "g/cm³"),
        ("{ depth = [0, 3000], value = [2100, 2.6] }", "g/cm³"),
        ("{ surface = 2100, limit = 2600, length = 2.5 }", "looks like km"),
        ("{ depth = [0, 1.5, 6], value = [2100, 2400, 2600] }", "looks like km"),
    ],
)
def test_a_law_in_the_wrong_units_is_refused(law, cause):
    pd.DataFrame({"x": [502_000], "y": [5_002_000], "elevation": 1}).to_csv("stations.csv", index=False)
    jg.write_grid("top.nc", GRID.label(900.0, "depth"))
    with pytest.raises(jg.InputError, match=cause):
        project("[gravity]", f"top = 0\ndensity = {law}", "top = 900\ndensity = 2670").describe()


def dome(crs, longitude, latitude, survey, rock="susceptibility = 0.02", more=""):
    """The table of a forward run over one elongated dome on the earth, which is modelled on this map."""
    local = f"+proj=stere +lat_0={latitude} +lon_0={longitude} +datum=WGS84"
    onto_map = pyproj.Transformer.from_crs(local, crs or local, always_xy=True)
    x, y = np.round(onto_map.transform(0, 0))
    grid = jg.Grid((x - 3000, x + 3000, y - 3000, y + 3000), 200)
    east, north = onto_map.transform(*grid.nodes(), direction="INVERSE")
    top = 1200 - 600 * np.exp(-(east**2 + 3 * north**2) / 1.5e6)
    jg.write_grid("top.nc", grid.label(top, "depth", crs=crs or local))
    x, y = onto_map.transform([0, 900, -700, 300], [0, 200, 600, -900])
    pd.DataFrame({"x": x, "y": y, "elevation": 100}).to_csv("stations.csv", index=False)
    rock = f'top = "top.nc"\ndensity = 2670\n{rock}'
    loaded = project(f'{survey}\nmethod = "direct"', "top = 0\ndensity = 2300", rock, f'like = "top.nc"\n{more}')
    return loaded.forward().filter(regex="^predicted").to_numpy()


@pytest.mark.parametrize(
    ("survey", "rock"),
    [
        (MAGNETIC, "susceptibility = 0.02"),
        (MAGNETIC, "remanence = { intensity = 2, inclination = 10, declination = 30 }"),
        ('[[survey]]\nkind = "gradients"\ncomponents = ["gxx", "gxy", "gxz", "gyz", "guv"]', ""),
    ],
    ids=["induced", "remanent", "gradients"],
)
def test_directions_count_from_true_north(survey, rock):
    local, polar = (dome(crs, 120, -71, survey, rock) for crs in (None, "EPSG:3031"))
    np.testing.assert_allclose(polar, local, atol=0.02 * np.abs(local).max())
    along_the_map = dome("EPSG:3031", 120, -71, survey, rock, 'north = "map"')
    assert np.abs(along_the_map - local).max() > 0.3 * np.abs(local).max()


def test_guv_is_half_the_difference_of_the_level_curvatures():
    gxx, gyy, guv = dome(None, 15, 60, '[[survey]]\nkind = "gradients"\ncomponents = ["gxx", "gyy", "guv"]').T
    np.testing.assert_allclose(guv, (gyy - gxx) / 2)


def test_a_projection_that_stretches_the_ground_is_refused():
    with pytest.raises(jg.InputError, match=r"scale of .*Mercator changes lengths here by 100%"):
        dome("EPSG:3857", 15, 60, "[gravity]")
    raw = pd.DataFrame({"lon": [15.0], "lat": 60.0, "elevation": 100, "observed": 981_900})
    with pytest.raises(jg.InputError, match="scale"):
        jg.reduce(raw, to_crs=3857)


def test_rock_that_would_demagnetize_itself_is_refused():
    with pytest.raises(jg.InputError, match="susceptibility of 'rock' reaches 2"):
        dome(None, 15, 60, MAGNETIC, "susceptibility = 2")
    unknown = jg.UnknownProperty(start=0.02, min=0, max=3)
    model = jg.Model(GRID, [jg.Layer("cover", 0), jg.Layer("rock", 900 + 0 * X, susceptibility=unknown)])
    survey = jg.MagneticSurvey(jg.Stations(X, Y, 80), 0 * X, intensity=50_000, inclination=60, declination=0)
    with pytest.raises(jg.InputError, match="reaches 3"):
        jg.invert(model, surveys=[survey])


def test_a_sensor_above_a_slope_is_not_inside_its_column():
    """Within the rock the field would be less by the whole of χF, which is 2,500 nT. The steps still show."""
    grid = jg.Grid((0, 4000, 0, 4000), 100)
    model = jg.Model(grid, [jg.Layer("rock", -0.2 * grid.nodes()[0], susceptibility=0.05)])
    x = np.array([1975.0, 2000.0, 2025.0])
    survey = jg.MagneticSurvey(jg.Stations(x, 2000, 0.2 * x + 2), intensity=50_000, inclination=90, declination=0)
    assert np.ptp(survey.predict(model, method="direct")) < 500


def test_the_default_region_holds_the_contours_as_well_as_the_wells_and_a_limit_may_be_elevations():
    angles = np.linspace(0, 2 * np.pi, 25)
    rows = [(r, 1000 + r * np.cos(a), 1000 + r * np.sin(a), r / 10) for r in (500, 900) for a in angles]
    pd.DataFrame(rows, columns=["line", "x", "y", "depth"]).to_csv("contours.csv", index=False)
    pd.DataFrame({"x": [1000, 1100, 950], "y": [1000, 1000, 1100], "depth": 30}).to_csv("wells.csv", index=False)
    jg.write_grid("floor.nc", jg.Grid((0, 2000, 0, 2000), 200).label(-95.0, "elevation"))
    words = ["--contours", "contours.csv", "--max", "floor.nc", "--spacing", "200", "-o", "dome.nc"]
    assert main(["grid", "wells.csv", *words]) == 0
    found = jg.read_grid("dome.nc")
    assert found.x.min() <= 100 and found.x.max() >= 1900
    assert float(found.max()) == pytest.approx(95, abs=0.01)


def test_a_stack_of_elevations_must_be_listed_from_the_bottom_up(random):
    x, y, u, v = random.uniform(0, 1000, (4, 12))
    picks = {"top": jg.Picks(x, y, -2000 - x / 2), "base": jg.Picks(u, v, -2030 - u / 2)}
    with pytest.raises(jg.InputError, match="'top' exceeds 'base' at most picks"):
        jg.interpolate_stack(picks, jg.Grid((0, 1000, 0, 1000), 100))


@pytest.mark.parametrize(("crs", "metres", "north"), [("EPSG:2263", 1200 / 3937, 2e5), ("EPSG:3857", 0.5, 8_399_738)])
def test_a_field_is_transformed_in_metres_on_the_ground_and_keeps_its_system(crs, metres, north):
    """Over a point mass 800 m down."""
    grid = jg.Grid(
        (1e6 - 8000 / metres, 1e6 + 8000 / metres, north - 8000 / metres, north + 8000 / metres), 200 / metres
    )
    x, y = grid.nodes()
    field = grid.label(800e9 / (metres**2 * ((x - 1e6) ** 2 + (y - north) ** 2) + 800**2) ** 1.5, "g", crs=crs)
    higher = jg.fields.continue_upward(field, 500)
    assert float(higher.max()) == pytest.approx(1e9 / 1300**2, rel=0.01)
    assert float(jg.fields.derivative(field, "depth").max()) == pytest.approx(2e9 / 800**3, rel=0.02)
    assert higher.attrs["crs"] == jg.fields.refine(field, 2).attrs["crs"] == crs
    with pytest.raises(jg.InputError, match="degrees"):
        jg.fields.continue_upward(jg.Grid((0, 1, 0, 1), 0.1).label(1.0, crs="EPSG:4326"), 500)


def test_a_reduction_to_the_pole_takes_its_declination_from_true_north(random):
    grid = jg.Grid((2e6, 2.004e6, -2000, 2000), 250)  # on the meridian of 90° E, where north is along x
    values = random.normal(size=grid.shape)
    polar = jg.fields.reduce_to_pole(grid.label(values, crs="EPSG:3031"), -60, 10)
    np.testing.assert_allclose(polar, jg.fields.reduce_to_pole(grid.label(values), -60, 100), atol=1e-3)

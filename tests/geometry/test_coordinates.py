"""Coordinate systems: files in different ones meet on one map, and outputs say which."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pyproj
import pytest
import xarray as xr

import jaxgeo as jg
from jaxgeo.cli import main
from jaxgeo.geometry.crs import EARTH_RADIUS, scale_error
from jaxgeo.geometry.frames import Frame
from jaxgeo.io.structure import read_dips
from jaxgeo.project.area import check_flat_map, curvature_effect
from jaxgeo.project.schema import load

UTM = "EPSG:32633"
LONGITUDE, LATITUDE = (axis.ravel() for axis in np.meshgrid([16.0, 16.05, 16.1, 16.15], [60.0, 60.03, 60.06]))
PROJECT = """
[grid]
spacing = 1000
[gravity]
stations = "gravity.csv"
[[layer]]
name = "cover"
top = 0
density = 2300
[[layer]]
name = "rock"
density = 2700
top = { invert = true, start = 500, picks = { file = "wells.csv", crs = 32633 } }
"""


def projected(x, y, target=UTM, source="EPSG:4326"):
    return pyproj.Transformer.from_crs(source, target, always_xy=True).transform(x, y)


def table(name, **columns):
    pd.DataFrame(columns).to_csv(name, index=False)
    return name


@pytest.fixture(autouse=True)
def project(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table("gravity.csv", lon=LONGITUDE, lat=LATITUDE, elevation=1, bouguer=np.arange(12))
    x, y = projected(LONGITUDE, LATITUDE)
    table("wells.csv", x=x, y=y, depth=400 + 1000 * (LATITUDE - 60))
    Path("project.toml").write_text(PROJECT)
    return Path("project.toml")


def test_degrees_get_a_local_projection_that_keeps_distances(project):
    loaded = load(project, True)
    stations, picks = loaded.surveys[0].stations, loaded.model["rock"].top.picks
    true_length = pyproj.Geod(ellps="WGS84").inv(LONGITUDE[0], LATITUDE[0], LONGITUDE[-1], LATITUDE[-1])[2]
    assert np.hypot(stations.x[-1] - stations.x[0], stations.y[-1] - stations.y[0]) == pytest.approx(true_length, 1e-6)
    np.testing.assert_allclose([picks.x, picks.y], [stations.x, stations.y], atol=1e-3)
    assert loaded.model.grid.contains(stations.x, stations.y).all()


def test_a_survey_across_the_date_line_is_one_map():
    data = jg.read_stations(table("far.csv", lon=[179.95, -179.95], lat=0, elevation=0, gravity=1))
    assert np.diff(data.stations.x) == pytest.approx(11_132, abs=1)


def test_a_region_may_be_in_degrees(project):
    grid = load(project, True, {"grid.region": [15.9, 16.3, 59.9, 60.1], "grid.crs": UTM}).model.grid
    assert grid.contains(*projected([15.9, 16.3, 15.9, 16.3], [59.9, 59.9, 60.1, 60.1])).all()
    assert grid.size < 700


def test_a_grid_in_degrees_is_resampled_onto_the_model(project):
    source = jg.Grid((15.8, 16.4, 59.9, 60.2), 0.01)
    jg.write_grid("top.nc", source.label(1000 * (source.nodes()[0] - 15), "depth", crs="EPSG:4326"))
    model = load(project, False, {"layer.rock.top": "top.nc", "grid.crs": UTM}).model
    longitude, _ = projected(*model.grid.nodes(), "EPSG:4326", UTM)
    np.testing.assert_allclose(model["rock"].top, 1000 * (longitude - 15), atol=1e-6)


def test_feet_of_a_state_plane_become_metres():
    x, y = projected([-119.1, -119.0], [39.6, 39.6], "EPSG:3423")
    data = jg.read_stations(table("feet.csv", x=x, y=y, elevation=0, gravity=1), crs="EPSG:3423")
    np.testing.assert_allclose(data.stations.x, np.multiply(x, 1200 / 3937))


def test_results_give_back_the_coordinates_that_came_in(project):
    assert main(["forward", "project.toml", "-o", "out"]) == 0
    written = pd.read_csv("out/stations.csv")
    np.testing.assert_allclose([written.longitude, written.latitude], [LONGITUDE, LATITUDE])
    np.testing.assert_allclose(projected(LONGITUDE, LATITUDE, written.crs[0].lstrip("'")), [written.x, written.y], 1e-6)
    again = jg.read_stations("out/stations.csv", observed=False, to_crs=UTM).stations
    np.testing.assert_allclose([again.x, again.y], projected(LONGITUDE, LATITUDE), atol=0.01)


def test_gridding_and_converting_reproject():
    table("tops.csv", lon=LONGITUDE, lat=LATITUDE, depth=400 + 1000 * (LATITUDE - 60))
    assert main(["convert", "tops.csv", "utm.csv", "--as", "points", "--crs", UTM]) == 0
    picks = jg.read_picks("utm.csv")
    np.testing.assert_allclose([picks.x, picks.y], projected(LONGITUDE, LATITUDE), atol=1e-3)
    words = ["--crs", UTM, "--spacing", "500", "--method", "triangles", "-o", "top.nc"]
    assert main(["grid", "tops.csv", *words]) == 0
    stored = xr.load_dataset("top.nc")
    assert pyproj.CRS.from_cf(stored.crs.attrs) == pyproj.CRS(UTM)
    back = jg.read_grid("top.nc", to_crs=4326)
    x, y = projected(16.07, 60.02)
    assert float(stored.depth.interp(x=x, y=y)) == pytest.approx(420, abs=1)
    assert float(back.interp(x=16.07, y=60.02)) == pytest.approx(float(stored.depth.interp(x=x, y=y)), abs=0.1)


def test_azimuths_follow_the_north_of_the_map():
    dips = read_dips(table("dips.csv", lon=[18.0], lat=[60.0], dip=10, azimuth=90), Frame("m", crs=UTM))
    assert dips["azimuth"] == pytest.approx(90 - 3 * np.sin(np.radians(60)), abs=0.01)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"grid.crs": "EPSG:99999"}, "no known system"),
        ({"grid.crs": "EPSG:3423"}, "needs a map in metres"),
        ({"layer.rock.top.picks": "wells.csv"}, "wells.csv names no coordinate system"),
        ({"layer.rock.top.picks.crs": 4326}, "not longitude and latitude"),
        ({"gravity.stations": {"file": "gravity.csv", "crs": UTM}}, "is in degrees, but is said to be in"),
        ({"grid.region": [550_000, 570_000, 6_650_000, 6_660_000]}, "give its crs"),
    ],
)
def test_systems_that_cannot_be_right_are_refused(project, changes, cause):
    with pytest.raises(jg.InputError, match=cause):
        load(project, True, changes)


def test_a_poor_projection_is_warned_of():
    x, y = projected(LONGITUDE, LATITUDE, "EPSG:3857")
    assert scale_error("EPSG:3857", x, y) == pytest.approx(1, abs=0.01)
    with pytest.warns(jg.DataWarning, match="changes lengths"):
        check_flat_map("EPSG:3857", jg.Stations(x, y), np.arange(12.0), noise=0.1)
    check_flat_map(UTM, jg.Stations(*projected(LONGITUDE, LATITUDE)), np.arange(12.0), noise=0.1)


def test_the_effect_of_curvature_is_that_on_a_sphere():
    """A layer of one wavenumber k has U = g / k, and the sphere adds U / 2R to its field."""
    x, y = jg.Grid((0, 2e6, 0, 2e6), 2e4).nodes()
    wavenumber = 2 * np.pi / 1e6
    anomaly = 100 * np.sin(wavenumber * x) * np.sin(wavenumber * y)
    expected = 100 / (np.sqrt(2) * wavenumber) / (2 * EARTH_RADIUS)
    assert curvature_effect(jg.Stations(x, y), anomaly.ravel()) == pytest.approx(expected, rel=0.2)
    with pytest.warns(jg.DataWarning, match="curvature"):
        check_flat_map("", jg.Stations(x, y), anomaly.ravel(), noise=0.1)


def test_a_run_keeps_tables_that_are_not_its_own(capsys):
    Path("study.toml").write_text('project = "project.toml"\n[sweep]\ngravity.noise = [1]')
    for command, source, name in (("forward", "project", "stations"), ("batch", "study", "table")):
        Path(f"{name}.csv").write_text("x,y\n1,2\n")
        assert main([command, f"{source}.toml", "-o", "."]) == 1
        assert "no earlier result" in capsys.readouterr().err
        assert Path(f"{name}.csv").read_text() == "x,y\n1,2\n"


def test_info_finds_what_an_inversion_would_refuse(project, capsys):
    assert main(["info", "project.toml", "--json"]) == 0
    assert "stere" in json.loads(capsys.readouterr().out)["crs"]
    project.write_text(PROJECT.replace("start = 500", "min_depth = 900, max_depth = 800"))
    assert main(["info", "project.toml"]) == 1
    assert "rock" in capsys.readouterr().err


def test_a_lone_free_air_column_serves_only_where_it_makes_no_difference(project):
    table("gravity.csv", lon=LONGITUDE, lat=LATITUDE, elevation=1, free_air=7)
    assert (load(project, True).surveys[0].values == 7).all()
    with pytest.raises(jg.InputError, match="set anomaly"):
        load(project, True, {"layer.cover.top": -1})

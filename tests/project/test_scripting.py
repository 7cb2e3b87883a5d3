"""Projects and their results from Python."""

from pathlib import Path

import numpy as np
import pandas as pd
import pyproj
import pytest
import xarray as xr
from matplotlib.figure import Figure

import jaxgeo as jg
from jaxgeo.cli import main
from jaxgeo.project import memory, schema

PROJECT = """
[grid]
region = [0, 9000, 0, 9000]
spacing = 1000
crs = "EPSG:32633"
[gravity]
stations = "stations.csv"
noise = 0.05
[[layer]]
name = "cover"
top = 0
density = 2300
[[layer]]
name = "rock"
density = 2700
top = { invert = true, start = 500 }
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    x, y = np.random.default_rng(0).uniform(0, 9000, (2, 80))
    gravity = -8 - 3 * np.exp(-((x - 4500) ** 2 + (y - 4500) ** 2) / 1e7)
    pd.DataFrame({"x": x, "y": y, "elevation": 0, "gravity": gravity}).to_csv("stations.csv", index=False)
    Path("project.toml").write_text(PROJECT)


def wells(heading, values):
    table = {"well": ["A", "B", "C"], "x": [2000, 4500, 7000], "y": [2000, 4500, 6000], heading: values}
    pd.DataFrame(table).to_csv("wells.csv", index=False)
    return "wells.csv"


@pytest.mark.slow
def test_init_writes_a_project_that_runs_from_any_folder(capsys):
    words = ["init", "stations.csv", wells("Z", [-420, -720, -490]), "--densities", "2300/2700", "-o", "a b/p.toml"]
    assert main(words) == 0
    model = jg.load_project("a b/p.toml").replace({"grid.spacing": 1000}).invert().model
    assert jg.probe(model, 4500, 4500, [650, 790])[1].tolist() == [2300, 2700]
    assert main(words) == 1
    assert "exists already" in capsys.readouterr().err


def test_init_fits_a_free_air_survey_in_degrees_without_wells(random):
    lon, lat = random.uniform(0, 1, (2, 50))
    pd.DataFrame({"Lon": 179.5 + lon, "Lat": lat, "FAA": 20 * np.sin(6 * lon)}).to_csv("sea's.csv", index=False)
    project = jg.init_project("sea's.csv", output="sea.toml", elevation=0, densities=(1030, 2700))
    assert 'anomaly = "free-air"' in Path("sea.toml").read_text()
    assert project.model.grid.contains(project.stations.x, project.stations.y).all()
    assert project.describe()["unknowns"] == ["basement top"]


def test_init_makes_a_ground_for_picks_above_the_lowest_station():
    table = pd.read_csv("stations.csv")
    table.assign(elevation=0.1 * table.x).to_csv("stations.csv", index=False)
    with pytest.raises(jg.InputError, match="--positive"):
        jg.init_project("stations.csv", wells("Z", [-100, 200, 650]), "hill.toml")
    with pytest.raises(jg.InputError, match="--reduction-density"):
        jg.init_project("stations.csv", "wells.csv", "hill.toml", positive="up")
    project = jg.init_project("stations.csv", "wells.csv", "hill.toml", positive="up", reduction_density=2400)
    assert project.surveys["gravity"].reduction_density == 2400
    model = project.model
    ground = model.grid.label(model["cover"].top)
    assert ground.sel(x=4000, y=4000) == pytest.approx(-400, abs=0.01)
    assert model["basement"].top.picks.value.tolist() == [100, -200, -650]


@pytest.mark.filterwarnings("ignore:merged")  # its sidetracks
def test_patua_goes_from_its_readings_to_a_project(cases):
    published = cases / "patua/published"
    words = "--density", "2400", "--crs", "EPSG:26911", "-o", "reduced.csv"
    assert main(["reduce", str(published / "GravityData.csv"), *words]) == 0
    assert main(["init", "reduced.csv", str(published / "GraniteTop.csv"), "--positive", "up", "-o", "p.toml"]) == 0
    facts = jg.load_project("p.toml").describe()
    assert (facts["crs"], facts["stations"]["count"]) == ("EPSG:26911", 622)
    assert facts["picks"]["basement"]["max"] == pytest.approx(-pd.read_csv(published / "GraniteTop.csv").Z.min())


def test_replace_changes_a_copy_and_forward_gives_the_slab():
    project = jg.load_project("project.toml")
    lighter = project.replace({"layer.cover.density": np.float64(2200)}).replace({"layer.rock.top.start": 1000})
    np.testing.assert_allclose(project.forward().predicted, -4.1936e-5 * 400 * 500, atol=0.005)
    np.testing.assert_allclose(lighter.forward().predicted, -4.1936e-5 * 500 * 1000, atol=0.005)
    assert sorted(path.name for path in Path().iterdir()) == ["project.toml", "stations.csv"]
    assert lighter.describe()["stations"]["count"] == 80


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"gravity.nosie": 1}, "did you mean 'noise'"),
        ({"layer.salt.density": 2200}, "no table layer.salt"),
        ({"gravity.noise": -1}, "positive"),
        ({"layer.rock.top": jg.UnknownTop()}, "cannot be a UnknownTop"),
    ],
)
def test_a_wrong_change_is_refused_at_once(changes, cause):
    with pytest.raises(jg.InputError, match=cause):
        jg.load_project("project.toml").replace(changes)


@pytest.mark.slow
def test_a_script_gives_what_the_command_gives():
    assert main(["invert", "project.toml", "-o", "out"]) == 0
    result = jg.load_project("project.toml").invert()
    maps = result.to_xarray()
    xr.testing.assert_allclose(maps, xr.load_dataset("out/model.nc"), atol=0.01)
    assert pyproj.CRS.from_cf(maps[maps.rock_top.grid_mapping].attrs).to_epsg() == 32633
    jg.write_grid("top.tif", maps.rock_top)
    assert jg.read_grid("top.tif").crs == "EPSG:32633"
    pd.testing.assert_frame_equal(result.to_dataframe(), pd.read_csv("out/stations.csv").drop(columns="crs"), False)
    with pytest.raises(jg.InputError, match="overwrite an input"):
        jg.write_result(".", result)


def test_a_result_is_saved_loaded_shown_and_drawn():
    project = jg.load_project("project.toml")
    result = jg.invert(project.model, project.stations, project.gravity, noise=0.05)
    jg.write_result("saved", result)
    stored = jg.read_result("saved")
    assert Path("saved/report.html").is_file()
    np.testing.assert_array_equal(stored.model["rock"].top, result.model["rock"].top)
    np.testing.assert_allclose(stored.to_dataframe().residual, result.residual, atol=1e-9)
    xr.testing.assert_equal(stored.to_xarray(), result.to_xarray())
    assert stored.summary["noise"] == result.noise

    for one in (result, stored):
        assert "rock top" in repr(one)
        assert len(repr(one).splitlines()) <= 20
        assert all(tag in one._repr_html_() for tag in ("<table>", "image/png"))
        bands = jg.plot.contour_map(one, ax=Figure().subplots()).collections[0]
        np.testing.assert_allclose([bands.zmin, bands.zmax], np.quantile(result.model["rock"].top, [0, 1]))
        above = jg.plot.section(one, [(0, 4500), (9000, 4500)], ax=Figure().subplots()).figure.axes[1]
        assert np.isin(above.lines[1].get_ydata().round(6), result.predicted.round(6)).all()
        misfits = jg.plot.convergence(one, ax=Figure().subplots()).lines[0].get_ydata()
        np.testing.assert_allclose(misfits, [step.misfit for step in result.history])
    with pytest.raises(jg.InputError, match="no folder"):
        jg.read_result("saved/model.nc")


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"gravity.noise": None, "layer.rock.top.smoothing": 1.0}, "state the noise"),
        ({"inversion.optimizer": "slab", "gravity.robust": True}, "no robust misfit"),
        ({"inversion.max_iterations": 0}, "max_iterations"),
    ],
)
def test_describe_refuses_what_invert_refuses(changes, cause):
    project = jg.load_project("project.toml").replace(changes)
    for job in (project.describe, project.invert):
        with pytest.raises(jg.InputError, match=cause):
            job()


@pytest.mark.slow
def test_a_study_returns_a_row_for_each_run():
    table = jg.load_project("project.toml").study({"layer.cover.density": np.array([2300, 2500, -1])})
    assert table["layer.cover.density"].tolist() == [2300, 2500, -1]
    assert (table.status == "failed").tolist() == [False, False, True]
    assert "density" in table.error[2]


def test_files_are_read_and_reported_once_unless_they_change(caplog, monkeypatch):
    readings = []
    monkeypatch.setattr(memory, "load", lambda *given: readings.append(given) or schema.load(*given))
    with caplog.at_level("INFO", "jaxgeo"):
        project = jg.load_project("project.toml")
        said = list(caplog.messages)
        project.gravity[:] = 0
        result = project.invert()
    assert len(readings) == 1
    assert said
    assert all(caplog.messages.count(line) == result.record.notes["assumed"].count(line) == 1 for line in said)
    assert result.record.observed.max() < -8
    pd.read_csv("stations.csv")[:70].to_csv("stations.csv", index=False)
    assert project.describe()["stations"]["count"] == 70

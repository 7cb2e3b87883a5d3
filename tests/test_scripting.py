"""Projects and their results from Python."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxgeo as jg
from jaxgeo.cli import main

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


def test_a_script_gives_what_the_command_gives():
    assert main(["invert", "project.toml", "-o", "out"]) == 0
    result = jg.load_project("project.toml").invert()
    np.testing.assert_allclose(result.model["rock"].top, jg.read_model("out/model.nc")["rock"].top, atol=0.01)


def test_a_study_returns_a_row_for_each_run():
    table = jg.load_project("project.toml").study({"layer.cover.density": np.array([2300, 2500, -1])})
    assert table["layer.cover.density"].tolist() == [2300, 2500, -1]
    assert (table.status == "failed").tolist() == [False, False, True]
    assert "density" in table.error[2]

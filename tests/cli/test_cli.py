import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from basin import STATIONS, TRUTH, at, observe

from jaxgeo.cli import main

PROJECT = """
[grid]
region = [0, 9000, 0, 9000]
spacing = 1000
[gravity]
stations = "stations.csv"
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
    Path("picks.csv").write_text("x,y,Two-way time (ms)\n-5,0,1\n5,0,2\n-5,9,3\n5,9,4\n0,4.5,2.5\n")
    rows = "".join(f"=S{k},{1000 * (k % 4)},{2000 * (k // 4)},0,-8\n" for k in range(12))
    Path("stations.csv").write_text("station,x,y,elevation,gravity\n" + rows)
    Path("project.toml").write_text(PROJECT)


def test_help_loads_no_jax():
    script = "import sys, jaxgeo.cli\ntry: jaxgeo.cli.main(['--help'])\nfinally: print('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout.endswith("False\n")


def test_the_command_works_as_a_process_of_its_own():
    words = ["grid", "picks.csv", "-o", "out.nc", "--region", "-5/5/0/9", "--spacing", "1", "--tension", "0"]
    done = subprocess.run([sys.executable, "-m", "jaxgeo", *words], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert xr.load_dataarray("out.nc").sel(x=5, y=9) == pytest.approx(4, abs=1e-3)


def test_grid_writes_the_plane_and_prints_its_choice(capsys):
    assert main(["grid", "picks.csv", "-o", "new/out.nc", "--region", "-5/5/0/9", "--spacing", "1/0.5"]) == 0
    surface = xr.load_dataarray("new/out.nc")
    np.testing.assert_allclose(surface, (1.5 + surface.y / 4.5 + surface.x / 10), atol=1e-3)
    assert (surface.long_name, surface.units, surface.shape) == ("Two-way time", "ms", (19, 11))
    assert "Tension 0 (by cross-validation)" in capsys.readouterr().out


def test_grid_takes_every_kind_of_data_and_writes_its_tables():
    x, y = np.tile(np.arange(0.0, 21, 2), 4), np.repeat([1.0, 7, 13, 19], 11)
    pd.DataFrame({"x": x, "y": y, "depth": 50 + x + 3 * (x > 9), "line": y}).to_csv("picks.csv", index=False)
    files = {
        "faults": "fault,x,y\nF,9,-1\nF,9,21", "throws": "x,y,throw\n9,10,3", "dips": "x,y,dip,azimuth\n4,4,45,90",
        "contours": "x,y,depth\n3,0,53\n3,20,53\n15,0,68\n15,20,68", "breaks": "x,y\n17,2\n17,6",
        "min": "x,y,depth\n4,10,40", "within": "x,y\n0,0\n20,0\n20,18\n0,18",
    }  # fmt: skip
    words = ["grid", "picks.csv", "-o", "out.nc", "--region=0/20/0/20", "--spacing=0.5"]
    words += ["--max", "73", "--min", "-1e3", "--strike", "0", "--robust"]
    for name, text in files.items():
        Path(f"{name}.csv").write_text(text)
        words += [f"--{name}", f"{name}.csv"]
    assert main([*words, "--residuals", "r.csv", "--throw-table", "t.csv", "--blocks", "b.nc"]) == 0
    surface = xr.load_dataarray("out.nc")
    np.testing.assert_allclose(
        surface, (0 * surface.y + 50 + surface.x + 3 * (surface.x > 9)).where(surface.y <= 18), atol=0.05
    )
    np.testing.assert_allclose(pd.read_csv("t.csv").throw, 3, atol=0.05)
    assert pd.read_csv("r.csv").blind_error.notna().all()
    assert xr.load_dataarray("b.nc").max() == 2


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--spacing", "0"], "spacing must be a positive number"),
        (["--spacing", "1e-7"], "nodes"),
        (["--region=5/-5/0/9"], "swapped"),
        (["--region=100/110/0/9"], "no pick lies in the region"),
        (["--tension", "2"], "tension must be a number from 0 to 1"),
        (["--faults", "absent.csv"], "absent.csv: no such file"),
        (["--column", "depth"], "no column named 'depth'"),
        (["-o", "out.abc"], "end its name with"),
        (["-o", "picks.csv"], "overwrite an input"),
        (["-o", "picks.csv/out.nc"], "is a file, not a folder"),
    ],
)
def test_grid_refusals_keep_the_old_output(capsys, words, cause):
    Path("out.nc").write_text("old")
    assert main(["grid", "picks.csv", "-o", "out.nc", *words]) == 1
    assert cause in capsys.readouterr().err
    assert Path("out.nc").read_text() == "old"


def test_forward_reads_an_elevation_grid_from_a_notepad_project(capsys):
    axis = np.linspace(0, 9000, 4)
    xr.DataArray(np.full((4, 4), -500), {"y": axis, "x": axis}, name="z").to_netcdf("top.nc")
    text = PROJECT.replace("{ invert = true, start = 500 }", '{ file = "top.nc", positive = "up" }')
    Path("project.toml").write_bytes(text.replace("\n", "\r\n").encode("utf-16"))
    assert main(["forward", "project.toml", "-o", "out"]) == 0
    table = pd.read_csv("out/stations.csv")
    np.testing.assert_allclose(table.predicted, -2 * np.pi * 6.6743e-6 * 400 * 500, atol=1e-3)
    assert table.station[3] == "'=S3"
    assert "'z' is taken as positive up" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("spacing", "spacng", "[grid]: unknown key 'spacng'; did you mean 'spacing'?"),
        ("start = 500", "min_dept = 5", "layer 'rock' top: unknown key 'min_dept'; did you mean 'min_depth'?"),
        ("start = 500", "min_depth = 900, max_depth = 100", "swapped"),
        ("0, 9000, 0, 9000", "9000, 0, 0, 9000", "swapped"),
        ("2300", "2.3", "g/cm³"),
        ("[0, 9000, 0, 9000]\nspacing = 1000", "[10, 12, 50, 52]\nspacing = 0.1", "degrees"),
        ("0, 9000, 0, 9000", "500000, 509000, 0, 9000", "far from the grid"),
        ("top = 0", "top = true", "top must be a number or text or a table"),
        ("top = 0", 'top = "gone.nc"', "gone.nc: no such file"),
        ("top = 0", "top =", "line 9"),
        ('"rock"', '"<b>/"', "a name has"),
        ("[grid]", "format = 2\n[grid]", "newer jaxgeo"),
        ("[gravity]", '[gravity]\nregional = { kind = "smooth", degree = 1 }', "unknown key 'degree'"),
    ],
)
def test_project_refusals(capsys, old, new, cause):
    Path("project.toml").write_text(PROJECT.replace(old, new))
    assert main(["invert", "project.toml", "-o", "out"]) == 1
    message = capsys.readouterr().err
    assert message.startswith("error: project.toml")
    assert cause in message
    assert not Path("out").exists()


def test_results_never_replace_the_stations(capsys):
    assert main(["forward", "project.toml", "-o", "."]) == 1
    assert "overwrite an input" in capsys.readouterr().err


@pytest.mark.slow
def test_demo_recovers_its_dome_and_keeps_edits(capsys):
    assert main(["demo"]) == 0
    model, truth = xr.load_dataset("demo/results/model.nc"), xr.load_dataarray("demo/true_top.nc")
    assert np.sqrt(((model.salt_top - truth) ** 2).mean()) < 50
    assert (model.jaxgeo_model_format, float(model.salt_density.mean())) == (1, 2170)
    table = pd.read_csv("demo/results/stations.csv")
    np.testing.assert_allclose(table.predicted + table.regional + table.residual, table.observed, atol=1e-8)
    assert json.loads(Path("demo/results/summary.json").read_text("utf-8"))["converged"]
    assert Path("demo/results/report.html").read_text("utf-8").count("data:image/png") == 5
    assert Path("demo/results/section.png").read_bytes().startswith(b"\x89PNG")

    project = Path("demo/project.toml")
    project.write_text(project.read_text() + "[inversion]\nmax_iterations = 1\n")
    assert main(["demo"]) == 0
    assert "did not converge" in capsys.readouterr().err
    assert "did not converge" in Path("demo/results/report.html").read_text("utf-8")


@pytest.mark.slow
def test_a_project_with_every_kind_of_unknown_and_regional(capsys):
    table, short = pd.DataFrame({"x": STATIONS.x, "y": STATIONS.y, "elevation": 1}), np.c_[STATIONS.x, STATIONS.y][::23]
    table.assign(Survey=np.where(table.x > 9000, "A", "b"), gravity=observe() + 3 * (table.x > 9000)).to_csv(
        "stations.csv"
    )
    pd.DataFrame({"x": short[:, 0], "y": short[:, 1], "depth": at(TRUTH, short)}).to_csv("wells.csv")
    Path("ring.csv").write_text("x,y\n2000,2000\n9000,2000\n9000,9000\n")
    Path("project.toml").write_text("""
        [grid]
        region = [0, 23000, 0, 19000]
        spacing = 1000
        [gravity]
        stations = "stations.csv"
        noise = 0.05
        robust = true
        regional = [{ kind = "levels" }, { kind = "polynomial", degree = 1 }]
        [[layer]]
        name = "cover"
        top = 0
        density = { invert = true, start = 2350, min = 2000, max = { depth = [0], value = [2600] } }
        [[layer]]
        name = "rock"
        density = 2700
        top = { invert = true, picks = "wells.csv", start = { predict = "polynomial" } }
        [[body]]
        name = "sill"
        top = { invert = true, start = 500, within = "ring.csv", min_thickness = 1, stage = 2 }
        base = 501
        density = 2900
    """)
    assert main(["invert", "project.toml", "-o", "out"]) == 0
    summary = json.loads(Path("out/summary.json").read_text("utf-8"))
    assert [(found["name"], found["part"]) for found in summary["unknowns"]] == [
        ("rock", "top"),
        ("sill", "top"),
        ("cover", "density"),
    ]
    assert summary["unknowns"][2]["min"] == pytest.approx(2300, abs=20)
    assert np.std(xr.load_dataset("out/model.nc").rock_top - TRUTH) < 60
    assert "blind_error" in capsys.readouterr().out
    assert "outlier" in pd.read_csv("out/stations.csv")


def test_forward_with_a_body_a_crossing_rule_and_an_exponential_law():
    text = PROJECT.replace("2300", "{ surface = 2000, limit = 2500, length = 1000, scale = 1.08 }")
    body = '[[body]]\nname = "sill"\ntop = 600\nbase = 700\ndensity = 3000\n'
    Path("project.toml").write_text('crossing = "onlap"\n' + text + body)
    assert main(["forward", "project.toml", "-o", "out", "--layers", "--gradient"]) == 0
    table, slab = pd.read_csv("out/stations.csv"), 2 * np.pi * 6.6743e-6
    np.testing.assert_allclose(table.cover_field, slab * 540 * 1000 * np.expm1(-0.5), atol=1e-3)
    np.testing.assert_allclose(table.sill_field, slab * 300 * 100, atol=1e-3)
    np.testing.assert_allclose(table.predicted, table.cover_field + table.sill_field, atol=1e-3)
    np.testing.assert_allclose(table.gradient, 0, atol=0.01)

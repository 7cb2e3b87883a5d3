"""Grids, points and faults in other programs' formats."""

import contextlib
import json
import struct
import warnings
from pathlib import Path

import numpy as np
import openpyxl
import pytest
import rasterio
import shapefile

import jaxgeo as jg
from jaxgeo.cli import main
from jaxgeo.io.contents import describe, kind_of
from jaxgeo.io.grids import FORMATS, WRITABLE

GRID, TURNED = (jg.Grid((458_000, 458_100, 5_930_000, 5_930_075), 25, rotation=angle) for angle in (0, -22))
VALUES = np.where(np.arange(20) == 7, np.nan, -1234.5 + 3.25 * np.arange(20)).reshape(4, 5)
LINES = [[[1000.5, 0], [1001, 7]], [[5, 5], [6, 5], [6, 6], [5, 5]]]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def saved(text, name="file.dat"):
    Path(name).write_text(text)
    return Path(name)


@pytest.mark.parametrize("name", WRITABLE)
def test_every_writer_is_read_back_by_content_here_and_by_gdal(name):
    jg.write_grid("grid.dat", GRID.label(VALUES, "top, \n@@ #1"), name)
    again = jg.read_grid("grid.dat")
    assert jg.Grid.like(again) == GRID
    np.testing.assert_array_equal(again, VALUES)
    if name not in ("irap", "irap-binary", "cps3", "xyz"):
        with (
            rasterio.Env(ZMAP_PIXEL_IS_POINT="TRUE"),
            rasterio.open(Path("grid.dat").rename("grid.nc" if name == "netcdf" else "g")) as file,
        ):
            np.testing.assert_array_equal(file.read(1, masked=True).astype(float).filled(np.nan)[::-1], VALUES)
            assert file.xy(3, 0) == (GRID.x0, GRID.y0)


@pytest.mark.parametrize("name", WRITABLE)
def test_rotation_and_coordinate_system_survive_or_are_reported(name):
    data, holds = TURNED.label(VALUES, crs="EPSG:23031"), FORMATS[name].holds
    if "rotation" not in holds:
        with pytest.raises(jg.InputError, match="cannot hold a rotated grid"):
            jg.write_grid("grid", data, name)
        data = GRID.label(VALUES, crs="EPSG:23031")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        jg.write_grid("grid", data, name)
    again = jg.read_grid("grid")
    np.testing.assert_allclose(jg.Grid.like(again).nodes(), jg.Grid.like(data).nodes(), atol=1e-3, rtol=0)
    np.testing.assert_array_equal(again, VALUES)
    assert (again.attrs.get("crs") == "EPSG:23031") != any("coordinate system" in str(w.message) for w in caught)


@pytest.mark.parametrize("name", ["netcdf", "esri", "geotiff"])
def test_pixel_registration_survives(name):
    jg.write_grid("grid", GRID.label(VALUES, registration="pixel"), name)
    assert (jg.read_grid("grid").registration, jg.Grid.like(jg.read_grid("grid"))) == ("pixel", GRID)


@pytest.mark.parametrize("sense", [1, -1, 2, -2, 3, -3, 4, -4])
def test_gxf_starts_from_the_corner_that_its_sense_names(sense):
    sizes = "#POINTS\n3\n#ROWS\n2" if sense in (1, -2, 3, -4) else "#POINTS\n2\n#ROWS\n3"
    found = jg.read_grid(saved(f"{sizes}\n#SENSE\n{sense}\n#TRANSFORM\n2, 10\n#GRID\n0 1 2\n3 4 5\n")).values
    assert found.shape == (2, 3)
    assert found[[(0, 0), (-1, 0), (-1, -1), (0, -1)][abs(sense) - 1]] == 10


def test_gridding_onto_a_rotated_grid_and_resampling_from_it(random):
    x, y = TURNED.to_map(*random.uniform([458_000, 5_930_000], [458_100, 5_930_075], (6, 2)).T)
    np.savetxt("picks.csv", np.c_[x, y, x - 2 * y + 11.4e6], header="x y depth", comments="")
    jg.write_grid("like.irap", TURNED.label(VALUES))
    saved(f"x,y,dip,azimuth\n{x[0]},{y[0]},{np.degrees(np.arctan(5**0.5))},{np.degrees(np.arctan2(1, -2))}", "dips.csv")
    assert (
        main(["grid", "picks.csv", "--like", "like.irap", "--dips", "dips.csv", "-o", "out.gri", "--plot", "a.png"])
        == 0
    )
    assert main(["convert", "out.gri", "out.zmap", "--spacing", "5"]) == 0
    for name, worst in (("out.gri", 0.05), ("out.zmap", 45)):  # for half a cell beyond its border it is level
        east, north = jg.Grid.like(found := jg.read_grid(name)).nodes()
        assert np.nanmedian(np.abs(found - (east - 2 * north + 11.4e6))) < 0.05
        assert np.nanmax(np.abs(found - (east - 2 * north + 11.4e6))) < worst
    cropped = jg.Grid.like(TURNED.label(VALUES)[1:, 2:])
    np.testing.assert_allclose(cropped.nodes(), np.array(TURNED.nodes())[:, 1:, 2:], rtol=1e-14)


@pytest.mark.parametrize(
    "content",
    [
        b"DSAA\n100000 100000\n0 1\n0 1\n0 1\n1 2 3 4",
        b"DSRB\4\0\0\0\2\0\0\0GRIDH\0\0\0" + struct.pack("<2i8d", 10**9, 10**9, 0, 0, 1, 1, 0, 0, 0, 0),
        b"ncols 4000\nnrows 4000\nxllcorner 0\nyllcorner 0\ncellsize 1\n1 2 3",
    ],
)
def test_a_header_that_claims_too_much_is_refused(content):
    Path("big").write_bytes(content)
    with pytest.raises(jg.InputError, match=r"big.*(claims|cut short)"):
        jg.read_grid("big")


EXPORTS = {
    "petrel": 'VERSION 2\nBEGIN HEADER\nX\nY\nZ\nSurface\nEND HEADER\n1 2 -3 "Top A"\n4 5 -6 "Top A"\n7 8 -9 "B"\n',
    "fixed columns": "Well 1\n Surface  X  Y  Z\n -------- -- -- --\n Top A    1  2  -3\n\nW 2\n"
    " Surface  X  Y  Z\n -------- -- -- --\n"
    " B        7  8  -9\n Top A    4  5  -6\n",
    "rms points": "String Surface\nInt N\n1 2 -3 A UNDEF\n4 5 -6 A 2\n7 8 -9 B 1\n",
    "charisma": "INLINE : 9 XLINE : 9 1 2 -3\nINLINE : 9 XLINE : 10 4 5 -6\n",
    "opendtect": "# 1: Inline\n# 2: Crossline\n# 3: X\n# 4: Y\n# 5: Z\n# - - -\n9\t9\t1\t2\t-3\n9\t10\t4\t5\t-6\n",
}
FAULTS = {
    "openworks polygons": "! note\nNew Mapping Polygon Set\nMapping Polygon A 1\n"
    "0 TIME 3 FAULT\n5 5 1.0E30\n6 5 9\n6 6 9\n",
    "zmap points": "@P, DATA, 80, 1\nX, 1, 1, 1\nY, 2, 2, 1\nSEG, 3, 35, 1\n@\n5 5 1\n6 5 1\n6 6 1\n5 5 1\n",
}


@pytest.mark.parametrize("name", EXPORTS)
def test_exports_of_points_give_their_picks(name):
    picks = jg.read_picks(saved(EXPORTS[name]), horizon=None if name in ("charisma", "opendtect") else "a")
    assert kind_of(Path("file.dat")) == ("points", name)
    assert np.c_[picks.x, picks.y, picks.value].tolist() == [[1, 2, -3], [4, 5, -6]]


def test_horizons_and_columns_are_chosen_and_petrels_null_is_never_data():
    with pytest.raises(jg.InputError, match="several horizons; choose one of 'Top A', 'B'"):
        jg.read_picks(saved(EXPORTS["petrel"]))
    with pytest.warns(jg.DataWarning, match="line 11"):
        assert (
            len(jg.read_picks(saved(EXPORTS["petrel"] + '9 9 -999 "Top A"\n9 1 -2000 "Top A"'), horizon="TOP a")) == 3
        )
    book = openpyxl.Workbook()
    for row in (["Wells, 2024"], [], ["a", "b", "c"], [1, 2, 3.5], [4, 5, 6]):
        book.active.append(row)
    book.save("wells.xlsx")
    picks = jg.read_picks("wells.xlsx", "a", xy=("3", "B"))
    assert (picks.x.tolist(), picks.y.tolist(), picks.value.tolist()) == ([3.5, 6], [2, 5], [1, 4])


@pytest.mark.parametrize("suffix", ["csv", "geojson", "bln", "pol"])
def test_faults_go_through_each_format_from_a_shapefile(suffix):
    with shapefile.Writer("faults") as file:
        file.field("name")
        file.line(LINES)
        file.record("F")
    assert main(["convert", "faults.shp", f"out.{suffix}"]) == 0
    assert [line.tolist() for line in jg.read_faults(Path(f"out.{suffix}").rename("out.txt")).lines] == LINES


@pytest.mark.parametrize("name", FAULTS)
def test_exports_of_polygons_give_their_ring(name):
    assert [line.tolist() for line in jg.read_faults(saved(FAULTS[name])).lines] == LINES[1:]


def test_sticks_are_stitched_in_their_order_along_strike():
    rows = [
        f"INLINE- 1 1 {z} {y} {z} Main fault {k}" for k, y in enumerate((0, 20, 10)) for z in np.linspace(0, 9, 2 + k)
    ]
    (mesh,) = jg.read_meshes(saved("\n".join(rows)))
    corners = mesh.vertices[mesh.triangles]
    area = np.linalg.norm(np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]), axis=1).sum() / 2
    assert (mesh.name, area) == ("Main fault", pytest.approx(20 * 9 * 2**0.5))


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", [*WRITABLE[2:], *EXPORTS, *FAULTS, "tsurf"])
def test_damaged_files_are_read_or_refused_but_never_crash(name, random):
    path = Path("file.ts")
    if name in WRITABLE:
        jg.write_grid(path, GRID.label(VALUES), name)
    elif name == "tsurf":
        jg.write_meshes(path, jg.Mesh(np.eye(3), [[0, 1, 2]]))
    else:
        path.write_text((EXPORTS | FAULTS)[name])
    whole, refused = path.read_bytes(), 0
    for trial in range(60):
        data = bytearray(whole[: random.integers(len(whole))] if trial % 3 == 0 else whole)
        for place in random.integers(len(whole), size=trial % 3 * 2):
            data[place : place + 1] = random.choice([b"", b"9", b" ", b"\n", b"-", b"e", b"\xff", b"\x7f"])
        path.write_bytes(data)
        refused += 1
        with contextlib.suppress(jg.InputError):
            json.dumps(describe(path, kind_of(path)[0]))
            refused -= 1
    assert refused > 5


def test_the_samples_from_other_programs(cases, capsys):
    folder = cases.parent / "formats"
    for name, expected in json.loads((folder / "expected.json").read_text()).items():
        assert main(["info", str(folder / name), "--json"]) == 0
        found, keys = json.loads(capsys.readouterr().out), expected.keys() - {"z_sw", "z_nw"}
        assert {key: found[key] for key in keys} == pytest.approx(
            {key: expected[key] for key in keys}, rel=1e-7, abs=1e-3
        )
    for path in (
        path
        for path in folder.glob("*/*")
        if path.suffix not in (".shx", ".dbf", ".prj", ".cpg")
        and path.stem != "SOURCE"
        and path.parent.name != "surveys"
    ):
        assert main(["info", str(path)]) == 0, path
    volve = describe(folder / "fault_polygons/2014_Volve_Hugin_Top.dat", "faults")
    assert (volve["faults"], volve["rings"]) == (78, 78)


def test_a_model_stored_in_format_1_opens_whole_and_serves_a_project():
    model, (x, y) = (
        jg.read_model(Path(__file__).parents[1] / "data/model_format_1.nc"),
        np.meshgrid([0, 1e3, 2e3, 3e3], [0, 1e3, 2e3]),
    )
    layers = [
        jg.Layer("cover", 0, jg.DepthLaw([0, 1000], [2000, 2400])),
        jg.Layer("rock", 500 + x / 10, 2700 - y / 100),
    ]
    written = jg.Model(model.grid, layers, "empty", bodies=[jg.Body("sill", np.where(x > 0, 200, np.nan), 300, 2900)])
    points = x[..., None], y[..., None], np.arange(50, 1200, 100)
    np.testing.assert_array_equal(jg.probe(model, *points), jg.probe(written, *points))
    assert model.outside == "empty"

    jg.write_model("model.nc", model)
    saved("station,x,y,elevation\n<b>,1500,900,1\n", "stations.csv")
    saved(
        'model = "model.nc"\n[gravity]\nstations = "stations.csv"\nmethod = "direct"\n'
        '[[body]]\nname = "sill"\ndensity = 2500',
        "p.toml",
    )
    assert main(["forward", "p.toml", "-o", "out"]) == 0
    expected = jg.forward(written.replace("sill", density=2500), jg.Stations([1500], [900], 1), method="direct")[0]
    assert float(Path("out/stations.csv").read_text().split(",")[-1]) == pytest.approx(expected)

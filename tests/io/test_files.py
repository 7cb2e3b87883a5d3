import contextlib

import numpy as np
import pytest
import xarray as xr

import jaxgeo as jg
from jaxgeo._atomic import replacing
from jaxgeo.io.grids import read_grid
from jaxgeo.io.points import read_depths
from jaxgeo.io.stations import read_stations
from jaxgeo.io.tables import write_table

CLEAN = "x,y,depth\n1500.5,20,300.25\n2500,40.5,-7\n"


@pytest.fixture
def save(tmp_path):
    def write(text, encoding="utf-8"):
        (tmp_path / "in.csv").write_bytes(text.encode(encoding))
        return tmp_path / "in.csv"

    return write


def rows(picks):
    return np.c_[picks.x, picks.y, picks.value].tolist()


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (CLEAN, "utf-8-sig"),
        (CLEAN.replace("\n", "\r\n").upper(), "utf-16"),
        (CLEAN.replace(",", "\t"), "utf-16-le"),
        (CLEAN.replace(",", ";").replace(".", ","), "utf-8"),
        (CLEAN.replace(",", "   ").replace(".", ","), "utf-8"),
        ("Кровля пласта, 2024\n\n" + CLEAN + "\n,,\n", "cp1251"),
        ("sep=;\nDepth (m);Northing;Easting\n300,25;20;1.500,5\n-7;40,5;2.500\n", "cp1252"),
        ('well,x,y,depth\n"Å, 1","1,500.5",20,300.25\n# a remark\nB,"2,500",40.5,−7\n', "utf-8"),
        ("# x y depth\n  1500.5 20 300.25\n  2500 40.5 -7", "utf-8"),
        ("x,y,depth\nm,m,m\n1500.5,20,300.25\n2500,40.5,-7\n", "utf-8"),
        ("1500.5 20 300.25\n2500 40.5 -7\n", "utf-8"),
    ],
)
def test_tables_read_the_same_however_saved(save, text, encoding):
    assert rows(jg.read_picks(save(text, encoding))) == [[1500.5, 20, 300.25], [2500, 40.5, -7]]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "no rows of numbers"),
        ("well,x,y\nA,1.5,\nB,2.5,\n", "at least two, for x and y"),
        ("x,y,depth\n1,2,\n3,4,\n", "nothing under 'depth'"),
        ("title\nx,y,z\n1,2,oops\n3,4,5\n", "line 3: z 'oops' is not a number"),
        (CLEAN + "\n1,2,inf\n", "line 5: depth 'inf' is not finite"),
        (CLEAN + "#DIV/0!,2,3\n", "line 4: x '#DIV/0!'"),
        (CLEAN + "1,2,3,4\n", "line 4: more than 3 fields"),
        ('x,y,z\n"1,500",2,3\n', "decimal comma or thousands"),
        ("a,b,c\n1,2,3\n", "no column named 'x'"),
        ("x,y,X\n1,2,3\n", "two columns are named 'x'"),
        ("x,y\n1,2\n", "no column of values"),
        ("x,y,z,std\n1,2,3,-1\n", "line 2: std '-1' is negative"),
        ("x,y,z\n1,2,\0\0\x01\n", "not a text file"),
    ],
)
def test_bad_tables_name_the_cause(save, text, cause):
    with pytest.raises(jg.InputError, match=cause):
        jg.read_picks(save(text))


@pytest.mark.parametrize("row", ["1,2,", "1,2,NaN", "1,2,-999.25", "1,2,1e30", "Total,60.5,293.25", "#1,2,3"])
def test_rows_that_are_no_data_are_left_out_with_a_warning(save, row):
    with pytest.warns(jg.DataWarning, match="1 row .* line 4"):
        assert len(jg.read_picks(save(f"{CLEAN}{row}\n"))) == 2


def test_a_null_code_among_like_values_is_data(save):
    assert len(jg.read_picks(save("x,y,z\n0,0,-1200\n1,0,-999\n0,1,-800\n"))) == 3


@pytest.mark.filterwarnings("ignore::jaxgeo.DataWarning")
def test_damaged_tables_read_or_are_refused(save, random):
    text, readable = 'well,x,y,depth (m)\n"A 1",1.5,2,3\nA 1,4,5e1,6\nB,7,8,9\nB,1,1,1\n', 0
    for _ in range(250):
        letters = list(text[: random.integers(10, len(text) + 20)])
        for place in random.integers(len(letters), size=3):
            letters[place] = random.choice(list(',;"\n\t #.-e(9x') + [""])  # noqa: RUF005
        for reader in (jg.read_picks, jg.read_faults):
            with contextlib.suppress(jg.InputError):
                readable += len(reader(save("".join(letters)))) > 0
    assert 20 < readable < 450


def test_units_and_signs_in_a_model(save):
    assert rows(read_depths(save("x_km,y [km],Elevation (ft)\n1,2,-100\n"))) == [[1000, 2000, 30.48]]
    assert rows(read_depths(save("x,y,z\n1,2,-100\n"), "up")) == [[1, 2, 100]]
    with pytest.raises(jg.InputError, match="could be depths below sea level or heights above it"):
        read_depths(save("x,y,tvdss\n1,2,-100\n"))
    data = read_stations(save("x,y,depth,gravity (µGal),std\n1,2,30,4000,20\n"), elevation="depth")
    assert (data.stations.elevation[0], data.gravity[0], data.noise[0]) == (-30, 4, 0.02)


@pytest.mark.parametrize(
    "text",
    [
        "fault,x,y\nA,0,0\na,1,1\nB,5,5\n,6,7\n",
        "x,y\n0,0\n1,1\n\n5,5\n6,7\n",
        "> one\n0 0\n1 1\n> two\n5 5\n6 7\n",
        "0 0 1\n1 1 1\n5 5 2\n6 7 2\n",
    ],
)
def test_ways_to_separate_faults(save, text):
    assert [line.tolist() for line in jg.read_faults(save(text)).lines] == [[[0, 0], [1, 1]], [[5, 5], [6, 7]]]


def test_polygons_are_closed_and_blocks_marked(save):
    faults = jg.read_faults(save("polygon,x,y,kind\n1,0,0,\n1,1,0,\n1,1,1,\n2,5,5,Block\n2,6,5,\n2,6,6,\n"))
    assert [len(line) for line in faults.lines] == [4, 4]
    assert faults.blocks == {1}


def test_netcdf_axes_are_put_in_order(tmp_path):
    coordinates = {"easting": ("easting", [1.0, 2, 3], {"units": "km"}), "northing": [20.0, 10]}
    xr.DataArray([[1, 2], [3, 4], [5, 6]], coordinates, ("easting", "northing"), "top").to_netcdf(tmp_path / "a.nc")
    grid = read_grid(tmp_path / "a.nc")
    assert (grid.x.values.tolist(), grid.values.tolist()) == ([1000, 2000, 3000], [[2, 4, 6], [1, 3, 5]])
    (tmp_path / "b.nc").write_bytes((tmp_path / "a.nc").read_bytes()[:900])
    with pytest.raises(jg.InputError, match=r"b\.nc cannot be read as netcdf"):
        read_grid(tmp_path / "b.nc")


def test_text_does_not_become_a_formula(tmp_path):
    write_table(tmp_path / "a.csv", {"=name": np.array(["=1+1", "a,b"]), "x": np.array([-1.0, 2])})
    assert (tmp_path / "a.csv").read_text() == "'=name,x\n'=1+1,-1\n\"a,b\",2\n"


def test_a_failed_write_changes_nothing(tmp_path):
    (tmp_path / "a").write_text("old")
    with pytest.raises(OSError, match="full"), replacing(tmp_path / "a", tmp_path / "b") as (first, _):
        first.write_text("new")
        raise OSError("full")
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"a": "old"}


@pytest.mark.parametrize("separator", ["\t", ", ", "; ", " | "])
def test_a_number_in_a_name_does_not_make_space_the_separator(tmp_path, separator):
    rows = [("well", "x", "y", "depth"), ("Well 2", "10.5", "20", "30"), ("F 15 A", "11", "21", "31.5")]
    (tmp_path / "wells.txt").write_text("\n".join(separator.join(row) for row in rows))
    picks = jg.read_picks(tmp_path / "wells.txt")
    assert (picks.x.tolist(), picks.value.tolist()) == ([10.5, 11], [30, 31.5])

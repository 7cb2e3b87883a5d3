"""Tables as people really have them give the same numbers as a clean one, or a refusal that says what decides."""

import contextlib
import gzip
import io
import os
import re
import threading
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

import jaxgeo as jg
from jaxgeo.errors import recording
from jaxgeo.io.contents import describe, kind_of
from jaxgeo.io.lines import read_lines
from jaxgeo.io.points import read_depths
from jaxgeo.io.stations import read_stations
from jaxgeo.io.structure import read_throws

WELLS = np.random.default_rng(7).uniform([612_000, 5_802_000, 1_400], [618_000, 5_809_000, 1_900], (9, 3)).round(1)
COMMAS = "{x},{y},{z}"
SPACES = "{x} {y} {z}"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def saved(text, name="file.txt"):
    Path(name).write_text(text, "utf-8")
    return Path(name)


def wells(header, *rows, foot=""):
    """The wells under this header, written by each of the row formats in turn."""
    lines = [
        rows[k % len(rows)].format(x=x, y=y, z=z, md=z + 90, ft=z / 0.3048, lon=x / 1e5, lat=y / 1e5, n=201 + k)
        for k, (x, y, z) in enumerate(WELLS)
    ]
    return saved("\n".join([header] * bool(header) + lines) + "\n" + foot)


def assert_wells(picks):
    np.testing.assert_allclose(np.c_[picks.x, picks.y, picks.value], WELLS, rtol=1e-9)


@pytest.mark.parametrize(
    ("header", "rows"),
    [
        ("POINT_X,POINT_Y,POINT_Z", [COMMAS]),
        ("UTM Easting,UTM Northing,Top Depth", [COMMAS]),
        ("Y_UTMN,X_UTME,Z_TVDSS", ["{y},{x},{z}"]),
        ("Easting (mE),Northing (mN),Depth (m TVDSS)", [COMMAS]),
        ("Longitude,Latitude,E,N,Depth", ["{lon},{lat}," + COMMAS]),
        ("X,Y,Easting,Northing,Depth", ["{lon},{lat}," + COMMAS]),
        ("Inline,X-line,CDP_X,CDP_Y,Top Salt", ["{n},{n}," + COMMAS]),
        ("x,y,Depth (MD),Depth (TVDSS)", ["{x},{y},{md},{z}"]),
        ("x,y,Elevation,MD,Z", ["{x},{y},25,{md},{z}"]),
        ("x,y,Net SS,Depth", ["{x},{y},12,{z}"]),
        ("x,y,TVD,TVD_SS", ["{x},{y},{md},{z}"]),
        ("x,y,Water depth,Top Salt", ["{x},{y},80,{z}"]),
        ("x,y,Depth (ft),Depth (m)", ["{x},{y},{ft},{z}"]),
        ("x,y,Depth_ftss", ["{x},{y},{ft}"]),
        ("x,y,Depth (ft) TVDSS", ["{x},{y},{ft}"]),
        ('x,y,"Depth\n[feet]"', ["{x},{y},{ft}"]),
        ("# X and Y in metres, depths in feet\nx,y,depth", ["{x},{y},{ft}"]),
        ("# Converted from depths in feet\n# KB: 82 ft\nx,y,depth", [COMMAS]),
        ("x,y,depth,unit", ["{x},{y},{ft},ft"]),
        ("Well X Y Depth\nm m ft", ["A {x} {y} {ft}"]),
        ("# Field: 1 y\n# Field: 2 x\n# Field: 3 z feet", ["{y} {x} {ft}"]),
        ("# The easting and northing are those of the well head\n# Columns: y x depth", ["{y} {x} {z}"]),
        ("Well Name X (m) Y (m) Top Depth Zone", ["{n} " + SPACES + " 4"]),
        ("Well X Y Depth", ["A " + SPACES, "Long Tom 2 " + SPACES]),
        ("X         Y          MD      TVDSS   N", ["{x}  {y}  {md:6.1f}  {z}  7", "{x}  {y}          {z}  7"]),
        ("x y z\n--- --- ---", [SPACES]),
        ("x\t\ty\t\tz", ["{x}\t{y}\t{z}"]),
        ("x y z", ["{x:,} {y:,} {z:,}"]),
        ("x,y,z", [COMMAS, COMMAS + ",,ask again"]),
        ("Top of the salt", [SPACES]),
        ("", ["{n} " + SPACES]),
        ("", ["{lon} {lat} " + SPACES]),
        ("", ["A " + SPACES, "B 2 " + SPACES]),
        ("", [COMMAS + ",checked", *[COMMAS] * 8]),
    ],
)
def test_the_right_columns_are_found_in_their_units(header, rows):
    assert_wells(read_depths(wells(header, *rows), "down"))


@pytest.mark.parametrize(
    ("header", "rows", "cause"),
    [
        ("x,y,MD", [COMMAS], "no vertical depth.*--column"),
        ("x,y,KB,Water depth,Top Salt", ["{x},{y},25,80,{z}"], "'Top Salt' may count from 'KB'.*--datum"),
        ("x,y,Top depth,Base depth", ["{x},{y},{z},{md}"], "'Top depth', 'Base depth'.*--column"),
        ("Head X,Head Y,Toe X,Toe Y,z", ["{x},{y},{y},{x},{z}"], "'Head X', 'Toe X'.*--xy"),
        ("x,y,z,Marker", [COMMAS + ",A", COMMAS + ",B"], "several horizons.*--horizon"),
        ("", ["{x} {y} 880 {n} {z}"], "column 3.*--column"),
        ("x,y,z,Top", [COMMAS + ",A", COMMAS + ",B"], "several horizons.*--horizon"),
        ("", ["{z} {x} {y}"], "--xy"),
        ("", ["{x:,},{y:,},{z:,}"], "thousands"),
        ("x y Hugin Sand", [SPACES], "header has 4 words over 3 columns"),
        ("x y md tvdss n", ["{x} {y} {md} {z} 7", "{x} {y} {md} {z} 7", "{x} {y} {z} 7"], "line 4: 4 fields where 5"),
        ("name,x,y,z", ['"A,' + COMMAS, *["B," + COMMAS] * 8], "line 2: a quotation mark"),
    ],
)
def test_an_ambiguous_table_is_refused_with_what_decides(header, rows, cause):
    with pytest.raises(jg.InputError, match=cause):
        jg.read_picks(wells(header, *rows))


def test_any_heading_can_be_chosen_as_it_is_written():
    path = wells("P (m),Q (m),md_m,md_ft", "{x},{y},{z},{ft}")
    assert_wells(jg.read_picks(path, "md_m", xy=["P (m)", "q"]))
    assert_wells(read_depths(path, "down", "MD_FT", xy=["1", "2"], datum=0))


@pytest.mark.parametrize(
    "foot",
    [
        "615000,5805000,-9999.99",
        "615000,5805000,-32768",
        "615000,5805000,*",
        "615000,5805000,-7\n# Null value: -7",
        "-999,-999,1500",
        "Avg,5805000,1600\nStd Dev,2000,100",
        ",".join(map(str, WELLS.mean(axis=0).round(1))),
        ",".join(map(str, WELLS.sum(axis=0))),
        "Source: the operator",
    ],
)
def test_rows_that_are_not_data_are_named_and_left_out(foot):
    with pytest.warns(jg.DataWarning, match="line 11"):
        assert_wells(jg.read_picks(wells("x,y,z", COMMAS, foot=foot)))


@pytest.mark.parametrize("foot", ["0,0,1500", "615000,5805000,0"])
def test_a_row_unlike_all_the_others_is_named_but_kept(foot):
    with pytest.warns(jg.DataWarning, match="line 11: .* far from the rest"):
        assert len(jg.read_picks(wells("x,y,z", COMMAS, foot=foot))) == 10


def test_zones_that_may_be_horizons_are_pointed_out():
    path = wells("x,y,z,Zone", COMMAS + ",Upper", COMMAS + ",Lower")
    with pytest.warns(jg.DataWarning, match="'Zone' may name horizons"):
        assert_wells(jg.read_picks(path))
    np.testing.assert_array_equal(jg.read_picks(path, horizon="lower").value, WELLS[1::2, 2])


def test_what_was_taken_and_dropped_is_reported():
    with recording() as notes:
        read_depths(wells("E,N,Depth (ft)", "{x},{y},{ft}", foot="E,N,Depth (ft)\n999,999,999"))
    for fact in ("9 points", "x from 'E'", "'Depth (ft)' in ft", "positive down", "1 row of 999", "1 repeat"):
        assert fact in " ".join(notes.remarks)


def test_points_that_end_in_999_are_no_fault():
    assert kind_of(wells("", SPACES, foot="999.0 999.0 999.0")) == ("points", "table")
    assert_wells(jg.read_picks("file.txt"))


def random_dialect(random, values):
    """The values as text in a random dialect, and its encoding."""
    separator = random.choice([",", ";", "\t", "|", " ", "   "])
    decimal = "." if separator == "," else random.choice([".", ","])
    spaced = separator.isspace() and separator != "\t"
    thousands = random.choice(["", "", "'", {".": ",", ",": "."}[decimal], " " * (not spaced)])
    in_feet = random.random() < 0.3

    def number(value, digits=1):
        text = f"{value:_.{digits}f}".replace(".", decimal).replace("_", thousands)
        return f'"{text}"' if separator in text else text

    x, y = [("X", "Y"), ("Easting", "Northing"), ("UTM_E", "UTM_N"), ("POINT_X", "POINT_Y")][random.integers(4)]
    depth = random.choice(["Depth", "TVDSS", "Z"]) + in_feet * random.choice(["_ft", " (ft)", " [feet]"])
    columns = {
        x: [number(value) for value in values[:, 0]],
        y: [number(value) for value in values[:, 1]],
        depth: [number(value / 0.3048 if in_feet else value, 4) for value in values[:, 2]],
    }
    others = {
        "Well": [f"Å-{k}/{k % 3}" for k in range(len(values))],
        "MD": [number(value + 55) for value in values[:, 2]],
        "Inline": [str(100 + k) for k in range(len(values))],
        "Date": ["01.02.2024"] * len(values),
    }
    columns |= {name: cells for name, cells in others.items() if random.random() < 0.5}
    order = random.permutation(list(columns))
    lines = [separator.join(row) for row in zip(*([name, *columns[name]] for name in order), strict=True)]
    for extra in ("", "# checked in the spring"):
        if random.random() < 0.3:
            lines.insert(random.integers(1, len(lines)), extra)
    title = random.choice(["", "Well tops, 2024\n\n", "# x and y are those of the pick\n"])
    text = title + "\n".join(lines) + "\n" * random.integers(3)
    return text.replace("\n", random.choice(["\n", "\r\n"])), random.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"])


@pytest.mark.filterwarnings("ignore:.*far from the rest")
def test_a_table_written_in_a_random_dialect_reads_back(random):
    for _ in range(150):
        values = random.uniform([4e5, 6e6, 500], [4.1e5, 6.01e6, 4000], (random.integers(1, 12), 3)).round(1)
        text, encoding = random_dialect(random, values)
        Path("file.txt").write_bytes(text.encode(encoding))
        picks = read_depths("file.txt", "down")
        np.testing.assert_allclose(np.c_[picks.x, picks.y, picks.value], values, atol=1e-3, rtol=0, err_msg=text)


@pytest.mark.filterwarnings("ignore::jaxgeo.DataWarning")
def test_any_damage_to_a_table_ends_in_a_result_or_a_refusal(random):
    pieces = [*',;"\n\t #.-e(9x*>/[', "", "\n\n", "999", "1e999", "nan", "Total", "  "]
    outcomes = {"read": 0, "refused": 0}
    for _ in range(120):
        text = random_dialect(random, WELLS[: random.integers(1, 8)])[0]
        letters = list(text[random.integers(2) * text.find("\n") :][: random.integers(5, 2 * len(text))])
        for place in random.integers(len(letters), size=random.integers(1, 9)):
            letters[place] = random.choice(pieces)
        path = saved("".join(letters))
        for reader in (jg.read_picks, jg.read_faults, kind_of, lambda path: read_stations(path, False, "up")):
            outcome = "refused"
            with contextlib.suppress(jg.InputError):
                reader(path)
                outcome = "read"
            outcomes[outcome] += 1
    assert min(outcomes.values()) > 50


def workbook(sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    return book


def test_a_workbook_gives_the_visible_sheet_that_is_asked_for():
    header = ["X", "Y", "Depth"]
    as_text = [[str(cell) for cell in row] for row in WELLS]
    book = workbook({"Old": [header, *(WELLS + 9).tolist()], "Notes": [["rev", 1, 2]], "Top Salt": [header, *as_text]})
    book["Old"].sheet_state = "hidden"
    book["Top Salt"]["D3"] = 17
    book.save("one.xlsx")
    assert_wells(jg.read_picks("one.xlsx"))

    book["Old"].sheet_state = "visible"
    book.save("two.xlsx")
    with pytest.raises(jg.InputError, match="'Old', 'Top Salt' with --horizon"):
        jg.read_picks("two.xlsx")
    assert describe(Path("two.xlsx"), "points") == {"horizons": {"Old": 9, "Top Salt": 9}}
    with zipfile.ZipFile("two.xlsx") as source, zipfile.ZipFile("stale.xlsx", "w") as copy:
        for name in source.namelist():
            copy.writestr(name, re.sub(rb'dimension ref="[^"]*"', b'dimension ref="A1:C4"', source.read(name)))
    assert_wells(jg.read_picks("stale.xlsx", horizon="salt"))


def test_merged_cells_stand_in_every_row_that_they_cover():
    rows = [["Horizon", "X", "Y", "Depth"], [None, None, None, "ft"]]
    rows += [["Salt", x, y, z / 0.3048] for x, y, z in WELLS] + [["Chalk", 1, 2, 3]]
    book = workbook({"Tops": rows})
    for cells in ("A1:A2", "B1:B2", "C1:C2", "A3:A11"):
        book["Tops"].merge_cells(cells)
    book.save("tops.xlsx")
    assert_wells(read_depths("tops.xlsx", horizon="Salt"))


def test_gzip_parquet_and_standard_input_are_ways_in(monkeypatch):
    content = wells("x,y,depth", COMMAS).read_bytes()
    Path("wells.gz").write_bytes(gzip.compress(content))
    assert_wells(jg.read_picks("wells.gz"))
    pd.DataFrame(WELLS, columns=["Easting", "Northing", "TVDSS"]).to_parquet("wells.parquet")
    assert_wells(jg.read_picks("wells.parquet"))
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(content)))
    assert_wells(jg.read_picks("-"))
    Path("cut.gz").write_bytes(gzip.compress(content)[:-20])
    with pytest.raises(jg.InputError, match="cut short"):
        jg.read_picks("cut.gz")


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_a_long_pipe_is_read_whole():
    os.mkfifo("pipe")
    rows = "".join(f"{k}.5,{k % 97},{k}.25\n" for k in range(8000))
    threading.Thread(target=Path("pipe").write_text, args=["x,y,z\n" + rows], daemon=True).start()
    np.testing.assert_array_equal(jg.read_picks("pipe").x, np.arange(8000) + 0.5)


def test_gocad_points_keep_their_unit_and_direction():
    head = 'GOCAD VSet 1\nHEADER {\nname: Top A\n}\nAXIS_UNIT "m" "m" "ft"\nZPOSITIVE Elevation'
    path = wells(head, "PVRTX {n} {x} {y} -{ft} 0.3", foot="END\n")
    assert kind_of(path) == ("points", "gocad points")
    assert_wells(read_depths(path))


@pytest.mark.parametrize(
    "text",
    [
        "fault,x,y\n7,0,0\n7,1,1\n07,5,5\n07,6,7\n",
        "fault,part,x,y\nA,1,0,0\nA,1,1,1\nA,2,5,5\nA,2,6,7\n",
        "id,fault,x,y\n1,A,0,0\n2,A,1,1\n3,B,5,5\n4,B,6,7\n",
        "fault,x,y\nA,0,0\nB,5,5\nA,1,1\nB,6,7\n",
        "fault,x,y\nA,0,0\n\nA,1,1\n\nB,5,5\n\nB,6,7\n",
        "fault,x,y\nA,0,0\n# unsure\nA,1,1\nA,,\nA,5,5\nA,6,7\n",
        "X_UTME,Y_UTMN,Z_TVDSS,POLY_ID\n0,0,9,0\n1,1,9,0\n5,5,9,1\n6,7,8,1\n",
        "0 0\n1 1\n1e30 1e30\n5 5\n6 7\n",
        "0 0\n1 1\n-999 -999\n5 5\n6 7\n",
        "0 0\n1 1\nNaN NaN\n5 5\n6 7\n",
        "1 0 0\n1 1 1\n2 5 5\n2 6 7\n",
        "North 0 0\nNorth 1 1\nFar South 5 5\nFar South 6 7\n",
        "GOCAD PLine 1\nILINE\nVRTX 1 0 0 9\nVRTX 2 1 1 9\nSEG 1 2\nILINE\nVRTX 3 5 5 9\nVRTX 4 6 7 9\nEND\n",
    ],
)
def test_two_traces_stay_two(text):
    assert [line.tolist() for line in jg.read_faults(saved(text)).lines] == [[[0, 0], [1, 1]], [[5, 5], [6, 7]]]


def test_traces_that_share_a_name_are_not_joined():
    assert len(jg.read_faults(saved("fault,x,y\nA,0,0\nA,1,1\nB,3,3\nB,3,4\nA,5,5\nA,6,7\n"))) == 3
    assert len(jg.read_faults(saved("fault,x,y\nA,0,0\nA,1,0\nA,1,1\nA,0,0\nA,5,5\nA,6,5\nA,6,6\nA,5,5\n"))) == 2
    with pytest.warns(jg.DataWarning, match="line 5: .* 2 traces"):
        assert len(jg.read_faults(saved("fault,x,y\nA,0,0\nA,1,1\n\nA,5,5\nA,6,7\n"))) == 2


@pytest.mark.parametrize(
    ("text", "line"),
    [
        ("300 0 950\n300 40 950\n300 90 950\n300 99 953\n", [[300, 0], [300, 40], [300, 90], [300, 99]]),
        ("700 1\n800 50\n900 80\n", [[700, 1], [800, 50], [900, 80]]),
    ],
)
def test_a_plain_line_is_neither_a_profile_nor_bln(text, line):
    assert [found.tolist() for found in jg.read_faults(saved(text)).lines] == [line]


@pytest.mark.parametrize("text", ["2,1\n0,0,50\n0,9,60\n", "0 0 50\n0 9 60\n", "name,x,y,elev\nA,0,0,50\nA,0,9,60\n"])
def test_break_lines_keep_their_heights(text):
    assert [line.tolist() for line in read_lines(saved(text), "breaks").lines] == [[[0, 0, 50], [0, 9, 60]]]


def test_stations_give_the_anomaly_that_is_modelled():
    path = saved("# Anomalies in microGal\nx,y,Elev_ft,Observed (mGal),Free_Air,SBA,CBA\n1,2,100,979800,9000,5000,4000")
    assert read_stations(path, True).gravity == [4]
    assert read_stations(path, True, anomaly="free-air").gravity == [9]
    assert read_stations(path, True).stations.elevation == [30.48]
    assert read_stations(saved("x,y,elevation,gravity,anomaly\n1,2,3,979800,7"), True).gravity == [7]
    with pytest.raises(jg.InputError, match="absolute gravity"):
        read_stations(saved("x,y,elevation,observed\n1,2,3,979800"), True)
    with pytest.raises(jg.InputError, match="'CBA_240', 'CBA_267'"):
        read_stations(saved("x,y,elevation,CBA_240,CBA_267\n1,2,3,4,5"), True)
    with pytest.raises(jg.InputError, match="'FAA', but a bouguer"):
        read_stations(saved("x,y,elevation,FAA\n1,2,3,4"), True)
    assert read_stations(saved("x,y,elevation,FAA\n1,2,3,4"), anomaly=None).gravity == [4]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("x,y,porosity,ntg\n0,0,0.2,0.7\n9,0,0.3,0.8", "any of 'porosity', 'ntg'.*--column"),
        ("x;y;depth\n431013;6474198;2,869\n431500;6474900;2,901", "line 2.*decimal comma or thousands"),
        ("x,y,depth,std\n0,0,2500,5\n9,0,2600,10\n0,9,8\n9,9,2550,5", "line 4.*'8' seems to belong in a later"),
    ],
)
def test_a_table_that_reads_in_two_ways_is_refused(text, cause):
    with pytest.raises(jg.InputError, match=cause):
        jg.read_picks(saved(text))


def test_throws_are_brought_to_the_unit_of_the_surface():
    throws = read_throws(saved("x,y,Throw (ft),std\n1,2,100,10\n"), unit="m")
    assert (throws["throw"], throws["std"]) == ([30.48], [3.048])

"""Reductions, against published formulas and against sums of prisms that are written out here."""

import itertools
from pathlib import Path

import numpy as np
import pandas as pd
import pyproj
import pytest
from scipy.ndimage import gaussian_filter

import jaxgeo as jg
from jaxgeo.cli import main

G = 6.6743e-6  # mGal m² / kg
UTM = "EPSG:32633"
EAST, NORTH = 500_000, 5_000_000


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def normal(latitude, height):
    """Somigliana's formula for GRS80, with the second-order height correction of Hinze and others (2005)."""
    sine = np.sin(np.radians(latitude)) ** 2
    on_ellipsoid = 978032.67715 * (1 + 0.001931851353 * sine) / np.sqrt(1 - 0.00669438002290 * sine)
    return on_ellipsoid - (0.3087691 - 0.0004398 * sine) * height + 7.2125e-8 * height**2


def survey(x, y, height, free_air=0.0, **more):
    latitude = pyproj.Transformer.from_crs(UTM, 4326, always_xy=True).transform(x, y)[1]
    return pd.DataFrame({"x": x, "y": y, "elevation": height, "observed": normal(latitude, height) + free_air, **more})


def prisms(x, y, height, west, east, south, north, bottom, top):
    """Nagy's formula, for unit density."""
    total = 0.0
    for (i, u), (j, v), (k, w) in itertools.product(*map(enumerate, ((west, east), (south, north), (bottom, top)))):
        u, v, w = u - x, v - y, w - height + 1e-9
        r = np.sqrt(u**2 + v**2 + w**2)
        total -= (-1) ** (i + j + k) * np.sum(
            u * np.arcsinh(v / np.hypot(u, w)) + v * np.arcsinh(u / np.hypot(v, w)) - w * np.arctan(u * v / (w * r))
        )
    return G * total


def between(dem, x, y, height, bottom, top, beyond=3e7):
    """The field at one station, for unit density, of the DEM's columns between two surfaces. The outermost go on."""
    grid = jg.Grid.like(dem)
    u, v = grid.nodes()
    west, east, south, north = u - grid.dx / 2, u + grid.dx / 2, v - grid.dy / 2, v + grid.dy / 2
    west[:, 0], east[:, -1], south[0], north[-1] = x - beyond, x + beyond, y - beyond, y + beyond
    return prisms(x, y, height, west, east, south, north, bottom, top)


def hills(random, size=40, spacing=50, low=200, high=700):
    grid = jg.Grid.at((EAST, NORTH), (spacing, spacing), (size, size))
    relief = gaussian_filter(random.normal(size=grid.shape), 4)
    return grid.label(low + (high - low) * (relief - relief.min()) / np.ptp(relief), "elevation")


def places_on(dem, random, count, low=200, high=1700):
    x, y = random.uniform(low, high, (2, count)) + np.array([[EAST], [NORTH]])
    return x, y, dem.values.flat[jg.Grid.like(dem).nearest(x, y)]


def test_anomalies_on_land_follow_the_standard_formulas():
    latitude, height = np.array([-70.0, -69.5, -69.0]), np.array([0, 1000, 3000.0])
    table = pd.DataFrame({"lon": 10.0, "lat": latitude, "elevation": height, "gobs": normal(latitude, height) + 25})
    flat, curved = (jg.reduce(table, curvature=curvature).table for curvature in (False, True))
    np.testing.assert_allclose(flat.free_air, 25, atol=0.03)  # the series is good to 0.01 mGal a kilometre
    np.testing.assert_allclose(flat.free_air - flat.bouguer, 0.11197 * height, atol=0.01)
    bullard_b = 1.464139e-3 * height - 3.533047e-7 * height**2 + 1.002709e-13 * height**3  # LaFehr's series
    np.testing.assert_allclose(flat.bouguer - curved.bouguer, bullard_b, atol=0.015)
    np.testing.assert_allclose(flat[["longitude", "latitude"]], table[["lon", "lat"]])


def test_at_sea_the_water_is_replaced_by_rock():
    """A ship, a meter on the floor and a station on the shore, over an earth without anomalies."""
    x, height, water = EAST + np.array([0, 900, 1800.0]), np.array([0, -400, 10.0]), np.array([1000, 400, 0.0])
    slab = 2 * np.pi * G
    free_air = np.where(water > 0, -slab * (2670 - 1030) * water, slab * 2670 * height)
    above_the_meter = 2 * slab * 1030 * np.maximum(-height, 0)
    table = survey(x, np.full(3, NORTH), height, free_air - above_the_meter, water_depth=water)
    found = jg.reduce(table, crs=UTM).table
    np.testing.assert_allclose(found.free_air, free_air, atol=0.02)
    np.testing.assert_allclose(found.bouguer, 0, atol=0.02)


def test_the_terrain_correction_is_that_of_prisms_and_buried_stations_are_counted(random):
    dem = hills(random)
    x, y, ground = places_on(dem, random, 12)
    found = jg.reduce(survey(x, y, ground - 3 * (np.arange(12) < 5)), terrain=dem, crs=UTM)
    expected = [2670 * between(dem, *at, dem.values, at[2]) for at in zip(x, y, ground, strict=True)]
    assert min(expected) > 0.5
    np.testing.assert_allclose(found.table.terrain_correction, expected, atol=0.01)
    np.testing.assert_allclose(found.gravity, found.table.bouguer + expected, atol=0.01)
    assert found.buried == 5


def test_a_fine_dem_takes_the_place_of_a_coarse_one(random):
    fine = hills(random, 60)
    coarse = fine.coarsen(x=4, y=4).mean()
    inner = fine[20:40, 20:40]
    merged = np.kron(coarse.values, np.ones((4, 4)))
    merged[20:40, 20:40] = inner.values
    x, y, ground = places_on(fine, random, 8, 1200, 1750)
    found = jg.reduce(survey(x, y, ground), terrain=[inner, coarse], crs=UTM).table
    expected = [2670 * between(fine, *at, merged, at[2]) for at in zip(x, y, ground, strict=True)]
    np.testing.assert_allclose(found.terrain_correction, expected, atol=0.01)


@pytest.mark.parametrize(("low", "high", "height"), [(-900, -300, 0.0), (200, 700, 1500.0)], ids=["ship", "aircraft"])
def test_the_terrain_under_a_ship_or_an_aircraft(random, low, high, height):
    dem = hills(random, low=low, high=high)
    x, y, ground = places_on(dem, random, 6)
    found = jg.reduce(survey(x, y, np.full(6, height)), terrain=dem, crs=UTM, airborne=height > 0).table
    contrast = 2670 - 1030 * (high < 0)
    expected = [contrast * between(dem, a, b, height, dem.values, level) for a, b, level in np.c_[x, y, ground]]
    np.testing.assert_allclose(found.terrain_correction, expected, atol=0.01)
    np.testing.assert_allclose(found.free_air - found.bouguer, 2 * np.pi * G * contrast * ground, atol=0.01)


def test_curvature_lowers_distant_terrain():
    """The DEM ends 100 km away, and its edge goes on to the rim of the cap."""
    grid = jg.Grid((EAST - 170_000, EAST + 170_000, NORTH - 170_000, NORTH + 170_000), 2500)
    distance = np.hypot(*(grid.nodes() - np.array([EAST, NORTH])[:, None, None]))
    whole = grid.label(np.where(distance > 40_000, 2500.0, 500.0), "elevation")
    dem = whole[28:-28, 28:-28]
    found = jg.reduce(survey([EAST], [NORTH], np.array([500.0])), terrain=dem, crs=UTM, curvature=True).table
    capped = np.where(distance < 166_735, whole.values, 500)
    drop = distance**2 / (2 * 6_371_000)
    expected = 2670 * between(whole, EAST, NORTH, 500, capped - drop, 500 - drop)
    flat = 2670 * between(whole, EAST, NORTH, 500, capped, 500)
    assert abs(expected - flat) > 0.5
    assert found.terrain_correction[0] == pytest.approx(expected, abs=0.01)


def test_the_command_finds_the_density_and_says_what_it_assumed(random, capsys):
    dem = hills(random)
    x, y, ground = places_on(dem, random, 60)
    of_terrain = np.array([between(dem, *at, dem.values, at[2]) for at in zip(x, y, ground, strict=True)])
    free_air = 2300 * (2 * np.pi * G * ground - of_terrain) + 0.002 * (x - EAST) + random.normal(0, 0.02, 60)
    survey(x, y, ground, free_air).to_csv("raw.csv", index=False)
    jg.write_grid("dem.nc", dem)
    assert main(["reduce", "raw.csv", "--crs", UTM, "--terrain", "dem.nc", "-o", "out.csv", "--plot", "out.png"]) == 0
    said = capsys.readouterr().out
    assert all(words in said for words in ("GRS80", "above sea level", "flat slab", "Nettleton"))
    assert Path("out.png").read_bytes().startswith(b"\x89PNG")

    reduced = jg.reduce("raw.csv", terrain="dem.nc", crs=UTM)
    assert reduced.estimate.nettleton == pytest.approx(2300, abs=5)
    assert reduced.estimate.parasnis == pytest.approx(2300, abs=3 * reduced.estimate.parasnis_error)
    assert reduced.estimate.parasnis_error < 40
    again = jg.read_stations("out.csv")
    np.testing.assert_allclose(again.gravity, reduced.gravity)
    assert again.crs == UTM


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["-o", "out.csv"], "no latitudes"),
        (["-o", "raw.csv", "--crs", UTM], "overwrite an input"),
        (["-o", "out.csv", "--crs", UTM, "--density", "2.67"], "kg/m³"),
        (["-o", "out.csv", "--crs", UTM, "--column", "reading"], "not absolute gravity"),
        (["-o", "out.csv", "--crs", UTM, "--airborne"], "needs the terrain"),
        (["-o", "out.csv", "--crs", UTM, "--terrain", "dem.nc"], "leaves out 1 station"),
    ],
)
def test_refusals(words, cause, random, capsys):
    x = EAST + np.array([100, 900, 9000.0])
    survey(x, np.full(3, NORTH), np.full(3, 300.0), reading=3211.9).to_csv("raw.csv", index=False)
    jg.write_grid("dem.nc", hills(random))
    assert main(["reduce", "raw.csv", *words]) == 1
    assert cause in capsys.readouterr().err
    assert not Path("out.csv").exists()


@pytest.mark.parametrize(
    "heights",
    [{"flight_altitude": 1500, "terrain": 200}, {"radar_altitude": 1300, "DEM": 200}, {"gps_z": 1500, "agl": 1300}],
    ids=lambda heights: " ".join(heights),
)
def test_an_aircraft_does_not_stand_on_rock(heights):
    table = survey([EAST], [NORTH], 1500, 2 * np.pi * G * 2670 * 200).drop(columns="elevation").assign(**heights)
    assert jg.reduce(table, crs=UTM).table.bouguer[0] == pytest.approx(0, abs=0.02)


def test_stations_far_above_the_ground_must_be_known_to_fly(random):
    table = survey([EAST + 500], [NORTH + 500], 1500)
    with pytest.raises(jg.InputError, match="--airborne"):
        jg.reduce(table, terrain=hills(random), crs=UTM)
    with pytest.raises(jg.InputError, match="--airborne"):
        jg.reduce(table.assign(dem=200), crs=UTM)
    with pytest.raises(jg.InputError, match="needs the terrain"):
        jg.reduce(table.rename(columns={"elevation": "flight_altitude"}), crs=UTM)


@pytest.mark.parametrize("has_dem", [False, True])
def test_ground_below_sea_level_is_dry_or_wet_only_if_something_says_so(has_dem):
    terrain = [jg.Grid.at((EAST, NORTH), (100, 100), (9, 9)).label(-80.0, "elevation")] * has_dem
    slab = 2 * np.pi * G * 80
    dry = survey([EAST + 400], [NORTH + 400], -80, -2670 * slab)
    wet = survey([EAST + 400], [NORTH + 400], -80, -(2670 + 1030) * slab)
    with pytest.raises(jg.InputError, match=r"80 m, and nothing tells.*--water-density"):
        jg.reduce(dry, terrain=terrain, crs=UTM)
    for table, settings in (
        (dry, {"water_density": 0}),
        (dry.assign(water_depth=0), {}),
        (wet, {"water_density": 1030}),
        (wet.assign(water_depth=80), {}),
    ):
        assert jg.reduce(table, terrain=terrain, crs=UTM, **settings).gravity[0] == pytest.approx(0, abs=0.02)


def test_a_hollow_below_sea_level_beside_the_stations_may_be_dry():
    grid = jg.Grid.at((EAST, NORTH), (100, 100), (12, 12))
    dem = grid.label(np.where(grid.nodes()[0] > EAST + 450, -200.0, 100.0), "elevation")
    with pytest.raises(jg.InputError, match="dry land or the sea floor"):
        jg.reduce(survey([EAST + 200], [NORTH + 400], 100), terrain=dem, crs=UTM)

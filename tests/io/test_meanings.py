"""Tables in the words of the trade give the depths, heights and anomalies that they mean, or are refused."""

from pathlib import Path

import numpy as np
import pyproj
import pytest

import jaxgeo as jg
from jaxgeo.errors import recording
from jaxgeo.io.headings import parse_heading
from jaxgeo.io.points import read_depths
from jaxgeo.io.surveys import Choices, read_gradients, read_magnetic, read_times

_random = np.random.default_rng(3)
X, Y = _random.uniform([612_000, 5_802_000], [618_000, 5_809_000], (12, 2)).T.round(1)
DEPTH = _random.uniform(900, 1500, 12).round(1)  # below sea level
GROUND = _random.uniform(310, 430, 12).round(1)
CLEARANCE = _random.uniform(70, 95, 12).round(1)
ANOMALY = _random.uniform(-30, -5, 12).round(2)
LONGITUDE, LATITUDE = _random.uniform([-65.3, -36.3], [-65.2, -36.2], (12, 2)).T
RIG = GROUND + 8
FLOWN = GROUND + CLEARANCE
FOOT = 0.3048
OBSERVED = Choices(observed=True, to_crs="")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def table(columns, first=None):
    """A key that begins with # is a comment."""
    comments = [key for key in columns if key.startswith("#")]
    columns = ({"x": X, "y": Y} if first is None else first) | {k: v for k, v in columns.items() if k not in comments}
    rows = zip(*(np.broadcast_to(values, 12) for values in columns.values()), strict=True)
    lines = [*comments, ";".join(columns), *(";".join(map(str, row)) for row in rows)]
    Path("file.csv").write_text("\n".join(lines) + "\n", "utf-8")
    return Path("file.csv")


def named(columns):
    return " | ".join(columns) if isinstance(columns, dict) else None


@pytest.mark.parametrize(
    ("written", "quantity", "unit", "datum", "rest"),
    [
        ("Depth below KB (m)", "depth", "m", "rig", ()),
        ("HUGIN_DEPTH_FTKB", "depth", "FT", "rig", ("hugin",)),
        ("KB (m above sea level)", "elevation", "m", "sea level", ()),
        ("Depth below casing", "depth", "", "unknown", ("casing",)),
        ("Depth (Hugin)", "depth", "", "", ("hugin",)),
        ("Depth (furlongs)", "depth", "furlongs", "", ("furlongs",)),
        ("Depth to sea floor", "water depth", "", "", ()),
        ("Bouguer g.u.", "bouguer", "g.u.", "", ()),
        ("Bouguer correction", "bouguer", "", "", ()),
        ("Elevation error", "uncertainty", "", "", ()),
        ("T_zz_E", "gzz", "e", "", ()),
    ],
)
def test_a_heading_is_read_into_its_parts(written, quantity, unit, datum, rest):
    heading = parse_heading(written)
    assert (heading.quantity, heading.unit, heading.datum, heading.rest) == (quantity, unit, datum, rest)


@pytest.mark.parametrize(
    "columns",
    [
        {"Ground Elevation (m)": GROUND, "Depth below ground (m)": DEPTH + GROUND},
        {"surface_elevation": GROUND, "depth_to_basement": DEPTH + GROUND},
        {"surface_elev_m": GROUND, "bedrock_depth_m": DEPTH + GROUND},
        {"GL": GROUND, "Depth (m bgl)": DEPTH + GROUND},
        {"GL_mAOD": GROUND, "Rockhead (mbgl)": DEPTH + GROUND},
        {"land_surface": GROUND, "depth_bls": DEPTH + GROUND},
        {"DEM": GROUND, "depth_below_surface": DEPTH + GROUND},
        {"elevation": GROUND, "depth_bgs": DEPTH + GROUND},
        {"GroundLevel": GROUND, "DepthBGL": DEPTH + GROUND},
        {"# depths are in feet below ground level": 0, "elevation (m)": GROUND, "depth": (DEPTH + GROUND) / FOOT},
        {"collar_RL": GROUND, "depth": DEPTH + GROUND},
        {"Wellhead elevation": GROUND, "Depth": DEPTH + GROUND},
        {"RKB": RIG, "TVD": DEPTH + RIG},
        {"KB elevation (m)": RIG, "Depth below KB (m)": DEPTH + RIG},
        {"RT_elev": RIG, "TVDRT": DEPTH + RIG},
        {"KB_Elev": RIG, "TVD_KB": DEPTH + RIG, "MD": DEPTH + 500},
        {"Kelly Bushing": RIG, "True Vertical Depth": DEPTH + RIG, "GL": GROUND},
        {"DF (ft)": RIG / FOOT, "TVD (m)": DEPTH + RIG},
        {"KB": RIG / FOOT, "TVD_ft": (DEPTH + RIG) / FOOT},
        {"Ground": GROUND, "KB height": 8, "TVD": DEPTH + RIG},
        {"Elevation": RIG, "TVD": DEPTH + RIG},
        {"Water depth": 80, "Depth (mbsf)": DEPTH - 80},
        {"KB": RIG, "TVD": DEPTH + RIG, "TVDSS": DEPTH},
        {"Z": -DEPTH, "MD": DEPTH + 500, "TVD": DEPTH + RIG},
        {"ground": GROUND, "depth": DEPTH + GROUND, "basement_elevation": -DEPTH},
        {"elevation": -DEPTH, "depth": DEPTH},
        {"KB": RIG, "Subsea elevation": -DEPTH},
        {"KB": RIG, "depth below sea level": DEPTH},
        {"Top Hugin depth (Hugin Fm)": DEPTH, "porosity": 0.2},
        {"depth (fathoms)": DEPTH / 6 / FOOT},
        {"depth_km": DEPTH / 1000},
        {"Depth..ft.": DEPTH / FOOT},
        {"Depth\uff08ft\uff09": DEPTH / FOOT},
        {"DepthFeet": DEPTH / FOOT},
        {"DepthCm": DEPTH * 100},
        {"KBELEV": RIG, "DEPTHBKB": DEPTH + RIG},
        {"KB": RIG, "GL": GROUND, "depth": DEPTH + GROUND, "depth_ref": "GL"},
        {"KB": RIG, "depth": DEPTH, "depth datum": "MSL"},
        {"ground": GROUND, "depth": DEPTH + GROUND, "datum": "NAVD88"},
        {"Datum": RIG, "Depth": DEPTH + RIG},
        {"Depth [yd]": DEPTH / 3 / FOOT},
        {"x (ft)": X / FOOT, "y (ft)": Y / FOOT, "depth": DEPTH / FOOT},
    ],
    ids=named,
)
def test_picks_come_out_as_depths_below_sea_level(columns):
    picks = read_depths(table(columns, {} if "x (ft)" in columns else None))
    np.testing.assert_allclose([picks.x, picks.value], [X, DEPTH], atol=1e-6)


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        ({"depth_bgl": DEPTH}, "'depth_bgl' counts from the ground.*datum"),
        ({"# depths below KB": 0, "depth": DEPTH}, "counts from the rig"),
        ({"TVD": DEPTH}, "'TVD' counts from the rig"),
        ({"KB": RIG, "depth below casing shoe": DEPTH}, "unknown level"),
        ({"GL": GROUND, "TVD_KB": DEPTH}, "counts from the rig"),
        ({"GL": GROUND, "KB": RIG, "depth": DEPTH}, "'depth' may count from 'GL', 'KB'"),
        ({"z": GROUND, "basement_depth": DEPTH + GROUND}, "'basement_depth' may count from 'z'"),
        ({"Elevation": GROUND, "Top_Granite": DEPTH + GROUND}, "well's head, and 'Top_Granite'"),
        ({"Elevation": GROUND, "Granite": DEPTH + GROUND}, "well's head, and 'Granite'"),
        ({"Elevation": GROUND, "MD": DEPTH + GROUND}, "well's head, and 'MD'"),
        ({"KB": "82 ft", "depth": DEPTH}, "KB '82 ft' is not a number"),
        ({"depth": DEPTH, "datum": "KB"}, "counts from the rig"),
        ({"KB": RIG, "depth": DEPTH, "reference": ["KB", "GL"] * 6}, "both the ground and the rig"),
        ({"TVDSS": -DEPTH}, "positive"),
        ({"TWT": DEPTH}, "times"),
        ({"time": DEPTH}, "times"),
        ({"z (ms)": DEPTH}, "times"),
        ({"thickness": DEPTH}, "thicknesses"),
        ({"depth (furlongs)": DEPTH}, "'furlongs'"),
    ],
    ids=named,
)
def test_picks_that_may_mean_something_else_are_refused(columns, cause):
    with pytest.raises(jg.InputError, match=cause):
        read_depths(table(columns))


def test_the_datum_decides_and_what_was_understood_is_said():
    path = table({"z": GROUND, "depth": DEPTH + GROUND})
    with recording() as notes:
        np.testing.assert_allclose(read_depths(path, datum="z").value, DEPTH)
    assert "'depth' less 'z'" in notes.remarks[0]
    np.testing.assert_allclose(read_depths(path, datum=0).value, DEPTH + GROUND)
    np.testing.assert_allclose(jg.read_picks(table({"TVD": DEPTH + 25}), datum=25).value, DEPTH)
    np.testing.assert_allclose(read_depths(table({"TVDSS": -DEPTH}), "up").value, DEPTH)


def test_a_map_is_of_the_structure_unless_a_column_is_chosen():
    path = table({"KB": RIG, "TVD": DEPTH + RIG})
    np.testing.assert_allclose(jg.read_picks(path).value, DEPTH)
    np.testing.assert_allclose(jg.read_picks(path, "TVD").value, DEPTH + RIG)
    np.testing.assert_allclose(read_depths(path, column="TVD").value, DEPTH)


@pytest.mark.parametrize(
    ("heading", "short", "met"),
    [
        ("reached", "no", "yes"),
        ("basement_reached", "N", "Y"),
        ("Penetrated?", "FALSE", "TRUE"),
        ("hit basement", "0", "1"),
        ("not_reached", "x", ""),
        ("status", "not reached", "ok"),
        ("Comment", "Basement not penetrated", ""),
        ("Qlf", "NR", ""),
        ("Basement", "No", "Yes"),
        ("type", "minimum", "pick"),
        ("depth", [f">{depth}" for depth in DEPTH[:2]], DEPTH[2:]),
    ],
)
def test_wells_that_stopped_short_are_no_picks(heading, short, met):
    path = table({"depth": DEPTH, heading: [*np.broadcast_to(short, 2), *np.broadcast_to(met, 10)]})
    with pytest.warns(jg.DataWarning, match="2 picks marked as not reached"):
        np.testing.assert_allclose(read_depths(path).value, DEPTH[2:])
    np.testing.assert_allclose(read_depths(path, stopped_short=True).value, DEPTH[:2])


@pytest.mark.parametrize(
    ("columns", "expected"),
    [
        ({"clearance": CLEARANCE, "terrain": GROUND}, FLOWN),
        ({"Height AGL (ft)": CLEARANCE / FOOT, "Ground elevation": GROUND}, FLOWN),
        ({"height_above_ground": CLEARANCE, "topo": GROUND}, FLOWN),
        ({"terrain_clearance": CLEARANCE, "DEM": GROUND}, FLOWN),
        ({"RADALT": CLEARANCE, "SRTM": GROUND}, FLOWN),
        ({"radar_altitude": CLEARANCE, "dtm": GROUND, "gps_altitude": FLOWN}, FLOWN),
        ({"Radar": CLEARANCE, "elevation": GROUND, "GPS_HT": FLOWN}, FLOWN),
        ({"ralt": CLEARANCE, "DEM": GROUND, "altitude": FLOWN}, FLOWN),
        ({"laser_alt": CLEARANCE, "baro_alt": FLOWN}, FLOWN),
        ({"# heights are above ground": 0, "height": CLEARANCE, "dem": GROUND}, FLOWN),
        ({"aircraft_altitude": 1500, "elevation": GROUND}, 1500),
        ({"flight_height_asl": 1500, "elevation": GROUND}, 1500),
        ({"elevation": FLOWN, "dem": GROUND}, FLOWN),
        ({"fish_depth": GROUND / 10, "altitude": 8}, -GROUND / 10),
        ({"elevation": 0, "depth": DEPTH}, 0),
        ({"Z": GROUND, "Height": 0.2}, GROUND),
        ({"Elevation": GROUND, "instrument_height": 0.2}, GROUND),
        ({"height": GROUND + 30, "elev_msl": GROUND}, GROUND),
        ({"h_ellipsoid": GROUND + 30, "H_orthometric": GROUND}, GROUND),
        ({"ellipsoidal_height": GROUND + 30, "elevation": GROUND}, GROUND),
        ({"HAE": GROUND + 30, "geoid": 30}, GROUND),
        ({"Ground elevation": GROUND}, GROUND),
        ({"Height (mm)": GROUND * 1000}, GROUND),
        ({"NGVD29": GROUND, "elevation_corr": 99}, GROUND),
    ],
    ids=named,
)
def test_the_sensor_is_put_at_its_height_above_sea_level(columns, expected):
    found = jg.read_stations(table(columns | {"bouguer": ANOMALY})).stations
    np.testing.assert_allclose(found.elevation, expected, atol=1e-6)


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        ({"radar_alt": CLEARANCE}, "clearance above the ground"),
        ({"radar_alt": CLEARANCE, "elevation": GROUND}, "the ground's height or the aircraft's"),
        ({"altitude": CLEARANCE, "dem": GROUND}, "'altitude' may be a height above the ground"),
        ({"flight_height": 500, "elevation": GROUND}, "'flight_height' may be a height above the ground"),
        ({"depth": GROUND / 10, "altitude": 8}, "'depth'.*towed"),
        ({"Depth": DEPTH}, "'Depth' may be the depth of the water"),
        ({"bathymetry": DEPTH}, "depth of the water"),
        ({"ellipsoidal_height": GROUND}, "does not count from sea level"),
        ({"height": GROUND + 30, "elevation": GROUND}, "any of 'height', 'elevation'"),
        ({"dem": GROUND}, "no column named 'elevation'"),
    ],
    ids=named,
)
def test_a_height_that_may_be_another_is_refused(columns, cause):
    with pytest.raises(jg.InputError, match=cause):
        jg.read_stations(table(columns | {"bouguer": ANOMALY}))


@pytest.mark.parametrize("crs", ["EPSG:2277+6360", "EPSG:2277", "EPSG:32614+6360"])
def test_a_coordinate_system_implies_feet(crs):
    found = jg.read_stations(table({"elevation": GROUND * 3937 / 1200, "bouguer": ANOMALY}), crs=crs)
    np.testing.assert_allclose(found.stations.elevation, GROUND)
    assert len(pyproj.CRS(found.crs).axis_info) == 2


def test_a_vertical_axis_in_metres_outranks_a_map_in_feet_and_tells_the_sign():
    np.testing.assert_allclose(read_depths(table({"z": DEPTH}), crs="EPSG:2277+5715").value, DEPTH)
    np.testing.assert_allclose(read_depths(table({"TVDSS": DEPTH}), crs="EPSG:32614+5703").value, DEPTH)


@pytest.mark.parametrize(
    "columns",
    [
        {"Bouguer g.u.": ANOMALY * 10},
        {"Bouguer (gu)": ANOMALY * 10},
        {"Bouguer [gravity units]": ANOMALY * 10},
        {"BA (µm s⁻²)": ANOMALY * 10},
        {"bouguer_um_s2": ANOMALY * 10},
        {"bouguer_um/s^2": ANOMALY * 10},
        {"Bouguer anomaly in µm/s²": ANOMALY * 10},
        {"bouguer": ANOMALY * 10, "units": "g.u."},
        {"BouguerGU": ANOMALY * 10},
        {"bouguer_um_per_s2": ANOMALY * 10},
        {"Bouguer (10**-5 m/s**2)": ANOMALY},
        {"Bouguer (10^{-6} m s^{-2})": ANOMALY * 10},
        {"# Bouguer anomaly, um/s2": 0, "bouguer": ANOMALY * 10},
        {"# anomalies in micrometres per second squared": 0, "bouguer": ANOMALY * 10},
        {"# 1 gu = 0.1 mGal": 0, "bouguer": ANOMALY},
        {"bouguer_nms2": ANOMALY * 1e4},
        {"Bouguer (Gal)": ANOMALY / 1000},
        {"Bouguer (1e-5 m/s2)": ANOMALY},
        {"Bouguer (x10^-6 m s^-2)": ANOMALY * 10},
        {"Bouguer [10⁻⁵ m·s⁻²]": ANOMALY},
        {"Bouguer (0.01 mGal)": ANOMALY * 100},
        {"# Bouguer anomaly in g.u.": 0, "bouguer": ANOMALY * 10},
        {"# units: gravity units": 0, "bouguer": ANOMALY * 10},
        {"# all gravity values are in µm/s²; accuracy 0.1 mGal": 0, "bouguer": ANOMALY * 10},
        {"# gravity unit = um s-2": 0, "bouguer": ANOMALY * 10},
        {"# values in 10^-6 m/s^2, heights in m": 0, "bouguer": ANOMALY * 10},
        {"# Bouguer anomalies (micrometres/s2)": 0, "bouguer": ANOMALY * 10},
        {"observed": 9_794_304, "bouguer": ANOMALY * 10},
        {"Bouguer": 0.1119 * GROUND, "Simple_Bouguer": ANOMALY},
        {"Bouguer slab": 3.0, "Bouguer_corr": 4.0, "Bouguer": ANOMALY},
        {"reading": 12.0, "gravity": ANOMALY + 3300, "anomaly": ANOMALY},
        {"bouguer_1vd": 0.1, "bouguer_mgal": ANOMALY},
    ],
    ids=named,
)
def test_gravity_comes_out_as_the_anomaly_in_milligals(columns):
    np.testing.assert_allclose(jg.read_stations(table({"elevation": GROUND} | columns)).gravity, ANOMALY)


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        ({"gravity": ANOMALY + 3300}, "relative readings"),
        ({"grav_reading": ANOMALY}, "relative readings"),
        ({"Bouguer": 0.1119 * GROUND}, "a correction"),
        ({"Bouguer (mGal x 10)": ANOMALY}, "not a unit known"),
        ({"bouguer_x100": ANOMALY}, "not a unit known"),
        ({"Bouguer (10e-5 m/s2)": ANOMALY}, "not a unit known"),
        ({"Bouguer": ANOMALY, "SBA": ANOMALY - 1}, "any of 'Bouguer', 'SBA'"),
    ],
    ids=named,
)
def test_gravity_that_is_no_anomaly_is_refused(columns, cause):
    with pytest.raises(jg.InputError, match=cause):
        jg.read_stations(table({"elevation": GROUND} | columns))


@pytest.mark.parametrize(
    ("columns", "density"),
    [
        ({"Bouguer (2.4 g/cm³)": ANOMALY}, 2400),
        ({"Bouguer (2670 kg/m3)": ANOMALY}, 2670),
        ({"Bouguer anomaly (mGal, rho=2.67)": ANOMALY}, 2670),
        ({"Bouguer [density 2.67]": ANOMALY}, 2670),
        ({"Bouguer 2.67 g/cc": ANOMALY}, 2670),
        ({"Bouguer (D=2.3)": ANOMALY}, 2300),
        ({"CBA_235": ANOMALY}, 2350),
        ({"BA2020": ANOMALY}, None),
        ({"bouguer": ANOMALY, "reduction_density": 2400}, 2400),
        ({"bouguer": ANOMALY, "Den": 2.67}, 2670),
        ({"# Bouguer density: 2.20 g/cm3": 0, "bouguer": ANOMALY}, 2200),
        ({"bouguer": ANOMALY}, None),
    ],
    ids=named,
)
def test_the_density_of_a_reduction_is_read(columns, density):
    found = jg.read_stations(table({"elevation": GROUND} | columns))
    assert found.reduction_density == density
    np.testing.assert_allclose(found.gravity, ANOMALY)


@pytest.mark.parametrize(
    "other",
    ["RTP", "mag_rtp", "Anomaly reduced to pole", "mag_vd1", "TMI_1VD", "mag_tilt", "mag_dz", "IGRF", "diurnal"],
)
def test_a_transform_of_the_magnetic_field_is_not_its_anomaly(other):
    path = table({"elevation": FLOWN, other: 1.0, "mag_total": 50_000, "mag_igrf_removed": ANOMALY})
    np.testing.assert_allclose(read_magnetic(path, OBSERVED).values[""], ANOMALY)
    with pytest.raises(jg.InputError, match=other):
        read_magnetic(table({"elevation": FLOWN, other: 1.0}), OBSERVED)


def test_the_components_of_a_falcon_survey_are_read():
    found = read_gradients(
        table({"altitude": FLOWN, "A_NE": 0, "Gne": ANOMALY, "Guv (Eo)": 2 * ANOMALY}), OBSERVED, None
    )
    assert list(found.values) == ["gxy", "guv"]
    np.testing.assert_allclose(found.values["guv"], 2 * ANOMALY)


@pytest.mark.parametrize(
    "columns",
    [
        {"TWT (µs)": DEPTH * 1e3},
        {"twt_us": DEPTH * 1e3},
        {"twt_msec": DEPTH},
        {"TWTms": DEPTH},
        {"# TWT usec": 0, "time": DEPTH * 1e3},
        {"# saved from MS Excel": 0, "time": DEPTH / 1000},
        {"OWT_s": DEPTH / 2000},
        {"One-way time (ms)": DEPTH / 2},
        {"# OWT, milliseconds": 0, "time": DEPTH / 2},
        {"# times are one way": 0, "time": DEPTH / 2},
        {"# two-way time in microseconds": 0, "time": DEPTH * 1e3},
        {"depth": 5, "twt": DEPTH},
    ],
    ids=named,
)
def test_times_come_out_two_way_and_in_seconds(columns):
    np.testing.assert_allclose(read_times(table(columns), OBSERVED, None).values[""], DEPTH / 1000)


def test_short_times_are_not_taken_for_seconds_and_depths_are_no_times():
    for columns in ({"time": DEPTH / 30}, {"# units: ms": 0, "time": DEPTH / 300}):
        assert read_times(table(columns), OBSERVED, None).values[""].max() < 0.1
    with pytest.raises(jg.InputError, match="'TVDSS' holds depths"):
        read_times(table({"TVDSS": DEPTH}), OBSERVED, None)


def parts(angles):
    whole, minutes = np.divmod(np.abs(angles) * 60, 60)
    return whole.astype(int), minutes, minutes.astype(int), minutes % 1 * 60


def spelt(pattern):
    return {
        name: [
            pattern.format(a=abs(a), d=d, mm=mm, m=m, s=s, h=h)
            for a, d, mm, m, s in zip(angles, *parts(angles), strict=True)
        ]
        for name, angles, h in (("lon", LONGITUDE, "W"), ("lat", LATITUDE, "S"))
    }


(LON_D, LON_MM, LON_M, LON_S), (LAT_D, LAT_MM, LAT_M, LAT_S) = parts(LONGITUDE), parts(LATITUDE)


@pytest.mark.parametrize(
    "places",
    [
        {"Longitude_W": -LONGITUDE, "Latitude_S": -LATITUDE},
        {"West longitude": -LONGITUDE, "South latitude": -LATITUDE},
        {"Lon (deg W)": -LONGITUDE, "Lat (deg S)": -LATITUDE},
        {"Lon [W]": -LONGITUDE, "Lat [S]": -LATITUDE},
        {"Longitude (degrees west)": LONGITUDE, "Latitude °S": LATITUDE},
        {"lon": -LONGITUDE, "E/W": "W", "lat": -LATITUDE, "N/S": "S"},
        {"lat": -LATITUDE, "lon": -LONGITUDE, "lat_hem": "South", "lon_hem": "West"},
        {"Lat": -LATITUDE, "Lat_NS": "S", "Lon": -LONGITUDE, "Lon_EW": "W"},
        {"lon_deg": -LON_D, "lon_min": LON_MM, "lat_deg": -LAT_D, "lat_min": LAT_MM},
        {
            "LonD": LON_D,
            "LonM": LON_M,
            "LonS": LON_S,
            "EW": "W",
            "LatD": LAT_D,
            "LatM": LAT_M,
            "LatS": LAT_S,
            "NS": "S",
        },
        {"Lon": -LON_D, "Min": LON_M, "Sec": LON_S, "Lat": -LAT_D, "Min ": LAT_M, "Sec ": LAT_S},
        {"lon (ddmm)": -100 * LON_D - LON_MM, "lat (ddmm)": -100 * LAT_D - LAT_MM},
        {"lon_ddmmss": -1e4 * LON_D - 100 * LON_M - LON_S, "lat_ddmmss": -1e4 * LAT_D - 100 * LAT_M - LAT_S},
        *map(spelt, ["{a:.8f} {h}", "{h}{a:.8f}", "{a:.8f}°{h}", "{d}° {mm:.6f}' {h}", "{d}°{m}′{s:.4f}″{h}"]),
        *map(spelt, ["-{d}:{m}:{s:.4f}", "{d} {m} {s:.4f} {h}", "-{d} {m} {s:.4f}", "{h} {d} {mm:.6f}"]),
        *map(spelt, ["{d}d{m}m{s:.4f}s{h}", "{d}-{m}-{s:.4f}{h}"]),
    ],
    ids=lambda places: " | ".join(f"{key} {np.ravel(cells)[0]}"[:24] for key, cells in places.items()),
)
def test_longitudes_and_latitudes_are_read_however_they_are_written(places):
    picks = jg.read_picks(table({"depth": DEPTH, "std": 1}, places))
    np.testing.assert_allclose([picks.x, picks.y, picks.value], [LONGITUDE, LATITUDE, DEPTH], atol=1e-7, rtol=0)


@pytest.mark.parametrize(
    ("places", "cause"),
    [
        ({"lon": -100 * LON_D - LON_MM, "lat": -100 * LAT_D - LAT_MM}, "degrees and minutes"),
        ({"lon": ["65°61'W"] * 12, "lat": ["36°13'S"] * 12}, "line 2: lon .* is no angle"),
        ({"lon": ["36.2S"] * 12, "lat": ["65.2W"] * 12}, "is no angle"),
        ({"UTM_Zone": ["31N"] * 6 + ["32N"] * 6, "E": X, "N": Y}, "UTM zones 31 to 32"),
        ({"Zone": [11] * 6 + [12] * 6, "x": X, "y": Y}, "UTM zones 11 to 12"),
    ],
    ids=named,
)
def test_places_that_cannot_be_put_on_one_map_are_refused(places, cause):
    with pytest.raises(jg.InputError, match=cause):
        jg.read_picks(table({"depth": DEPTH}, places))


def test_x_is_the_northing_where_the_system_says_so_and_the_numbers_agree():
    east = X + 9e6 - 1e5
    for first in ({"X": Y, "Y": east}, {"X": east, "Y": Y}):
        picks = jg.read_picks(table({"depth": DEPTH}, first), crs="EPSG:28409")
        np.testing.assert_allclose([picks.x, picks.y], [east, Y])
    path = table({"depth": DEPTH}, {"X": X - 612_000, "Y": Y - 5_802_000})
    with pytest.raises(jg.InputError, match=r"X is the northing.*--xy"):
        jg.read_picks(path, crs="EPSG:6677")
    np.testing.assert_allclose(jg.read_picks(path, crs="EPSG:6677", xy=["Y", "X"]).x, Y - 5_802_000)

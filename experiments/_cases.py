"""The real cases, made from their published files: stations and depths on a map in metres, and a project."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from pyproj import Proj

import jaxgeo as jg

PROJECT = """\
grid = {{ region = {region}, spacing = {spacing} }}
gravity = {{ stations = "stations.csv", regional = {{ kind = "polynomial", degree = {degree} }} }}
layer = [
    {{ name = "{cover}", top = {ground}, density = {densities[0]} }},
    {{ name = "rock", top = {{ invert = true, picks = "depths.csv" }}, density = {densities[1]} }},
]
"""
STATION_MARGIN = 2000  # metres north and south of the Bonin grid; it keeps the curved outer rows of stations whole


@dataclass
class Case:
    stations: pd.DataFrame
    depths: pd.DataFrame
    region: list
    spacing: int
    cover: str  # the name of the layer above the unknown surface
    densities: tuple  # above and below that surface, in kg/m³
    ground: int = 0  # the depth of the cover's top
    degree: int = 0  # of the regional


def on_map(projection, longitude, latitude, **columns):
    x, y = Proj(projection)(np.asarray(longitude), np.asarray(latitude))
    return pd.DataFrame({"x": x, "y": y, **columns})


def bonin(published):
    """Every second node of the free-air grid, and the soundings of both files."""
    projection = "+proj=tmerc +lat_0=25 +lon_0=145 +ellps=WGS84"
    east, north = 231_000, 220_500
    longitude, latitude, free_air = np.loadtxt(published / "free.txt").T
    is_kept = np.isin(longitude, np.unique(longitude)[::2]) & np.isin(latitude, np.unique(latitude)[::2])
    stations = on_map(projection, longitude, latitude, elevation=0, gravity=free_air)[is_kept]
    stations = stations[(stations.x.abs() <= east) & (stations.y.abs() <= north + STATION_MARGIN)]
    longitude, latitude, height = np.vstack([np.loadtxt(published / name) for name in ("control.txt", "check.txt")]).T
    depths = on_map(projection, longitude, latitude, depth=-height)
    depths = depths[(depths.x.abs() <= east) & (depths.y.abs() <= north)]
    return Case(stations, depths, [-east, east, -north, north], 3500, "water", (1030, 2700))


def moho(published):
    """The Bouguer anomaly without the sediments, and the crust's thickness less the height of the land."""
    projection = "+proj=laea +lat_0=-20 +lon_0=-60 +ellps=WGS84"
    latitude, longitude, height, *_, bouguer = np.loadtxt(published / "processed-goco5s-data-sam-h50km.txt").T
    stations = on_map(projection, longitude, latitude, elevation=height, gravity=bouguer.round(3))
    rows = [line.split() for line in (published / "Compilation_SAm.06NOV2012.IXYEHU.dat").read_text().splitlines()]
    # Most rows begin with the name of a station, and the others with the longitude, which is negative.
    numbers = [row[:4] if row[0].startswith("-") else row[1:5] for row in rows]
    longitude, latitude, height, kilometres = np.array(numbers, float).T
    depths = on_map(projection, longitude, latitude, depth=1000 * kilometres - np.maximum(height, 0))
    return Case(stations, depths, [-3_400_000, 3_400_000, -4_600_000, 4_400_000], 100_000, "crust", (2870, 3270))


def patua(published):
    """The complete Bouguer anomaly at 2,400 kg/m³, and the top of granite below sea level."""
    survey = pd.read_csv(published / "GravityData.csv")
    wells = pd.read_csv(published / "GraniteTop.csv")
    stations = pd.DataFrame({"x": survey.X, "y": survey.Y, "elevation": survey.NGVD29, "gravity": survey.CBA_240})
    depths = pd.DataFrame({"x": wells.X, "y": wells.Y, "depth": -wells.Z})
    region = [317_750, 329_500, 4_378_250, 4_391_000]
    return Case(stations, depths, region, 250, "cover", (2400, 2670), ground=-1215, degree=1)


PREPARED = {"bonin": bonin, "moho": moho, "patua": patua}
AS_PUBLISHED = ("claudius", "soundings")


def from_published(name, folder):
    """The folder of a case, which is written in `folder` if it needs preparing. None if it cannot be downloaded."""
    if name in AS_PUBLISHED:
        return jg.fetch_example(name)
    if name not in PREPARED:
        return None
    case = PREPARED[name](jg.fetch_example(name))
    folder.mkdir(parents=True, exist_ok=True)
    case.stations.round(3).to_csv(folder / "stations.csv", index=False)
    case.depths.round(2).to_csv(folder / "depths.csv", index=False)
    (folder / "project.toml").write_text(PROJECT.format(**vars(case)))
    return folder

"""Draws the README's picture: the Bonin case of the experiments, inverted with all of its soundings.

usage: python docs/front_picture.py [RESULTS]

RESULTS is the folder of a finished run of that case. Without it, the case is inverted.
"""

import sys
import tempfile
from pathlib import Path

from matplotlib.figure import Figure
from pages import store_picture

import jaxgeo as jg

DOCS = Path(__file__).absolute().parent
PROJECTION = "+proj=tmerc +lat_0=25 +lon_0=145 +ellps=WGS84"  # that of the case's tables
LARGEST_ANOMALY = 200  # mGal, at the ends of the colour scale

sys.path.append(str(DOCS.parent / "experiments"))
from _common import case  # noqa: E402

folder = case("bonin")
result = jg.read_result(sys.argv[1]) if sys.argv[1:] else jg.load_project(folder / "project.toml").invert()
stations = result.to_dataframe()
soundings = jg.read_picks(folder / "depths.csv")

figure = Figure((11, 4.6), layout="compressed")
data, sea_floor = figure.subplots(1, 2)
colours = {"cmap": "RdBu_r", "vmin": -LARGEST_ANOMALY, "vmax": LARGEST_ANOMALY}
image = data.tripcolor(stations.x, stations.y, stations.observed, **colours)
data.plot(soundings.x, soundings.y, "k.", markersize=0.8)
figure.colorbar(image, label="free-air anomaly, mGal", shrink=0.8)
jg.plot.contour_map(result, crs=PROJECTION, ax=sea_floor)
sea_floor.set_title("Found: the depth of the sea floor")
data.set(title="Given: gravity and ship tracks", aspect="equal", xticks=[], yticks=[])
data.set(xlim=sea_floor.get_xlim(), ylim=sea_floor.get_ylim())

with tempfile.TemporaryDirectory() as scratch:
    figure.savefig(Path(scratch, "bonin.png"), dpi=100, bbox_inches="tight")
    store_picture(Path(scratch, "bonin.png"), DOCS / "images/bonin.png")

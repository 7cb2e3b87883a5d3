"""What the experiments share: their arguments, the data folder, and where pictures go."""

import os
import sys
from pathlib import Path

import numpy as np
from _cases import from_published
from matplotlib.figure import Figure


def arguments(*defaults):
    """The command's arguments, as the types of their defaults."""
    given = [type(default)(word) for default, word in zip(defaults, sys.argv[1:], strict=False)]
    return [*given, *defaults[len(given) :]]


def case(name):
    """The folder of a case: in the data folder if JAXGEO_DATA names one, and else made from the published files."""
    if data_folder := os.environ.get("JAXGEO_DATA"):
        folder = Path(data_folder) / "cases" / name
    else:
        folder = from_published(name, Path(__file__).parent / "output" / name)
    if folder is None or not folder.is_dir():
        sys.exit(f"skipped: {name} needs JAXGEO_DATA to name a folder that holds cases/{name}")
    return folder


def rms(values):
    return float(np.sqrt(np.nanmean(np.square(values))))


def panels(rows, columns, width=4.2, height=3.6):
    figure = Figure((width * columns, height * rows), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False)


def show(axes, grid, values, title, limits=(None, None), colours="viridis_r", unit=1000):
    image = axes.pcolormesh(grid.x / unit, grid.y / unit, values, cmap=colours, vmin=limits[0], vmax=limits[1])
    axes.figure.colorbar(image, shrink=0.8)
    axes.set(title=title, aspect="equal", xlabel="km" if unit == 1000 else "")


def save(figure, name):
    Path("figures").mkdir(exist_ok=True)
    figure.savefig(f"figures/{name}.png", dpi=90)
    print(f"drew figures/{name}.png")

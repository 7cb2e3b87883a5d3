"""Draws the README's picture: the Bonin case of the experiments, inverted with all of its soundings.

usage: python docs/front_picture.py [RESULTS]

RESULTS is the folder of a finished run of that case. Without it, the case is fetched and inverted.
"""

import sys
import tempfile
from pathlib import Path

from matplotlib.figure import Figure
from pages import store_picture

import jaxgeo as jg

DOCS = Path(__file__).absolute().parent


def bonin_result():
    if sys.argv[1:]:
        return jg.read_result(sys.argv[1])
    sys.path.append(str(DOCS.parent / "experiments"))
    from _common import case

    return jg.load_project(case("bonin") / "project.toml").invert()


figure = Figure((7, 5.4), layout="constrained")
jg.plot.contour_map(bonin_result(), ax=figure.subplots())
with tempfile.TemporaryDirectory() as folder:
    figure.savefig(Path(folder, "bonin.png"), dpi=100)
    store_picture(Path(folder, "bonin.png"), DOCS / "images/bonin.png")

"""What all pictures share: colours, the order of layers, and how text and numbers are written."""

import math
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.colors import Colormap, ListedColormap
from matplotlib.patheffects import AbstractPathEffect, withStroke

FAULT_COLOUR = "#8b1a1a"
SMALL_TEXT = 8.0  # points

# What covers what. Matplotlib draws fills at 1 and lines at 2.
CONTOUR_LABEL_ORDER = 2.1
VEIL_ORDER = 2.2
FAULT_ORDER = 2.4
WELL_ORDER = 3.0
LABEL_ORDER = 4.0

_WHITENING = 0.35  # the share of white in a map's colours, so that black lines and text show on the darkest
_HALO_WIDTH = 2.5  # points
_ROUND_STEPS = np.array([1, 2, 5, 10])


def new_axes(**options: Any) -> Any:
    """Axes from pyplot, so that they show in a notebook. The command line makes its own figures."""
    from matplotlib import pyplot

    return pyplot.figure(layout="constrained").add_subplot(**options)


def literal(text: Any) -> str:
    """Users' text, which matplotlib must not take for mathematics."""
    return str(text).replace("$", r"\$")


def halo(colour: Any = "white") -> list[AbstractPathEffect]:
    """The path effects that keep text legible over lines."""
    return [withStroke(linewidth=_HALO_WIDTH, foreground=colour)]


def surface_colours(positive: str | None) -> Colormap:
    """Pale viridis, with high ground in yellow whichever way the values are positive."""
    colours = mpl.colormaps["viridis_r" if positive == "down" else "viridis"](np.arange(256))
    return ListedColormap(_WHITENING + (1 - _WHITENING) * colours)


def round_step(size: float) -> float:
    """The nearest to `size` of 1, 2 and 5 times a power of ten."""
    steps = 10.0 ** math.floor(math.log10(size)) * _ROUND_STEPS
    return float(steps[np.abs(np.log(steps / size)).argmin()])


def written(value: float, resolution: float, *, signed: bool = False) -> str:
    """A number with as many decimals as it takes to show a difference of `resolution`."""
    decimals = max(-math.floor(math.log10(resolution)), 0)
    rounded = round(float(value), decimals) + 0.0  # adding zero turns -0 into 0
    sign = "+" if signed and rounded else ""
    return f"{rounded:{sign}.{decimals}f}".replace("-", "−")

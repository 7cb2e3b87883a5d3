"""A reduced survey, and the evidence for its density."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxgeo.errors import InputError
from jaxgeo.plot.frame import Coordinates, map_frame
from jaxgeo.plot.style import new_axes
from jaxgeo.reduction.density import DensityEstimate
from jaxgeo.reduction.result import Reduction

_ROCK_DENSITIES = 1600.0, 3200.0  # kg/m³: from dry alluvium to gabbro
_ROOM = 200.0  # kg/m³ beyond an estimate that lies outside those
_TRIAL_DENSITIES = 81
_UNIT_DENSITY = 1000.0  # kg/m³, at which the ground's field is drawn
_MOST_VECTOR_POINTS = 5000  # more make a PDF slow to open


def nettleton(reduction: Reduction, *, ax: Axes | None = None) -> Axes:
    """Draw how the Bouguer anomaly correlates with the height of the ground, for a range of densities.

    By Nettleton's method, the density of the terrain is the one at which they do not correlate.

    Parameters
    ----------
    reduction : Reduction
        What `reduce` returned.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        With the density in kg/m³ along x, and lines at the estimate and at the density that was used.

    Raises
    ------
    InputError
        If the survey has too few stations or too little relief for an estimate.

    See Also
    --------
    parasnis

    Examples
    --------
    >>> import pandas as pd
    >>> x, y = np.random.default_rng(0).uniform(0, 5000, (2, 200))
    >>> height = 400 + 100 * np.sin(x / 400) * np.cos(y / 500)
    >>> gravity = 980_700 - 0.3086 * height + 4.193e-5 * 2400 * height
    >>> readings = pd.DataFrame({"x": 500_000 + x, "y": 5_000_000 + y, "elevation": height, "gravity": gravity})
    >>> reduction = jg.reduce(readings, crs="EPSG:32631")
    >>> jg.plot.nettleton(reduction).get_title()
    'Nettleton'
    """
    estimate = _estimate_of(reduction)
    ax = ax or new_axes()
    marked = estimate.nettleton, reduction.density
    low = min(_ROCK_DENSITIES[0], min(marked) - _ROOM)
    high = max(_ROCK_DENSITIES[1], max(marked) + _ROOM)
    densities = np.linspace(low, high, _TRIAL_DENSITIES)
    ax.axhline(0, color="0.7", linewidth=0.8)
    ax.plot(densities, estimate.correlation(densities), color="black")
    ax.axvline(estimate.nettleton, color="crimson", label=f"estimated, {estimate.nettleton:.0f}")
    ax.axvline(reduction.density, color="tab:blue", linestyle="--", label=f"used, {reduction.density:g}")
    ax.set(title="Nettleton", xlabel="density, kg/m³", ylabel="correlation of anomaly and height", ylim=(-1.05, 1.05))
    ax.legend(loc="upper right")
    return ax


def parasnis(reduction: Reduction, *, ax: Axes | None = None) -> Axes:
    """Draw the steps in free-air anomaly between neighbouring stations, whose slope is the density.

    This is Parasnis's method. Each step is drawn against the step in the ground's attraction at 1000 kg/m³.

    Parameters
    ----------
    reduction : Reduction
        What `reduce` returned.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        With both axes in mGal, and lines for the estimate and for the density that was used.

    Raises
    ------
    InputError
        If the survey has too few stations or too little relief for an estimate.

    See Also
    --------
    nettleton

    Examples
    --------
    >>> import pandas as pd
    >>> x, y = np.random.default_rng(0).uniform(0, 5000, (2, 200))
    >>> height = 400 + 100 * np.sin(x / 400) * np.cos(y / 500)
    >>> gravity = 980_700 - 0.3086 * height + 4.193e-5 * 2400 * height
    >>> readings = pd.DataFrame({"x": 500_000 + x, "y": 5_000_000 + y, "elevation": height, "gravity": gravity})
    >>> reduction = jg.reduce(readings, crs="EPSG:32631")
    >>> jg.plot.parasnis(reduction).get_title()
    'Parasnis'
    """
    estimate = _estimate_of(reduction)
    ax = ax or new_axes()
    anomaly, attraction = estimate.steps
    is_crowded = anomaly.size > _MOST_VECTOR_POINTS
    ends = np.array([attraction.min(), attraction.max()])
    ax.scatter(_UNIT_DENSITY * attraction, anomaly, 6, "0.5", linewidths=0, rasterized=is_crowded)
    label = f"estimated, {estimate.parasnis:.0f} ± {estimate.parasnis_error:.0f}"
    ax.plot(_UNIT_DENSITY * ends, estimate.parasnis * ends, color="crimson", label=label)
    ax.plot(
        _UNIT_DENSITY * ends, reduction.density * ends, "--", color="tab:blue", label=f"used, {reduction.density:g}"
    )
    ax.set(title="Parasnis", xlabel="step in the ground's field at 1000 kg/m³, mGal", ylabel="step in free air, mGal")
    ax.legend(loc="upper left")
    return ax


def _estimate_of(reduction: Reduction) -> DensityEstimate:
    if reduction.estimate is None:
        raise InputError("the survey has too few stations or too little relief for an estimate of the density")
    return reduction.estimate


def sheet(reduction: Reduction) -> Figure:
    """The map of the anomaly, and both estimates of the density if there are any."""
    methods = (nettleton, parasnis) if reduction.estimate else ()
    figure = Figure((6 + 4.5 * len(methods), 4.8), layout="constrained")
    on_map, *others = figure.subplots(1, 1 + len(methods), squeeze=False)[0]
    dots, label = reduction._draw(on_map)
    figure.colorbar(dots, label=label)
    map_frame(on_map, Coordinates.of(reduction.crs))
    on_map.locator_params(axis="x", nbins=3)
    for method, ax in zip(methods, others, strict=True):
        method(reduction, ax=ax)
    return figure

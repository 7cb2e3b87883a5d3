"""A reduced survey, and the evidence for its density."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxgeo.errors import InputError
from jaxgeo.plot.maps import map_frame, new_axes
from jaxgeo.reduction.density import DensityEstimate
from jaxgeo.reduction.result import Reduction

_ROCK_DENSITIES = 1600.0, 3200.0  # kg/m³: from dry alluvium to gabbro
_ROOM = 200.0  # kg/m³ beyond an estimate that lies outside those
_TRIAL_DENSITIES = 81
_MOST_VECTOR_POINTS = 5000  # more make a PDF slow to open


def nettleton(reduction: Reduction, *, ax: Axes | None = None) -> Axes:
    """Draw how the Bouguer anomaly correlates with the height of the ground, for a range of densities.

    Parameters
    ----------
    reduction : Reduction
        What `reduce` returned.
    ax : Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    Axes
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

    Parameters
    ----------
    reduction : Reduction
        What `reduce` returned.
    ax : Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    Axes
    """
    estimate = _estimate_of(reduction)
    ax = ax or new_axes()
    anomaly, attraction = estimate.steps
    ends = np.array([attraction.min(), attraction.max()])
    ax.scatter(1000 * attraction, anomaly, 6, "0.5", linewidths=0, rasterized=anomaly.size > _MOST_VECTOR_POINTS)
    label = f"estimated, {estimate.parasnis:.0f} ± {estimate.parasnis_error:.0f}"
    ax.plot(1000 * ends, estimate.parasnis * ends, color="crimson", label=label)
    ax.plot(1000 * ends, reduction.density * ends, "--", color="tab:blue", label=f"used, {reduction.density:g}")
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
    map_frame(on_map)
    on_map.locator_params(axis="x", nbins=3)
    for method, ax in zip(methods, others, strict=True):
        method(reduction, ax=ax)
    return figure

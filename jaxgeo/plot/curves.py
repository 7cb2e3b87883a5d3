"""Sections through a model, and how an iteration went."""

from collections.abc import Sequence
from typing import Any

import matplotlib as mpl
import numpy as np
import shapely
from matplotlib.axes import Axes
from numpy.typing import ArrayLike
from scipy import ndimage

from jaxgeo._arrays import Host
from jaxgeo.errors import InputError
from jaxgeo.geometry.points import Picks, Stations
from jaxgeo.model import views
from jaxgeo.model.layers import Model
from jaxgeo.plot.maps import literal, new_axes


def section(
    model: Model,
    line: ArrayLike,
    *,
    wells: Picks | Sequence[Picks] = (),
    stations: Stations | None = None,
    observed: ArrayLike | None = None,
    predicted: ArrayLike | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Filled layers along a polyline, with the wells within a cell of it. Gravity at the `stations` goes above."""
    ax, cut, cell = ax or new_axes(), views.section(model, line, depths=[0]), max(model.grid.dx, model.grid.dy)
    distance, (tops, bases) = cut.distance.values, (cut.top.values, cut.base.values)
    deepest = max(tops.max(), np.nanmax(bases, initial=-np.inf))
    floor = deepest + 0.15 * max(deepest - tops.min(), 1)
    for k, (name, top, base) in enumerate(zip(model.names, tops, np.nan_to_num(bases, nan=floor), strict=True)):
        style: dict[str, Any] = {
            "facecolor": mpl.colormaps["Set2"]((k + 6) % 8),
            "edgecolor": "black",
            "linewidth": 0.6,
        }
        ax.fill_between(
            distance, top, base, where=ndimage.binary_dilation(base > top), label=f" {literal(name)}", **style
        )
    for group in [wells] if isinstance(wells, Picks) else wells:
        along, offset = _projected(line, group.x, group.y)
        along, depth = along[offset <= cell], group.value[offset <= cell]
        ax.vlines(along, np.interp(along, distance, tops[0]), depth, "black", linewidth=float(along.size < 20))
        ax.scatter(along, depth, 30, "white", edgecolors="black", zorder=3)
    ax.set(xlim=distance[[0, -1]], ylim=(floor, tops.min()), xlabel="distance, m", ylabel="depth, m")
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    if stations is not None:
        along, offset = _projected(line, stations.x, stations.y)
        near = offset <= (reach := max(0.51 * cell, np.sort(offset)[min(30, offset.size - 1)]))
        above = _above(ax)
        for values, label, marker, colour in (
            (observed, "observed", "o", "0.65"),
            (predicted, "predicted", ".", "black"),
        ):
            if values is not None:
                above.plot(along[near], np.ravel(values)[near], marker, color=colour, label=label)
        above.set(ylabel="mGal", title=f"Stations within {reach:.0f} m of the section")
        above.tick_params(labelbottom=False)
        above.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    return ax


def _above(ax: Axes) -> Axes:
    """New axes over these, in a third of their place. Those placed by hand keep all of theirs."""
    if (place := ax.get_subplotspec()) is None:
        return ax.inset_axes((0, 1.05, 1, 0.5), sharex=ax)
    rows = place.subgridspec(2, 1, height_ratios=(1, 2))
    ax.set_subplotspec(rows[1])
    return ax.figure.add_subplot(rows[0], sharex=ax)


def _projected(line: ArrayLike, x: Host, y: Host) -> tuple[Host, Host]:
    path, points = shapely.LineString(np.asarray(line, float)), shapely.points(x, y)
    return shapely.line_locate_point(path, points), shapely.distance(path, points)


def convergence(result: Any, *, ax: Axes | None = None) -> Axes:
    """By iteration: the estimated error of a gridding, the residual of an inversion, or the picks a horizon misses."""
    history, report = getattr(result, "history", None), getattr(result, "convergence", result)
    if history is None and not hasattr(report, "errors"):
        raise InputError(f"a {type(result).__name__} has no iterations to draw")
    ax = ax or new_axes()
    if history is None:
        ax.semilogy(1 + np.arange(report.errors.size), report.errors, ".-")
        ax.set_ylabel("estimated error, of the relief")
    elif hasattr(result, "noise"):
        ax.semilogy([step.number for step in history], [step.misfit for step in history], ".-")
        ax.axhline(result.noise, color="0.5", linestyle="--")
        ax.set_ylabel("residual, mGal; dashed, the noise")
    else:
        ax.plot(100 * np.array(history), ".-")
        ax.set_ylabel("picks beyond the tolerance, %")
    ax.set_xlabel("iteration")
    ax.locator_params(axis="x", integer=True)
    return ax

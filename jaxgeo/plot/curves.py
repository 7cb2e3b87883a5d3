"""Sections through a model, and how an iteration went."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import matplotlib as mpl
import numpy as np
import shapely
import xarray as xr
from matplotlib.axes import Axes
from numpy.typing import ArrayLike
from scipy import ndimage

from jaxgeo._arrays import Host
from jaxgeo.errors import InputError
from jaxgeo.geometry.grid import Grid
from jaxgeo.geometry.points import Picks, Stations
from jaxgeo.geometry.polygons import vertices
from jaxgeo.geometry.triangles import Mesh, covering
from jaxgeo.inversion.result import Inversion
from jaxgeo.inversion.unknowns.kinds import unknowns
from jaxgeo.mesh.result import Horizon
from jaxgeo.model import views
from jaxgeo.plot.maps import literal, new_axes, style_of
from jaxgeo.plot.subjects import check_placed, is_inversion, model_of, surface_of

_PROFILE_POINTS = 800  # about one for each pixel
_MESH_REACH = 0.02  # of a line's length: wells further from it are not drawn, where there is no cell to go by


def section(
    model: Any,
    line: ArrayLike,
    *,
    wells: Picks | Sequence[Picks] = (),
    stations: Stations | None = None,
    observed: ArrayLike | None = None,
    predicted: ArrayLike | None = None,
    grid: Grid | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw a model's layers along a polyline with the gravity above them, or the profile of one surface.

    Parameters
    ----------
    model : result, Model, Dataset, or any surface that `contour_map` takes
        An inversion brings its wells and its gravity, less the regional.
    line : array_like
        The (n, 2) corners of the line, in metres.
    wells : Picks or list of Picks, optional
        Those within a cell of the line are drawn.
    stations : Stations, optional
        Those near the line are drawn.
    observed, predicted : array_like, optional
        The gravity at all the `stations`, in mGal.
    grid : Grid, optional
        The nodes of a layer or a bare array.
    ax : Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    Axes
    """
    subject = model
    model = model_of(subject)
    groups = [wells] if isinstance(wells, Picks) else list(wells)
    if model is None:
        return _profile(surface_of(subject, None, grid), vertices(line, "line", 2), groups, ax)
    if isinstance(subject, Inversion) and not groups:
        sought = [unknown for slot, unknown in unknowns(subject.record.model).items() if slot.part != "density"]
        groups = [unknown.picks for unknown in sought if unknown.picks]
    if stations is None and is_inversion(subject):
        table = subject.to_dataframe()
        stations = Stations(table.x, table.y, table.elevation)
        observed = table.observed - table.regional if observed is None else observed
        predicted = table.predicted if predicted is None else predicted
    cut = views.section(model, line, depths=[0])
    cell = max(model.grid.dx, model.grid.dy)
    ax = ax or new_axes()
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
    for group in groups:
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


def _profile(surface: xr.DataArray | Mesh, corners: Host, wells: list[Picks], ax: Axes | None) -> Axes:
    """One surface along a line. A mesh is drawn as dots, since it may have several sheets."""
    check_placed(surface)
    path = shapely.LineString(corners)
    distance = np.linspace(0, path.length, _PROFILE_POINTS)
    places = shapely.get_coordinates(shapely.line_interpolate_point(path, distance))
    if isinstance(surface, Mesh):
        triangles = surface.vertices[surface.triangles] - [*corners[0], 0]
        point, triangle, shares = covering(triangles, places - corners[0])
        distance = distance[point]
        values = np.sum(shares * triangles[triangle, :, 2], axis=1)
        reach = _MESH_REACH * path.length
    else:
        grid = Grid.like(surface)
        nodes = surface.transpose("y", "x").sortby(["y", "x"]).values.astype(float)
        values = ndimage.map_coordinates(nodes, grid.locate(*places.T)[::-1], order=1, mode="nearest")
        values[~grid.contains(*places.T)] = np.nan
        reach = max(grid.dx, grid.dy)
    if not np.isfinite(values).any():
        raise InputError("the line misses the surface")
    ax = ax or new_axes()
    ax.plot(distance, values, "." if isinstance(surface, Mesh) else "-", color="black", markersize=2)
    for group in wells:
        along, offset = _projected(corners, group.x, group.y)
        ax.scatter(along[offset <= reach], group.value[offset <= reach], 30, "white", edgecolors="black", zorder=3)
    _, label, is_downward = style_of(surface)
    ax.set(xlim=(0, path.length), xlabel="distance", ylabel=label)
    ax.yaxis.set_inverted(is_downward)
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
    """Draw by iteration the estimated error of a gridding, the residual of an inversion, or the picks a horizon misses.

    Parameters
    ----------
    result : result
        What `interpolate`, `invert`, `read_result` or `fit_horizon` returned.
    ax : Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    Axes
    """
    report = getattr(result, "convergence", result)
    if not (is_inversion(result) or isinstance(result, Horizon) or hasattr(report, "errors")):
        raise InputError(f"a {type(result).__name__} has no iterations to draw")
    ax = ax or new_axes()
    if is_inversion(result):
        is_stored = hasattr(result, "summary")
        steps = result.summary["history"] if is_stored else [asdict(step) for step in result.history]
        ax.semilogy([step["number"] for step in steps], [step["misfit"] for step in steps], ".-")
        ax.axhline(result.summary["noise"] if is_stored else result.noise, color="0.5", linestyle="--")
        ax.set_ylabel("residual, mGal; dashed, the noise")
    elif isinstance(result, Horizon):
        ax.plot(100 * np.array(result.history), ".-")
        ax.set_ylabel("picks beyond the tolerance, %")
    else:
        ax.semilogy(1 + np.arange(report.errors.size), report.errors, ".-")
        ax.set_ylabel("estimated error, of the relief")
    ax.set_xlabel("iteration")
    ax.locator_params(axis="x", integer=True)
    return ax

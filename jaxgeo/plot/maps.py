"""Surfaces from above and from the side."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.tri import Triangulation
from numpy.typing import ArrayLike

from jaxgeo._arrays import Host
from jaxgeo.geometry.faults import Faults, cut
from jaxgeo.geometry.grid import Grid
from jaxgeo.geometry.points import Picks
from jaxgeo.geometry.triangles import Mesh
from jaxgeo.model.checks import direction
from jaxgeo.plot.subjects import check_placed, evidence_of, is_placed, surface_of

# The most nodes each way that are triangulated; more would be slow to draw, and would not show.
_CONTOURED_NODES = 400
_SHADED_NODES = 90


def new_axes(**options: Any) -> Any:
    """Through pyplot, so that they show in a notebook. The command line makes its own figures."""
    from matplotlib import pyplot

    return pyplot.figure(layout="constrained").add_subplot(**options)


def literal(text: Any) -> str:
    """Users' text, which matplotlib must not take for mathematics."""
    return str(text).replace("$", r"\$")


def map_frame(ax: Axes) -> None:
    ax.set(aspect="equal", xlabel="x", ylabel="y")
    ax.ticklabel_format(useOffset=False, style="plain")
    ax.locator_params(axis="x", nbins=5)


def contour_map(
    surface: Any,
    faults: Faults | None = None,
    picks: Picks | None = None,
    residuals: ArrayLike | None = None,
    *,
    name: str | None = None,
    grid: Grid | None = None,
    levels: Any = 12,
    ax: Axes | None = None,
) -> Axes:
    """Draw a surface in colours, with contours that stop at the faults.

    Parameters
    ----------
    surface : result, Model, Layer, Dataset, DataArray, Mesh or array
        An inversion shows its first unknown, and a model its deepest top that has relief.
    faults : Faults, optional
        By default, those that a result was made with.
    picks : Picks, optional
        By default, those of an inversion.
    residuals : array_like, optional
        One for each pick, to colour it by.
    name : str, optional
        Another map of a model or an inversion: a layer's name for its top, or a name such as "salt_thickness".
    grid : Grid, optional
        The nodes of a layer or a bare array, such as ``model["salt"].top``. Without it the axes count nodes.
    levels : int or array_like, default 12
        About how many contours to draw, or their values.
    ax : Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    Axes
    """
    subject = surface
    surface = surface_of(subject, name, grid)
    own_faults, own_picks = evidence_of(subject, surface)
    faults = own_faults if faults is None else faults
    picks = own_picks if picks is None else picks
    check_placed(surface, faults or picks)
    mesh = surface if isinstance(surface, Mesh) else _triangulated(surface, faults, _CONTOURED_NODES)
    ax = ax or new_axes()
    colours, label, downward = style_of(surface)
    x, y, z = mesh.vertices.T
    if isinstance(surface, Mesh):
        order = np.argsort(-z[mesh.triangles].mean(axis=1))  # the upper sheet last
        image: Any = ax.tripcolor(
            Triangulation(x, y, mesh.triangles[order]), z, cmap=colours, shading="gouraud", rasterized=True
        )
    else:
        image = ax.pcolormesh(*Grid.like(surface).nodes(), _values(surface), cmap=colours, rasterized=True)
    if np.ptp(z[mesh.triangles]) > 1e-9 * np.abs(z).max():
        lines = ax.tricontour(
            Triangulation(x, y, mesh.triangles), z, levels=levels, colors="black", linewidths=0.4, linestyles="solid"
        )
        lines.set_gid("contours")
    ax.figure.colorbar(image, ax=ax, label=label, shrink=0.85).ax.yaxis.set_inverted(downward)
    ax.set(xlim=image.get_datalim(ax.transData).intervalx if not isinstance(surface, Mesh) else (x.min(), x.max()))
    ax.set(ylim=image.get_datalim(ax.transData).intervaly if not isinstance(surface, Mesh) else (y.min(), y.max()))
    for line in faults.lines if faults else ():
        ax.plot(*line.T, color="crimson", linewidth=1.4 if len(faults or ()) < 20 else 0.7, label="fault")
    if picks:
        size = float(np.clip(3000 / len(picks), 1, 36))
        style: dict[str, Any] = {
            "s": size,
            "edgecolors": "black",
            "linewidths": 0.6 * (size > 4),
            "zorder": 3,
            "rasterized": size < 4,
        }
        limit = 0 if residuals is None else np.nanquantile(np.abs(residuals), 0.98)
        if limit > 1e-4 * np.ptp(z):
            dots = ax.scatter(picks.x, picks.y, c=residuals, cmap="RdBu_r", norm=Normalize(-limit, limit), **style)
            ax.figure.colorbar(dots, ax=ax, label="pick less surface", location="bottom", shrink=0.5, aspect=30)
        else:
            ax.scatter(picks.x, picks.y, color="white" if size > 4 else "black", label="pick", **style)
    map_frame(ax)
    if not is_placed(surface):
        ax.set(xlabel="column", ylabel="row")
    return ax


def view_3d(
    surface: Any,
    faults: Faults | Sequence[Mesh] | None = None,
    *,
    name: str | None = None,
    grid: Grid | None = None,
    ax: Any = None,
) -> Any:
    """Draw a surface in perspective, from the south-east.

    Parameters
    ----------
    surface : result, Model, Layer, Dataset, DataArray, Mesh or array
        An inversion shows its first unknown, and a model its deepest top that has relief.
    faults : Faults or list of Mesh, optional
        Traces are drawn as vertical curtains. By default they are those that a result was made with.
    name : str, optional
        Another map of a model or an inversion: a layer's name for its top, or a name such as "salt_thickness".
    grid : Grid, optional
        The nodes of a layer or a bare array, such as ``model["salt"].top``. Without it the axes count nodes.
    ax : Axes3D, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    Axes3D
    """
    subject = surface
    surface = surface_of(subject, name, grid)
    faults = evidence_of(subject, surface)[0] if faults is None else faults
    check_placed(surface, faults)
    traces = faults if isinstance(faults, Faults) else None
    mesh = surface if isinstance(surface, Mesh) else _triangulated(surface, traces, _SHADED_NODES)
    ax = ax or new_axes(projection="3d")
    (colours, label, downward), (x, y, z) = style_of(surface), mesh.vertices.T
    ax.plot_trisurf(x, y, z, triangles=mesh.triangles, cmap=colours, linewidth=0, antialiased=False, rasterized=True)
    low, high = z[mesh.triangles].min(), z[mesh.triangles].max()
    for wall in [_curtain(line, low, high) for line in traces.lines] if traces else faults or ():  # type: ignore[union-attr]
        ax.plot_trisurf(
            *wall.vertices.T, triangles=wall.triangles, color="crimson", alpha=0.25, linewidth=0, axlim_clip=True
        )
    room = 0.3 * (high - low) or 1.0
    ax.set(xlim=(x.min(), x.max()), ylim=(y.min(), y.max()), xlabel="x", ylabel="y", zlabel=label)
    ax.set_zlim((high + room, low - room) if downward else (low - room, high + room))
    ax.set_box_aspect((np.ptp(x), np.ptp(y), 0.4 * max(np.ptp(x), np.ptp(y))), zoom=0.9)
    ax.locator_params(nbins=4)
    ax.ticklabel_format(useOffset=False, style="plain")
    ax.tick_params(labelsize="x-small")
    return ax


def style_of(surface: xr.DataArray | Mesh) -> tuple[str, str, bool]:
    """The colour map, the label, and whether values grow downward."""
    if isinstance(surface, Mesh):
        return "viridis_r", "depth", True
    name, unit = surface.name or "", surface.attrs.get("units")
    downward = direction(str(name)) == "down" or surface.attrs.get("positive") == "down"
    return "viridis_r" if downward else "viridis", literal(f"{name}, {unit}" if unit else name), downward


def _values(surface: xr.DataArray) -> Host:
    return surface.transpose("y", "x").sortby(["y", "x"]).values


def _triangulated(surface: xr.DataArray, faults: Faults | None, side: int) -> Mesh:
    """Two triangles for each cell that has no blank corner and no fault, with about `side` nodes each way at most."""
    stride = min(-(-max(surface.shape) // side), min(surface.shape) - 1)
    grid = Grid.like(
        surface := surface.sortby(["y", "x"]).isel(x=slice(None, None, stride), y=slice(None, None, stride))
    )
    values, first = _values(surface), np.arange(grid.size).reshape(grid.shape)[:-1, :-1][~cut(grid, faults).cells]
    corners: Host = first[:, None] + np.array([0, 1, grid.nx + 1, grid.nx], int)
    corners = corners[np.isfinite(values.ravel()[corners]).all(axis=1)]
    filled = np.where(np.isfinite(values), values, values[np.isfinite(values)].mean() if len(corners) else 0)
    triangles = np.r_[corners[:, :3], corners[:, [0, 2, 3]]] if len(corners) else np.zeros((1, 3), int)
    return Mesh(np.stack([*grid.nodes(), filled], axis=-1).reshape(-1, 3), triangles)


def _curtain(line: Host, low: float, high: float) -> Mesh:
    k, n = np.arange(len(line) - 1), len(line)
    return Mesh(
        np.c_[np.r_[line, line], np.repeat([low, high], n)],
        np.r_[np.c_[k, k + 1, k + n], np.c_[k + 1, k + n + 1, k + n]],
    )

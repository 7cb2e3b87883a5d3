"""A surface in perspective, on matplotlib's 3-D axes."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxgeo._arrays import Host
from jaxgeo.errors import InputError
from jaxgeo.geometry.faults import Faults
from jaxgeo.geometry.grid import Grid
from jaxgeo.geometry.triangles import Mesh
from jaxgeo.plot.evidence import evidence_of
from jaxgeo.plot.style import FAULT_COLOUR, new_axes, surface_colours
from jaxgeo.plot.subjects import check_placed, coordinates_of, label_of, sense_of, surface_of
from jaxgeo.plot.triangulation import thinned, triangulated

_MOST_NODES = 90  # each way; matplotlib sorts and draws the triangles one by one
_HEADROOM = 0.3  # of the relief, above and below the surface
_BOX_HEIGHT = 0.4  # of its longer side
_FAULT_OPACITY = 0.25


def view_3d(
    surface: Any,
    faults: Faults | Sequence[Mesh] | None = None,
    *,
    name: str | None = None,
    grid: Grid | None = None,
    positive: str | None = None,
    ax: Any = None,
) -> Any:
    """Draw a surface in perspective, from the south-east.

    Parameters
    ----------
    surface : result, Model, Layer, Dataset, DataArray, Mesh or array
        What to draw. An inversion shows its first unknown, and a model its deepest top that has relief.
    faults : Faults or list of Mesh, optional
        Fault surfaces, or traces, which are drawn as vertical curtains. By default, the traces that a gridding or an
        inversion was made with.
    name : str, optional
        Another map of a model or an inversion: a layer's name for its top, or a name such as ``"salt_thickness"``.
    grid : Grid, optional
        The nodes of a layer or a bare array, such as ``model["salt"].top``. Without it the axes count nodes.
    positive : {"down", "up"}, optional
        Whether the values are depths or elevations. By default the surface's name tells, or else they grow upward.
    ax : mpl_toolkits.mplot3d.Axes3D, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    mpl_toolkits.mplot3d.Axes3D
        Turn it with ``ax.view_init``.

    See Also
    --------
    contour_map, section

    Examples
    --------
    >>> grid = jg.Grid((0, 4000, 0, 3000), 200)
    >>> x, y = grid.nodes()
    >>> top = grid.label(1500 + 0.1 * y + 120 * (x > 2100), "depth", units="m")
    >>> ax = jg.plot.view_3d(top, jg.Faults([[(2100, 0), (2100, 3000)]]))
    >>> ax.get_zlabel()
    'depth, m'
    """
    subject = surface
    surface = surface_of(subject, name, grid)
    if faults is None and not isinstance(surface, Mesh):
        faults = evidence_of(subject, surface).faults
    check_placed(surface, faults)
    positive = sense_of(surface, positive)
    traces = faults if isinstance(faults, Faults) else None
    mesh = surface if isinstance(surface, Mesh) else triangulated(*thinned(surface, traces, _MOST_NODES), traces)
    if mesh is None:
        raise InputError("the surface is blank")

    ax = ax or new_axes(projection="3d")
    x, y, z = mesh.vertices.T
    colours = surface_colours(positive)
    ax.plot_trisurf(x, y, z, triangles=mesh.triangles, cmap=colours, linewidth=0, antialiased=False, rasterized=True)
    low = z[mesh.triangles].min()
    high = z[mesh.triangles].max()
    walls = [_curtain(line, low, high) for line in faults.lines] if isinstance(faults, Faults) else faults or ()
    for wall in walls:
        style = {"color": FAULT_COLOUR, "alpha": _FAULT_OPACITY, "linewidth": 0, "axlim_clip": True}
        ax.plot_trisurf(*wall.vertices.T, triangles=wall.triangles, **style)

    headroom = _HEADROOM * (high - low) or 1.0
    xlabel, ylabel = coordinates_of(subject, surface).axis_labels
    ax.set(xlim=(x.min(), x.max()), ylim=(y.min(), y.max()), zlim=(low - headroom, high + headroom))
    ax.set(xlabel=xlabel, ylabel=ylabel, zlabel=label_of(surface))
    if positive == "down":
        ax.invert_zaxis()
    ax.set_box_aspect((np.ptp(x), np.ptp(y), _BOX_HEIGHT * max(np.ptp(x), np.ptp(y))), zoom=0.9)
    ax.locator_params(nbins=4)
    ax.ticklabel_format(useOffset=False, style="plain")
    ax.tick_params(labelsize="x-small")
    return ax


def _curtain(line: Host, low: float, high: float) -> Mesh:
    """A vertical wall along a trace."""
    vertices = np.c_[np.r_[line, line], np.repeat([low, high], len(line))]
    at_low = np.arange(len(line) - 1)
    at_high = at_low + len(line)
    return Mesh(vertices, np.r_[np.c_[at_low, at_low + 1, at_high], np.c_[at_low + 1, at_high + 1, at_high]])

"""A structure map: a surface in bands and contours, with its faults and wells."""

import dataclasses
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from jaxgeo._arrays import Host
from jaxgeo.errors import InputError
from jaxgeo.geometry.faults import Faults
from jaxgeo.geometry.grid import Grid
from jaxgeo.geometry.points import Picks
from jaxgeo.geometry.triangles import Mesh
from jaxgeo.plot import wells
from jaxgeo.plot.contours import MOST_FAULTED_NODES, USUAL_LEVELS, Levels, draw_contours, label_contours
from jaxgeo.plot.evidence import Evidence, evidence_of
from jaxgeo.plot.frame import NODES, Coordinates, caption, map_frame, scale_bar
from jaxgeo.plot.labels import Room
from jaxgeo.plot.rounding import rounded
from jaxgeo.plot.style import new_axes, surface_colours
from jaxgeo.plot.subjects import check_placed, coordinates_of, label_of, sense_of, surface_of, unit_of, values_of
from jaxgeo.plot.traces import draw_faults
from jaxgeo.plot.triangulation import thinned

_RESOLUTION = 1e-2  # of the span of the colours: wells' values are written at least this finely
_MOST_UNCOLOURED = 12  # wells
_MOST_AVOIDED = 750  # picks that labels keep off; more are only dots, and leave no room between them
_NEGLIGIBLE_MISS = 1e-4  # of that span


def contour_map(
    surface: Any,
    faults: Faults | None = None,
    picks: Picks | None = None,
    residuals: ArrayLike | None = None,
    *,
    name: str | None = None,
    grid: Grid | None = None,
    levels: Any = USUAL_LEVELS,
    positive: str | None = None,
    crs: str | int | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw a structure map, with labelled contours that stop at the faults.

    Faults are drawn smooth, with ticks on their downthrown side. Up to 60 wells are labelled with their names, values
    and misses, where there is room. The map has a scale bar, and a caption with the contour interval and the
    coordinate system.

    Parameters
    ----------
    surface : result, Model, Layer, Dataset, DataArray, Mesh or array
        What to draw. An inversion shows its first unknown, and a model its deepest top that has relief.
    faults : Faults, optional
        Traces or heave polygons, in the map's units. By default, those that a result was made with.
    picks : Picks, optional
        The wells, which are labelled with their `names` if they have any. By default, those of an inversion.
    residuals : array_like, optional
        The miss at each pick, which is the pick less the surface, in the surface's unit. By default an inversion's own
        wells show how far it missed each while that one was hidden, and other picks show no miss.
    name : str, optional
        Another map of a model or an inversion: a layer's name for its top, or a name such as ``"salt_thickness"``.
    grid : Grid, optional
        The nodes of a layer or a bare array, such as ``model["salt"].top``. Without it the axes count nodes.
    levels : int or array_like, default 12
        About how many contours to draw at a round interval, or their values in the surface's unit.
    positive : {"down", "up"}, optional
        Whether the values are depths or elevations. By default the surface's name tells, such as "depth", "TWT" or
        "elevation". If it does not, the faults get no ticks.
    crs : str or int, optional
        The coordinate system to name, such as ``"EPSG:23031"``. By default, the one that the surface carries. Nothing
        is reprojected.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The map. Save it with ``ax.figure.savefig``.

    See Also
    --------
    section, view_3d

    Examples
    --------
    >>> grid = jg.Grid((0, 4000, 0, 3000), 100)
    >>> x, y = grid.nodes()
    >>> top = grid.label(1500 + 0.1 * y + 120 * (x > 2050), "depth", units="m")
    >>> fault = jg.Faults([[(2050, 0), (2050, 3000)]])
    >>> wells = jg.Picks([900, 3100], [800, 2000], [1584, 1811], names=["A-1", "B-2"])
    >>> ax = jg.plot.contour_map(top, fault, wells, residuals=[4, -9], crs="EPSG:32631")
    >>> ax.get_xlabel()
    'easting, m'
    """
    subject = surface
    surface = surface_of(subject, name, grid)
    evidence = evidence_of(subject, surface)
    if faults is not None:
        evidence = dataclasses.replace(evidence, faults=faults)
    if picks is not None:
        evidence = Evidence(evidence.faults, picks)
    if residuals is not None and evidence.picks:
        evidence = dataclasses.replace(evidence, misses=_checked_misses(residuals, evidence.picks), is_blind=False)
    check_placed(surface, evidence.faults or evidence.picks)
    coordinates = coordinates_of(subject, surface, crs)
    positive = sense_of(surface, positive)
    contoured = Levels(values_of(surface), levels)
    ax = ax or new_axes()
    draw_map(ax, surface, evidence, coordinates, contoured, positive)
    return ax


def _checked_misses(residuals: ArrayLike, picks: Picks) -> Host:
    misses = np.ravel(residuals)
    if misses.size != len(picks) or misses.dtype.kind not in "fiu":
        raise InputError(f"residuals must hold a number for each of the {len(picks):,} picks")
    return misses.astype(float)


def draw_map(
    ax: Axes,
    surface: xr.DataArray | Mesh,
    evidence: Evidence,
    coordinates: Coordinates,
    levels: Levels,
    positive: str | None,
) -> None:
    """What `contour_map` does, once its arguments have been checked and completed."""
    has_blanks = np.isnan(values_of(surface)).any()
    if evidence.faults and not isinstance(surface, Mesh):  # a mesh ends at its own edges, so those stay as they are
        grid, values = thinned(surface, evidence.faults, MOST_FAULTED_NODES)
        groups = [group for group in (evidence.picks, evidence.not_reached) if group]
        smooth, values = rounded(grid, values, evidence.faults, groups)
        surface = grid.label(values).rename(surface.name).assign_attrs(surface.attrs)
        evidence = dataclasses.replace(evidence, faults=smooth)
    fill, lines = draw_contours(ax, surface, evidence.faults, levels, surface_colours(positive))
    bar = ax.figure.colorbar(fill, ax=ax, label=label_of(surface), shrink=0.8, aspect=28)
    bar.ax.yaxis.set_inverted(positive == "down")
    x, y = surface.vertices.T[:2] if isinstance(surface, Mesh) else Grid.like(surface).nodes()
    ax.set(xlim=(x.min(), x.max()), ylim=(y.min(), y.max()))
    map_frame(ax, coordinates)
    unit = unit_of(surface)
    span = float(np.ptp(levels.edges))
    _draw_wells(ax, evidence, span, unit)

    # Each kind of label takes its room in turn, the most important first.
    room = Room(ax)
    notes = [f"Contour interval {levels.interval:g} {unit}".strip() + "."] if levels.interval else []
    if evidence.faults and draw_faults(ax, surface, evidence.faults, evidence.picks, positive, room):
        notes.append("Ticks are on the downthrown side.")
    if evidence.rock and has_blanks:
        notes.append(f"The map is white where {evidence.rock} is absent.")
    places, labels = _well_labels(evidence, _RESOLUTION * span)
    wells.reserve_symbols(room, places)
    if evidence.picks and len(evidence.picks) <= _MOST_AVOIDED:
        room.avoid(room.on_paper(np.c_[evidence.picks.x, evidence.picks.y]))
    if coordinates.unit != NODES:
        scale_bar(ax, coordinates, room)
    wells.label_wells(ax, places, labels, room)
    if lines is not None:
        label_contours(ax, lines, fill, room)

    if evidence.picks and evidence.misses is not None and len(evidence.picks) <= wells.MOST_LABELLED:
        notes.append(f"Wells show their pick, and in brackets the {_miss_meaning(evidence)}.")
    if coordinates.unit != NODES:
        notes.append(f"Coordinate system: {coordinates.description}.")
    caption(ax, notes, room)


def _miss_meaning(evidence: Evidence) -> str:
    return "pick less the surface made without it" if evidence.is_blind else "pick less the surface"


def _draw_wells(ax: Axes, evidence: Evidence, span: float, unit: str) -> None:
    """Their symbols. Where they are too many to take in by their labels, they show their misses in colour too."""
    if evidence.not_reached:
        short = evidence.not_reached
        wells.draw_symbols(ax, short.x, short.y, marker=wells.NOT_REACHED, label="not reached", gid="not reached")
    picks = evidence.picks
    if not picks:
        return
    scale = wells.miss_colours(evidence.misses, _NEGLIGIBLE_MISS * span)
    if scale is None or evidence.misses is None or len(picks) <= _MOST_UNCOLOURED:
        wells.draw_symbols(ax, picks.x, picks.y, label="pick", gid="picks")
        return
    wells.draw_symbols(ax, picks.x, picks.y, scale.to_rgba(evidence.misses), gid="picks")
    label = ", ".join(filter(None, (_miss_meaning(evidence), unit)))
    ax.figure.colorbar(scale, ax=ax, location="bottom", shrink=0.5, aspect=35, pad=0.02).set_label(
        label, parse_math=False
    )


def _well_labels(evidence: Evidence, resolution: float) -> tuple[Host, list[str]]:
    """The places and texts of the wells that are few enough to label, with the largest misses first."""
    places = np.empty((0, 2))
    labels: list[str] = []
    for group, misses, prefix in ((evidence.picks, evidence.misses, ""), (evidence.not_reached, None, "> ")):
        if group and len(group) <= wells.MOST_LABELLED:
            order = np.arange(len(group)) if misses is None else np.argsort(-np.abs(misses), kind="stable")
            texts = wells.well_labels(group, misses, resolution, prefix)
            places = np.r_[places, np.c_[group.x, group.y][order]]
            labels += [texts[number] for number in order]
    return places, labels

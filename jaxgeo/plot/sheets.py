"""The figures that the commands write. They use no display and leave pyplot alone."""

import io
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke

from jaxgeo._arrays import Host
from jaxgeo.errors import check_choice
from jaxgeo.geometry.faults import Faults
from jaxgeo.geometry.grid import Grid
from jaxgeo.geometry.points import Picks, Stations
from jaxgeo.geometry.triangles import Mesh
from jaxgeo.inversion.result import Inversion
from jaxgeo.mesh.result import Horizon
from jaxgeo.model.density import mean_density
from jaxgeo.model.layers import Model, Slot
from jaxgeo.model.views import maps, spans
from jaxgeo.plot.curves import convergence, section
from jaxgeo.plot.maps import contour_map, literal, map_frame, view_3d
from jaxgeo.plot.validation import blind_tests, fade


def check_picture(path: Path) -> None:
    check_choice(f"the extension of {path}", path.suffix.lower(), (".png", ".pdf", ".svg"))


def save(figure: Figure, target: Any) -> None:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")
        figure.savefig(target, dpi=100)


def _height(grid: Grid, width: float) -> float:
    x, y = grid.nodes()
    return float(np.clip(width * np.ptp(y) / np.ptp(x), 0.4 * width, 1.2 * width))


def gridded(surface: xr.DataArray, faults: Faults | None, picks: Picks | None, residuals: Host | None) -> Figure:
    figure = Figure((10, _height(Grid.like(surface), 7.5) + 1.2), layout="compressed")
    contour_map(surface, faults, picks, residuals, ax=figure.subplots())
    return figure


def horizon(found: Horizon, picks: Picks, faults: Sequence[Mesh]) -> Figure:
    figure = Figure((16, 6), layout="constrained")
    places = figure.add_gridspec(1, 3, width_ratios=(2, 2, 1))
    contour_map(found.mesh, found.heave_polygons, picks, ax=figure.add_subplot(places[0]))
    view_3d(found.mesh, faults, ax=figure.add_subplot(places[1], projection="3d"))
    convergence(found, ax=figure.add_subplot(places[2], box_aspect=1))
    return figure


def inversion(
    result: Inversion, wanted: dict[Slot, Any], stations: Stations, observed: Host, ensemble: xr.Dataset | None
) -> dict[str, bytes]:
    """PNG images by title. The section runs west to east, through the row with the most relief."""
    model, grid = result.model, result.model.grid
    shown = {slot: unknown for slot, unknown in wanted.items() if slot in result.smoothings} or wanted
    first = _values(model, next(iter(shown))).values
    first = np.nan_to_num(first, nan=np.nanmean(first) if np.isfinite(first).any() else 0)
    middle = slice(len(first) // 10, len(first) - len(first) // 10)
    y = grid.y[middle.start + int(first[middle].std(axis=1).argmax()) if np.ptp(first) else len(first) // 2]
    wells = [
        group
        for slot, one in wanted.items()
        if slot.part != "density"
        for group in (one.picks, one.deeper_than)
        if group
    ]

    cut, steps = Figure((9, 6), layout="constrained"), Figure((6, 3.2), layout="constrained")
    other_sources = result.unexplained - result.unexplained.mean()
    gravity: dict[str, Any] = {
        "stations": stations,
        "observed": observed - result.regional + other_sources,
        "predicted": result.predicted,
    }
    ax = section(model, [(grid.x[0], y), (grid.x[-1], y)], wells=wells, **gravity, ax=cut.subplots())
    ax.set_xlabel(f"metres east of ({grid.x[0]:.10g}, {y:.10g}); the regional is taken out of the gravity")
    convergence(result, ax=steps.subplots())
    checked = {_title(Slot(*slot)): one for slot, one in result.assessments.items() if one.blind}
    figures = {
        "Map": _maps(result, shown, y),
        **({"Blind test": blind_tests(checked)} if checked else {}),
        "Section": cut,
        "Gravity": _fit(result, stations, observed),
        "Convergence": steps,
    }
    if ensemble is not None:
        for depths in (values for values in ensemble.values() if "positive" in values.attrs):
            low, high = np.quantile(depths.sel(y=y), [0.1, 0.9], axis=0)
            ax.fill_between(grid.x - grid.x[0], low, high, color="black", alpha=0.25, linewidth=0)
        figures["Uncertainty"] = _uncertainty(ensemble, grid)
    pictures = {title: io.BytesIO() for title in figures}
    for title, figure in figures.items():
        save(figure, pictures[title])
    return {title: picture.getvalue() for title, picture in pictures.items()}


def _values(model: Model, slot: Slot) -> xr.DataArray:
    """Blank where the unit is absent. A density is its mean down the unit."""
    if slot.part != "density":
        return model.grid.label(maps(model)[slot.part].sel(unit=slot.name).values, "depth", units="m")
    top, base, thickness = (part[model.index(slot.name)] for part in spans(model, model.grid.shape))
    mean = mean_density(model[slot.name].density, top, np.where(base < np.inf, base, top))
    return model.grid.label(np.where(thickness > 0, mean, np.nan), "density", units="kg/m³")


def _title(slot: Slot) -> str:
    return f"{slot.part.title()} of {slot.name}"


def _maps(result: Inversion, shown: dict[Slot, Any], y: float) -> Figure:
    model = result.model
    keys: dict[Any, Any] = {}
    columns = min(len(shown), 2)
    rows, width = -(-len(shown) // columns), 7 if columns == 1 else 4.5
    figure = Figure(((width + 2.2) * columns, (_height(model.grid, width) + 0.9) * rows + 0.4), layout="compressed")
    for number, (slot, unknown) in enumerate(shown.items(), 1):
        faults, picks, short = (getattr(unknown, name, None) for name in ("faults", "picks", "deeper_than"))
        ax = contour_map(_values(model, slot), faults, picks, ax=figure.add_subplot(rows, columns, number))
        if short:
            ax.scatter(short.x, short.y, 36, "white", marker="v", edgecolors="black", label="not reached", zorder=3)
        ax.axhline(y, color="darkorange", linestyle="--", label="section")
        ax.set_title(literal(_title(slot)))
        keys |= {label: handle for handle, label in zip(*ax.get_legend_handles_labels(), strict=True)}
        if slot in result.assessments and (pale := fade(ax, model.grid, result.assessments[slot].constrained)):
            keys[pale.get_label()] = pale
    figure.legend(keys.values(), keys, loc="outside lower center", ncols=4, frameon=False)
    return figure


def _uncertainty(ensemble: xr.Dataset, grid: Grid) -> Figure:
    """The width of the band from P10 to P90 of each map, and a histogram of each number."""
    rows = -(-len(ensemble) // 2)
    figure = Figure((11, rows * (_height(grid, 3.8) + 0.7)), layout="constrained")
    for number, (name, values) in enumerate(ensemble.items(), 1):
        ax = figure.add_subplot(rows, 2, number)
        if values.ndim == 1:
            ax.hist(values, "sqrt", color="0.6")
            for level in np.quantile(values, [0.1, 0.5, 0.9]):
                ax.axvline(level, color="black", linewidth=0.8)
            ax.set(xlabel=f"{values.units}; lines at P10, P50 and P90", ylabel="realizations")
        else:
            width = np.ptp(np.quantile(values, [0.1, 0.9], axis=0), axis=0)
            figure.colorbar(
                ax.pcolormesh(grid.x, grid.y, width, cmap="magma_r", vmin=0), label=f"P90 − P10, {values.units}"
            )
            map_frame(ax)
        ax.set_title(literal(name))
    return figure


def _fit(result: Inversion, stations: Stations, observed: Host) -> Figure:
    panels = {"Observed": observed, "Model": result.predicted, "Regional": result.regional - result.unexplained}
    if result.unexplained.any():
        panels["Unexplained: other sources"] = result.unexplained - result.unexplained.mean()
        panels["Regional"] += result.unexplained.mean()
        panels["Observed less all other sources"] = observed - result.regional
    panels["Residual"] = result.residual
    rows = len(panels) // 2
    figure = Figure((11, rows * (_height(result.model.grid, 4) + 0.7)), layout="compressed")
    size, marker = np.clip(1e5 / len(stations), 1, 40), "o" if len(stations) < 2000 else "s"  # squares draw faster
    axes = figure.subplots(rows, 2, sharex=True, sharey=True)
    for ax, (title, values) in zip(axes.flat, panels.items(), strict=True):
        limit = float(np.quantile(np.abs(values), 0.99)) or 1.0
        is_miss = title.startswith(("Residual", "Unexplained"))
        colours, norm = ("RdBu_r", Normalize(-limit, limit)) if is_miss else ("viridis", None)
        dots = ax.scatter(stations.x, stations.y, size, values, marker, cmap=colours, norm=norm, linewidths=0)
        figure.colorbar(dots, label="mGal")
        map_frame(ax)
        ax.set_title(title)
        ax.label_outer()
    halo = [withStroke(linewidth=3, foreground="white")]
    for number, patch in enumerate(result.diagnosis, 1):
        ax.annotate(str(number), (patch.x, patch.y), ha="center", va="center", weight="bold", path_effects=halo)
    return figure

"""Pictures of an inversion."""

import io
import warnings
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke
from scipy import ndimage

from jaxgeo._arrays import Host
from jaxgeo.geometry.grid import Grid
from jaxgeo.geometry.points import Stations
from jaxgeo.inversion.invert import Inversion
from jaxgeo.inversion.unknown import UnknownTop
from jaxgeo.model.density import mean_density
from jaxgeo.model.layers import Model, Slot
from jaxgeo.model.views import maps, spans

KM = 1000.0


def inversion(result: Inversion, wanted: dict[Slot, Any], stations: Stations, observed: Host) -> dict[str, bytes]:
    """PNG images by title. The section runs west to east, through the row with the most relief."""
    model = result.model
    shown = {slot: unknown for slot, unknown in wanted.items() if slot in result.smoothings} or wanted
    first = _values(model, next(iter(shown)))
    first = np.where(np.isnan(first), np.nanmean(first) if np.isfinite(first).any() else 0, first)
    middle = slice(len(first) // 10, len(first) - len(first) // 10)
    row = middle.start + int(first[middle].std(axis=1).argmax()) if np.ptp(first) else len(first) // 2
    surfaces = [unknown for slot, unknown in wanted.items() if slot.part != "density"]
    with mpl.rc_context({"text.parse_math": False, "axes.formatter.useoffset": False}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")
        return {
            "Map": _png(_maps(model, shown, row)),
            "Section": _png(_section(result, surfaces, stations, observed, row)),
            "Gravity": _png(_fit(result, stations, observed)),
        }


def _png(figure: Figure) -> bytes:
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=110)
    return picture.getvalue()


def _frame(axes: Axes, grid: Grid, title: str) -> None:
    west, east, south, north = np.array(grid.region) / KM
    axes.set(xlim=(west, east), ylim=(south, north), aspect="equal", title=title, xlabel="x, km", ylabel="y, km")


def _height(grid: Grid, width: float) -> float:
    return float(np.clip(width * np.ptp(grid.y) / np.ptp(grid.x), 0.4 * width, 1.2 * width))


def _values(model: Model, slot: Slot) -> Host:
    """Blank where the unit is absent. A density is its mean down the unit."""
    unit = maps(model).sel(unit=slot.name)
    if slot.part != "density":
        return unit[slot.part].values
    top, base, thickness = (part[model.index(slot.name)] for part in spans(model, model.grid.shape))
    return np.where(
        thickness > 0, mean_density(model[slot.name].density, top, np.where(base < np.inf, base, top)), np.nan
    )


def _maps(model: Model, shown: dict[Slot, Any], row: int) -> Figure:
    columns = min(len(shown), 2)
    rows, width = -(-len(shown) // columns), 7 if columns == 1 else 4.5
    figure, grid = (
        Figure(((width + 2) * columns, (_height(model.grid, width) + 0.9) * rows + 0.4), layout="compressed"),
        model.grid,
    )
    for number, (slot, unknown) in enumerate(shown.items(), 1):
        axes, values, density = figure.add_subplot(rows, columns, number), _values(model, slot), slot.part == "density"
        image = axes.pcolormesh(grid.x / KM, grid.y / KM, values, cmap="cividis" if density else "viridis_r")
        if np.unique(values.round(3)).size > 3:
            axes.contour(
                grid.x / KM, grid.y / KM, values, 10, colors="black", linewidths=0.4, linestyles="solid", alpha=0.6
            )
        figure.colorbar(image, label="kg/m³" if density else "depth, m").ax.yaxis.set_inverted(not density)
        if not density:
            _known(axes, unknown)
        axes.axhline(grid.y[row] / KM, color="darkorange", linestyle="--", label="section")
        _frame(axes, grid, f"{slot.part.title()} of {slot.name}")
    keys = {
        label: handle for axes in figure.axes for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    figure.legend(keys.values(), keys, loc="outside lower center", ncols=4, frameon=False)
    return figure


def _known(axes: Axes, known: UnknownTop) -> None:
    for line in known.faults.lines if known.faults else ():
        axes.plot(*line.T / KM, color="crimson", linewidth=1.8, label="fault")
    for wells, marker, label in ((known.picks, "o", "pick"), (known.deeper_than, "v", "not reached")):
        if wells:
            size = 40 if len(wells) < 200 else 3
            axes.scatter(
                wells.x / KM, wells.y / KM, size, "white", marker=marker, edgecolors="black", label=label, zorder=3
            )


def _section(result: Inversion, surfaces: list[UnknownTop], stations: Stations, observed: Host, row: int) -> Figure:
    figure = Figure((9, 6), layout="constrained")
    above, below = figure.subplots(2, sharex=True, height_ratios=(1, 2))
    grid = result.model.grid
    offset = np.abs(stations.y - grid.y[row])
    reach = max(0.51 * grid.dy, np.sort(offset)[min(30, offset.size - 1)])
    near = offset <= reach
    above.plot(
        stations.x[near] / KM, (observed - result.regional)[near], "o", color="0.65", label="observed − regional"
    )
    above.plot(stations.x[near] / KM, result.predicted[near], ".", color="black", markersize=4, label="model")
    above.set(ylabel="mGal", title=f"Section at y = {grid.y[row] / KM:.6g} km, with the stations within {reach:.0f} m")
    above.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)

    _layers(below, result.model, row)
    ground = np.broadcast_to(result.model.layers[0].top, grid.shape)[row]
    for wells, marker in (pair for one in surfaces for pair in ((one.picks, "o"), (one.deeper_than, "v"))):
        if wells and (close := np.abs(wells.y - grid.y[row]) <= grid.dy).any():
            x, depth = wells.x[close], wells.value[close]
            below.vlines(x / KM, np.interp(x, grid.x, ground), depth, "black", linewidth=1 if x.size < 20 else 0)
            below.scatter(x / KM, depth, 30, "white", marker=marker, edgecolors="black", zorder=3)
    return figure


def _layers(axes: Axes, model: Model, row: int) -> None:
    x = model.grid.x / KM
    tops = [np.broadcast_to(layer.top, model.grid.shape)[row] for layer in model.layers]
    extents = [
        tuple(np.broadcast_to(side, model.grid.shape)[row] for side in (body.top, body.base)) for body in model.bodies
    ]
    deepest = max([tops[-1].max(), *(base.max() for _, base in extents)])
    floor = deepest + 0.15 * max(deepest - tops[0].min(), 1)
    extents = [*zip(tops, [*tops[1:], np.full(x.size, floor)], strict=True), *extents]
    for index, (layer, (top, base)) in enumerate(zip(model.units, extents, strict=True)):
        color = mpl.colormaps["Set2"]((index + 6) % 8)
        present = ndimage.binary_dilation(base > top)
        axes.fill_between(
            x, top, base, where=present, facecolor=color, edgecolor="black", linewidth=0.6, label=" " + layer.name
        )
    axes.set(xlim=(x[0], x[-1]), ylim=(floor, tops[0].min()), xlabel="x, km", ylabel="depth, m")
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)


def _fit(result: Inversion, stations: Stations, observed: Host) -> Figure:
    grid = result.model.grid
    figure = Figure((11, 2 * _height(grid, 4) + 1.4), layout="compressed")
    limit = float(np.quantile(np.abs(result.residual), 0.99)) or 1.0
    panels = {"Observed": observed, "Model": result.predicted, "Regional": result.regional, "Residual": result.residual}
    for axes, (title, values) in zip(figure.subplots(2, 2).flat, panels.items(), strict=True):
        colours = ("RdBu_r", mpl.colors.Normalize(-limit, limit)) if title == "Residual" else ("viridis", None)
        size = np.clip(6e4 / len(stations), 1, 40)
        dots = axes.scatter(
            stations.x / KM, stations.y / KM, size, values, cmap=colours[0], norm=colours[1], linewidths=0
        )
        figure.colorbar(dots, label="mGal")
        _frame(axes, grid, title)
    for number, patch in enumerate(result.diagnosis, 1):
        axes.annotate(
            str(number),
            (patch.x / KM, patch.y / KM),
            ha="center",
            va="center",
            weight="bold",
            path_effects=[withStroke(linewidth=3, foreground="white")],
        )
    return figure

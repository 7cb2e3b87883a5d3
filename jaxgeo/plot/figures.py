"""Pictures of an inversion."""

import io
import warnings

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import ndimage

from jaxgeo._arrays import Host
from jaxgeo.geometry.grid import Grid
from jaxgeo.geometry.points import Stations
from jaxgeo.inversion.invert import Inversion
from jaxgeo.model.layers import Layer, Model
from jaxgeo.model.views import maps

KM = 1000.0


def inversion(result: Inversion, unknown: Layer, stations: Stations, observed: Host) -> dict[str, bytes]:
    """PNG images by title. The section runs west to east, through the row with the most relief."""
    top = result.model[unknown.name].top
    middle = slice(len(top) // 10, len(top) - len(top) // 10)
    row = middle.start + int(top[middle].std(axis=1).argmax())
    with mpl.rc_context({"text.parse_math": False, "axes.formatter.useoffset": False}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")
        return {
            "Map": _png(_map(result.model.grid, maps(result.model).top.sel(unit=unknown.name).values, unknown, row)),
            "Section": _png(_section(result, unknown, stations, observed, row)),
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


def _map(grid: Grid, top: Host, unknown: Layer, row: int) -> Figure:
    figure = Figure((9, _height(grid, 7) + 1.3), layout="compressed")
    axes, known = figure.subplots(), unknown.top
    image = axes.pcolormesh(grid.x / KM, grid.y / KM, top, cmap="viridis_r")
    if np.unique(top.round(3)).size > 2:
        axes.contour(grid.x / KM, grid.y / KM, top, 10, colors="black", linewidths=0.4, linestyles="solid", alpha=0.6)
    figure.colorbar(image, label="depth, m").ax.invert_yaxis()
    for number, line in enumerate(known.faults.lines if known.faults else ()):
        axes.plot(*line.T / KM, color="crimson", linewidth=1.8, label=None if number else "fault")
    for wells, marker, label in ((known.picks, "o", "pick"), (known.deeper_than, "v", "not reached")):
        if wells:
            size = 40 if len(wells) < 200 else 3
            axes.scatter(
                wells.x / KM, wells.y / KM, size, "white", marker=marker, edgecolors="black", label=label, zorder=3
            )
    axes.axhline(grid.y[row] / KM, color="darkorange", linestyle="--", label="section")
    _frame(axes, grid, f"Top of {unknown.name}")
    figure.legend(loc="outside lower center", ncols=4, frameon=False)
    return figure


def _section(result: Inversion, unknown: Layer, stations: Stations, observed: Host, row: int) -> Figure:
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
    for wells, marker in ((unknown.top.picks, "o"), (unknown.top.deeper_than, "v")):
        if wells and (close := np.abs(wells.y - grid.y[row]) <= grid.dy).any():
            x, depth = wells.x[close], wells.value[close]
            below.vlines(x / KM, np.interp(x, grid.x, ground), depth, "black", linewidth=1 if x.size < 20 else 0)
            below.scatter(x / KM, depth, 30, "white", marker=marker, edgecolors="black", zorder=3)
    return figure


def _layers(axes: Axes, model: Model, row: int) -> None:
    x = model.grid.x / KM
    tops = [np.broadcast_to(layer.top, model.grid.shape)[row] for layer in model.layers]
    spans = [(body.top[row], body.base[row]) for body in model.bodies]
    deepest = max([tops[-1].max(), *(base.max() for _, base in spans)])
    floor = deepest + 0.15 * max(deepest - tops[0].min(), 1)
    spans = [*zip(tops, [*tops[1:], np.full(x.size, floor)], strict=True), *spans]
    for index, (layer, (top, base)) in enumerate(zip(model.units, spans, strict=True)):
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
    return figure

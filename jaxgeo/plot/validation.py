"""Figures of how far to trust an inversion: its hidden picks, its gains, and where no data reach."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, LogLocator

from jaxgeo._arrays import Host
from jaxgeo.geometry.grid import Grid
from jaxgeo.inversion.result import Assessment, Gains
from jaxgeo.inversion.scoring import BASELINES, BlindScore
from jaxgeo.plot.maps import literal

PALEST = 0.75  # the opacity of the white that covers a map where nothing constrains it
ABOVE_CONTOURS = 2.5  # matplotlib draws lines at 2, and the picks are at 3


def fade(ax: Axes, grid: Grid, constrained: Host) -> Patch | None:
    """Pale a map beyond its data. Returns a key for the legend if any of it is pale."""
    if constrained.min() > 0.5:
        return None
    veil = ListedColormap([(1, 1, 1, opacity) for opacity in np.linspace(PALEST, 0, 32)])
    ax.pcolormesh(grid.x, grid.y, constrained, cmap=veil, vmin=0, vmax=1, zorder=ABOVE_CONTOURS, rasterized=True)
    return Patch(facecolor="0.93", edgecolor="0.6", label="pale: beyond the data")


def blind_tests(checked: dict[str, Assessment]) -> Figure:
    """A row for each surface, by its title: hidden against predicted depths, the baselines, and any gains."""
    columns = 3 if any(one.gains for one in checked.values()) else 2
    figure = Figure((4.1 * columns, 4 * len(checked)), layout="constrained")
    rows = figure.subplots(len(checked), columns, squeeze=False)
    for axes, (title, assessment) in zip(rows, checked.items(), strict=True):
        assert assessment.blind
        _hidden_depths(axes[0], assessment.blind)
        axes[0].set_title(literal(title))
        _errors(axes[1], assessment.blind)
        if assessment.gains:
            _gains(axes[2], assessment.gains)
    return figure


def _hidden_depths(ax: Axes, score: BlindScore) -> None:
    known = score.picks.value
    size = np.clip(5000 / known.size, 1, 25)
    ax.scatter(known, score.predicted, size, linewidths=0, rasterized=True)
    ax.axline((known.mean(), known.mean()), slope=1, color="black", linewidth=0.8)
    ends = *ax.get_xlim(), *ax.get_ylim()
    ax.set(xlim=(min(ends), max(ends)), ylim=(min(ends), max(ends)), aspect="equal")
    ax.set(xlabel="hidden depth, m", ylabel="predicted depth, m")
    ax.locator_params(nbins=5)


def _errors(ax: Axes, score: BlindScore) -> None:
    errors = {"this inversion": score.error} | {BASELINES[name]: error for name, error in score.baselines.items()}
    bars = ax.barh([name.replace(" on ", "\non ") for name in errors], list(errors.values()), color="0.7")
    bars[0].set_color("C0")
    ax.bar_label(bars, fmt="{:,.0f}", padding=3)
    ax.invert_yaxis()
    ax.margins(x=0.25)
    ax.set(xlabel="RMS error, m", title="At the hidden picks")


def _gains(ax: Axes, gains: Gains) -> None:
    ax.axhline(0, color="black", linewidth=0.8)
    ax.axhline(1, color="0.5", linestyle="--", label="as the densities imply")
    ax.errorbar(
        gains.wavelengths / 1000, gains.values, gains.deviations, fmt="o-", capsize=3, label="as the picks find"
    )
    ax.set(xscale="log", xlabel="wavelength, km", ylabel="gain", title="Relief taken from the gravity")
    ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    ax.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    ax.xaxis.set_minor_formatter("")
    ax.legend(frameon=False)

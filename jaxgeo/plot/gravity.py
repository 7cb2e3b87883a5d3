"""Maps of the gravity at an inversion's stations: what was observed, and the parts that it was split into."""

import numpy as np
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from jaxgeo._arrays import Host
from jaxgeo.inversion.result import Inversion
from jaxgeo.plot.frame import Coordinates, map_frame, map_height
from jaxgeo.plot.style import halo

_MISFITS = "Residual", "Unexplained: other sources"  # these are centred on zero
_COLOURED_SHARE = 0.99  # of a misfit's values that its colours span
_INK = 1e5  # square points that the stations of one map share
_SYMBOL_SIZES = 1, 40  # square points
_MOST_ROUND_SYMBOLS = 2000  # squares draw faster


def gravity_maps(result: Inversion, coordinates: Coordinates) -> Figure:
    """The residual comes last, with the number of each patch where it stays above the noise."""
    stations = result.record.stations
    fields = _fields(result)
    rows = len(fields) // 2
    figure = Figure((11, rows * (map_height(result.model.grid, 4) + 0.7)), layout="compressed")
    axes = figure.subplots(rows, 2, sharex=True, sharey=True).ravel()
    size = np.clip(_INK / len(stations), *_SYMBOL_SIZES)
    marker = "o" if len(stations) < _MOST_ROUND_SYMBOLS else "s"
    for ax, (title, values) in zip(axes, fields.items(), strict=True):
        dots = ax.scatter(stations.x, stations.y, size, values, marker=marker, linewidths=0)
        if title in _MISFITS:
            limit = float(np.quantile(np.abs(values), _COLOURED_SHARE)) or 1.0
            dots.set(cmap="RdBu_r", norm=Normalize(-limit, limit))
        figure.colorbar(dots, label="mGal")
        map_frame(ax, coordinates)
        ax.locator_params(nbins=4)
        ax.set_title(title)
        ax.label_outer()
    for number, patch in enumerate(result.diagnosis, 1):
        axes[-1].annotate(str(number), (patch.x, patch.y), ha="center", va="center", weight="bold", path_effects=halo())
    return figure


def _fields(result: Inversion) -> dict[str, Host]:
    """By their titles. The mean of the unexplained field counts as regional."""
    observed = result.record.observed
    other_sources = result.unexplained - result.unexplained.mean()
    fields = {"Observed": observed, "Model": result.predicted, "Regional": result.regional - other_sources}
    if result.unexplained.any():
        fields["Unexplained: other sources"] = other_sources
        fields["Observed less all other sources"] = observed - result.regional
    return fields | {"Residual": result.residual}

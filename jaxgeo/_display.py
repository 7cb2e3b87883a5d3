"""How a result shows itself: as a few lines of text, or in a notebook as a small table and a map."""

import base64
import io
import warnings
from abc import ABC, abstractmethod
from html import escape
from typing import Any

import numpy as np
import xarray as xr

from jaxgeo.geometry.grid import Grid

MOST_LINES = 20
_LONGEST_LINE = 110
_MAP_INCHES = 4.8, 3.4
_MAP_DPI = 80


class Displayed(ABC):
    """A result that gives `_facts` about itself, and can `_draw` its main map."""

    @abstractmethod
    def _facts(self) -> dict[str, str]:
        """A few words on each thing worth knowing, by its name."""

    @abstractmethod
    def _draw(self, ax: Any) -> tuple[Any, str]:
        """Draw on these axes, and return the image and the label for its colour bar."""

    def _rows(self) -> list[tuple[str, str]]:
        rows = [(" ".join(name.split()), " ".join(text.split())) for name, text in self._facts().items()]
        if len(rows) < MOST_LINES:
            return rows
        shown = MOST_LINES - 2
        return [*rows[:shown], ("", f"and {len(rows) - shown} more")]

    def __repr__(self) -> str:
        rows = self._rows()
        width = max(len(name) for name, _ in rows)
        lines = [f"  {name:{width}}  {text}"[:_LONGEST_LINE] for name, text in rows]
        return "\n".join([type(self).__name__, *lines])

    def _repr_html_(self) -> str:
        cell = 'style="text-align: left"'
        rows = "".join(
            f"<tr><th {cell}>{escape(name)}</th><td {cell}>{escape(text)}</td></tr>" for name, text in self._rows()
        )
        picture = base64.b64encode(self._picture()).decode()
        return (
            '<div style="display: flex; flex-wrap: wrap; gap: 1em; align-items: flex-start">'
            f"<table><caption>{type(self).__name__}</caption>{rows}</table>"
            f'<img alt="Map" src="data:image/png;base64,{picture}"></div>'
        )

    def _picture(self) -> bytes:
        from matplotlib.figure import Figure  # slow to import

        figure = Figure(_MAP_INCHES, layout="compressed")
        ax = figure.subplots()
        image, label = self._draw(ax)
        figure.colorbar(image).set_label(label, parse_math=False)
        ax.set_aspect("equal")
        ax.ticklabel_format(useOffset=False, style="plain")
        ax.locator_params(nbins=3)
        picture = io.BytesIO()
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph")
            figure.savefig(picture, format="png", dpi=_MAP_DPI)
        return picture.getvalue()


def span(values: Any, unit: str = "") -> str:
    """'3.1 to 4.5 mGal', without the blanks."""
    values = np.asarray(values, float)
    known = values[np.isfinite(values)]
    if not known.size:
        return "blank"
    low = f"{known.min():.5g}"
    high = f"{known.max():.5g}"
    extent = low if low == high else f"{low} to {high}"
    return f"{extent} {unit}".strip()


def draw_map(ax: Any, data: xr.DataArray) -> tuple[Any, str]:
    """A grid as `Displayed._draw` gives it."""
    values = data.transpose("y", "x").sortby(["y", "x"]).values
    is_depth = data.attrs.get("positive") == "down" or data.name == "depth"
    image = ax.pcolormesh(*Grid.like(data).nodes(), values, cmap="viridis_r" if is_depth else "viridis")
    return image, ", ".join(str(part) for part in (data.name, data.attrs.get("units")) if part)

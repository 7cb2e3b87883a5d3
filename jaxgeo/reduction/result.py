"""A reduced survey."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from jaxgeo._arrays import Host
from jaxgeo._display import Displayed, span
from jaxgeo.errors import count
from jaxgeo.geometry.crs import system_name
from jaxgeo.geometry.points import Stations
from jaxgeo.reduction.density import DensityEstimate

ANOMALIES = ("free_air", "bouguer", "terrain_correction", "complete_bouguer")


@dataclass(frozen=True, eq=False, repr=False)
class Reduction(Displayed):
    """The anomalies of a gravity survey, as `reduce` returns them.

    Attributes
    ----------
    table : DataFrame
        A row for each station in the input's order, with `x`, `y` and `elevation` in metres, and `normal`, `free_air`
        and the simple `bouguer` in mGal. With a DEM it also has `terrain_correction` and `complete_bouguer`. Its
        `reduction_density` tells a project the density.
    crs : str
        The coordinate system of x and y, or an empty string if it is unknown.
    density : float
        In kg/m³. It is the `reduction_density` to give to `invert`.
    estimate : DensityEstimate or None
        The density that the data suggest. It is None where there are too few stations or too little relief.
    buried : int
        How many stations lie under the DEM's surface.
    """

    table: pd.DataFrame
    crs: str
    density: float
    estimate: DensityEstimate | None
    buried: int

    @property
    def stations(self) -> Stations:
        """The places and heights, for `invert`."""
        return Stations(self.table.x, self.table.y, self.table.elevation)

    @property
    def gravity(self) -> Host:
        """The complete Bouguer anomaly in mGal, or the simple one if there was no DEM."""
        return self.table[self._final].to_numpy()

    @property
    def _final(self) -> str:
        return "complete_bouguer" if "complete_bouguer" in self.table else "bouguer"

    def _facts(self) -> dict[str, str]:
        facts = {"data": count(len(self.table), "station"), "map": system_name(self.crs) or "as in the input"}
        facts |= {name: span(self.table[name], "mGal") for name in ANOMALIES if name in self.table}
        facts["density used"] = f"{self.density:g} kg/m³"
        facts["density estimated"] = str(self.estimate or "none: too few stations, or too little relief")
        return facts

    def _draw(self, ax: Any) -> tuple[Any, str]:
        return ax.scatter(self.table.x, self.table.y, 8, self.gravity, linewidths=0), f"{self._final}, mGal"

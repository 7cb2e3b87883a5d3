"""The files of the `grid` command, brought to the coordinates, the unit and the sign of its picks or contours."""

from argparse import Namespace
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import xarray as xr

from jaxgeo import units
from jaxgeo._arrays import Host
from jaxgeo.cli.files import choices, read_picks_of
from jaxgeo.errors import InputError, recording, remark
from jaxgeo.geometry.crs import TURN
from jaxgeo.geometry.frames import Frame, could_be_degrees, unit_of_system
from jaxgeo.geometry.points import Picks
from jaxgeo.io.contents import kind_of
from jaxgeo.io.files import existing
from jaxgeo.io.grids import read_grid
from jaxgeo.io.headings import direction_of
from jaxgeo.io.lines import Lines, read_lines
from jaxgeo.io.points import Points, read_points
from jaxgeo.io.warping import on_frame, vertical_name


def _system_of(grid: Path) -> str:
    """That of a grid file. A pipe can be read only once, and is left for its nodes to be read."""
    with recording(quiet=True):
        return str(read_grid(grid).attrs.get("crs", "")) if grid.is_file() else ""


@dataclass(frozen=True, eq=False)
class Inputs:
    """What is to be gridded. The picks set the terms, or the contours or break lines if there are no picks."""

    points: Points | None
    lines: dict[str, Lines]  # "contours" and "breaks", as they are in their files
    name: str
    unit: str
    crs: str
    frame: Frame
    region: list[float] | None

    @classmethod
    def read(cls, options: Namespace) -> "Inputs":
        points = read_picks_of(options.points, options) if options.points else None
        lines: dict[str, Lines] = {}
        for kind in ("contours", "breaks"):
            if getattr(options, kind):
                own_choices = {} if points or lines else choices(options)
                lines[kind] = read_lines(getattr(options, kind), kind, **own_choices)
        leading = points or next(iter(lines.values()))
        x, y = leading.vertices if isinstance(leading, Lines) else (leading.picks.x, leading.picks.y)
        if not leading.name:
            raise InputError(f"{options.breaks} has no heights, so there is nothing to grid; give POINTS or --contours")

        map_unit = leading.map_unit
        crs = options.crs or (options.like and _system_of(options.like)) or leading.crs
        if not map_unit and unit_of_system(crs) == units.DEGREES and could_be_degrees(x, y):
            map_unit = units.DEGREES
        frame = Frame.of(x, y, map_unit, leading.crs, crs)
        region = options.region
        if region and frame.meridian is not None:
            west, east, south, north = region
            if west - east > TURN / 2:  # across the date line, as in 170/-170
                east += TURN
            region = [west, east, south, north]
            frame = replace(frame, meridian=(west + east) / 2)
        return cls(points and points.on(frame), lines, leading.name, leading.unit, crs, frame, region)

    @property
    def picks(self) -> Picks | None:
        return self.points.picks if self.points else None

    def labels(self, column: str, option: str) -> Host:
        """A column of names in the file of picks, which this `option` asked for."""
        if not self.points:
            raise InputError(f"{option} names a column of POINTS, and none were given")
        return self.points.labels(column)

    def valued_lines(self, kind: str) -> list[Host]:
        """The "contours" or the "breaks"."""
        if kind not in self.lines:
            return []
        found = self.lines[kind].on(self.frame)
        scale = self._scale(found.name, found.unit, str(found.table))
        return [np.c_[line[:, :2], scale * line[:, 2:]] for line in found.lines]

    def plain_lines(self, path: Path) -> Lines:
        """Faults or polygons, which have no values."""
        return read_lines(path).on(self.frame)

    def grid(self, path: Path) -> xr.DataArray:
        return on_frame(read_grid(path), self.frame, str(path))

    def bound(self, given: float | Path) -> float | xr.DataArray | Picks:
        """A least or greatest value: a number, a grid or points."""
        if isinstance(given, float):
            return given
        path = existing(given)
        if kind_of(path)[0] == "grid":
            data = self.grid(path)
            return data * self._scale(vertical_name(data), data.attrs.get("units", ""), str(path))
        points = read_points(path).on(self.frame)
        scale = self._scale(points.name, points.unit, str(path))
        return Picks(points.picks.x, points.picks.y, scale * points.picks.value, abs(scale) * points.picks.std)

    def _scale(self, name: str, unit: str, what: str) -> float:
        """From values with this name and unit to those that are being gridded."""
        scale = units.ratio(unit, self.unit, what)
        if {direction_of(name), self.points.direction() if self.points else direction_of(self.name)} == {"up", "down"}:
            remark(f"{what}: {name!r} is negated, to match {self.name!r}")
            return -scale
        return scale

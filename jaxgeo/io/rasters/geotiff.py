"""GeoTIFF, through rasterio, which is an extra."""

import math
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from jaxgeo.errors import InputError, warn
from jaxgeo.io.files import on_disk
from jaxgeo.io.frames import unit_of_system
from jaxgeo.io.rasters.common import Raster, blanked, lattice


def _rasterio() -> Any:
    try:
        import rasterio
    except ImportError:
        raise InputError(
            'GeoTIFF needs rasterio: install jaxgeo with its extra, as in pip install ".[geotiff]"'
        ) from None
    return rasterio


def read(path: Path) -> Raster:
    rasterio = _rasterio()
    with (
        warnings.catch_warnings(action="ignore", category=rasterio.errors.NotGeoreferencedWarning),
        on_disk(path) as stored,
        rasterio.open(stored, driver="GTiff") as file,
    ):
        if file.transform.is_identity:  # what GDAL gives for a plain TIFF, and for one with only control points
            raise InputError("it has no origin and cell size; georeference it, or apply its control points by gdalwarp")
        if file.count > 1:
            warn(f"{path} has {file.count} bands, and the first is taken")
        a, b, c, d, e, f = file.transform[:6]
        downward = a * e - b * d < 0
        row = file.height - 0.5 if downward else 0.5
        if abs(a * b + d * e) > 1e-9 * abs(a * e - b * d):
            raise InputError("its cells are sheared")
        first = c + a / 2 + b * row, f + d / 2 + e * row
        grid = lattice(
            file.width, file.height, *first, math.hypot(a, d), math.hypot(b, e), math.degrees(math.atan2(d, a))
        )
        values = blanked(file.read(1, masked=True).astype(float).filled(np.nan)) * file.scales[0] + file.offsets[0]
        crs = file.crs.to_string() if file.crs else ""
        pixels = file.tags().get("AREA_OR_POINT") != "Point"
        name = file.descriptions[0] or "z"
        unit = file.units[0] or file.tags(1).get("units", "")
        return Raster(grid, values[:: -1 if downward else 1], name, crs, pixels, unit, unit_of_system(crs))


def write(path: Path, raster: Raster) -> None:
    rasterio, grid = _rasterio(), raster.grid
    cosine, sine = math.cos(math.radians(grid.rotation)), math.sin(math.radians(grid.rotation))
    x, y = grid.to_map(grid.x0 - grid.dx / 2, grid.y[-1] + grid.dy / 2)
    transform = rasterio.Affine(grid.dx * cosine, grid.dy * sine, float(x), grid.dx * sine, -grid.dy * cosine, float(y))
    shape = {"width": grid.nx, "height": grid.ny, "count": 1, "dtype": "float64", "nodata": np.nan}
    try:
        crs = rasterio.CRS.from_user_input(raster.crs) if raster.crs else None
    except ValueError:
        raise InputError(
            f"GeoTIFF needs an EPSG code or WKT for its coordinate system, not {raster.crs[:60]!r}"
        ) from None
    with rasterio.open(path, "w", driver="GTiff", **shape, transform=transform, crs=crs) as file:
        file.update_tags(AREA_OR_POINT="Area" if raster.pixels else "Point")
        file.write(raster.values[::-1], 1)
        file.set_band_description(1, raster.name)
        file.set_band_unit(1, raster.unit)

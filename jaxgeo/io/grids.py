"""Reading a grid in whatever format its content shows, and writing one in the format that is asked for."""

import re
import struct
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from jaxgeo import units
from jaxgeo._atomic import destination, replacing
from jaxgeo.errors import InputError, check_choice, warn
from jaxgeo.geometry.crs import checked_crs, is_on_earth, is_same, vertical_axis
from jaxgeo.geometry.frames import unit_of_system
from jaxgeo.geometry.grid import Grid
from jaxgeo.geometry.grid_mappings import with_crs_attribute
from jaxgeo.io.files import PathLike, beside, existing, opening, read_text
from jaxgeo.io.headings import direction_of, parse_heading
from jaxgeo.io.rasters import cps3, esri, geosoft, geotiff, gxf, icgem, irap, netcdf, surfer, xyz, zmap
from jaxgeo.io.rasters.common import Raster
from jaxgeo.io.vocabulary import VERTICALS
from jaxgeo.io.warping import in_system, vertical_of_grid

_USERS_OF_PRJ = ".shp", ".asc", ".flt", ".bil"
_BLURRING = 1e-4  # of the deviation of the values: rounding beyond the default tolerance of gridding is reported


@dataclass(frozen=True)
class Format:
    """How to recognize, read and write one format. netCDF has neither function, since it needs no `Raster`."""

    mark: str | bytes  # a pattern in the file's opening text, or at the start of its bytes
    suffixes: tuple[str, ...]
    read: Callable[[Path], Raster] | None
    write: Callable[[Path, Raster], None] | None
    holds: tuple[str, ...] = ()  # of "rotation", "crs", "double" and "unit"


FORMATS = {
    "netcdf": Format(rb"CDF[\1\2\5]|\x89HDF", (".nc",), None, None, ("rotation", "crs", "double", "unit")),
    "geotiff": Format(
        rb"II[*+]\0|MM\0[*+]", (".tif", ".tiff"), geotiff.read, geotiff.write, ("rotation", "crs", "double", "unit")
    ),
    "surfer7": Format(b"DSRB", (".grd",), surfer.read_7, surfer.write_7, ("double",)),
    "surfer6": Format(b"DSBB", (), surfer.read_6, surfer.write_6),
    "irap-binary": Format(rb"\0\0\0 \xff\xff\xfc\x1c", (".gri",), irap.read_binary, irap.write_binary, ("rotation",)),
    "geosoft": Format(geosoft.MARK, (), geosoft.read, None),
    "ers": Format(r"\A\s*DatasetHeader\s+Begin", (), geotiff.read_ers, None),
    "icgem": Format(icgem.MARK, (), icgem.read, None),
    "surfer6-text": Format(r"\A\s*DSAA\b", (), surfer.read_text_grid, surfer.write_text_grid, ("double",)),
    "irap": Format(r"\A\s*-996\s+\d+\s", (".irap",), irap.read_text_grid, irap.write_text_grid, ("rotation", "double")),
    "zmap": Format(r"^[ \t]*@.*,\s*GRID\s*,", (".zmap",), zmap.read, zmap.write, ("crs", "double")),
    "cps3": Format(r"^[ \t]*FSASCI\b", (".cps", ".cps3"), cps3.read, cps3.write, ("double",)),
    "esri": Format(r"\A\s*n(cols|rows)\s", (".asc",), esri.read, esri.write, ("crs", "double")),
    "gxf": Format(r"^#(POINTS|ROWS)(\s*$|[ \t]+\d+[ \t]*\n#[A-Z]{4})", (), gxf.read, None),
    "xyz": Format(r"\A(?!)", (".xyz", ".csv"), xyz.read, xyz.write, ("rotation", "double")),
}
WRITABLE = tuple(name for name, known in FORMATS.items() if known.write or not known.read)


def recognized(path: Path) -> str | None:
    """The format that the file's content shows. A table of nodes shows none."""
    data, text = opening(path)
    for name, known in FORMATS.items():
        found = re.match(known.mark, data) if isinstance(known.mark, bytes) else re.search(f"(?im){known.mark}", text)
        if found:
            return name
    return None


@contextmanager
def blamed(path: Path, what: str) -> Iterator[None]:
    """Name the file in whatever goes wrong with it. A header that lacks a part fails as a bad index or key."""
    try:
        yield
    except InputError as error:
        if str(error).startswith(str(path)):
            raise error from None
        raise InputError(f"{path}, read as {what}: {error}") from None
    except (ValueError, KeyError, IndexError, OverflowError, struct.error, OSError, RuntimeError) as error:
        detail = f"it lacks {error}" if isinstance(error, KeyError) else getattr(error, "strerror", None) or error
        raise InputError(f"{path} cannot be read as {what}: it is damaged or cut short ({detail})") from None


def read_grid(
    path: PathLike, variable: str | None = None, *, crs: str | int | None = None, to_crs: str | int | None = None
) -> xr.DataArray:
    """Read a grid in any known format.

    Parameters
    ----------
    path : str or path
        The file, which is recognized by its content and may be gzipped. ``"-"`` is standard input.
    variable : str, optional
        Which grid of a netCDF file to read. The default is the first.
    crs : str or int, optional
        The coordinate system of the file, such as ``"EPSG:4326"``, in place of the one that it declares.
    to_crs : str or int, optional
        The system to reproject it to. It is resampled bilinearly at about its own spacing, and is blank in the corners.

    Returns
    -------
    xarray.DataArray
        ``[y, x]``, with NaN for blanks. The attributes ``units``, ``map_units`` and ``crs`` hold what the file
        declares. A rotated grid has a coordinate ``rotation``, and its ``x`` and ``y`` are those before the turn;
        `Grid.like` understands that.

    Raises
    ------
    InputError
        If the file is missing, damaged or in no known format.

    See Also
    --------
    write_grid : Lists the formats. GXF, Geosoft, ER Mapper and ICGEM are read as well.

    Examples
    --------
    >>> grid = jg.Grid((0, 200, 0, 100), 100)
    >>> jg.write_grid("top.zmap", grid.label(2000 + grid.x / 10))
    >>> jg.read_grid("top.zmap").values
    array([[2000., 2010., 2020.],
           [2000., 2010., 2020.]])
    """
    data = _as_stored(existing(path), variable)
    if system := checked_crs("crs", crs):
        stated = "" if "crs" in data.attrs else data.attrs.get("map_units", "")
        data = data.assign_attrs(crs=system, map_units=stated or unit_of_system(system))
    if vertical_axis(data.attrs.get("crs", "")) and parse_heading(str(data.name)).quantity in VERTICALS:
        unit, positive = vertical_of_grid(data)
        data = data.assign_attrs(
            declared(units=unit, positive=direction_of(str(data.name)) or positive or "") | data.attrs
        )
    return in_system(data, checked_crs("to_crs", to_crs), str(path))


def _as_stored(path: Path, variable: str | None) -> xr.DataArray:
    name = recognized(path) or "xyz"
    read = FORMATS[name].read
    with blamed(path, name):
        if read is None:
            return netcdf.read(path, variable)
        raster = read(path)
    registration = "pixel" if raster.pixels else ""
    attributes = declared(crs=raster.crs, registration=registration, units=raster.unit, map_units=raster.map_unit)
    return raster.grid.label(raster.values, raster.name, **attributes)


def declared(**attributes: str) -> dict[str, Any]:
    """The attributes that are not empty."""
    return {key: text for key, text in attributes.items() if text}


def format_for(path: Path, format: str | None = None, rotated: bool = False) -> str:
    """The given format, or that of the extension. What could not be written is refused now, before any work."""
    format = format or next((name for name, known in FORMATS.items() if path.suffix.lower() in known.suffixes), None)
    if format is None:
        suffixes = ", ".join(known.suffixes[0] for known in FORMATS.values() if known.suffixes)
        raise InputError(f"cannot tell what format {path} should be; end its name with {suffixes}, or give a format")
    check_choice("format", format, WRITABLE)
    if rotated and "rotation" not in FORMATS[format].holds:
        raise InputError(f"{format} cannot hold a rotated grid; write Irap, GeoTIFF or XYZ, or resample it (--spacing)")
    return format


def write_grid(path: PathLike, data: xr.DataArray, format: str | None = None) -> None:
    """Write a grid to a file, which is replaced only once it is complete.

    Parameters
    ----------
    path : str or path
        Unless a `format` is given, the extension chooses it: ``.nc`` for netCDF, ``.tif`` for GeoTIFF, ``.grd`` for
        Surfer 7, ``.gri`` and ``.irap`` for binary and text Irap, ``.zmap`` for ZMAP+, ``.cps`` for CPS-3, ``.asc``
        for Esri ASCII, and ``.xyz`` or ``.csv`` for a table of nodes.
    data : xarray.DataArray
        Over evenly spaced ``x`` and ``y``, with NaN for blanks. Its attributes ``units``, ``map_units`` and ``crs``
        are recorded where the format has a place for them.
    format : str, optional
        One of "netcdf", "geotiff", "surfer7", "surfer6", "surfer6-text", "irap-binary", "irap", "zmap", "cps3", "esri"
        and "xyz". By default it is that of the extension.

    Raises
    ------
    InputError
        If the format is unknown, or cannot hold a rotated grid.

    Warns
    -----
    DataWarning
        If the format loses the coordinate system, a unit of length other than the metre, or precision that matters.

    Examples
    --------
    >>> depth = jg.Grid((0, 200, 0, 100), 100).label(2000.0, "depth", units="m")
    >>> jg.write_grid("top.grd", depth, format="surfer6-text")
    >>> jg.read_grid("top.grd").shape
    (2, 3)
    """
    path = Path(path)
    format = format_for(path, format, rotated=bool(Grid.like(data).rotation))
    with replacing_grids({path: format}, with_crs_attribute(data).attrs.get("crs", ""), path) as (draft,):
        save_grid(draft, data, format)


@contextmanager
def replacing_grids(formats: dict[Path, str], crs: str, *paths: Path) -> Iterator[list[Path]]:
    """As `replacing`, where some of the paths are grids of these formats. No file beside them is left out of date.

    An ESRI grid has its coordinate system in a `.prj`. GDAL keeps what it has learnt of any grid in a `.aux.xml`.
    """
    text = esri.prj_text(crs) if "esri" in formats.values() else ""
    prjs = [prj for path, name in formats.items() if name == "esri" and (prj := _own_prj(path, crs))]
    with replacing(*paths, *prjs * bool(text)) as drafts:
        yield drafts[: len(paths)]
        for draft in drafts[len(paths) :]:
            draft.write_text(text, "utf-8")
    for stale in (*prjs * (not text), *(path.with_name(f"{path.name}.aux.xml") for path in formats)):
        destination(stale.parent).joinpath(stale.name).unlink(missing_ok=True)


def _own_prj(path: Path, crs: str) -> Path | None:
    """The `.prj` to write or to remove. One that also serves a shapefile, or another grid, must be right as it is."""
    prj = beside(path, ".prj")
    if prj is None:
        return path.with_suffix(".prj")
    others = [other for suffix in _USERS_OF_PRJ if (other := beside(path, suffix)) and other.name != path.name]
    if not others:
        return prj
    theirs = read_text(prj).strip()
    if not (is_on_earth(crs) and is_on_earth(theirs) and is_same(crs, theirs)):
        raise InputError(f"{path} would share {prj} with {others[0]}, which is in another system; choose another name")
    return None


def save_grid(path: Path, data: xr.DataArray, format: str) -> None:
    """Write straight to this path, in a format that `format_for` has checked."""
    data = with_crs_attribute(data).transpose("y", "x").sortby(["y", "x"]).rename(data.name or "z")
    write = FORMATS[format].write
    if write is None:
        netcdf.write(path, data)
        return
    raster = Raster(
        Grid.like(data),
        data.values.astype(float),
        name=str(data.name),
        crs=data.attrs.get("crs", ""),
        pixels=data.attrs.get("registration") == "pixel",
        unit=str(data.attrs.get("units", "")),
        map_unit=str(data.attrs.get("map_units", "")),
    )
    _report_losses(path, raster, format)
    write(path, raster)


def _report_losses(path: Path, raster: Raster, format: str) -> None:
    holds = FORMATS[format].holds
    if raster.crs and "crs" not in holds:
        warn(f"{format} cannot hold the coordinate system, {raster.crs[:50]}")
    if "double" not in holds:
        rounding = np.nanmax(np.abs(raster.values.astype(np.float32) - raster.values), initial=0)
        if rounding > _BLURRING * np.nanstd(raster.values):
            warn(f"{format} keeps values in single precision, which blurs the relief of this grid")
    is_other_length = units.is_length(raster.unit) and units.ratio(raster.unit, "m", "") != 1
    if is_other_length and "unit" not in holds and path.suffix != ".csv":
        warn(f"{format} cannot record that the values are in {raster.unit}")

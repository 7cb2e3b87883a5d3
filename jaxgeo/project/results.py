"""The folder of an inversion's results: writing it, and reading it again."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from jaxgeo._atomic import replacing
from jaxgeo._display import Displayed, draw_map
from jaxgeo.errors import InputError, count
from jaxgeo.geometry.points import Stations
from jaxgeo.inversion.result import Inversion
from jaxgeo.inversion.unknowns.kinds import unknowns
from jaxgeo.io.files import PathLike, check_outputs, check_replaceable, existing, read_text
from jaxgeo.io.grids import blamed
from jaxgeo.io.models import read_model
from jaxgeo.io.rasters import netcdf
from jaxgeo.io.tables import write_table
from jaxgeo.model.layers import Model
from jaxgeo.project.summary import SUMMARY_FORMAT, summarize

RESULTS = ("model.nc", "stations.csv", "summary.json")
PICTURES = ("report.html", "map.png", "section.png")


def summary_of(result: Inversion) -> dict[str, Any]:
    """What `summary.json` holds."""
    record = result.record
    found = summarize(result, unknowns(record.model), record.realizations)
    return found | {"inputs": [], "crs": record.crs or None, "assumed": [], "warnings": []} | record.notes


def write_result(folder: PathLike, result: Inversion, *, pictures: bool = True) -> None:
    """Write the files that `jaxgeo invert` writes.

    Parameters
    ----------
    folder : str or path
        It gets `model.nc`, `stations.csv` and `summary.json`. Earlier results in it are replaced.
    result : Inversion
        What `invert`, or a project's `invert`, returned.
    pictures : bool, default True
        Whether to write `report.html`, `map.png` and `section.png` too.

    Examples
    --------
    >>> write_result("results", load_project("project.toml").invert())  # doctest: +SKIP
    """
    if not isinstance(result, Inversion):
        raise InputError(f"result must be what invert returns, not a {type(result).__name__}; see write_grid for a map")
    record = result.record
    summary = summary_of(result)
    outputs = [Path(folder) / name for name in RESULTS + PICTURES * pictures]
    check_outputs(outputs, [Path(name) for name in summary["inputs"]])
    check_replaceable(Path(folder) / "stations.csv", "predicted")
    with replacing(*outputs) as (model, table, numbers, *drawn):
        netcdf.save(model, result.to_xarray(), "m")
        write_table(table, dict(result.to_dataframe()), record.crs)
        numbers.write_text(json.dumps(summary, indent=2, ensure_ascii=False) + "\n", "utf-8")
        if pictures:
            from jaxgeo.plot import report, sheets  # matplotlib is slow to import

            images = sheets.inversion(result)
            drawn[0].write_text(report.page(result, summary, images), "utf-8")
            drawn[1].write_bytes(images["Map"])
            drawn[2].write_bytes(images["Section"])


@dataclass(frozen=True, eq=False, repr=False)
class StoredResult(Displayed):
    """An inversion as `read_result` reads it. It has no posterior, since that needs the inputs.

    Attributes
    ----------
    model : Model
        With the values that were found.
    summary : dict
        The content of `summary.json`, such as the `noise` in mGal and the `history`.
    """

    model: Model
    summary: dict[str, Any]
    _maps: xr.Dataset
    _table: pd.DataFrame

    @property
    def stations(self) -> Stations:
        """Their places and heights, in metres."""
        return Stations(self._table.x, self._table.y, self._table.elevation)

    def to_xarray(self) -> xr.Dataset:
        """The maps of `model.nc`."""
        return self._maps.copy(deep=True)

    def to_dataframe(self) -> pd.DataFrame:
        """The table of `stations.csv`, with the fields in mGal."""
        return self._table.copy()

    @property
    def _main_map(self) -> xr.DataArray:
        first = self.summary["unknowns"][0]
        return self._maps[f"{first['name']}_{first['part']}"]

    def _facts(self) -> dict[str, str]:
        summary = self.summary
        facts = {
            "grid": str(self.model.grid),
            "stopped": f"after {count(summary['iterations'], 'iteration')}; {summary['reason']}",
            "residual": f"{summary['residual_rms']:.3g} mGal RMS at {count(summary['stations'], 'station')}",
            "noise": f"{summary['noise']:.3g} mGal",
        }
        for found in summary["unknowns"]:
            error = f"; blind error {found['blind_error']:.4g} m" if found.get("blind_error") else ""
            facts[f"{found['name']} {found['part']}"] = found["text"] + error
        return facts

    def _draw(self, ax: Any) -> tuple[Any, str]:
        return draw_map(ax, self._main_map)


def read_result(folder: PathLike) -> StoredResult:
    """Read what `write_result` or `jaxgeo invert` wrote.

    Parameters
    ----------
    folder : str or path
        The one that holds `model.nc`, `stations.csv` and `summary.json`.

    Returns
    -------
    StoredResult
        Its `model` and `summary`, and `to_xarray` and `to_dataframe` as the result had them. Every plot takes it.

    Examples
    --------
    >>> top = read_result("results").to_xarray().basement_top  # doctest: +SKIP
    """
    if not Path(folder).is_dir():
        raise InputError(f"{folder} is no folder; give the one that holds {', '.join(RESULTS)}")
    model, table, numbers = (existing(Path(folder) / name) for name in RESULTS)
    with blamed(numbers, "a summary"):
        summary = json.loads(read_text(numbers))
        if not isinstance(summary, dict) or "unknowns" not in summary:
            raise InputError("it is JSON, but no inversion's summary")
        if summary["format"] != SUMMARY_FORMAT:
            raise InputError(f"format {summary['format']} needs a newer jaxgeo; this one reads {SUMMARY_FORMAT}")
    found = read_model(model)
    with blamed(model, "a model"), netcdf.opened(model) as file:
        maps = file.load()
    with blamed(table, "a table of results"):
        # Names stay as they are written, be they 07 or NA.
        stations = pd.read_csv(table, converters={"station": str}).drop(columns="crs", errors="ignore")
    return StoredResult(found, summary, maps.set_xindex("x").set_xindex("y"), stations)

"""An inversion as maps, as a table of stations, and as a few lines to read."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from jaxgeo._arrays import rms
from jaxgeo._display import span
from jaxgeo.errors import count
from jaxgeo.geometry.crs import with_system
from jaxgeo.inversion.unknowns.kinds import unknowns
from jaxgeo.model.dataset import as_dataset
from jaxgeo.solvers.ensembles import bands

if TYPE_CHECKING:
    from jaxgeo.inversion.result import Inversion


def as_maps(result: "Inversion") -> xr.Dataset:
    record = result.record
    maps = as_dataset(result.model)
    for name, values in (record.realizations or {}).items():
        if values.ndim == 3:
            maps = maps.assign({f"{name}_{key}": band for key, band in bands(values).items()})
    for (unit, part), assessment in result.assessments.items():
        maps[f"{unit}_{part}_constrained"] = result.model.grid.label(assessment.constrained, units="1")
    return with_system(maps.assign_attrs(record.attributes, smoothing=result.smoothing), record.crs)


def as_table(result: "Inversion") -> pd.DataFrame:
    record = result.record
    columns = {} if record.names is None else {"station": record.names}
    columns |= {name: getattr(record.stations, name) for name in ("x", "y", "elevation")}
    columns["observed"] = record.observed
    columns |= {name: getattr(result, name) for name in ("predicted", "regional", "residual", "unexplained")}
    if record.robust:
        columns["outlier"] = result.outliers.astype(int)
    return pd.DataFrame(columns | record.as_given)


def facts(result: "Inversion") -> dict[str, str]:
    found = {
        "grid": str(result.model.grid),
        "stopped": f"after {count(len(result.history), 'iteration')}; {result.reason}",
        "residual": f"{rms(result.residual):.3g} mGal RMS at {count(result.residual.size, 'station')}",
        "noise": f"{result.noise:.3g} mGal",
        "trust": result.trust,
    }
    maps = as_dataset(result.model)
    for slot in unknowns(result.record.model):
        text = span(maps[f"{slot.name}_{slot.part}"], "kg/m³" if slot.part == "density" else "m")
        assessment = result.assessments.get(slot)
        if assessment and slot.part != "density":
            text += f"; blind error {assessment.blind.error:.4g} m" if assessment.blind else "; not checked by picks"
        found[f"{slot.name} {slot.part}"] = text
    if result.outliers.any():
        found["outliers"] = f"{np.count_nonzero(result.outliers):,} set aside"
    return found

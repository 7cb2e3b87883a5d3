"""A whole model as one netCDF file."""

from pathlib import Path

from jaxgeo._atomic import replacing
from jaxgeo.errors import InputError
from jaxgeo.geometry.grid import MAX_NODES
from jaxgeo.io.files import PathLike, existing
from jaxgeo.io.grids import blamed
from jaxgeo.io.rasters import netcdf
from jaxgeo.model.checks import checked
from jaxgeo.model.dataset import MODEL_FORMAT, as_dataset, from_dataset
from jaxgeo.model.layers import Model


def write_model(path: PathLike, model: Model) -> None:
    """Each layer's and body's top, thickness and density, as `jaxgeo invert` writes them."""
    with replacing(Path(path)) as (draft,):
        netcdf.save(draft, as_dataset(checked(model)), "m")


def is_model(path: Path) -> bool:
    with blamed(path, "netcdf"), netcdf.opened(path) as file:
        return "jaxgeo_model_format" in file.attrs


def read_model(path: PathLike) -> Model:
    """The model in a `model.nc`, ready for `forward`, or for `invert` once a part is replaced by an unknown."""
    with blamed(path := existing(path), "a model"), netcdf.opened(path) as file:
        if "jaxgeo_model_format" not in file.attrs:
            raise InputError("it is netCDF, but no jaxgeo model")
        if file.jaxgeo_model_format != MODEL_FORMAT:
            raise InputError(f"format {file.jaxgeo_model_format} needs a newer jaxgeo; this one reads {MODEL_FORMAT}")
        if max(one.size for one in file.variables.values()) > 10 * MAX_NODES:
            raise InputError(f"it is larger than the limit of {MAX_NODES:,} nodes")
        return from_dataset(file)

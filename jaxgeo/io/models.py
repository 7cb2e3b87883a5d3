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
    """Write a model as one netCDF file, as `jaxgeo invert` does.

    Parameters
    ----------
    path : str or path
    model : Model
        The file gets the top, the thickness and each property of every layer and body.

    Examples
    --------
    >>> grid = jg.Grid((0, 4000, 0, 4000), 500)
    >>> model = jg.Model(grid, [jg.Layer("fill", 0, 2300), jg.Layer("rock", 1000, 2700)])
    >>> jg.write_model("model.nc", model)
    """
    with replacing(Path(path)) as (draft,):
        netcdf.save(draft, as_dataset(checked(model)), "m")


def is_model(path: Path) -> bool:
    with blamed(path, "netcdf"), netcdf.opened(path) as file:
        return "jaxgeo_model_format" in file.attrs


def read_model(path: PathLike) -> Model:
    """Read the model in a `model.nc`.

    Parameters
    ----------
    path : str or path

    Returns
    -------
    Model
        It is ready for `forward`, or for `invert` once a part is replaced by an unknown.

    Examples
    --------
    >>> grid = jg.Grid((0, 4000, 0, 4000), 500)
    >>> model = jg.Model(grid, [jg.Layer("fill", 0, 2300), jg.Layer("rock", 1000, 2700)])
    >>> jg.write_model("model.nc", model)
    >>> jg.read_model("model.nc").names
    ['fill', 'rock']
    """
    with blamed(path := existing(path), "a model"), netcdf.opened(path) as file:
        if "jaxgeo_model_format" not in file.attrs:
            raise InputError("it is netCDF, but no jaxgeo model")
        if file.jaxgeo_model_format != MODEL_FORMAT:
            raise InputError(f"format {file.jaxgeo_model_format} needs a newer jaxgeo; this one reads {MODEL_FORMAT}")
        if max(one.size for one in file.variables.values()) > 10 * MAX_NODES:
            raise InputError(f"it is larger than the limit of {MAX_NODES:,} nodes")
        return from_dataset(file)

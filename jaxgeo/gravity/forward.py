"""The gravity of a model, as plain verbs.

    g = G ∭ Δρ (z − z₀) / r³ dx dy dz,

for a station at the depth z₀, over flat-topped columns of rock (Matusevich 1988, chapter 4).
"""

from typing import Any

import numpy as np

from jaxgeo._arrays import Host, in_precision
from jaxgeo._programs import cached_jit
from jaxgeo.geometry.points import Stations
from jaxgeo.gravity.operator import GravityOperator, check_densities, gravity_operator
from jaxgeo.model.checks import checked
from jaxgeo.model.layers import Model

_field = cached_jit(GravityOperator.__call__)


def forward(
    model: Model,
    stations: Stations,
    *,
    anomaly: str = "bouguer",
    reduction_density: float | None = None,
    component: str = "gravity",
    tolerance: float = 1e-3,
    method: str = "fft",
    precision: str = "double",
) -> Host:
    """The gravity anomaly of a model at some stations. It is positive over excess mass.

    Parameters
    ----------
    model : Model
        Every layer and body needs a density.
    stations : Stations
        They may lie anywhere, on the ground, above it or within the rock.
    anomaly : {"bouguer", "free-air"}, default "bouguer"
        A free-air anomaly is the field of the model less that of the last layer's density below depth 0. A Bouguer
        anomaly also lacks the field of the ground between depth 0 and the first top, at the `reduction_density`.
    reduction_density : float, optional
        In kg/m³. By default it is the last layer's density.
    component : {"gravity", "gradient"}, default "gravity"
        The anomaly itself, or its downward gradient. `GradientSurvey` gives the whole tensor.
    tolerance : float, default 0.001
        The accuracy of the "fft" method in mGal. For the gradient it is in mGal over the width of a cell.
    method : {"fft", "direct"}, default "fft"
        The fast convolution, or the exact sum over every column and station.
    precision : {"double", "single"}, default "double"

    Returns
    -------
    ndarray
        At each station, the anomaly in mGal or its gradient in Eötvös.

    Examples
    --------
    >>> grid = jg.Grid((0, 4000, 0, 4000), 500)
    >>> model = jg.Model(grid, [jg.Layer("fill", 0, 2300), jg.Layer("rock", 1000, 2700)])
    >>> jg.forward(model, jg.Stations([2000], [2000])).round(1)
    array([-16.8])
    """
    options: dict[str, Any] = {"anomaly": anomaly, "component": component, "tolerance": tolerance, "method": method}
    with in_precision(precision):
        model = checked(model)
        return np.array(
            _field(gravity_operator(model, stations, reduction_density=reduction_density, **options), model)
        )


def layer_fields(
    model: Model,
    stations: Stations,
    *,
    anomaly: str = "bouguer",
    reduction_density: float | None = None,
    **options: Any,
) -> dict[str, Host]:
    """The field of each layer and body on its own, for stripping. They add up to `forward`.

    Each is that of its density less the last layer's, where it lies. The ground's relief goes to the first layer.

    Parameters
    ----------
    model : Model
    stations : Stations
    anomaly : {"bouguer", "free-air"}, default "bouguer"
    reduction_density : float, optional
        In kg/m³, as in `forward`.
    **options
        Any others of `forward`.

    Returns
    -------
    dict
        By name, the field at each station in mGal.

    Examples
    --------
    >>> grid = jg.Grid((0, 4000, 0, 4000), 500)
    >>> model = jg.Model(grid, [jg.Layer("fill", 0, 2300), jg.Layer("rock", 1000, 2700)])
    >>> jg.layer_fields(model, jg.Stations([2000], [2000]))["fill"].round(1)
    array([-16.8])
    """
    model = checked(model)
    check_densities(model)
    fields = {}
    for name in model.names:
        alone = model
        for other in set(model.names) - {name}:
            alone = alone.replace(other, density=model.layers[-1].density)
        if name == model.names[0]:
            fields[name] = forward(alone, stations, anomaly=anomaly, reduction_density=reduction_density, **options)
        elif name == model.layers[-1].name:
            fields[name] = np.zeros(len(stations))
        else:
            fields[name] = forward(alone, stations, **options)
    return fields

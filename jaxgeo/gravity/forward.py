"""The gravity of a model, as plain verbs."""

from typing import Any

import numpy as np

from jaxgeo._arrays import Host, in_precision
from jaxgeo._programs import cached_jit
from jaxgeo.geometry.points import Stations
from jaxgeo.gravity.operator import GravityOperator, gravity_operator
from jaxgeo.model.checks import checked
from jaxgeo.model.layers import Model

_field = cached_jit(GravityOperator.__call__)


def forward(
    model: Model,
    stations: Stations,
    *,
    anomaly: str = "bouguer",
    component: str = "gravity",
    tolerance: float = 1e-3,
    method: str = "fft",
    precision: str = "double",
) -> Host:
    """The model's anomaly at the stations, positive over excess mass, computed in "double" or "single" `precision`.

    A "bouguer" anomaly is the field of each density less the last layer's, below the first top. "free-air"
    adds the last layer's density between the first top and depth 0. The `component` is "gravity", in mGal,
    or its downward "gradient", in Eötvös; for that `tolerance` is in mGal over the width of a cell.
    """
    options: dict[str, Any] = {"anomaly": anomaly, "component": component, "tolerance": tolerance, "method": method}
    with in_precision(precision):
        model = checked(model)
        return np.array(_field(gravity_operator(model, stations, **options), model))


def layer_fields(model: Model, stations: Stations, *, anomaly: str = "bouguer", **options: Any) -> dict[str, Host]:
    """The field of each layer and body on its own, for stripping. They add up to `forward`, whose options apply.

    Each is that of its density less the background's, where it lies. The free-air relief goes to the first layer.
    """
    model, fields = checked(model), {}
    for name in model.names:
        alone = model
        for other in set(model.names) - {name}:
            alone = alone.replace(other, density=model.layers[-1].density)
        if name == model.names[0]:
            fields[name] = forward(alone, stations, anomaly=anomaly, **options)
        else:
            fields[name] = (
                np.zeros(len(stations)) if name == model.layers[-1].name else forward(alone, stations, **options)
            )
    return fields

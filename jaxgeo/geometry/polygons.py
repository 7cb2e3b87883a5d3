"""Lines and areas as users give them."""

from typing import Any

import numpy as np
import shapely

from jaxgeo._arrays import Host
from jaxgeo.errors import InputError


def vertices(given: Any, name: str, fewest: int) -> Host:
    """The checked (n, 2) array of a line or a ring."""
    try:
        points = np.asarray(given, float)
    except (TypeError, ValueError):
        points = np.empty(0)
    if points.ndim != 2 or points.shape[1] != 2 or len(points) < fewest or not np.isfinite(points).all():
        raise InputError(f"{name} must be {fewest} or more finite points, as an (n, 2) array of x and y")
    return points


def area(given: Any, name: str) -> shapely.Geometry:
    """From a Shapely geometry, an (n, 2) array of x and y, or a list of either."""
    if isinstance(given, shapely.Geometry):
        return shapely.make_valid(given)
    first: Any = given[0] if isinstance(given, list | tuple) and given else None
    if isinstance(first, shapely.Geometry) or np.ndim(first) == 2:
        return shapely.union_all([area(part, name) for part in given])
    return shapely.make_valid(shapely.Polygon(vertices(given, name, 3)))

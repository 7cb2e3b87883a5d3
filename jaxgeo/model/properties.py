"""The properties of rock that surveys respond to. Each is a number, a map or a `DepthLaw`."""

from typing import Any, NamedTuple

from jaxgeo._arrays import pytree, static


class Property(NamedTuple):
    """How one property is measured."""

    unit: str  # for people
    cf_unit: str  # for netCDF
    step: float  # an inversion counts in these, so that every property has values of about a thousand
    decimals: int  # that are worth showing


PROPERTIES = {
    "density": Property("kg/m³", "kg m-3", step=1.0, decimals=0),
    "susceptibility": Property("SI", "1", step=1e-5, decimals=5),
    "velocity": Property("m/s", "m s-1", step=1.0, decimals=0),
}


@pytree
class Remanence:
    """The remanent magnetization of a layer or a body. It adds to what its susceptibility induces.

    Parameters
    ----------
    intensity : float or map
        In A/m. It is negative where the rock is magnetized the opposite way.
    inclination : float
        In degrees down from level.
    declination : float
        In degrees east of the map's north.

    Examples
    --------
    >>> basalt = jg.Layer("basalt", 800, 2850, remanence=jg.Remanence(3.0, inclination=-60, declination=180))
    """

    intensity: Any
    inclination: float = static()
    declination: float = static()


def stated(unit: Any) -> dict[str, Any]:
    """Those of its properties that a layer or a body has been given."""
    return {part: getattr(unit, part) for part in PROPERTIES if getattr(unit, part) is not None}

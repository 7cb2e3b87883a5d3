"""Directions in space, as magnetic fields are stated."""

from numbers import Real
from typing import Any

import numpy as np

from jaxgeo._arrays import Host
from jaxgeo.errors import InputError


def check_direction(inclination: Any, declination: Any, owner: str) -> None:
    """Refuse what are not two such angles in degrees."""
    for name, angle, most in (("inclination", inclination, 90), ("declination", declination, 360)):
        if not isinstance(angle, Real) or not abs(float(angle)) <= most:
            raise InputError(f"the {name} of {owner} must be from {-most} to {most} degrees, not {angle!r}")


def unit_vector(inclination: float, declination: float) -> Host:
    """East, north and down, from degrees down from level and degrees east of north."""
    dip, azimuth = np.radians([inclination, declination])
    return np.array([np.cos(dip) * np.sin(azimuth), np.cos(dip) * np.cos(azimuth), np.sin(dip)])

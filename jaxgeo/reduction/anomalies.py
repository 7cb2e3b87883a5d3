"""Normal gravity, and the attraction of level ground.

    free-air = observed − γ(latitude, height) + 4πG ρw · (depth of a station under water)
    Bouguer  = free-air − 2πG (ρ · ground + ρw · water depth)

`ground` is the height of the solid surface at the station, which is negative at sea. γ is the closed form of Li and
Götze (2001), so that no separate free-air correction is needed.
"""

import warnings

import numpy as np
from numpy.polynomial.legendre import leggauss

from jaxgeo._arrays import Host
from jaxgeo.geometry.crs import EARTH_RADIUS
from jaxgeo.gravity.prism import G

ELLIPSOIDS = ("GRS80", "WGS84")
SLAB = 2 * np.pi * G  # mGal for each kg/m³ and each metre of thickness
CAP_RADIUS = 166_735.0  # metres along the surface: the outer edge of Hayford's zone O, as in LaFehr (1991)

_CAP_SHELLS = 4  # Gauss points through the cap's thickness, which is small beside its radius


def normal_gravity(latitude: Host, height: Host, ellipsoid: str) -> Host:
    """In mGal, at geodetic latitudes in degrees and heights in metres."""
    import boule  # only a reduction needs it

    with warnings.catch_warnings():
        # Below the ellipsoid the formula continues the outer field downward, which is what free air means there.
        warnings.filterwarnings("ignore", "Formulas used are valid")
        return np.asarray(getattr(boule, ellipsoid).normal_gravity((None, latitude, height)))


def level_layer(bottom: Host | float, top: Host | float, height: Host, curvature: bool) -> Host:
    """The attraction in mGal, for each kg/m³, of a layer between two heights. It is negative if they are reversed.

    The layer is an endless slab, or with `curvature` a spherical cap that is centred under a station at this `height`.
    """
    thickness = np.broadcast_to(np.subtract(top, bottom), np.shape(height))
    if not curvature:
        return np.asarray(SLAB * thickness)
    points, weights = leggauss(_CAP_SHELLS)
    shell = EARTH_RADIUS + bottom + thickness * (points[:, None] + 1) / 2
    station = EARTH_RADIUS + height
    cosine = np.cos(CAP_RADIUS / EARTH_RADIUS)
    to_the_rim = np.sqrt(station**2 + shell**2 - 2 * station * shell * cosine)
    share_of_a_slab = (shell / station) ** 2 * (1 + (shell - station * cosine) / to_the_rim)
    return np.asarray(SLAB * thickness * (weights / 2 @ share_of_a_slab))

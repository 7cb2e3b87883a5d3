"""The depth to salt from the moveout of a reflector at its base (Matusevich 1988, section 8.2).

The section is level: a cover whose interval velocities are known, and then salt. A ray of parameter p through layers
of thickness h and velocity v comes up at the offset x = 2 Σ h p v / c after the time t = 2 Σ h / (v c), where
c = √(1 − p² v²). More salt makes the section faster and the curve flatter. The book halves the interval of depths until
the mean miss is zero; here the top and the base are fitted by least squares, which also gives their deviations.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize

from jaxgeo._arrays import Host, rms
from jaxgeo.errors import InputError, warn
from jaxgeo.geometry.points import columns
from jaxgeo.seismic.vertical import check_seconds, checked_curve, speeds

FEWEST_OFFSETS = 3
_STARTS = 8  # tops that are tried first, since a cover that is faster than salt in places gives several minima
_HALVINGS = 50  # of the interval in which a ray's parameter lies
_AT_AN_END = 1e-4  # of the range of tops


class Moveout(NamedTuple):
    """What `salt_from_moveout` found.

    Attributes
    ----------
    top, base : float
        The depths of the salt in metres. They are equal if the moveout asks for none.
    deviation : float
        The standard deviation of the top in metres, from the scatter of the times alone.
    misfit : float
        The RMS miss of the times, in seconds.
    """

    top: float
    base: float
    deviation: float
    misfit: float


def salt_from_moveout(offsets: ArrayLike, times: ArrayLike, salt_velocity: float, curve: ArrayLike) -> Moveout:
    """The top and the base of salt, from the reflection times of its base at several offsets.

    Unlike `salt_from_pull_up`, it needs no known depth of the reflector.

    Parameters
    ----------
    offsets : array_like
        The distances from source to receiver in one gather, in metres.
    times : array_like
        The reflection's time at each, in seconds.
    salt_velocity : float
        In m/s.
    curve : array_like
        Rows of two-way vertical time and depth in the cover, both increasing, from time 0 at the ground.

    Returns
    -------
    Moveout
        The `top`, the `base`, the `deviation` of the top, and the `misfit`.

    References
    ----------
    Matusevich (1988), section 8.2.

    Examples
    --------
    >>> offsets = np.array([0, 500, 1000, 1500])
    >>> times = np.sqrt(2.0**2 + (offsets / 3162) ** 2)  # a second at 2,000 m/s, and then one at 4,000
    >>> found = jg.seismic.salt_from_moveout(offsets, times, 4000, [(0, 0), (4, 4000)])
    >>> round(found.top, -2), round(found.base, -2)
    (1000.0, 3000.0)
    """
    velocity = speeds(["salt"], {"salt": salt_velocity})[0]
    table = checked_curve(curve)
    gather = columns("the gather", x=offsets, times=times)
    distances = np.abs(gather["x"])
    observed = gather["times"]
    check_seconds(observed)
    if table[0, 0] != 0:
        raise InputError("curve must start at time 0, since the rays cross all of the cover")
    if np.unique(distances).size < FEWEST_OFFSETS or observed.min() <= 0:
        raise InputError(f"a moveout needs positive times at {FEWEST_OFFSETS} or more different offsets")
    velocities = np.append(2 * np.diff(table[:, 1]) / np.diff(table[:, 0]), velocity)

    def depths(unknowns: Host) -> Host:
        """The top and the base, from the zero-offset time and the share of it that is spent in the cover."""
        vertical, share = unknowns
        in_cover = share * min(vertical, table[-1, 0])
        top = np.interp(in_cover, *table.T)
        return np.array([top, top + velocity * (vertical - in_cover) / 2])

    def misses(unknowns: Host) -> Host:
        top, base = depths(unknowns)
        thicknesses = np.append(np.diff(np.minimum(table[:, 1], top)), base - top)
        return reflection_times(thicknesses, velocities, distances) - observed

    vertical = observed[distances.argmin()]
    bounds = (vertical / 10, 0), (2 * vertical, 1)
    shares = (np.arange(_STARTS) + 0.5) / _STARTS
    fits = [optimize.least_squares(misses, (vertical, share), bounds=bounds, gtol=None) for share in shares]
    best = min(fits, key=lambda fit: fit.cost)
    top, base = depths(best.x)
    if best.x[1] < _AT_AN_END:
        warn("the moveout is flatter than salt from the ground down would make it; check the velocities and the dip")
    elif best.x[1] > 1 - _AT_AN_END and best.x[0] > table[-1, 0]:
        warn(f"the top of the salt lies below the end of the curve, at {table[-1, 1]:g} m; extend the curve")
    covariance = np.linalg.pinv(best.jac.T @ best.jac) * 2 * best.cost / (observed.size - best.x.size)
    slope = optimize.approx_fprime(best.x, lambda unknowns: depths(unknowns)[0], -_AT_AN_END)
    return Moveout(float(top), float(base), float(np.sqrt(slope @ covariance @ slope)), rms(best.fun))


def reflection_times(thicknesses: Host, velocities: Host, offsets: Host) -> Host:
    """The exact times of the reflection from the base of level layers."""
    present = thicknesses > 0
    thicknesses = thicknesses[present]
    velocities = velocities[present]
    least = np.zeros(offsets.size)
    most = np.full(offsets.size, 1 / velocities.max())
    for _ in range(_HALVINGS):
        parameter = (least + most) / 2
        sines = np.outer(parameter, velocities)
        cosines = np.sqrt(1 - sines**2)
        is_short = 2 * (sines / cosines) @ thicknesses < offsets
        least = np.where(is_short, parameter, least)
        most = np.where(is_short, most, parameter)
    return parameter * offsets + 2 * cosines @ (thicknesses / velocities)

"""The field of a vertical line of the clouds that `split` puts in the place of point masses.

All lengths are in units of the cloud's radius. Its potential φ(r) is a polynomial in 1 − r² within r = 1, whose
coefficients are the `cloud`, and it is 1/r beyond. The derivatives follow from φ₁ = (dφ/dr) / r and φ₂ = (dφ₁/dr) / r.

As in `prism` and `tensor`, a `step` is the field of the line below depth z, a `slope` is its derivative with depth, and
a `ramp` is its integral over depth. Each returns a list of components, and runs on NumPy or on JAX, as `xp` says.
"""

from collections.abc import Sequence
from typing import Any

from numpy.polynomial.polynomial import polyder

from jaxgeo.gravity.prism import inverse_root

Cloud = tuple[float, ...]
Components = list[Any]

_OUTSIDE = (1, -1, 3)  # beyond the cloud φ, φ₁ and φ₂ are these multiples of 1/r, 1/r³ and 1/r⁵


def attraction_slope(xp: Any, cloud: Cloud, x: Any, y: Any, z: Any) -> Components:
    return [z * _radial(xp, cloud, 1, x * x + y * y + z * z)]


def attraction_step(xp: Any, cloud: Cloud, x: Any, y: Any, z: Any) -> Components:
    return [_radial(xp, cloud, 0, x * x + y * y + z * z)]


def attraction_ramp(xp: Any, cloud: Cloud, x: Any, y: Any, z: Any) -> Components:
    square = x * x + y * y
    chord = _chord(xp, square)
    outer = xp.maximum(abs(z), chord)
    outside = xp.log((outer + xp.sqrt(square + outer * outer)) / (chord + xp.sqrt(square + chord * chord)))
    return [xp.sign(z) * (_integral_inside(xp, cloud, chord, z) + outside)]


def tensor_slope(xp: Any, cloud: Cloud, x: Any, y: Any, z: Any) -> Components:
    first, second = (_radial(xp, cloud, order, x * x + y * y + z * z) for order in (1, 2))
    pairs = (x, x), (x, y), (x, z), (y, y), (y, z), (z, z)
    return [-one * other * second - (first if one is other else 0) for one, other in pairs]


def tensor_step(xp: Any, cloud: Cloud, x: Any, y: Any, z: Any) -> Components:
    first = _radial(xp, cloud, 1, x * x + y * y + z * z)
    of_first, of_second = _integrals(xp, cloud, x * x + y * y, z)
    return _arranged(x, y, of_first, of_second, first, z * first)


def tensor_ramp(xp: Any, cloud: Cloud, x: Any, y: Any, z: Any) -> Components:
    potential, first = (_radial(xp, cloud, order, x * x + y * y + z * z) for order in (0, 1))
    of_first, of_second = _integrals(xp, cloud, x * x + y * y, z)
    return _arranged(x, y, z * of_first - potential, z * of_second - first, of_first, potential)


def _arranged(x: Any, y: Any, even: Any, radial: Any, mixed: Any, vertical: Any) -> Components:
    """The components of a tensor that is symmetric about the vertical line."""
    return [-even - x * x * radial, -x * y * radial, -x * mixed, -even - y * y * radial, -y * mixed, -vertical]


def _series(cloud: Cloud, order: int) -> list[float]:
    """Of φ, φ₁ or φ₂ in powers of u = 1 − r². Each is −2 d/du of the one before."""
    return list(polyder(cloud, order, scl=-2).tolist())


def _radial(xp: Any, cloud: Cloud, order: int, square: Any) -> Any:
    """φ, φ₁ or φ₂ at r² = `square`."""
    is_inside = square < 1
    inset = xp.where(is_inside, 1 - square, 0)
    inside = 0.0
    for coefficient in reversed(_series(cloud, order)):
        inside = inside * inset + coefficient
    outside = _OUTSIDE[order] * inverse_root(xp, xp.where(is_inside, 1, square)) ** (2 * order + 1)
    return xp.where(is_inside, inside, outside)


def _chord(xp: Any, square: Any) -> Any:
    """The depth at which a line at the squared distance `square` leaves the cloud."""
    return xp.sqrt(xp.maximum(1 - square, 0))


def _integral_inside(xp: Any, series: Sequence[float], chord: Any, z: Any) -> Any:
    """∫ dz of a series in 1 − r², as far toward |z| as the cloud reaches. Each power follows from the last by parts."""
    inner = xp.minimum(abs(z), chord)
    inset = chord * chord - inner * inner
    edge = integral = inner
    total = 0.0
    for power, coefficient in enumerate(series, 1):
        total = total + coefficient * integral
        edge = edge * inset
        integral = (edge + 2 * power * chord * chord * integral) * (1 / (2 * power + 1))
    return total


def _integrals(xp: Any, cloud: Cloud, square: Any, z: Any) -> tuple[Any, Any]:
    """∫ φ₁ dz and ∫ φ₂ dz from the station's level, down a line at the squared distance `square`."""

    def beyond(depth: Any) -> tuple[Any, Any]:
        """∫ dz / r³ and ∫ 3 dz / r⁵ from this depth down."""
        r = xp.sqrt(square + depth * depth)
        cubic = 1 / (r * (r + depth))
        return cubic, cubic * cubic * (2 + depth / r)

    chord = _chord(xp, square)
    from_chord = beyond(chord)
    from_outer = beyond(xp.maximum(abs(z), chord))
    of_first = _integral_inside(xp, _series(cloud, 1), chord, z) + from_outer[0] - from_chord[0]
    of_second = _integral_inside(xp, _series(cloud, 2), chord, z) + from_chord[1] - from_outer[1]
    return xp.sign(z) * of_first, xp.sign(z) * of_second

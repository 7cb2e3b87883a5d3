"""Regional fields: what the model is not asked to explain (Matusevich 1988, section 5.2)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from jaxgeo.errors import InputError, check_positive, check_whole

MAX_DEGREE = 6


@dataclass(frozen=True)
class PolynomialRegional:
    """A polynomial in x and y. Degree 0 is an unknown level."""

    degree: int = 1

    def __post_init__(self) -> None:
        check_whole("degree", self.degree, 0, MAX_DEGREE)


@dataclass(frozen=True)
class WindowRegional:
    """Polynomials fitted in overlapping square windows, `width` metres across, and blended."""

    width: float
    degree: int = 2

    def __post_init__(self) -> None:
        check_positive("width", self.width)
        check_whole("degree", self.degree, 0, 2)


@dataclass(frozen=True)
class SmoothRegional:
    """Any smooth field with no wavelength shorter than `wavelength`, in metres.

    By default that is chosen by cross-validation where the surfaces are known: over fixed nodes, or at the picks.
    """

    wavelength: float | None = None

    def __post_init__(self) -> None:
        if self.wavelength is not None:
            check_positive("wavelength", self.wavelength)


@dataclass(frozen=True, eq=False)
class RegressionRegional:
    """A constant plus a multiple of `surface`: a map of a deep horizon, say, whose density contrast is not known."""

    surface: Any


@dataclass(frozen=True, eq=False)
class AnchoredRegional:
    """The spline through the difference between data and model at the stations nearest to these places."""

    x: Any
    y: Any


@dataclass(frozen=True, eq=False)
class SurveyLevels:
    """An unknown level for each survey. `surveys` has a name or number for each station."""

    surveys: Any


Part = PolynomialRegional | WindowRegional | SmoothRegional | RegressionRegional | AnchoredRegional | SurveyLevels
Regional = Part | Sequence[Part] | None


def parts(regional: Regional) -> list[Part]:
    listed = [*regional] if isinstance(regional, list | tuple) else [] if regional is None else [regional]
    found = [part for part in listed if isinstance(part, Part)]
    if len(found) < len(listed):
        raise InputError(f"regional must be a PolynomialRegional or its like, a list of them or None, not {regional!r}")
    if sum(isinstance(part, SmoothRegional) for part in found) > 1:
        raise InputError("a regional can have only one smooth part")
    return found

"""Regional fields: what the model is not asked to explain (Matusevich 1988, section 5.2)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from jaxgeo.errors import InputError, check_positive, check_whole

MAX_DEGREE = 6


@dataclass(frozen=True)
class PolynomialRegional:
    """A regional that is a polynomial in x and y.

    Parameters
    ----------
    degree : int, default 1
        From 0, an unknown level, to 6.

    Examples
    --------
    >>> plane = jg.PolynomialRegional(1)
    """

    degree: int = 1

    def __post_init__(self) -> None:
        check_whole("degree", self.degree, 0, MAX_DEGREE)


@dataclass(frozen=True)
class WindowRegional:
    """A regional of polynomials that are fitted in overlapping square windows, and blended.

    Parameters
    ----------
    width : float
        The side of a window, in metres.
    degree : int, default 2
        From 0 to 2.

    Examples
    --------
    >>> regional = jg.WindowRegional(width=20_000)
    """

    width: float
    degree: int = 2

    def __post_init__(self) -> None:
        check_positive("width", self.width)
        check_whole("degree", self.degree, 0, 2)


@dataclass(frozen=True)
class SmoothRegional:
    """A regional that is any smooth field without short waves.

    Parameters
    ----------
    wavelength : float, optional
        The shortest, in metres. By default it is chosen by cross-validation where the surfaces are known: over fixed
        nodes, or at the picks.

    Examples
    --------
    >>> regional = jg.SmoothRegional(wavelength=40_000)
    """

    wavelength: float | None = None

    def __post_init__(self) -> None:
        if self.wavelength is not None:
            check_positive("wavelength", self.wavelength)


@dataclass(frozen=True, eq=False)
class RegressionRegional:
    """A regional that is a constant plus a multiple of a map.

    Parameters
    ----------
    surface : map
        Such as the depth of a deep horizon whose density contrast is not known.

    Examples
    --------
    >>> grid = jg.Grid((0, 4000, 0, 4000), 500)
    >>> regional = jg.RegressionRegional(grid.label(30_000 + 0.1 * grid.nodes()[0]))
    """

    surface: Any


@dataclass(frozen=True, eq=False)
class AnchoredRegional:
    """A regional that is the spline through the difference between data and model at a few stations.

    Parameters
    ----------
    x, y : array_like
        Places where the model is known, in metres. The station nearest to each is taken.

    Examples
    --------
    >>> regional = jg.AnchoredRegional(x=[500, 3500, 2000], y=[500, 500, 3500])
    """

    x: Any
    y: Any


@dataclass(frozen=True, eq=False)
class SurveyLevels:
    """A regional that is an unknown level for each campaign or line of one survey.

    Parameters
    ----------
    surveys : array_like
        A name or a number for each station.

    Examples
    --------
    >>> regional = jg.SurveyLevels(["1978", "1978", "2011"])
    """

    surveys: Any


Part = PolynomialRegional | WindowRegional | SmoothRegional | RegressionRegional | AnchoredRegional | SurveyLevels
Regional = Part | Sequence[Part] | None


def parts(regional: Regional) -> list[Part]:
    """A regional as the user gave it, checked and as a list."""
    listed = [*regional] if isinstance(regional, list | tuple) else [] if regional is None else [regional]
    found = [part for part in listed if isinstance(part, Part)]
    if len(found) < len(listed):
        raise InputError(f"regional must be a PolynomialRegional or its like, a list of them or None, not {regional!r}")
    if sum(isinstance(part, SmoothRegional) for part in found) > 1:
        raise InputError("a regional can have only one smooth part")
    return found

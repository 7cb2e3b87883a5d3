"""How well each unknown map is known: its blind score, its gains, and where the data reach."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from jaxgeo._arrays import Host
from jaxgeo.geometry.grid import Grid
from jaxgeo.geometry.points import Picks, Stations
from jaxgeo.inversion.scores.blind import BlindScore
from jaxgeo.inversion.transfer.bands import PLANE
from jaxgeo.inversion.transfer.evidence import FEWEST_PICKS
from jaxgeo.inversion.trust import Solution
from jaxgeo.model.layers import Slot


@dataclass(frozen=True, eq=False)
class Gains:
    """How much of the relief that gravity implies belongs to a surface, by wavelength.

    Attributes
    ----------
    wavelengths : ndarray
        The middle of each octave band, in metres.
    values, deviations : ndarray
        The gain in each band, and its standard deviation. At 1, all of that relief is the surface's.
    """

    wavelengths: Host
    values: Host
    deviations: Host


@dataclass(frozen=True, eq=False)
class Assessment:
    """How well one unknown map is known.

    Attributes
    ----------
    blind : BlindScore or None
        Its score at hidden picks. It is None if nothing could check the map.
    gains : Gains or None
        Those that the picks chose. It is None for a joint fit, whose gains are all 1.
    scatter : float or None
        The estimated deviation, in metres, of picks that contradict each other.
    constrained : ndarray
        A map, from 1 where stations, picks or fixed nodes constrain the result to 0 far beyond them.
    """

    blind: BlindScore | None
    gains: Gains | None
    scatter: float | None
    constrained: Host

    @property
    def verdict(self) -> str:
        """How far to trust the map, in plain words."""
        if self.blind:
            return str(self.blind)
        return f"Nothing has checked this result, since that takes at least {FEWEST_PICKS} picks that are not outcrops."


def assessed(solution: Solution) -> dict[Slot, Assessment]:
    """The assessment of each of the stage's maps."""
    assessments = {}
    for k, slot in enumerate(solution.setup.known.slots):
        blind = _blind_score(solution, k)
        gains = _gains(solution, k)
        surveys_help = gains is None or blind is None or blind.gravity_helps
        assessments[slot] = Assessment(blind, gains, _scatter(solution, k), _constrained(solution, k, surveys_help))
    return assessments


def _blind_score(solution: Solution, k: int) -> BlindScore | None:
    """That of map `k`, with what only the finished map can tell."""
    if k not in solution.scores:
        return None
    evidence, _ = solution.regressions[k]
    below_picks = float(np.mean(solution.maps[k] > evidence.picks.value.max()))
    source = "gravity" if solution.setup.data.is_gravity else "geophysics"
    return replace(solution.scores[k], source=source, below_picks=below_picks)


def _gains(solution: Solution, k: int) -> Gains | None:
    if k not in solution.regressions or not solution.problem.transfer:
        return None
    evidence, regression = solution.regressions[k]
    deviations = solution.scores[k].between_lines * np.sqrt(regression.covariance.diagonal())
    return Gains(evidence.bands.wavelengths, regression.coefficients[:-PLANE], deviations[:-PLANE])


def _scatter(solution: Solution, k: int) -> float | None:
    if k not in solution.regressions:
        return None
    evidence, regression = solution.regressions[k]
    return regression.scatter if evidence.model.scattered.any() else None


def _constrained(solution: Solution, k: int, surveys_help: bool) -> Host:
    """From 1 where data constrain map `k` to 0 far beyond them. Surveys that add nothing to the picks do not count."""
    known = solution.setup.known
    grid = known.model.grid
    contact = known.contacts[k] if k < len(known.contacts) else None
    constrained = np.zeros(grid.shape)
    if contact:
        constrained = np.maximum(constrained, contact.held)
    if contact and contact.measured is not None:
        constrained = np.maximum(constrained, _nearness(grid, contact.measured))
    for survey in solution.setup.data.trusted if surveys_help else ():
        depth = solution.maps[k] if contact and "elevation" in survey.coordinates else 0.0
        below_stations = depth + survey.stations.elevation.mean()
        constrained = np.maximum(constrained, _nearness(grid, survey.stations, below_stations))
    return constrained


def _nearness(grid: Grid, points: Picks | Stations, least_reach: Host | float = 0.0) -> Host:
    """A map that is 1 within the reach of these points, and falls to 0 at twice the distance.

    A point reaches as far as its neighbours, and a station at least as far as the map lies below it.
    """
    cell = max(grid.dx, grid.dy)
    area = max(np.ptp(points.x), cell) * max(np.ptp(points.y), cell)
    spacing = max(np.sqrt(area / len(points)), cell)
    distances, _ = KDTree(np.c_[points.x, points.y]).query(np.stack(grid.nodes(), axis=-1))
    return np.clip(2 - distances / np.maximum(spacing, least_reach), 0, 1)

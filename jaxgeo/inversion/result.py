"""What an inversion found, and how far to trust it."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from jaxgeo._arrays import Host
from jaxgeo._display import Displayed, draw_map
from jaxgeo.inversion import views
from jaxgeo.inversion.descent import Iteration
from jaxgeo.inversion.diagnosis import Patch
from jaxgeo.inversion.fits import SurveyFit
from jaxgeo.inversion.posterior import Posterior
from jaxgeo.inversion.problem import Problem
from jaxgeo.inversion.record import Record
from jaxgeo.inversion.scoring import BlindScore, constraint_map
from jaxgeo.inversion.transfer.bands import PLANE
from jaxgeo.inversion.transfer.evidence import FEWEST_PICKS
from jaxgeo.inversion.trust import Solution
from jaxgeo.inversion.unknowns.kinds import unknowns
from jaxgeo.model.layers import Model, Slot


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


@dataclass(frozen=True, eq=False, repr=False)
class Inversion(Displayed):
    """What `invert` found. At each station, observed = predicted + regional + residual.

    Those arrays, the noise and the outliers are of the first gravity survey, in mGal. If there is none, they are of the
    first survey's first component, in its own unit. `surveys` has them all.

    Attributes
    ----------
    model : Model
        With the values found in place of the unknowns.
    surveys : dict
        A `SurveyFit` for each survey, by its name.
    predicted : ndarray
        The field of `model` in mGal, as `forward` gives it.
    regional : ndarray
        The fitted regional, the field of relief found beyond the grid's border, and `unexplained`, in mGal.
    unexplained : ndarray
        The part of `regional` that relief could have explained, but that the picks deny. It is zero for a joint fit.
    residual : ndarray
        What is left, in mGal.
    trust : str
        "gravity" if the result is a joint fit, and "picks" if the picks chose gains.
    assessments : dict
        An `Assessment` of every unknown map, by its unit's name and "top", "base" or a property such as "density".
    smoothing : float
        The weight of the first unknown map's roughness, in 1/m².
    smoothings : dict
        That of every unknown map, with the keys of `assessments`.
    noise : float
        The RMS over the stations, as stated or as estimated, in mGal.
    regional_wavelength : float or None
        That of a smooth regional, in metres.
    converged : bool
    reason : str
        Why it stopped.
    history : list of Iteration
    outliers : ndarray of bool
        True at the stations that a robust misfit set aside.
    diagnosis : list of Patch
        Where the residual stays above the noise, the worst first.
    problem : Problem
        The last stage with its weights as chosen, for `fit`.
    posterior : Posterior
        Realizations, derivatives and the log-density.
    """

    model: Model
    predicted: Host
    regional: Host
    residual: Host
    smoothing: float
    noise: float
    regional_wavelength: float | None
    converged: bool
    reason: str
    history: list[Iteration]
    smoothings: dict[tuple[str, str], float]
    outliers: Host
    diagnosis: list[Patch]
    posterior: Posterior = field(repr=False)
    problem: Problem = field(repr=False)
    unexplained: Host = field(repr=False)
    assessments: dict[tuple[str, str], Assessment] = field(repr=False)
    trust: str
    record: Record
    surveys: dict[str, SurveyFit] = field(repr=False)

    @property
    def blind_error(self) -> float | None:
        """The RMS error in metres to expect at a new well, for the first surface that picks could check."""
        return next((one.blind.error for one in self.assessments.values() if one.blind), None)

    def to_xarray(self) -> xr.Dataset:
        """The maps of `model.nc`, such as `<layer>_top` in metres of depth, with their coordinate system."""
        return views.as_maps(self)

    def to_dataframe(self) -> pd.DataFrame:
        """The table of the first survey: each station's place, and its observed and fitted fields."""
        return next(iter(self.surveys.values())).to_dataframe()

    @property
    def _main_map(self) -> xr.DataArray:
        name, part = next(iter(self.smoothings or unknowns(self.record.model)))
        return self.to_xarray()[f"{name}_{part}"]

    def _facts(self) -> dict[str, str]:
        return views.facts(self)

    def _draw(self, ax: Any) -> tuple[Any, str]:
        return draw_map(ax, self._main_map)


def assessed(solution: Solution) -> dict[Slot, Assessment]:
    """The assessment of each of the stage's maps."""
    known = solution.setup.known
    data = solution.setup.data
    grid = known.model.grid
    nodes = np.stack(grid.nodes(), axis=-1)
    found = {}
    for k, slot in enumerate(known.slots):
        contact = known.contacts[k] if k < len(known.contacts) else None
        blind = solution.scores.get(k)
        gains = None
        scatter = None
        if k in solution.regressions:
            evidence, regression = solution.regressions[k]
            scatter = regression.scatter if evidence.model.scattered.any() else None
            if solution.problem.transfer:
                deviations = solution.scores[k].between_lines * np.sqrt(regression.covariance.diagonal())
                gains = Gains(evidence.bands.wavelengths, regression.coefficients[:-PLANE], deviations[:-PLANE])
        if blind:
            deepest = solution.regressions[k][0].picks.value.max()
            below_picks = float(np.mean(solution.maps[k] > deepest))
            blind = replace(blind, source="gravity" if data.is_gravity else "geophysics", below_picks=below_picks)
        is_idle = gains is not None and blind is not None and not blind.gravity_helps
        depth = solution.maps[k] if contact else np.zeros(grid.shape)
        picks = contact.measured if contact else None
        cell = max(grid.dx, grid.dy)
        constrained = constraint_map(nodes, depth, None, picks, cell)
        for survey in () if is_idle else data.trusted:
            reach = depth if "elevation" in survey.coordinates else np.zeros(grid.shape)
            constrained = np.maximum(constrained, constraint_map(nodes, reach, survey.stations, None, cell))
        found[slot] = Assessment(blind, gains, scatter, np.maximum(constrained, contact.held if contact else 0))
    return found

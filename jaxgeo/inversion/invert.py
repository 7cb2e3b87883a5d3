"""Finding one contact from gravity."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
from numpy.typing import ArrayLike

from jaxgeo._arrays import Host
from jaxgeo.errors import InputError, check_choice, check_positive, count, warn
from jaxgeo.geometry.points import Stations, columns
from jaxgeo.geometry.sampling import sample
from jaxgeo.gravity.operator import check_survey
from jaxgeo.gravity.sources import ANOMALIES
from jaxgeo.inversion import gauss_newton, problem
from jaxgeo.inversion.constraints import Constraints, constraints
from jaxgeo.inversion.first_order import FirstOrder
from jaxgeo.inversion.iteration import Iteration, Outcome, iterate, rms
from jaxgeo.inversion.regional import Regional, SmoothRegional, resolved
from jaxgeo.inversion.survey import Survey
from jaxgeo.inversion.tuning import PATIENCE, Tuner
from jaxgeo.model.checks import where
from jaxgeo.model.layers import Model
from jaxgeo.surfaces.merging import place

MIN_STATIONS = 10


@dataclass(frozen=True, eq=False)
class Inversion:
    """What `invert` found. At each station, observed = predicted + regional + residual, in mGal."""

    model: Model
    predicted: Host  # the field of `model`, as `forward` gives it
    regional: Host  # the fitted regional, and the field of relief found beyond the grid's border
    residual: Host
    smoothing: float
    noise: float  # RMS over the stations, as stated or as estimated
    regional_wavelength: float | None  # of a smooth regional
    converged: bool
    reason: str  # why it stopped
    history: list[Iteration]


def invert(
    model: Model,
    stations: Stations,
    gravity: ArrayLike,
    *,
    noise: ArrayLike | None = None,
    regional: Regional = None,
    anomaly: str = "bouguer",
    tolerance: float = 1e-3,
    optimizer: Any = None,
    max_iterations: int = 60,
    progress: Callable[[Iteration], None] | None = None,
) -> Inversion:
    """Find the one `UnknownTop` in `model` from the `gravity` observed at `stations`, computing in float64.

    `noise` is the data's standard deviation in mGal, one for all stations or one each. The smoothing follows
    from it, or from cross-validation if it is not given. `anomaly` and `tolerance` are as in `forward`. An optax
    `optimizer` replaces each Gauss-Newton step by 100 of its own. `progress` is called after every iteration.
    """
    check_choice("anomaly", anomaly, ANOMALIES)
    check_positive("tolerance", tolerance)
    max_iterations = int(np.ceil(check_positive("max_iterations", max_iterations)))
    if not isinstance(regional, Regional):
        raise InputError(f"regional must be a PolynomialRegional, a SmoothRegional or None, not {regional!r}")
    check_survey(model.grid, stations)
    observed, sigma = _data(stations, gravity, noise, tolerance)
    known = constraints(model)
    if isinstance(regional, SmoothRegional):
        regional = resolved(regional, stations, known.gap())
    smoothing = known.unknown.smoothing
    if smoothing is not None and noise is None:
        raise InputError("a smoothing weighs roughness against the noise, so state the noise too")

    with jax.enable_x64():
        descend = gauss_newton.descend if optimizer is None else FirstOrder(optimizer).descend
        objective, start = problem.build(known, stations, observed, sigma, regional, anomaly, tolerance)
        tuner = Tuner(smoothing is None, noise is None, tolerance)
        outcome = iterate(
            objective, start, Survey(objective, stations), tuner, smoothing, descend, max_iterations, progress
        )
        objective, sigma = outcome.objective, np.asarray(outcome.objective.gravity.noise)
        residual = outcome.point.residual(objective) * sigma
        top = objective.crop(outcome.point.surface).copy()
        predicted = problem.predicted(objective, observed, top)
    _report(known, outcome, top, rms(residual / sigma), tuner)
    return Inversion(
        model=known.model.replace(known.name, top=top),
        predicted=predicted,
        regional=observed - predicted - residual,
        residual=residual,
        smoothing=float(objective.smoothing),
        noise=rms(sigma),
        regional_wavelength=getattr(regional, "wavelength", None),
        converged=outcome.converged,
        reason=outcome.reason,
        history=outcome.history,
    )


def _data(stations: Stations, gravity: ArrayLike, noise: ArrayLike | None, tolerance: float) -> tuple[Host, Host]:
    if len(stations) < MIN_STATIONS:
        raise InputError(f"an inversion needs at least {MIN_STATIONS} stations, and there are {len(stations)}")
    observed, sigma = list(
        columns("stations", x=stations.x, gravity=gravity, noise=0 if noise is None else noise).values()
    )[1:]
    if np.abs(observed).max() > 5000:
        raise InputError(f"gravity reaches {np.abs(observed).max():.6g}; it must be an anomaly, in mGal")
    if noise is None:
        return observed, sigma + max(0.02 * observed.std(), tolerance)
    if sigma.min() <= 0:
        raise InputError(f"noise must be positive, not {sigma.min():g}")
    return observed, sigma


def _report(known: Constraints, outcome: Outcome, top: Host, chi: float, tuner: Tuner) -> None:
    if not outcome.converged:
        warn(f"the inversion did not converge: it {outcome.reason}")
    elif tuner.rounds >= PATIENCE:
        warn("the smoothing did not settle; the last value was used")
    if chi > 1.5:
        warn(f"the residual is {chi:.1f} times the noise: check the noise, the densities, the limits and the regional")
    bottomed = (top >= outcome.objective.crop(np.asarray(outcome.objective.upper))) & (top < known.upper)
    if bottomed.any():
        warn(
            f"the top of {known.name!r} ran down to {top.max():.0f} m, the deepest that was prepared for,"
            f"{where(known.model.grid, bottomed)}; check the densities and the regional, or set a max_depth"
        )
    for picks, deeper in ((known.unknown.picks, False), (known.unknown.deeper_than, True)):
        if picks is not None:
            miss = np.nan_to_num(picks.value - sample(known.cuts, top, picks.x, picks.y))
            miss = np.maximum(miss if deeper else np.abs(miss), 0) * (np.abs(miss) > 4 * picks.std)
            if miss.max() > 1:
                wells = count(np.count_nonzero(miss > 1), "deeper_than well" if deeper else "pick")
                warn(
                    f"could not honour {wells}; the worst is missed by {miss.max():.4g} m, at "
                    f"{place(picks, int(miss.argmax()))}. A limit, a fixed cell or another well is in the way"
                )

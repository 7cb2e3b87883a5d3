"""Gridding a faulted horizon from its picks, and from whatever else is known of it.

This is discrete smooth interpolation (Mallet 1989; Terentyeva 2025, section 1.4):

    minimize  roughness(surface − scale · guide) + misfit at the picks + further terms,   within the bounds

`interpolate` cleans and merges the picks, chooses the weights by cross-validation, and solves. With picks and faults
alone it solves by `plain`, which assembles no equations; with anything more, by `variational`.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from jaxgeo._arrays import Host, in_precision
from jaxgeo.errors import InputError, check_positive, check_whole
from jaxgeo.geometry.faults import Cuts, Faults
from jaxgeo.geometry.grid import Grid
from jaxgeo.geometry.points import Picks, joined
from jaxgeo.geometry.sampling import sample
from jaxgeo.geometry.support import support
from jaxgeo.gridding import knowledge
from jaxgeo.gridding.cautions import report_doubts, report_misses
from jaxgeo.gridding.cleaning import Cleaned, clean
from jaxgeo.gridding.contours import contour_tension
from jaxgeo.gridding.inputs import Inputs
from jaxgeo.gridding.plain import Plain
from jaxgeo.gridding.result import Interpolation
from jaxgeo.gridding.solving import Draws, Further, solve_plain, solve_with_terms
from jaxgeo.solvers.ensembles import MAX_MEMBERS, MAX_VALUES
from jaxgeo.surfaces.choice import Choice, checked_weights
from jaxgeo.surfaces.spread import spread_factors
from jaxgeo.surfaces.validation import blind_errors, choose, strays
from jaxgeo.variational import Surface

# Medians of crowds lie a cell apart, so hiding them cannot show how closely to follow them. This much noise lets a
# median move about as freely as `misfit.CROWDED_WEIGHT` does.
NOISE_OF_MEDIANS = 0.1

_GREATEST_SEED = 2**32
_TRIAL_TOLERANCE = 1e-3  # of the relief; a trial surface only has to show whether it keeps between its contours


def interpolate(
    picks: Picks | None,
    grid: Grid | None = None,
    faults: Faults | None = None,
    *,
    tension: float | None = None,
    coupling: float | None = None,
    dip_coupling: float | None = None,
    anisotropy: tuple[float, float] | None = None,
    tolerance: float = 1e-4,
    lower: Any = None,
    upper: Any = None,
    guide: Any = None,
    contours: Sequence[ArrayLike] = (),
    breaks: Sequence[ArrayLike] = (),
    terms: Callable[[Surface], Any] | None = None,
    misties: ArrayLike | None = None,
    mistie_scales: bool = False,
    robust: bool = False,
    validate: bool = False,
    within: Any = None,
    max_distance: float | None = None,
    previous: Interpolation | None = None,
    realizations: int = 0,
    seed: int = 0,
    precision: str = "double",
) -> Interpolation:
    """Grid a horizon: find the smoothest surface through the picks that is free to break at faults.

    Weights that are not given are chosen by cross-validation, which hides blocks of picks as wide as the map's gaps.
    If `tension` or `coupling` is given, only the other is chosen. Values may be in any unit, and the result is in the
    same one. A map, below, is a ``[y, x]`` array on the grid or an xarray grid that covers it.

    Parameters
    ----------
    picks : Picks or None
        With None, `contours` or `breaks` with values are gridded alone, and points along them stand for the picks.
    grid : Grid, optional
        By default it is that of `previous`, or else one that holds the picks.
    faults : Faults, optional
        By default there are none.
    tension : float, optional
        From 0, for least curvature, to 1, for least slope, as in `roughness`. By default it is chosen.
    coupling : float, optional
        From 0, where faults are clean cuts, to 1, where they are ignored. By default it is chosen.
    dip_coupling : float, optional
        How firmly the dip carries across faults: from 0, not at all, to 1, as through unbroken rock. By default it is
        chosen if there are 60 picks or more, and is otherwise 0.
    anisotropy : (float, float), optional
        An azimuth in degrees clockwise from north, and how many times longer features are along it, from 1 to 10. By
        default it is sought if there are 60 picks or more.
    tolerance : float, default 1e-4
        The solver's largest error, as a share of the relief.
    lower, upper : float, map, Picks, or a list of these, optional
        Bounds on the values. A blank in a map means no bound there. By default there are none.
    guide : map, optional
        A shape that the surface follows, at a scale that the picks decide. It must have no blanks.
    contours : sequence of (n, 3) arrays, optional
        The x, y and value along each line.
    breaks : sequence of (n, 2) or (n, 3) arrays, optional
        Lines at which the surface may kink but not jump, with or without values.
    terms : callable, optional
        A function from the unknown `variational.Surface` to further terms, such as dips and throws.
    misties : array_like, optional
        The name or number of each pick's line or survey. Each of those gets a shift.
    mistie_scales : bool, default False
        Give each line or survey a scale too.
    robust : bool, default False
        Set aside picks that disagree with their neighbours, and tracks that disagree with all that cross them.
    validate : bool, default False
        Find the leave-one-out error of every pick.
    within : polygon or list of polygons, optional
        Each is an (n, 2) array or a Shapely geometry. The result is blank outside them.
    max_distance : float, optional
        The result is blank further than this from the picks, in map units. By default nothing is blanked.
    previous : Interpolation, optional
        A result on the same grid and faults to start from, after a few picks have changed. Its weights are kept.
    realizations : int, default 0
        How many surfaces to draw from the posterior: none, or two or more.
    seed : int, default 0
        Of the realizations.
    precision : {"double", "single"}, default "double"
        Single is for picks and faults alone.

    Returns
    -------
    Interpolation
        Its ``surface`` is an xarray grid, and its ``blind_error`` the mean error to expect at a node among the picks.

    Warns
    -----
    DataWarning
        If picks are merged, left out or missed, a fault block has no picks, or the solver does not converge.

    See Also
    --------
    interpolate_by : The classical local methods.
    interpolate_stack : Several horizons that must not cross.
    fit_horizon : A triangulated horizon, for dipping faults and thrusts.

    References
    ----------
    The method is the discrete smooth interpolation of Mallet (1989), as Terentyeva (2025, section 1.4) sets it out for
    faulted surfaces. Further terms follow Plavnik (2010).

    Examples
    --------
    A dipping horizon that a fault drops by 40 m:

    >>> x, y = np.random.default_rng(0).uniform(0, 1000, (2, 30))
    >>> picks = jg.Picks(x, y, 2000 + 0.05 * x + np.where(y > 510, 40, 0))
    >>> faults = jg.Faults([[(0, 510), (1000, 510)]])
    >>> result = jg.interpolate(picks, jg.Grid((0, 1000, 0, 1000), 50), faults)
    >>> round(float(result.surface.sel(x=400, y=800)))
    2060
    >>> round(result.throws.throw.median())  # the right side, which is the south, less the left
    -40
    """
    given = checked_weights(tension, coupling, dip_coupling, anisotropy)
    tolerance = check_positive("tolerance", tolerance)
    if max_distance is not None:
        max_distance = check_positive("max_distance", max_distance)
    inputs = _inputs(picks, grid, faults, contours, breaks, previous)
    if picks is None and misties is not None:
        raise InputError("misties need picks; contours have none")
    cuts = inputs.cuts
    grid = cuts.grid
    shown = knowledge.shown(grid, joined(inputs.picks, *inputs.along_lines), within, max_distance)
    further = Further(knowledge.Bounds(cuts, lower, upper), inputs.breaks, guide, terms)
    if precision == "single" and (further or misties is not None or robust):
        raise InputError("single precision is for picks and faults alone; further terms need double")
    if realizations:
        check_whole("realizations", realizations, 2, min(MAX_MEMBERS, MAX_VALUES // grid.size))
    check_whole("seed", seed, 0, _GREATEST_SEED)
    tension_from_contours = inputs.is_mostly_contours and tension is None and guide is None

    with in_precision(precision):
        cleaned = _cleaned(inputs, given, misties, mistie_scales, robust)
        merged, group, are_medians = cleaned.merged(cuts, inputs.along_lines)
        merged = further.bounds.reachable(merged)
        departures = _less_guide(cuts, merged, guide)

        if previous and _has_weights(previous, given) and not realizations:
            choice = previous._choice
            last = previous._plain
        else:
            if tension_from_contours:
                given["tension"] = contour_tension(cuts, merged, partial(_trial_surface, cuts, merged))
            refine = not ("tension" in given or "coupling" in given or inputs.breaks)
            fixed = _implied_weights(faults, further, are_medians) | given
            score = bool(realizations or validate)
            choice = choose(grid, inputs.faults, departures, fixed, refine=refine, noisy=robust, score=score)
            last = None
        draws = _draws(inputs, departures, choice, realizations, seed) if realizations else None

        astray = strays(grid, inputs.faults, departures, choice)
        suspects = cleaned.suspects.copy()
        suspects[~cleaned.suspects] = astray[group]
        report_doubts(grid, merged, astray, choice)
        fitted = choice.with_added_variance(cuts, merged[~astray])
        if further:
            solved = solve_with_terms(cuts, inputs.faults, fitted, choice, further, tolerance, draws)
        else:
            solved = solve_plain(cuts, fitted, choice, tolerance, last, draws)
    report_misses(cuts, fitted, solved.surface, overshoot=guide is None)

    corrected = cleaned.picks
    residuals = corrected.value - sample(cuts, solved.surface, corrected.x, corrected.y)
    errors = None
    if validate:
        unguided = _less_guide(cuts, corrected, guide, solved.guide_scale)
        errors = inputs.in_given_order(blind_errors(grid, inputs.faults, unguided, choice, suspects))
    members = [grid.label(np.where(shown, member, np.nan)) for member in solved.realizations]
    return Interpolation(
        surface=grid.label(np.where(shown, solved.surface, np.nan)),
        tension=choice.tension,
        coupling=choice.coupling,
        blind_error=choice.error,
        residuals=inputs.in_given_order(residuals),
        convergence=solved.convergence,
        blind_errors=errors,
        suspects=inputs.in_given_order(suspects, blank=False),
        misties=cleaned.misties,
        crossovers=cleaned.crossovers,
        guide_scale=solved.guide_scale,
        realizations=xr.concat(members, "realization", coords="minimal", compat="override") if members else None,
        _cuts=cuts,
        _faults=faults,
        _choice=choice,
        _plain=solved.plain,
        _tension_from_contours=tension_from_contours,
    )


def _inputs(
    picks: Picks | None,
    grid: Grid | None,
    faults: Faults | None,
    contours: Sequence[ArrayLike],
    breaks: Sequence[ArrayLike],
    previous: Interpolation | None,
) -> Inputs:
    """On the given grid, or else on that of the `previous` result, or on one that holds the data."""
    contour_lines = knowledge.lines_of(contours, "contours")
    break_lines = knowledge.lines_of(breaks, "break lines")
    if any(line.shape[1] < 3 for line in contour_lines):
        raise InputError("a contour needs its value as a third column")
    if grid is None:
        grid = previous._cuts.grid if previous else knowledge.grid_around(picks, contour_lines + break_lines)
    inputs = Inputs.of(grid, picks, faults, contour_lines, break_lines)
    if previous and (previous._cuts.grid != grid or not np.array_equal(previous._cuts.segments, inputs.cuts.segments)):
        raise InputError("the previous result is on another grid, or has other faults")
    return inputs


def _cleaned(inputs: Inputs, given: dict[str, float], misties: ArrayLike | None, scaled: bool, robust: bool) -> Cleaned:
    """The picks as they are, unless misties or blunders are sought."""
    if misties is None and not robust:
        return Cleaned(inputs.picks, suspects=np.zeros(len(inputs.picks), bool))
    first = Surface(inputs.cuts.grid, inputs.faults, tension=given.get("tension", 0), coupling=given.get("coupling", 0))
    return clean(first, inputs.picks, inputs.lines_of_picks(misties), scaled, robust, inputs.numbers)


def _draws(inputs: Inputs, picks: Picks, choice: Choice, number: int, seed: int) -> Draws:
    if choice.error is None:
        raise InputError("realizations take their scale from the picks, and need four or more that differ")
    return Draws(number, seed, spread_factors(inputs.cuts, inputs.faults, picks, choice))


def _has_weights(result: Interpolation, given: dict[str, float]) -> bool:
    return all(getattr(result._choice, name) == value for name, value in given.items())


def _implied_weights(faults: Faults | None, further: Further, are_medians: bool) -> dict[str, float]:
    """Those that the kind of data settles, unless the user gives them."""
    weights = {}
    if further.breaks and not faults:
        weights["coupling"] = 0.0
    if further.terms:  # they may hold a grain of their own
        weights["elongation"] = 1.0
    if are_medians:
        weights["noise"] = NOISE_OF_MEDIANS
    return weights


def _trial_surface(cuts: Cuts, picks: Picks, tension: float) -> Host:
    exact = Picks(picks.x, picks.y, picks.value)
    return Plain.solved(cuts, support(cuts, exact), exact, Choice(tension), _TRIAL_TOLERANCE, None).surface


def _less_guide(cuts: Cuts, picks: Picks, guide: Any, scale: float | None = None) -> Picks:
    """What is left to cross-validate. Until the scale is known, that of a regression stands in."""
    if guide is None:
        return picks
    values = sample(cuts, np.broadcast_to(cuts.grid.take(guide, "the guide"), cuts.grid.shape), picks.x, picks.y)
    if not np.isfinite(values).all():
        raise InputError("the guide has blanks; fill them first, by gridding its other nodes")
    if scale is None:
        design = np.c_[values, picks.x, picks.y]
        scale = float(np.linalg.lstsq(design - design.mean(axis=0), picks.value - picks.value.mean())[0][0])
    return Picks(picks.x, picks.y, picks.value - scale * values, picks.std)

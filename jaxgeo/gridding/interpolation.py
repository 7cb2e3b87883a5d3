"""Gridding a faulted horizon from its picks, and from whatever else is known of it."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from jaxgeo._arrays import Host, working
from jaxgeo.errors import InputError, check_fraction, check_positive, check_whole, count, warn
from jaxgeo.geometry.faults import Cuts, Faults
from jaxgeo.geometry.grid import Grid
from jaxgeo.geometry.points import Picks, joined, numbered
from jaxgeo.geometry.sampling import sample
from jaxgeo.gridding import knowledge
from jaxgeo.gridding.cleaning import Cleaned, clean
from jaxgeo.gridding.plain import Plain
from jaxgeo.gridding.result import Interpolation
from jaxgeo.solvers.ensembles import MAX_MEMBERS, MAX_VALUES, generator
from jaxgeo.surfaces.merging import cut_and_check, merge, place, seen, usable
from jaxgeo.surfaces.support import Support, support
from jaxgeo.surfaces.validation import blind_errors, choose
from jaxgeo.variational import Scalar, Surface, minimize
from jaxgeo.variational.equations import flattened


def interpolate(
    picks: Picks | None,
    grid: Grid | None = None,
    faults: Faults | None = None,
    *,
    tension: float | None = None,
    coupling: float | None = None,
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
    """The smoothest surface through `picks` that is free to break at `faults`.

    `tension` and `coupling` are as in `roughness`, and come from cross-validation unless given. The grid
    defaults to one that holds the picks. Whatever makes the result less than it seems raises a `DataWarning`.

    picks          None to grid `contours` or valued `breaks` alone; points along them then stand for the picks
    lower, upper   bounds: a number, a map, `Picks`, or a list of these
    guide          a map whose shape the surface follows, at a scale that the picks decide
    contours       (n, 3) arrays of x, y and the value along each line
    breaks         lines at which the surface may kink but not jump, with or without values
    terms          a function from the unknown `variational.Surface` to further terms: dips, throws, anisotropy
    misties        each pick's line or survey; each gets a shift, and with `mistie_scales` a scale too
    robust         set aside picks that disagree with their neighbours
    validate       find the leave-one-out error of every pick
    within         polygons outside which the result is blank; likewise beyond `max_distance` from the picks
    previous       a result on the same grid and faults to start from; its tension and coupling are kept
    realizations   how many surfaces to draw from the posterior, from this `seed`
    precision      "single" is for picks and faults alone
    """
    tension = None if tension is None else check_fraction("tension", tension)
    coupling = None if coupling is None else check_fraction("coupling", coupling)
    tolerance = check_positive("tolerance", tolerance)
    max_distance = None if max_distance is None else check_positive("max_distance", max_distance)
    contours, breaks = knowledge.lines_of(contours, "contours"), knowledge.lines_of(breaks, "break lines")
    if any(line.shape[1] < 3 for line in contours):
        raise InputError("a contour needs its value as a third column")
    grid = grid or (previous._cuts.grid if previous else knowledge.grid_around(picks, contours + breaks))
    along_lines = knowledge.picks_along(grid, contours + breaks)
    if picks is None:
        if misties is not None:
            raise InputError("misties need picks; contours have none")
        if not along_lines:
            raise InputError(f"there are no picks, and no contour or break line with values lies in the grid ({grid})")
        picks = joined(*along_lines)
        along_lines = []
    severing = knowledge.with_breaks(faults, breaks)
    cuts = cut_and_check(grid, severing)
    if previous and (previous._cuts.grid != grid or not np.array_equal(previous._cuts.segments, cuts.segments)):
        raise InputError("the previous result is on another grid, or has other faults")
    bounds, inside = knowledge.Bounds(cuts, lower, upper), seen(cuts, picks)
    cleaned = Cleaned(usable(cuts, picks), np.zeros(inside.sum(), bool), None)
    drawn = [one[mask] for one in along_lines if (mask := seen(cuts, one)).any()]
    shown = knowledge.shown(grid, joined(cleaned.picks, *drawn), within, max_distance)

    general = bool(bounds or breaks or terms or guide is not None)
    if precision == "single" and (general or misties is not None or robust):
        raise InputError("single precision is for picks and faults alone; further terms need double")
    check_whole("realizations", realizations or 2, 2, min(MAX_MEMBERS, MAX_VALUES // grid.size))
    check_whole("seed", seed, 0, 2**32)

    with working(precision):
        if misties is not None or robust:
            line, names = numbered(np.zeros(len(picks)) if misties is None else misties, len(picks), "misties", "pick")
            first = Surface(grid, severing, tension=tension or 0, coupling=coupling or 0)
            cleaned = clean(
                first, cleaned.picks, None if misties is None else names[line[inside]], mistie_scales, robust
            )
        kept = bounds.reachable(merge(cuts, joined(cleaned.picks[~cleaned.suspects], *drawn)))
        same_weights = previous and tension in (None, previous.tension) and coupling in (None, previous.coupling)
        if previous and same_weights and not realizations:
            choice, last = previous._choice, previous._plain
        else:
            coupling, last = 0.0 if breaks and not faults else coupling, None
            choice = choose(grid, severing, _less_guide(cuts, kept, guide), tension, coupling, bool(realizations))
        if realizations and choice.calibrated is None:
            raise InputError("realizations take their scale from the picks, and need four or more that differ")
        scale, plain, variance = None, None, choice.calibrated or 0.0
        if general:
            unknown, factor = Surface(grid, severing, tension=choice.tension, coupling=choice.coupling), Scalar()
            more = [*flattened([knowledge.welds(unknown, len(breaks)), terms(unknown) if terms else []])]
            _report_empty_blocks(support(cuts, anchored := joined(kept, *knowledge.anchors(unknown, more))), grid)
            every = unknown.roughness(anchored, guide, factor), unknown.through(kept), bounds.terms(unknown), more
            solution = minimize(every, variance=choice.variance, tolerance=tolerance)
            surface, convergence = solution[unknown].values, solution.convergence
            scale = None if guide is None else float(solution[factor][0])
            others: Any = [
                solution._realization(variance, generator(seed, k))[unknown].values for k in range(realizations)
            ]
        else:
            _report_empty_blocks(held := support(cuts, kept), grid)
            plain = Plain.solved(cuts, held, kept, choice, tolerance, last)
            surface, convergence = plain.surface, plain.convergence
            others = plain.realizations(kept, variance, realizations, seed) if realizations else []
    report_misses(cuts, kept, surface, guide is None)

    def by_pick(values: Host, blank: Any = np.nan) -> Host:
        spread = np.full(len(picks), blank)
        spread[inside] = values
        return spread

    corrected = cleaned.picks
    errors = (
        blind_errors(grid, severing, _less_guide(cuts, corrected, guide, scale), choice, cleaned.suspects)
        if validate
        else None
    )
    members = [grid.label(np.where(shown, one, np.nan)) for one in others]
    return Interpolation(
        surface=grid.label(np.where(shown, surface, np.nan)),
        tension=choice.tension,
        coupling=choice.coupling,
        blind_error=choice.error if errors is None else float(np.nanmean(np.abs(errors[~cleaned.suspects]))),
        residuals=by_pick(corrected.value - sample(cuts, surface, corrected.x, corrected.y)),
        convergence=convergence,
        blind_errors=None if errors is None else by_pick(errors),
        suspects=by_pick(cleaned.suspects, False),
        misties=cleaned.misties,
        guide_scale=scale,
        _cuts=cuts,
        _faults=faults,
        realizations=xr.concat(members, "realization", coords="minimal", compat="override") if members else None,
        _choice=choice,
        _plain=plain,
    )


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


def report_misses(cuts: Cuts, picks: Picks, surface: Host, overshoot: bool) -> None:
    miss = np.abs(picks.value - sample(cuts, surface, picks.x, picks.y)) * (picks.std == 0)
    if miss.max() > (allowed := 1e-3 * np.ptp(picks.value) + 1e-9 * np.abs(picks.value).max()):
        warn(
            f"could not honour {count(np.count_nonzero(miss > allowed), 'exact pick')}; the worst is missed by "
            f"{miss.max():.4g}, at {place(picks, int(miss.argmax()))}. A smaller spacing leaves more room between picks"
        )
    beyond = max(surface.max() - picks.value.max(), picks.value.min() - surface.min())
    if overshoot and beyond > np.ptp(picks.value) > 0:
        warn(
            f"the surface runs from {surface.min():.5g} to {surface.max():.5g}, far beyond the picks' range of "
            f"{picks.value.min():.5g} to {picks.value.max():.5g}; look for bad picks, or use more tension"
        )


def _report_empty_blocks(held: Support, grid: Grid) -> None:
    if held.empty:
        nodes, x, y = held.empty[0]
        share = sum(size for size, _, _ in held.empty) / grid.size
        warn(
            f"no picks in {count(len(held.empty), 'fault block')} ({100 * share:.2g}% of the map), filled from the "
            f"blocks around; the largest has {count(nodes, 'node')}, at ({x:.10g}, {y:.10g})"
        )

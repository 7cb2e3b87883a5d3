"""One stage of an inversion, with the choices that a smooth regional leaves open."""

import dataclasses
from collections.abc import Callable

import numpy as np

from jaxgeo.inversion.build import Data, Setup
from jaxgeo.inversion.optimizers.linear import evaluate
from jaxgeo.inversion.regionals import bases
from jaxgeo.inversion.regionals import wavelength as regional_wavelength
from jaxgeo.inversion.regionals.kinds import Part, PolynomialRegional, SmoothRegional
from jaxgeo.inversion.trust import Solution
from jaxgeo.inversion.unknowns.constraints import Constraints
from jaxgeo.terms.regional import RegionalFit


def solve_stage(
    known: Constraints,
    data: Data,
    regional: list[Part],
    prepare: Callable[[RegionalFit], Setup],
    solve: Callable[[Setup], Solution],
) -> tuple[Solution, float | None]:
    """The solution, and the wavelength of the smooth regional if there is one."""
    grid, stations = known.model.grid, data.stations
    smooth = next((part for part in regional if isinstance(part, SmoothRegional)), None)
    if smooth is None:
        return solve(prepare(bases.fit(regional, grid, stations, data.noise))), None
    if smooth.wavelength is not None:
        regional_wavelength.check_wavelength(smooth.wavelength, stations)
    levelled = prepare(bases.fit([PolynomialRegional(0)], grid, stations, data.noise))
    problem = levelled.problem

    def solved(wavelength: float) -> tuple[Solution, float]:
        parts = [SmoothRegional(wavelength) if part is smooth else part for part in regional]
        fit = bases.fit(parts, grid, stations, data.noise, any(c.fixed.any() for c in known.contacts))
        changed = dataclasses.replace(problem, objective=problem.objective.with_survey(regional=fit))
        return solve(dataclasses.replace(levelled, problem=changed)), wavelength

    difference = np.asarray(evaluate(problem.objective, problem.start).difference) * data.noise
    chosen = smooth.wavelength or regional_wavelength.over_fixed_ground(known, stations, difference, data.noise)
    if chosen:
        return solved(chosen)
    first, shortest = solved(regional_wavelength.resolved(known, stations))
    if first.problem.transfer:
        return first, shortest  # the gains already weigh the long wavelengths
    difference = np.asarray(first.outcome.point.difference) * first.outcome.noise
    longer = regional_wavelength.at_wells(known, stations, difference, data.noise)
    return solved(longer) if longer and longer > 2 * shortest else (first, shortest)

"""One stage of an inversion, with the choices that a smooth regional leaves open."""

import dataclasses
from collections.abc import Callable

from jaxgeo.inversion import regional_bases, stiffness
from jaxgeo.inversion.constraints import Constraints
from jaxgeo.inversion.iteration import Outcome
from jaxgeo.inversion.linearized import Point
from jaxgeo.inversion.problem import Data, Problem, build
from jaxgeo.inversion.regional import Part, PolynomialRegional, SmoothRegional


def solve_stage(
    known: Constraints, data: Data, regional: list[Part], run: Callable[[Problem], Outcome]
) -> tuple[Problem, Outcome, float | None]:
    """Also returns the wavelength of the smooth regional, if there is one."""
    grid, stations = known.model.grid, data.stations
    smooth = next((part for part in regional if isinstance(part, SmoothRegional)), None)
    if smooth is None:
        problem = build(known, data, regional_bases.fit(regional, grid, stations, data.noise))
        return problem, run(problem), None
    if smooth.wavelength is not None:
        stiffness.check_wavelength(smooth.wavelength, stations)
    levelled = build(known, data, regional_bases.fit([PolynomialRegional(0)], grid, stations, data.noise))

    def solved(wavelength: float) -> tuple[Problem, Outcome, float]:
        parts = [SmoothRegional(wavelength) if part is smooth else part for part in regional]
        fit = regional_bases.fit(parts, grid, stations, data.noise, any(c.fixed.any() for c in known.contacts))
        problem = dataclasses.replace(levelled, objective=levelled.objective.with_gravity(regional=fit))
        return problem, run(problem), wavelength

    difference = Point.at(levelled.objective, levelled.start).difference * data.noise
    if chosen := smooth.wavelength or stiffness.over_fixed_ground(known, stations, difference, data.noise):
        return solved(chosen)
    _, outcome, shortest = first = solved(stiffness.resolved(known, stations))
    difference = outcome.point.difference * outcome.noise
    longer = stiffness.at_wells(known, stations, difference, data.noise)
    return solved(longer) if longer and longer > 2 * shortest else first

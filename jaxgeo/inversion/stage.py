"""One stage of an inversion, with the choices that smooth regionals leave open."""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxgeo._arrays import Host
from jaxgeo.inversion.optimizers.line_search import evaluate
from jaxgeo.inversion.preparation.build import Setup
from jaxgeo.inversion.preparation.surveys import Surveys
from jaxgeo.inversion.regionals import bases
from jaxgeo.inversion.regionals import wavelength as regional_wavelength
from jaxgeo.inversion.regionals.kinds import Part, PolynomialRegional, SmoothRegional, parts
from jaxgeo.inversion.trust import Solution
from jaxgeo.inversion.unknowns.constraints import Constraints
from jaxgeo.terms.regional import Regionals

WORTH_REPEATING = 2.0  # the factor by which the picks must lengthen a wavelength for the stage to be solved again


class Stage(NamedTuple):
    """What `solve_stage` found."""

    solution: Solution
    wavelengths: dict[int, float]  # of the smooth regional of each survey that has one


def solve_stage(
    known: Constraints,
    prepare: Callable[[Surveys, Regionals], Setup],
    solve: Callable[[Setup], Solution],
    data: Surveys,
) -> Stage:
    """Each survey's wavelength is chosen from its own last component."""
    given = [parts(survey.regional) for survey in data.each]
    smooth = {k: part for k, own in enumerate(given) for part in own if isinstance(part, SmoothRegional)}
    if not smooth:
        return Stage(solve(prepare(data, _fitted(known, data, given))), {})
    for k, part in smooth.items():
        if part.wavelength is not None:
            regional_wavelength.check_wavelength(part.wavelength, data.each[k].stations)
    levels: list[list[Part]] = [[PolynomialRegional(0)] if k in smooth else own for k, own in enumerate(given)]
    levelled = prepare(data, _fitted(known, data, levels))
    problem = levelled.problem

    def solved(wavelengths: dict[int, float]) -> Stage:
        chosen = [
            [SmoothRegional(wavelengths[k]) if isinstance(part, SmoothRegional) else part for part in own]
            for k, own in enumerate(given)
        ]
        changed = dataclasses.replace(levelled, problem=problem.with_regionals(chosen, _fitted(known, data, chosen)))
        return Stage(solve(changed), wavelengths)

    def validated(method: Callable[..., float | None], k: int, difference: Host) -> float | None:
        rows = data.own(k)[-1].rows
        return method(levelled.known, data.each[k].stations, difference[rows], data.noise[rows])

    difference = np.asarray(evaluate(problem.objective, problem.start).difference) * data.noise
    wavelengths = {}
    open_to_picks = []
    for k, part in smooth.items():
        wavelength = part.wavelength or validated(regional_wavelength.over_fixed_ground, k, difference)
        wavelengths[k] = wavelength or regional_wavelength.resolved(known, data.each[k].stations)
        open_to_picks += [] if wavelength else [k]
    first = solved(wavelengths)
    if first.solution.problem.transfer:
        return first  # the gains already weigh the long wavelengths
    outcome = first.solution.outcome
    difference = np.asarray(outcome.point.difference) * outcome.noise
    at_wells = {k: validated(regional_wavelength.at_wells, k, difference) or 0.0 for k in open_to_picks}
    longer = {k: length for k, length in at_wells.items() if length > WORTH_REPEATING * wavelengths[k]}
    return solved(wavelengths | longer) if longer else first


def _fitted(known: Constraints, data: Surveys, regionals: list[list[Part]]) -> Regionals:
    is_tapered = any(contact.fixed.any() for contact in known.contacts)
    fits = []
    for block in data.blocks:
        stations = data.each[block.survey].stations
        fits.append(bases.fit(regionals[block.survey], known.model.grid, stations, data.noise[block.rows], is_tapered))
    return Regionals.of(fits)

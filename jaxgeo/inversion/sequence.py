"""Solving the stages of an inversion in turn. Each finds its own unknowns, while all the others are held."""

import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from jaxgeo._arrays import Host
from jaxgeo.errors import announce, count
from jaxgeo.inversion.optimizers.gauss_newton import Status
from jaxgeo.inversion.preparation.build import Setup, build
from jaxgeo.inversion.preparation.surveys import Surveys
from jaxgeo.inversion.results import cautions
from jaxgeo.inversion.results.assessment import Assessment, assessed
from jaxgeo.inversion.results.surveys import model_fields, remainder
from jaxgeo.inversion.selection import with_trusted_surveys
from jaxgeo.inversion.stage import solve_stage
from jaxgeo.inversion.trust import Solution
from jaxgeo.inversion.unknowns.constraints import Constraints, constraints, without_fixed_ground
from jaxgeo.inversion.unknowns.kinds import starts, unknowns
from jaxgeo.model.layers import Model, Slot
from jaxgeo.model.parameters import get
from jaxgeo.terms.observed import Observed

MANY_MAPS = 4  # from which compiling takes minutes


@dataclass(frozen=True, eq=False)
class Findings:
    """What all the stages found. The fields are those of the last, with the values of all surveys end to end."""

    last: Solution
    model: Model
    status: Status  # the worst of any stage
    smoothings: dict[Slot, float]
    assessments: dict[Slot, Assessment]
    wavelengths: dict[int, float]  # of the smooth regional of each survey that has one
    predicted: Host
    unexplained: Host
    residual: Host


def solve_in_turn(
    model: Model,
    known: Constraints,
    given: Surveys,
    observed: Sequence[Observed],
    solve: Callable[[Setup], Solution],
    may_transfer: bool,
) -> Findings:
    """`known` are the constraints of the whole model. If `solve` may transfer, it needs apparent surfaces."""
    wanted = unknowns(model)
    values = later_starts(wanted)
    smoothings: dict[Slot, float] = {}
    assessments: dict[Slot, Assessment] = {}
    beyond = np.zeros(given.observed.size)  # the field of the relief that earlier stages found outside the grid
    status = Status.CONVERGED
    for stage in sorted({unknown.stage for unknown in wanted.values()}):
        held = {slot: value for slot, value in values.items() if wanted[slot].stage != stage}
        now = constraints(model, held) if held else known
        has_fixed_ground = any(contact.held.any() for contact in now.contacts)
        freed = without_fixed_ground(model, held) if may_transfer and has_fixed_ground else now
        _announce_stage(len(now.slots))

        prepare = partial(build, now, freed, observed=observed)
        remaining = dataclasses.replace(given, observed=given.observed - beyond)
        solution, wavelengths = with_trusted_surveys(remaining, partial(solve_stage, now, prepare, solve))

        predicted, unexplained, outside = model_fields(solution)
        beyond += outside
        found = solution.problem.template.model(solution.outcome.parameters._replace(maps=solution.maps))
        values |= {slot: get(found, slot) for slot in wanted if slot not in held}
        smoothings |= dict(zip(now.slots, solution.outcome.objective.smoothings.tolist(), strict=True))
        assessments |= assessed(solution)
        cautions.warn_of_solution(solution)
        status = max(status, solution.status)
    residual = remainder(solution)
    return Findings(solution, found, status, smoothings, assessments, wavelengths, predicted, unexplained, residual)


def later_starts(wanted: dict[Slot, Any]) -> dict[Slot, Any]:
    """The values at which the unknowns of later stages are held until their turn. One without a start is refused."""
    first = min(unknown.stage for unknown in wanted.values())
    return starts({slot: one for slot, one in wanted.items() if one.stage > first}, "it waits for a later stage")


def _announce_stage(maps: int) -> None:
    patience = f"; with {count(maps, 'unknown map')} that may take minutes" if maps >= MANY_MAPS else ""
    announce(f"Preparing and compiling{patience}")

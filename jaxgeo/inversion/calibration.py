"""The few numbers that the wells decide: mean depths that gravity cannot tell, and corrections to densities.

A shallower contact, or a greater contrast, explains the same anomaly with less relief. Left to the objective,
roughness would buy that at the price of a dimple at every well. So it has no say here: each number moves until
the wells, and the part of its field that no surface can take over, pull it neither way.
"""

from dataclasses import dataclass

import numpy as np
from scipy import optimize

from jaxgeo._arrays import Host, put
from jaxgeo.inversion.limits import allowed
from jaxgeo.inversion.linearized import Linearized, Point, Step, station_forces
from jaxgeo.inversion.objective import Objective, crop

TRUST = 0.3  # the most that a change of density may move a map in one iteration, in that map's range


@dataclass(frozen=True, eq=False)
class _Lever:
    """What follows from adding one to a number."""

    force: Host  # on the maps
    move: Host  # of the maps, held by the wells
    field: Host  # of that move
    unheld: Host  # the move without the wells
    own: Host  # the number's own field
    left: Host  # the force at the stations of what that move leaves of it


class Calibration:
    def __init__(self, bounds: tuple[Host, Host]) -> None:
        self._bounds, self.settled = bounds, True
        self._starts: dict[object, Host] = {}

    def adjust(self, here: Linearized, step: Step) -> tuple[Objective, Step]:
        objective, maps = here.objective, here.point.maps
        levelled = [k for k, prior in enumerate(objective.priors) if prior.level_weight and prior.wells.any_met]
        bare = _without_wells(here) if objective.gravity.numbers.size or (levelled and len(maps) > 1) else here
        levers = [self._level(here, bare, k) for k in levelled]
        levers += [self._density(here, bare, j, own) for j, own in enumerate(number_fields(objective, here.point))]
        here.iterations += 0 if bare is here else bare.iterations
        if not levers:
            return objective, step

        pressing = [prior.wells.pressing(one) for prior, one in zip(objective.priors, maps, strict=True)]
        weights, depths = (
            np.concatenate([[], *(getattr(w, part) for w in pressing)]) for part in ("weights", "values")
        )

        def at_wells(maps: Host) -> Host:
            return np.concatenate([[], *(p.wells.sample(one) for p, one in zip(objective.priors, maps, strict=True))])

        # A well that fights a limit or another surface pulls with all its stiffness, and says nothing of these numbers.
        weights *= at_wells(np.einsum("kkyx->kyx", here.freedom.projector)) > 0.75
        # Rows: the wells, then the stations. Each lever is tested against its own response without the wells.
        tests = np.array([np.r_[weights * at_wells(x.unheld), x.left] for x in levers])
        effects = np.array([np.r_[at_wells(x.move), x.own + x.field] for x in levers])
        pull = tests @ np.r_[depths - at_wells(maps + step.move), step.origin.difference - step.field]
        stiffness = tests @ effects.T

        numbers, reach = np.asarray(objective.gravity.numbers), np.full(len(levers), np.inf)
        if len(maps):
            spread = np.ptp(maps + step.move, axis=(1, 2), keepdims=True) + 1
            reach[:] = [TRUST / max((np.abs(x.move) / spread).max(), 1e-12) for x in levers]
            reach[: len(levelled)] = [max(np.abs(step.move[k]).max(), 0.02 * np.ptp(maps[k]), 1e-3) for k in levelled]
        lower, upper = (
            np.r_[[sign * np.inf] * len(levelled), bound - numbers]
            for sign, bound in zip((-1, 1), self._bounds, strict=True)
        )
        shifts = bounded_step(stiffness, pull, np.maximum(lower, -reach), np.minimum(upper, reach))
        changes = shifts[len(levelled) :]
        small = np.abs(changes) < 0.002 * (self._bounds[1] - self._bounds[0])
        self.settled = bool((small | (changes**2 * stiffness.diagonal()[len(levelled) :] < 0.25)).all())

        def total(part: str) -> Host:
            return np.tensordot(shifts, [getattr(lever, part) for lever in levers], 1)

        levels = objective.each("level")
        levels[levelled] += shifts[: len(levelled)]
        objective = objective.with_each(level=[*map(put, levels)])
        objective = objective.with_gravity(numbers=put(np.clip(numbers + changes, *self._bounds)))
        origin = Point(maps, step.origin.difference - total("own"))
        return objective, Step(
            origin, step.move + total("move"), step.field + total("field"), step.force + total("force")
        )

    def _level(self, here: Linearized, bare: Linearized, k: int) -> _Lever:
        prior, force = here.objective.priors[k], np.zeros_like(here.gradient)
        inner, nothing = crop(force[k], prior.margin), np.zeros_like(here.point.difference)
        inner[:] = float(prior.smoothing) * float(prior.level_weight) / inner.size
        unheld = np.ones_like(force) if len(force) == 1 else self._respond(bare, force, ("unheld level", k))[0]
        return _Lever(force, *self._respond(here, force, ("level", k)), unheld, nothing, nothing)

    def _density(self, here: Linearized, bare: Linearized, j: int, own: Host) -> _Lever:
        force = -here.pull(own)
        held = self._respond(here, force, ("density", j))
        unheld, field = held if bare is here else self._respond(bare, force, ("unheld density", j))
        left = station_forces(here.objective, own + field)
        # Smoothing alone leaves some, and that would speak for roughness. It seldom exceeds the bending.
        bending = np.sum(unheld * here.bending(unheld, np.ones(len(unheld)))) if len(unheld) else 0.0
        return _Lever(force, *held, unheld, own, left * max(1 - bending / max(left @ (own + field), 1e-300), 1e-3))

    def _respond(self, here: Linearized, force: Host, key: object) -> tuple[Host, Host]:
        start = allowed(here.freedom.projector, self._starts[key], np) if key in self._starts else None
        self._starts[key], field = here.solve(force, start)
        return self._starts[key], field


def _without_wells(here: Linearized) -> Linearized:
    """They keep a trace of their weight, and so the arrays keep their shapes."""
    wells = [prior.wells for prior in here.objective.priors]
    if not any(own.depths.size for own in wells):
        return here
    slack = [own.changed(weights=1e-12 * np.asarray(own.misfit.weights)) for own in wells]
    return Linearized(here.objective.with_each(wells=slack), here.point, here.survey, freedom=here.freedom)


def number_fields(objective: Objective, point: Point) -> list[Host]:
    """The field over the noise that adding one to each number adds. Gravity is linear in density, so this is exact."""
    numbers = np.asarray(objective.gravity.numbers)
    raised = (objective.with_gravity(numbers=put(numbers + 100 * unit)) for unit in np.eye(numbers.size))
    return [(point.difference - Point.at(other, point.maps).difference) / 100 for other in raised]


def bounded_step(stiffness: Host, pull: Host, lower: Host, upper: Host) -> Host:
    """The x within bounds that minimizes ½ xᵀ stiffness x − pull·x. What has no stiffness stays at zero."""
    step, moves = np.zeros_like(pull), (stiffness.diagonal() > 1e-8) & (lower < upper)
    if moves.any():
        scale = np.sqrt(stiffness.diagonal()[moves])
        scaled = stiffness[np.ix_(moves, moves)] / scale / scale[:, None]
        sizes, axes = np.linalg.eigh((scaled + scaled.T) / 2)
        roots = np.sqrt(np.maximum(np.abs(sizes), 1e-10))
        bounds = lower[moves] * scale, upper[moves] * scale
        found = optimize.lsq_linear((axes * roots).T, axes.T @ (pull[moves] / scale) / roots, bounds, "bvls", 1e-14)
        step[moves] = found.x / scale
    return step

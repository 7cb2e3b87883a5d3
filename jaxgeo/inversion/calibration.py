"""The few numbers that the wells decide: mean depths that gravity cannot tell, and corrections to densities.

A shallower contact, or a greater contrast, explains the same anomaly with less relief. Left to the objective,
roughness would buy that at the price of a dimple at every well. So it has no say here: each number moves until
the wells, and the part of its field that no surface can take over, pull it neither way.
"""

from dataclasses import dataclass

import numpy as np
from scipy import optimize

from jaxgeo._arrays import Host, put
from jaxgeo.inversion.checkpoints import State
from jaxgeo.inversion.linearized import Linearized, Point, Step, station_forces
from jaxgeo.inversion.objective import Objective, crop

TRUST = 0.3  # the most that a change of density may move a map in one iteration, in that map's range


@dataclass(frozen=True, eq=False)
class Levers:
    """What follows from adding one to each number: the mean depths of the `levelled` maps, and then the densities."""

    levelled: list[int]
    parts: dict[str, Host]  # the "force" on the maps, their "move", its "field", and the number's "own" field
    tests: Host  # [numbers, wells and then stations]: the pull on each number of a miss there
    stiffness: Host

    def total(self, part: str, shifts: Host) -> Host:
        return np.tensordot(shifts, self.parts[part], 1)

    def draw(self, random: np.random.Generator) -> Host:
        """Shifts that the data leave open."""
        known, shifts = self.stiffness.diagonal() > 1e-8, np.zeros(len(self.stiffness))
        scale, roots, axes = _factored(self.stiffness[np.ix_(known, known)])
        shifts[known] = axes @ (random.normal(size=scale.size) / roots) / scale
        return shifts


class Calibration:
    def __init__(self, bounds: tuple[Host, Host]) -> None:
        self._bounds = bounds
        self.state: State = {"settled": True}  # and the last responses, from which the next solves start

    def adjust(self, here: Linearized, step: Step, levers: Levers) -> tuple[Objective, Step]:
        objective, maps = here.objective, here.point.maps
        if not len(levers.tests):
            return objective, step
        depths = np.concatenate([[], *(prior.wells.misfit.values for prior in objective.priors)])
        pull = (
            levers.tests @ np.r_[depths - _at_wells(objective, maps + step.move), step.origin.difference - step.field]
        )

        numbers, levels, reach = np.asarray(objective.gravity.numbers), len(levers.levelled), np.full(pull.size, np.inf)
        if len(maps):
            spread = np.ptp(maps + step.move, axis=(1, 2), keepdims=True) + 1
            reach[:] = [TRUST / max((np.abs(move) / spread).max(), 1e-12) for move in levers.parts["move"]]
            reach[:levels] = [max(np.abs(step.move[k]).max(), 0.02 * np.ptp(maps[k]), 1e-3) for k in levers.levelled]
        lower, upper = (
            np.pad(bound - numbers, (levels, 0), constant_values=far)
            for bound, far in zip(self._bounds, (-np.inf, np.inf), strict=True)
        )
        shifts = bounded_step(levers.stiffness, pull, np.maximum(lower, -reach), np.minimum(upper, reach))
        small = np.abs(shifts[levels:]) < 0.002 * (self._bounds[1] - self._bounds[0])
        self.state["settled"] = (small | (shifts**2 * levers.stiffness.diagonal() < 0.25)[levels:]).all()

        means = objective.each("level")
        means[levers.levelled] += shifts[:levels]
        objective = objective.with_each(level=[*map(put, means)])
        objective = objective.with_gravity(numbers=put(np.clip(numbers + shifts[levels:], *self._bounds)))
        moved = (getattr(step, part) + levers.total(part, shifts) for part in ("move", "field", "force"))
        return objective, Step(Point(maps, step.origin.difference - levers.total("own", shifts)), *moved)

    def levers(self, here: Linearized) -> Levers:
        objective, maps, nothing = here.objective, here.point.maps, np.zeros(here.point.difference.size)
        levelled = [k for k, prior in enumerate(objective.priors) if prior.level_weight and prior.wells.any_met]
        bare = _without_wells(here) if objective.gravity.numbers.size or (levelled and len(maps) > 1) else here
        weights = np.concatenate(
            [[], *(p.wells.pressing(one).weights for p, one in zip(objective.priors, maps, strict=True))]
        )
        # A well that fights a limit or another surface pulls with all its stiffness, and says nothing of these numbers.
        weights *= _at_wells(objective, np.einsum("kkyx->kyx", here.freedom.projector)) > 0.75

        owns = [*[nothing] * len(levelled), *number_fields(objective, here.point)]
        forces = [*(_level_force(here, k) for k in levelled), *(-here.pull(own) for own in owns[len(levelled) :])]
        held, tests = [here.solve_again(force, self.state, f"held {j}") for j, force in enumerate(forces)], []
        for j, (force, own) in enumerate(zip(forces, owns, strict=True)):
            if own is nothing and len(maps) == 1:
                unheld, field = np.ones_like(force), nothing
            else:
                unheld, field = held[j] if bare is here else bare.solve_again(force, self.state, f"unheld {j}")
            left = nothing if own is nothing else _untaken(here, unheld, own + field)
            tests.append(np.r_[weights * _at_wells(objective, unheld), left])
        here.iterations += [] if bare is here else bare.iterations

        parts = {
            "force": forces,
            "move": [move for move, _ in held],
            "field": [field for _, field in held],
            "own": owns,
        }
        shapes = {"force": maps.shape, "move": maps.shape, "field": nothing.shape, "own": nothing.shape}
        effects = [
            np.r_[_at_wells(objective, move), own + field] for (move, field), own in zip(held, owns, strict=True)
        ]
        rows, effect = (np.reshape(part, (len(owns), weights.size + nothing.size)) for part in (tests, effects))
        return Levers(
            levelled, {key: np.reshape(parts[key], (len(owns), *shapes[key])) for key in parts}, rows, rows @ effect.T
        )


def _at_wells(objective: Objective, maps: Host) -> Host:
    return np.concatenate([[], *(prior.wells.sample(one) for prior, one in zip(objective.priors, maps, strict=True))])


def _level_force(here: Linearized, k: int) -> Host:
    prior, force = here.objective.priors[k], np.zeros_like(here.gradient)
    inner = crop(force[k], prior.margin)
    inner[:] = float(prior.smoothing) * float(prior.level_weight) / inner.size
    return force


def _untaken(here: Linearized, move: Host, left: Host) -> Host:
    """The force of the field that a move leaves. Smoothing alone leaves about its bending, which does not count."""
    force = station_forces(here.objective, left)
    bending = np.sum(move * here.bending(move, np.ones(len(move)))) if len(move) else 0.0
    return force * max(1 - bending / max(float(force @ left), 1e-300), 1e-3)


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
    step, moves = np.zeros(pull.size), (stiffness.diagonal() > 1e-8) & (lower < upper)
    if moves.any():
        scale, roots, axes = _factored(stiffness[np.ix_(moves, moves)])
        bounds = lower[moves] * scale, upper[moves] * scale
        found = optimize.lsq_linear((axes * roots).T, axes.T @ (pull[moves] / scale) / roots, bounds, "bvls", 1e-14)
        step[moves] = found.x / scale
    return step


def _factored(stiffness: Host) -> tuple[Host, Host, Host]:
    """Its scale, and the roots and axes of the nearest positive definite matrix of unit diagonal."""
    scale = np.sqrt(stiffness.diagonal())
    sizes, axes = np.linalg.eigh((stiffness + stiffness.T) / (2 * scale * scale[:, None]))
    return scale, np.sqrt(np.maximum(np.abs(sizes), 1e-10)), axes

"""The host's loop around Gauss-Newton iterations: it chooses weights, shows progress and saves checkpoints."""

import dataclasses
from collections.abc import Callable
from dataclasses import astuple, dataclass
from typing import Any

import numpy as np

from jaxgeo._arrays import Host, rms, to_device
from jaxgeo.errors import LOG
from jaxgeo.geometry.margin import Margin
from jaxgeo.inversion.checkpoints import Checkpoints, Saved, part, prefixed
from jaxgeo.inversion.objective import Objective
from jaxgeo.inversion.optimizers.calibration import Calibration
from jaxgeo.inversion.optimizers.first_order import FirstOrder
from jaxgeo.inversion.optimizers.gauss_newton import (
    OVERPROMISE,
    UNMEASURABLE,
    State,
    Status,
    first_state,
    is_near_minimum,
    newton_step,
    take_step,
    unrestrained,
)
from jaxgeo.inversion.optimizers.line_search import Point, evaluate, reevaluate, with_greater_noise
from jaxgeo.inversion.optimizers.linear import Response
from jaxgeo.inversion.optimizers.long_waves import with_long_waves
from jaxgeo.inversion.preparation.build import Setup
from jaxgeo.inversion.readback import Readback
from jaxgeo.inversion.weights import reweighting
from jaxgeo.inversion.weights.tuning import PATIENCE, Tuner, smoothed
from jaxgeo.model.parameters import Parameters

NEGLIGIBLE = 1e-3  # of the objective: a robust misfit or prior has its final weights once a step gains less
QUIET = 10.0  # the smoothing and the noise are final once a step gains less than this many times as much
SETTLED_DENSITY = 0.002  # of its range
ROUNDING = 16  # units in the last place, by which equal factors on the noise may differ


@dataclass(frozen=True)
class Iteration:
    """One line of an inversion's progress."""

    number: int
    misfit: float  # RMS residual, in the unit of the first survey
    smoothing: float  # of the first unknown map
    change: float  # RMS move of the unknown maps, m
    cg_iterations: int
    unit: str = "mGal"  # of the misfit


@dataclass(frozen=True, eq=False)
class Settings:
    """The arguments of `invert` that say how to descend, and the history that all its descents add to."""

    find_noise: bool
    robust: bool
    optimizer: Any
    most: int  # iterations of each descent
    checkpoints: Checkpoints
    progress: Callable[[Iteration], None] | None
    history: list[Iteration] = dataclasses.field(default_factory=list)
    unit: str = "mGal"  # of the first survey

    def record(self, margin: Margin, before: Readback, after: Readback) -> None:
        moved = margin.crop(after.parameters.maps - before.parameters.maps)
        smoothing = float([*after.smoothings, 0][0])
        number = len(self.history) + 1
        self.history.append(
            Iteration(number, rms(after.residual), smoothing, rms(moved), after.cg_iterations, self.unit)
        )

    def show(self) -> None:
        if self.progress:
            self.progress(self.history[-1])


@dataclass(frozen=True, eq=False)
class Outcome:
    """Where a descent stands. `status` is ITERATION_LIMIT until it has ended otherwise."""

    objective: Objective
    calibration: Calibration
    point: Point
    state: State
    readback: Readback
    inflation: Host  # by which a robust misfit raised each station's noise
    status: Status = Status.ITERATION_LIMIT
    has_settled: bool = True  # false if the weights were still moving when patience ran out

    @classmethod
    def at(cls, objective: Objective, calibration: Calibration, start: Parameters, inflation: Host) -> "Outcome":
        point = evaluate(objective, start)
        state = first_state(calibration, start)
        return cls(objective, calibration, point, state, Readback.of(objective, point, state), inflation)

    def moved(self, objective: Objective, point: Point, state: State, step: Response | None = None) -> "Outcome":
        readback = Readback.of(objective, point, state, step)
        return dataclasses.replace(self, objective=objective, point=point, state=state, readback=readback)

    def with_long_waves(self) -> "Outcome":
        """Ready for many solves with the weights that it has now."""
        return dataclasses.replace(self, objective=with_long_waves(self.objective, self.point.parameters))

    @property
    def is_near_minimum(self) -> bool:
        return bool(is_near_minimum(self.readback.state.promise, self.readback.value))

    @property
    def noise(self) -> Host:
        return self.readback.noise

    @property
    def parameters(self) -> Parameters:
        return self.readback.parameters


class Descent:
    """With a `tuner`, it iterates until the weights have settled. Without one, it iterates to convergence.

    The tuner that settled the weights is then its `reviewer`, and looks at the smoothing again after the first step.
    """

    def __init__(
        self,
        setup: Setup,
        settings: Settings,
        first: Outcome,
        tuner: Tuner | None = None,
        reviewer: Tuner | None = None,
    ) -> None:
        self._setup = setup
        self._settings = settings
        self._tuner = tuner
        self._reviewer = reviewer
        self._norms = [contact.unknown.norm for contact in setup.known.contacts]
        # Whether the weights of stations or of roughness depend on the solution.
        self._is_reweighted = settings.robust or any(norm != "quadratic" for norm in self._norms)
        self._now = dataclasses.replace(first, state=unrestrained(first.state), status=Status.ITERATION_LIMIT)
        self._first_order = None if settings.optimizer is None else FirstOrder(settings.optimizer)
        self._earlier = len(settings.history)
        self._scalar_ranges = np.asarray(first.calibration.upper) - np.asarray(first.calibration.lower)

    def run(self, give_up: Callable[[Outcome, int], bool] | None = None) -> Outcome:
        """After each iteration `give_up` is shown the outcome and their number, and may end the descent as stalled."""
        settings = self._settings
        name = f"run-{self._earlier}"
        if saved := settings.checkpoints.load(name):
            self._restore(saved)
            if self._now.status == Status.ITERATION_LIMIT:
                LOG.info("Resuming after iteration %d", len(settings.history))
        while self._now.status == Status.ITERATION_LIMIT and self._count < settings.most:
            self._advance()
            if give_up and self._now.status == Status.ITERATION_LIMIT and give_up(self._now, self._count):
                self._now = dataclasses.replace(self._now, status=Status.STALLED)
            settings.checkpoints.save(name, self._saved())
            settings.show()
        return self._now

    @property
    def _count(self) -> int:
        return len(self._settings.history) - self._earlier

    def _advance(self) -> None:
        now = self._now
        objective = self._now.objective
        step, state = newton_step(objective, now.calibration, now.point, now.state, exact=self._tuner is None)
        if self._first_order and objective.priors:
            point, state = self._first_order.take_step(objective, now.calibration, now.point, step, state)
        else:
            point, state = take_step(objective, now.calibration, now.point, step, state)
        self._now = now.moved(objective, point, state, step)
        if self._tuner:
            self._reweigh(self._tuner, now, step)
        else:
            self._now = dataclasses.replace(self._now, status=Status(int(self._now.readback.state.status)))
        if self._reviewer and self._count == 0 and now.has_settled and not self._is_reweighted:
            self._review(self._reviewer, now, step)
        self._settings.record(objective.margin, now.readback, self._now.readback)

    def _review(self, reviewer: Tuner, before: Outcome, step: Response) -> None:
        smoothings = reviewer.reviewed(before.objective, before.point, before.readback, step)
        if np.array_equal(smoothings, before.readback.smoothings):
            return
        now = self._now
        objective = smoothed(now.objective, smoothings)
        moved = now.moved(objective, reevaluate(objective, now.point), now.state, step)
        self._now = dataclasses.replace(moved, status=Status.ITERATION_LIMIT)

    def _reweigh(self, tuner: Tuner, before: Outcome, step: Response) -> None:
        now = self._now
        objective = now.objective
        noise = now.noise
        inflation = now.inflation
        is_impatient = self._count >= 2 * PATIENCE
        if not tuner.state["settled"]:
            smoothings, noise = tuner.retune(objective, before.point, before.readback, step, now.is_near_minimum)
            objective = smoothed(objective, smoothings)
        elif self._is_quiet(1 if self._is_reweighted else QUIET) or is_impatient:
            self._now = dataclasses.replace(now, status=Status.CONVERGED, has_settled=not is_impatient)
            return
        if self._settings.robust:
            inflation = reweighting.outlier_inflation(objective.survey.blocks, now.readback, now.inflation)
            noise = noise * inflation / now.inflation
        objective = reweighting.softened(objective, now.point, self._norms)
        objective = self._with_noise(objective, noise, inflation)
        point = self._point_after(objective, noise / now.noise)
        self._now = dataclasses.replace(now.moved(objective, point, now.state, step), inflation=inflation)
        if tuner.state["settled"] and not self._is_reweighted and self._is_quiet(QUIET):
            has_settled = bool(tuner.state["rounds"] < PATIENCE)
            self._now = dataclasses.replace(self._now, status=Status.CONVERGED, has_settled=has_settled)

    def _point_after(self, objective: Objective, noisier: Host) -> Point:
        """The present point under new weights. Its field is computed again only if the noises change unequally."""
        point = self._now.point
        if self._settings.robust or np.ptp(noisier) > ROUNDING * np.finfo(point.difference.dtype).eps:
            return evaluate(objective, point.parameters)
        if noisier[0] != 1:
            point = with_greater_noise(point, to_device(noisier[0]))
        return reevaluate(objective, point)

    def _is_quiet(self, factor: float) -> bool:
        """Whether the last step changed the fit too little to matter to the weights: by `factor` negligible gains."""
        last = self._now.readback
        allowed = factor * (UNMEASURABLE + NEGLIGIBLE * max(float(last.value), 0))
        ranges = self._scalar_ranges[len(last.change.maps) :]
        densities_rest = (np.abs(last.change.corrections) <= SETTLED_DENSITY * ranges).all()
        return bool(last.state.gain < allowed and last.state.promise < OVERPROMISE * allowed and densities_rest)

    def _with_noise(self, objective: Objective, noise: Host, inflation: Host) -> Objective:
        objective = objective.with_survey(noise=to_device(noise))
        if self._settings.robust:
            undiscounted = self._setup.problem.objective.survey.regional
            return objective.with_survey(regional=undiscounted.discounted(to_device(inflation)))
        return objective

    def _saved(self) -> Saved:
        now = self._now
        stiffness = {str(k): weights for k, weights in enumerate(now.readback.stiffness) if weights is not None}
        return {
            **now.parameters._asdict(),
            "smoothings": now.readback.smoothings,
            "noise": now.noise,
            "inflation": now.inflation,
            "status": int(now.status),
            "has_settled": now.has_settled,
            "history": [astuple(iteration)[:-1] for iteration in self._settings.history],
            **prefixed("stiffness", stiffness),
            **prefixed("state", now.readback.state._asdict()),
            **prefixed("tuner", self._tuner.state if self._tuner else {}),
            **prefixed("optimizer", self._first_order.state if self._first_order else {}),
        }

    def _restore(self, saved: Saved) -> None:
        """Whatever the checkpoint lacks stays as it is at the start of a descent."""
        now = self._now
        inflation = saved.get("inflation", now.inflation)
        objective = self._with_noise(now.objective, saved.get("noise", now.noise), inflation)
        stiffness = {int(k): to_device(weights) for k, weights in part("stiffness", saved).items()}
        objective = reweighting.with_stiffness(objective, stiffness)
        if "smoothings" in saved:
            smoothings = saved["smoothings"]
        else:
            smoothings = now.objective.smoothings
            smoothings = smoothings * saved["history"][-1, 2] / smoothings[:1] if smoothings.size else smoothings
        objective = smoothed(objective, smoothings)
        maps = _on_margin(objective, saved["maps"])
        parameters = Parameters(to_device(maps), to_device(saved.get("scalars", now.point.parameters.scalars)))
        state = now.state._replace(**{name: to_device(value) for name, value in part("state", saved).items()})
        self._now = dataclasses.replace(
            now.moved(objective, evaluate(objective, parameters), state),
            inflation=inflation,
            status=Status(int(saved.get("status", Status.ITERATION_LIMIT))),
            has_settled=bool(saved.get("has_settled", True)),
        )
        rows = saved["history"].tolist()
        self._settings.history[:] = [
            Iteration(int(row[0]), row[1], row[2], row[3], int(row[4]), self._settings.unit) for row in rows
        ]
        if self._tuner:
            self._tuner.state |= part("tuner", saved)
        if self._first_order:
            self._first_order.state |= part("optimizer", saved)


def _on_margin(objective: Objective, maps: Host) -> Host:
    """Maps of format 1 may have another margin."""
    margin = objective.margin
    if maps.shape[1:] == margin.grid.shape:
        return maps
    rows, columns = (np.array(maps.shape[1:]) - margin.inner.shape) // 2
    return margin.widen(dataclasses.replace(margin, rows=rows, columns=columns).crop(maps))

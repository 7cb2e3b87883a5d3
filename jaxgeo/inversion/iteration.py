"""The outer loop of an inversion."""

from collections.abc import Callable
from dataclasses import astuple, dataclass
from typing import Any

import jax
import numpy as np

from jaxgeo._arrays import Host, put, rms
from jaxgeo._threads import together
from jaxgeo.errors import LOG, warn
from jaxgeo.inversion.calibration import Calibration
from jaxgeo.inversion.checkpoints import Checkpoints, State, part, prefixed
from jaxgeo.inversion.first_order import FirstOrder
from jaxgeo.inversion.gauss_newton import GaussNewton
from jaxgeo.inversion.linearized import Linearized, Point
from jaxgeo.inversion.objective import Objective, crop
from jaxgeo.inversion.problem import Problem
from jaxgeo.inversion.reweighting import Reweighting
from jaxgeo.inversion.survey import Survey
from jaxgeo.inversion.tuning import PATIENCE, Tuner

_REASONS = (
    "converged: further steps change the fit by less than the noise can tell",
    "stalled: no step lowers the objective any further",
)


@dataclass(frozen=True)
class Iteration:
    number: int
    misfit: float  # RMS residual, mGal
    smoothing: float  # of the first unknown map
    change: float  # RMS move of the unknown maps, m
    cg_iterations: int


@dataclass(frozen=True, eq=False)
class Outcome:
    objective: Objective
    point: Point
    inflation: Host  # by which a robust misfit raised each station's noise
    converged: bool
    reason: str

    @property
    def noise(self) -> Host:
        return np.asarray(self.objective.gravity.noise)


@dataclass(frozen=True, eq=False)
class Log:
    """Numbers the iterations through all the stages of an inversion, and shows each."""

    history: list[Iteration]
    progress: Callable[[Iteration], None] | None

    def add(self, objective: Objective, before: Point, after: Point, cg_iterations: int = 0) -> None:
        moved, smoothing = crop(after.maps - before.maps, objective.margin), [*objective.each("smoothing"), 0][0]
        misfit = rms(after.residual(objective))
        self.history.append(Iteration(len(self.history) + 1, misfit, float(smoothing), rms(moved), cg_iterations))

    def show(self) -> None:
        if self.progress:
            self.progress(self.history[-1])


class Loop:
    """Comes down to the smoothing from above, a step at a time, and then goes on until steps gain nothing."""

    def __init__(self, problem: Problem, find_noise: bool, robust: bool, optimizer: Any, log: Log) -> None:
        self._problem, self._log, self._survey = problem, log, Survey(problem.objective, problem.data.stations)
        self._tuner, self._calibration = Tuner(problem, find_noise), Calibration(problem.bounds)
        self._objective = self._tuner.first(self._survey)
        self._reweighting = Reweighting(self._objective, robust, [c.unknown.norm for c in problem.known.contacts])
        self._stepper: Any = GaussNewton() if optimizer is None else FirstOrder(optimizer)
        self._point, self._first = Point.at(self._objective, problem.start), len(log.history)
        self._ending = -1  # once it has ended, which of the reasons holds

    def run(self, most: int, checkpoints: Checkpoints, name: str) -> Outcome:
        if state := checkpoints.load(name):
            self._restore(state)
            LOG.info("Resuming after iteration %d", len(self._log.history))
        while self._ending < 0 and len(self._log.history) - self._first < most:
            self._advance()
            checkpoints.save(name, self._state())
            self._log.show()
        if self._ending >= 0 and not self._calibration.state["settled"]:
            warn("the densities did not settle; the last values were used")
        elif self._ending >= 0 and self._tuner.state["rounds"] >= PATIENCE:
            warn("the smoothing did not settle; the last value was used")
        reason = _REASONS[self._ending] if self._ending >= 0 else f"reached the limit of {most} iterations"
        return Outcome(self._objective, self._point, self._reweighting.state["inflation"], self._ending == 0, reason)

    def _advance(self) -> None:
        objective, tuned, mapped = self._objective, self._tuner.state["settled"], bool(self._objective.priors)
        final = tuned and (self._calibration.state["settled"] or len(self._log.history) - self._first >= 2 * PATIENCE)
        here = Linearized(objective, self._point, self._survey, float(self._stepper.state.get("damping", 0)))
        if final and mapped:
            step = here.newton()
        else:
            step, levers = together(here.newton, lambda: self._calibration.levers(here))
            objective, step = self._calibration.adjust(here, step, levers)
        point = self._stepper.descend(objective, here, step) if mapped else step.origin
        value, self._objective, self._point = point.value(objective), objective, point
        if not tuned:
            self._objective, self._point = self._tuner.retune(here, step, objective, point)
        self._log.add(objective, here.point, point, sum(here.iterations))

        negligible = 0.5 + 1e-3 * max(value, 0)  # less than 1 in χ² is less than the noise can tell apart
        small = step.origin.value(objective) - value < negligible and step.promise < 10 * negligible
        if final and small and (mapped or self._calibration.state["settled"]):
            self._ending = 0
        elif final and mapped and point is step.origin:
            self._ending = 1
        else:
            self._objective, self._point = self._reweighting(self._objective, self._point)

    def _helpers(self) -> dict[str, Any]:
        return {
            "tuner": self._tuner,
            "calibration": self._calibration,
            "weights": self._reweighting,
            "stepper": self._stepper,
        }

    def _state(self) -> State:
        """Of the objective, only the arrays that have been replaced."""
        pairs = enumerate(zip(*map(jax.tree.leaves, (self._objective, self._problem.objective)), strict=True))
        state = prefixed("objective", {str(k): now for k, (now, first) in pairs if now is not first})
        state |= vars(self._point) | {"ending": self._ending, "history": [*map(astuple, self._log.history)]}
        for name, helper in self._helpers().items():
            state |= prefixed(name, helper.state)
        return state

    def _restore(self, state: State) -> None:
        (leaves, structure), saved = jax.tree.flatten(self._problem.objective), part("objective", state)
        self._objective = jax.tree.unflatten(
            structure, [put(saved[str(k)]) if str(k) in saved else one for k, one in enumerate(leaves)]
        )
        self._point, self._ending = Point(state["maps"], state["difference"]), int(state["ending"])
        self._log.history[:] = [Iteration(int(n), *rest, int(cg)) for n, *rest, cg in state["history"].tolist()]  # type: ignore[call-arg]
        for name, helper in self._helpers().items():
            helper.state = part(name, state)

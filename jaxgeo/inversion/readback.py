"""What the host needs to know of an iteration. It is fetched in one transfer, since each makes a GPU wait."""

from typing import Any, NamedTuple

import jax
import numpy as np

from jaxgeo._arrays import Host
from jaxgeo._programs import cached_jit
from jaxgeo.inversion.objective import Objective
from jaxgeo.inversion.optimizers.gauss_newton import State
from jaxgeo.inversion.optimizers.line_search import Point
from jaxgeo.inversion.optimizers.linear import Response
from jaxgeo.model.parameters import Parameters
from jaxgeo.terms.regional import Regionals

misfit_gradient = cached_jit(Regionals.force)


class Readback(NamedTuple):
    """Host copies of a point, of the objective's weights, and of the step that led there."""

    parameters: Parameters
    value: Host  # of the objective
    forces: Host  # the misfit's gradient with respect to the whitened difference
    emphasis: Host
    noise: Host
    exchange: Host
    smoothings: Host
    stiffness: list[Host | None]  # of each map's roughness, unless its norm is quadratic
    state: Any  # a `State`, if one was given
    change: Any  # the `Parameters` that the step proposed, if one was given
    cg_iterations: int

    @classmethod
    def of(
        cls, objective: Objective, point: Point, state: State | None = None, step: Response | None = None
    ) -> "Readback":
        survey = objective.survey
        on_device = {
            "parameters": point.parameters,
            "value": point.value,
            "forces": misfit_gradient(survey.regional, point.difference),
            "emphasis": survey.regional.emphasis,
            "noise": survey.noise,
            "exchange": survey.exchange,
            "smoothings": [prior.smoothing for prior in objective.priors],
            "stiffness": [prior.roughness.stiffness for prior in objective.priors],
            "state": state,
            "change": step.change if step else None,
            "cg_iterations": step.iterations if step else 0,
        }
        fetched = cls(**jax.device_get(on_device))
        return fetched._replace(smoothings=np.array(fetched.smoothings), cg_iterations=int(fetched.cg_iterations))

    @property
    def whitened_residual(self) -> Host:
        """What model and regional leave of the surveys' data, over the noise."""
        return self.forces / self.emphasis**2

    @property
    def residual(self) -> Host:
        """The same in the unit of the first survey."""
        return self.whitened_residual * self.noise * self.exchange

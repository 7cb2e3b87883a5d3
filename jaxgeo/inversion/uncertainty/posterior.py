"""What lies around a converged inversion: its uncertainty, and how it would answer to other data."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr

from jaxgeo._arrays import Array, Host, called_in, in_precision
from jaxgeo._threads import one_blas_thread
from jaxgeo.errors import InputError, check_whole
from jaxgeo.inversion.checkpoints import Checkpoints
from jaxgeo.inversion.fit import fit
from jaxgeo.inversion.objective import Objective
from jaxgeo.inversion.problem import Problem
from jaxgeo.inversion.trust import Solution
from jaxgeo.inversion.uncertainty.realizations import Realizations, check_realizations
from jaxgeo.inversion.uncertainty.spread import detail_factors
from jaxgeo.model.layers import Model
from jaxgeo.model.parameters import Parameters

ROUNDING = 1e-6  # metres by which a position may pass a limit, besides the rounding of its own precision


@jax.jit
def _log_density(objective: Objective, parameters: Parameters, epsilon: float) -> Array:
    """`epsilon` is the relative rounding of the precision in which the maps were given."""
    objective = objective.with_priors(mean_weight=[0.0] * len(parameters.maps))
    within = objective.limits.project(parameters.maps, jnp)
    value = objective(parameters._replace(maps=within))
    is_within = jnp.all(jnp.abs(within - parameters.maps) < ROUNDING + epsilon * jnp.abs(within))
    return jnp.where(is_within, -value, -jnp.inf)


@dataclass(frozen=True, eq=False)
class Posterior:
    """Of the unknowns of an inversion's last stage. It computes in the precision that the inversion ran in."""

    _solution: Solution
    _checkpoints: Checkpoints
    _precision: str

    def __repr__(self) -> str:
        return f"<Posterior of {self._solution.problem.sought}>"

    @property
    def position(self) -> Host:
        """The unknown maps at the solution, stacked as `[maps, y, x]`. Those of a joint fit include the margin."""
        return np.asarray(self._solution.minimum.maps)

    def model(self, position: Any, numbers: Any = None) -> Model:
        """The model that has these maps, and these corrections to its densities. It works by NumPy or by JAX."""
        problem = self._solution.problem
        scalars = self._solution.outcome.parameters.scalars
        if numbers is not None:
            xp = jnp if isinstance(numbers, jax.Array) else np
            scalars = xp.concatenate([scalars[: len(position)], xp.asarray(numbers)])
        maps = position if problem.transfer else problem.objective.margin.crop(position)
        return problem.template.model(Parameters(maps, scalars))

    def log_density(self, position: Array) -> Array:
        """Up to a constant, for a sampler. Gains and densities that are numbers stay; beyond the limits it is −∞."""
        self._check_prior()
        minimum = self._solution.minimum
        if np.shape(position) != minimum.maps.shape:
            raise InputError(
                f"a position has the shape {minimum.maps.shape}, as posterior.position does, not {np.shape(position)}"
            )
        position = jnp.asarray(position, float)
        epsilon = float(jnp.finfo(position.dtype).eps)

        def at(maps: Array) -> Array:
            return _log_density(self._solution.energy(), minimum._replace(maps=maps), epsilon)

        return called_in(self._precision, at, position)

    def solution(
        self, *, gravity: Any = None, picks: dict[str, Any] | None = None, noise: Any = 1.0, smoothing: Any = 1.0
    ) -> Model:
        """The model that changed data would give. This is `fit`, told the changes instead of the new values.

        It is solved in the inversion's precision. Forward-mode derivatives, and a `vmap` around a `jit`, need JAX to
        be set to that precision too.

        Parameters
        ----------
        gravity : array_like, optional
            The change at each station, or one for all, in mGal.
        picks : dict, optional
            By layer, the change at each pick that was kept, or one for all, in metres.
        noise, smoothing : float, default 1
            Factors on those weights.

        Returns
        -------
        Model
        """
        self._check_prior()
        changes = {
            "gravity": None if gravity is None else jnp.asarray(gravity),
            "picks": {name: jnp.asarray(change) for name, change in (picks or {}).items()},
            "noise": jnp.asarray(noise),
            "smoothing": jnp.asarray(smoothing),
        }
        return called_in(self._precision, lambda given: fit(self._changed(**given)).model, changes)

    def _changed(self, gravity: Array | None, picks: dict[str, Array], noise: Array, smoothing: Array) -> Problem:
        problem = self._solution.problem
        objective = problem.objective
        survey = objective.survey
        if (gravity is not None and gravity.shape not in ((), survey.observed.shape)) or noise.shape:
            raise InputError(
                f"gravity needs a change for each of {survey.observed.size} stations, and noise one factor"
            )
        depths = {}
        for name, change in picks.items():
            k = problem.index(name)
            if change.shape not in ((), (problem.pick_counts[k],)):
                raise InputError(f"the inversion kept {problem.pick_counts[k]} picks of {name!r}, not {change.size}")
            depths[name] = objective.wells[k].depths[: problem.pick_counts[k]] + change
        return problem.replace(
            gravity=None if gravity is None else survey.observed + gravity,
            picks=depths,
            noise=noise * survey.first_noise,
            smoothing=smoothing * jnp.array([prior.smoothing for prior in objective.priors]),
        )

    def sample(self, realizations: int, seed: int = 0, *, shared: bool = True, calibrate: bool = True) -> xr.Dataset:
        """Draw models that agree with the data as well as the solution does.

        Parameters
        ----------
        realizations : int
            How many to draw.
        seed : int, default 0
            The same seed gives the same realizations on any number of devices.
        shared : bool, default True
            Whether every device and every process of `jax.distributed` takes part.
        calibrate : bool, default True
            Whether the misses at hidden picks scale the detail that gravity cannot see, in a joint fit, and the
            spread between parallel lines of picks. Otherwise a map is as rough as `log_density` has it.

        Returns
        -------
        xarray.Dataset
            Each unknown, and the volume of each unit that it bounds, along a dimension `realization`. Every
            realization keeps the limits and meets the exact wells.
        """
        self._check_prior()
        solution = self._solution
        check_realizations(realizations, solution.maps.size)
        check_whole("seed", seed, 0, 2**32)
        with in_precision(self._precision), one_blas_thread():
            maps = len(solution.maps)
            factors = self._detail_factors if calibrate and maps else np.ones(maps)
            return Realizations(solution, self._checkpoints, seed, factors).draw(realizations, shared)

    def _check_prior(self) -> None:
        if not self._solution.problem.objective.smoothings.all():
            raise InputError("the slab iteration has no prior, and so no posterior; use Gauss-Newton")

    @cached_property
    def _detail_factors(self) -> Host:
        return detail_factors(self._solution)

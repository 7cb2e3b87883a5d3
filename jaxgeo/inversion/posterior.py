"""What lies around a converged inversion: its uncertainty, and how it would answer to other data.

A realization is the solution for data and priors that have each been perturbed by their own uncertainty. Where the
picks chose the gains, those are drawn too.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from scipy import ndimage

from jaxgeo._arrays import Array, Host, called_in, in_precision, to_device
from jaxgeo._programs import cached_jit
from jaxgeo._threads import one_blas_thread
from jaxgeo.errors import InputError, check_whole
from jaxgeo.inversion.checkpoints import Checkpoints
from jaxgeo.inversion.fit import fit
from jaxgeo.inversion.objective import Objective, curvature
from jaxgeo.inversion.optimizers.calibration import scalar_modes
from jaxgeo.inversion.optimizers.linear import Load, evaluate, solve_load, unloaded
from jaxgeo.inversion.problem import Problem
from jaxgeo.inversion.spread import detail_factors
from jaxgeo.inversion.transfer.evidence import FEWEST_PICKS
from jaxgeo.inversion.transfer.gridding import UNCHECKED_GAIN
from jaxgeo.inversion.trust import Solution
from jaxgeo.inversion.unknowns.limits import Freedom
from jaxgeo.model.density import mean_density
from jaxgeo.model.layers import Model
from jaxgeo.model.parameters import Parameters, get
from jaxgeo.model.properties import PROPERTIES
from jaxgeo.model.views import areas, spans
from jaxgeo.solvers.ensembles import MAX_MEMBERS, MAX_VALUES, generator, mapped
from jaxgeo.terms.roughness import FILL, perturbation

ROUNDING = 1e-6  # metres by which a position may pass a limit and still count as within it
VOID_DAMPING = 10 * FILL  # of the greatest damping; less than this only fills a void
FAINTEST = 1e-6  # of the firmest datum's weight; less is rounding


def check_realizations(realizations: int, values: int) -> None:
    """Refuse more realizations than memory holds, if each has this many values."""
    check_whole("realizations", realizations, 2, min(MAX_MEMBERS, MAX_VALUES // max(values, 1)))


@jax.jit
def _log_density(objective: Objective, parameters: Parameters) -> Array:
    objective = objective.with_priors(mean_weight=[0.0] * len(parameters.maps))
    within = objective.limits.project(parameters.maps, jnp)
    value = objective(parameters._replace(maps=within))
    return jnp.where(jnp.abs(within - parameters.maps).max() < ROUNDING, -value, -jnp.inf)


@dataclass(frozen=True, eq=False)
class Posterior:
    """Of the unknowns of an inversion's last stage. Use `log_density` in the precision that it ran in."""

    _solution: Solution
    _checkpoints: Checkpoints
    _precision: str

    def __repr__(self) -> str:
        return f"<Posterior of {self._solution.problem.sought}>"

    @property
    def position(self) -> Host:
        """The unknown maps at the solution, stacked as `[maps, y, x]`. Those of a joint fit include the margin."""
        return np.asarray(self._maps)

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
        if np.shape(position) != self._maps.shape:
            raise InputError(
                f"a position has the shape {self._maps.shape}, as posterior.position does, not {np.shape(position)}"
            )
        return _log_density(self._objective(), self._solution.problem.start._replace(maps=position))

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
        self._objective()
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
            Whether the misses at hidden picks scale the detail that gravity cannot see, in a joint fit. Otherwise it
            is as rough as `log_density` has it.

        Returns
        -------
        xarray.Dataset
            Each unknown, and the volume of each unit that it bounds, along a dimension `realization`. Every
            realization keeps the limits and meets the exact wells.
        """
        solution = self._solution
        check_realizations(realizations, solution.maps.size)
        check_whole("seed", seed, 0, 2**32)
        with in_precision(self._precision), one_blas_thread():
            objective = self._objective()
            here = solution.problem.start._replace(maps=to_device(self.position))
            moves = np.zeros((realizations, *self.position.shape))
            if objective.priors:
                # A limit that the solution rests on is no reason to be sure of it, so those nodes move too.
                common = objective, here, objective.limits.unfixed(), unloaded(evaluate(objective, here))
                factors = self._detail_factors if calibrate else np.ones(len(objective.priors))
                forces = self._forces(objective, here, seed, factors)
                moves = mapped(_move, common, forces, realizations, shared, self._remembered(seed, factors))
            shifts = self._shifts(realizations, seed)
            maps = self.position + solution.widening * (moves + shifts.maps)
            bounds = jax.device_get(solution.problem.calibration)
            scalars = np.clip(np.asarray(here.scalars) + solution.widening * shifts.scalars, bounds.lower, bounds.upper)
            tied = (np.asarray(solution.problem.tied(to_device(objective.margin.crop(one)))) for one in maps)
            return self._dataset(
                [solution.problem.template.model(Parameters(*pair)) for pair in zip(tied, scalars, strict=True)]
            )

    def _objective(self) -> Objective:
        """The energy of the final maps."""
        problem = self._solution.problem
        if not problem.objective.smoothings.all():
            raise InputError("the slab iteration has no prior, and so no posterior; use Gauss-Newton")
        return problem.transfer.objective(self._apparent) if problem.transfer else problem.objective

    @property
    def _maps(self) -> Array:
        """The `position`, left on the device."""
        problem = self._solution.problem
        return problem.transfer.start if problem.transfer else problem.start.maps

    @property
    def _apparent(self) -> Array:
        problem = self._solution.problem
        return problem.objective.margin.crop(problem.start.maps)

    @cached_property
    def _detail_factors(self) -> Host:
        return detail_factors(self._solution)

    def _forces(self, objective: Objective, here: Parameters, seed: int, factors: Host) -> Callable[[int], Host]:
        """For each member, the force on the maps of perturbing every term by its own uncertainty.

        That of each map's roughness is multiplied by its factor.
        """
        solution = self._solution
        transfer = self._solution.problem.transfer
        samplers = [perturbation(*prior.roughness.rows()) for prior in objective.priors]
        dampings = [np.asarray(prior.damping) for prior in objective.priors]
        # Like the roughness, a damping that only fills a void is left still.
        roots = np.sqrt([damping * (damping > VOID_DAMPING * damping.max()) for damping in dampings])
        scales = factors * np.sqrt(objective.smoothings)
        columns = np.asarray(transfer.columns(self._apparent)) if transfer else np.zeros(0)
        emphasis = np.asarray(solution.outcome.objective.survey.regional.emphasis)
        contrast_error = self._contrast_error()

        def force(member: int) -> Host:
            random = generator(seed, member)
            total = np.array([scale * perturb(random) for scale, perturb in zip(scales, samplers, strict=True)])
            total = total.reshape(roots.shape)
            guided = np.zeros_like(total)
            observed = np.zeros(0)
            if transfer:
                total += roots * random.normal(size=roots.shape)
                root = np.asarray(transfer.covariance_roots)
                coefficients = np.einsum("mcd,md->mc", root, random.normal(size=root.shape[:2]))
                guided = np.einsum("mc,mcyx->myx", coefficients, columns)
            else:
                observed = random.normal(size=emphasis.size) / emphasis + random.normal() * contrast_error
            key = to_device(random.integers(2**31))
            return total + np.asarray(_perturbations(objective, here, to_device(observed), to_device(guided), key))

        return force

    def _contrast_error(self) -> Host:
        """The change of the gravity, over the noise, that stands for one deviation of an unchecked contrast."""
        outcome = self._solution.outcome
        survey = outcome.objective.survey
        difference = np.asarray(outcome.point.difference)
        has_outcrops = any(contact.crops_out for contact in self._solution.setup.known.contacts)
        has_depths = not has_outcrops and _known_places(outcome.objective, outcome.point.parameters) >= FEWEST_PICKS
        if self._solution.scores or has_depths or outcome.point.parameters.corrections.size:
            return np.zeros_like(difference)
        field = np.asarray(survey.observed - survey.background) - difference * outcome.noise
        return UNCHECKED_GAIN * survey.without_means(field) / outcome.noise

    def _shifts(self, realizations: int, seed: int) -> Parameters:
        """Draws of the scalars that the data leave open, and the moves of the maps that go with them."""
        outcome = self._solution.outcome
        point = outcome.point._replace(freedom=outcome.objective.limits.unfixed())
        modes = scalar_modes(outcome.objective, outcome.calibration, point, outcome.state.guesses)
        white = np.array([generator(seed + 1, k).normal(size=len(modes.maps)) for k in range(realizations)])
        maps = 0.0 if self._solution.problem.transfer else np.tensordot(white, modes.maps, 1)
        return Parameters(maps, white @ modes.scalars)

    def _remembered(self, seed: int, factors: Host) -> Callable[[Host, Callable[[], Host]], Host]:
        """Chunks are kept in checkpoints. One that was drawn with other factors is drawn again."""

        def chunk(members: Host, compute: Callable[[], Host]) -> Host:
            name = f"realizations-{seed}-{members[0]}-{members[-1]}-{members.size}"
            saved = self._checkpoints.load(name)
            if not saved or np.any(saved.get("factors", 1.0) != factors):
                saved = {"moves": compute(), "factors": factors}
                self._checkpoints.save(name, saved)
            return np.asarray(saved["moves"])

        return chunk

    def _dataset(self, models: list[Model]) -> xr.Dataset:
        known = self._solution.setup.known
        grid = models[0].grid
        extents = [spans(model, grid.shape) for model in models]
        variables = {}
        for slot in (contact.slot for contact in known.contacts):
            depths = np.array([get(model, slot) for model in models])
            variables[f"{slot.name}_{slot.part}"] = _variable(depths, units="m", positive="down")
        for correction in known.corrections:
            slot = correction.slot
            k = models[0].index(slot.name)
            means = np.array([
                mean_density(get(model, slot), top[k], np.where(base[k] < np.inf, base[k], top[k])) + 0 * top[k]
                for model, (top, base, _) in zip(models, extents, strict=True)
            ])  # fmt: skip
            values = means if correction.unknown.smooth else means.mean(axis=(1, 2))
            variables[f"{slot.name}_{slot.part}"] = _variable(values, units=PROPERTIES[slot.part].cf_unit)
        thicknesses = (np.where(np.isfinite(thickness), thickness, 0) for _, _, thickness in extents)
        volumes = np.transpose([np.sum(thickness * areas(grid, None), axis=(1, 2)) for thickness in thicknesses])
        for name, own in zip(models[0].names, volumes, strict=True):
            if np.ptp(own):
                variables[f"{name}_volume"] = _variable(own, units="m3")
        return xr.Dataset(variables, {"y": grid.y, "x": grid.x})


def _variable(values: Host, **attributes: str) -> xr.Variable:
    return xr.Variable(("realization", "y", "x")[: values.ndim], values, attributes)


def _known_places(objective: Objective, parameters: Parameters) -> int:
    """At how many separate places data of any kind tell a depth. There they resist a uniform shift of the maps."""
    resistance = np.abs(_resistance(objective.data, parameters))
    return sum(ndimage.label(own > FAINTEST * own.max())[1] for own in resistance)


@cached_jit
def _resistance(data: tuple[Any, ...], parameters: Parameters) -> Array:
    shift = Parameters(jnp.ones_like(parameters.maps), jnp.zeros_like(parameters.scalars))
    return curvature(data, parameters)(shift).maps


@cached_jit
def _perturbations(objective: Objective, here: Parameters, observed: Array, guided: Array, seed: Array) -> Array:
    """The force of changing the survey's data, of moving the priors' references, and of perturbing all other data."""
    force = curvature(objective.priors, here)(Parameters(guided, jnp.zeros_like(here.scalars))).maps
    if objective.survey:
        force += objective.survey.linearized(here)(jax.tree.map(jnp.zeros_like, here), -observed)[1].maps
    for k, term in enumerate(objective.data):
        force += term.perturbation(here, jax.random.fold_in(jax.random.key(seed), k)).maps
    return force


def _move(common: tuple[Objective, Parameters, Freedom, Load], force: Array) -> Array:
    objective, here, freedom, load = common
    return solve_load(objective, here, freedom, load._replace(force=force), reorthogonalize=False).change.maps

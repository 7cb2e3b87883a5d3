"""Drawing models from the Gaussian about a converged inversion.

A realization is the solution for data and priors that have each been perturbed by their own uncertainty. With H the
Hessian and f a random force whose covariance is H, the maps move by H⁻¹ f. Where the picks chose the gains, those are
drawn too.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from scipy import ndimage

from jaxgeo._arrays import Array, Host, to_device
from jaxgeo._programs import cached_jit
from jaxgeo.errors import check_whole
from jaxgeo.inversion.checkpoints import Checkpoints
from jaxgeo.inversion.objective import Objective, curvature
from jaxgeo.inversion.optimizers.calibration import scalar_modes
from jaxgeo.inversion.optimizers.line_search import evaluate
from jaxgeo.inversion.optimizers.linear import Load, solve_load, unloaded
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

VOID_DAMPING = 10 * FILL  # of the greatest damping; less than this only fills a void
FAINTEST = 1e-6  # of the firmest datum's weight; less is rounding


def check_realizations(realizations: int, values: int) -> None:
    """Refuse more realizations than memory holds, if each has this many values."""
    check_whole("realizations", realizations, 2, min(MAX_MEMBERS, MAX_VALUES // max(values, 1)))


@dataclass(frozen=True, eq=False)
class Realizations:
    """Those of one seed. Each member has a random generator of its own, so it is the same however many are drawn."""

    solution: Solution
    checkpoints: Checkpoints
    seed: int
    factors: Host  # on the detail that each map's roughness allows

    def draw(self, realizations: int, shared: bool) -> xr.Dataset:
        """As `Posterior.sample` returns them."""
        problem = self.solution.problem
        widening = self.solution.widening
        objective = self.solution.energy()
        here = self.solution.minimum
        moves = np.zeros((realizations, *here.maps.shape))
        if objective.priors:
            # A limit that the solution rests on is no reason to be sure of it, so those nodes move too.
            common = objective, here, objective.limits.unfixed(), unloaded(evaluate(objective, here))
            moves = mapped(_move, common, self._forces(objective, here), realizations, shared, self._remembered)
        shifts = self._shifts(realizations)
        maps = np.asarray(here.maps) + widening * (moves + shifts.maps)
        bounds = jax.device_get(problem.calibration)
        scalars = np.clip(np.asarray(here.scalars) + widening * shifts.scalars, bounds.lower, bounds.upper)
        tied = (np.asarray(problem.tied(to_device(objective.margin.crop(one)))) for one in maps)
        return self._dataset([problem.template.model(Parameters(*pair)) for pair in zip(tied, scalars, strict=True)])

    def _forces(self, objective: Objective, here: Parameters) -> Callable[[int], Host]:
        """For each member, the force on the maps of perturbing every term by its own uncertainty."""
        solution = self.solution
        transfer = solution.problem.transfer
        samplers = [perturbation(*prior.roughness.rows()) for prior in objective.priors]
        dampings = [np.asarray(prior.damping) for prior in objective.priors]
        # Like the roughness, a damping that only fills a void is left still.
        roots = np.sqrt([damping * (damping > VOID_DAMPING * damping.max()) for damping in dampings])
        roots *= self.factors[:, None, None]
        scales = self.factors * np.sqrt(objective.smoothings)
        columns = np.asarray(transfer.columns(solution.apparent)) if transfer else np.zeros(0)
        emphasis = np.asarray(solution.outcome.objective.survey.regional.emphasis)
        contrast_error = self._contrast_error()

        def force(member: int) -> Host:
            random = generator(self.seed, member)
            total = np.array([scale * perturb(random) for scale, perturb in zip(scales, samplers, strict=True)])
            total = total.reshape(roots.shape)
            guided = np.zeros_like(total)
            observed = np.zeros(0)
            if transfer:
                total += roots * random.normal(size=roots.shape)
                root = np.asarray(transfer.covariance_roots)
                coefficients = np.einsum("m,mcd,md->mc", self.factors, root, random.normal(size=root.shape[:2]))
                guided = np.einsum("mc,mcyx->myx", coefficients, columns)
            else:
                observed = random.normal(size=emphasis.size) / emphasis + random.normal() * contrast_error
            key = to_device(random.integers(2**31))
            return total + np.asarray(_perturbations(objective, here, to_device(observed), to_device(guided), key))

        return force

    def _contrast_error(self) -> Host:
        """The change of the gravity, over the noise, that stands for one deviation of an unchecked contrast."""
        outcome = self.solution.outcome
        survey = outcome.objective.survey
        difference = np.asarray(outcome.point.difference)
        has_outcrops = any(contact.crops_out for contact in self.solution.setup.known.contacts)
        has_depths = not has_outcrops and _known_places(outcome.objective, outcome.point.parameters) >= FEWEST_PICKS
        if self.solution.scores or has_depths or outcome.point.parameters.corrections.size:
            return np.zeros_like(difference)
        field = np.asarray(survey.observed - survey.background) - difference * outcome.noise
        return UNCHECKED_GAIN * survey.without_means(field) / outcome.noise

    def _shifts(self, realizations: int) -> Parameters:
        """Draws of the scalars that the data leave open, and the moves of the maps that go with them."""
        outcome = self.solution.outcome
        point = outcome.point._replace(freedom=outcome.objective.limits.unfixed())
        modes = scalar_modes(outcome.objective, outcome.calibration, point, outcome.state.guesses)
        white = np.array([generator(self.seed + 1, k).normal(size=len(modes.maps)) for k in range(realizations)])
        maps = 0.0 if self.solution.problem.transfer else np.tensordot(white, modes.maps, 1)
        return Parameters(maps, white @ modes.scalars)

    def _remembered(self, members: Host, compute: Callable[[], Host]) -> Host:
        """The moves of a chunk of members, which a checkpoint keeps. One drawn with other factors is drawn again."""
        name = f"realizations-{self.seed}-{members[0]}-{members[-1]}-{members.size}"
        saved = self.checkpoints.load(name)
        if not saved or np.any(saved.get("factors", 1.0) != self.factors):
            saved = {"moves": compute(), "factors": self.factors}
            self.checkpoints.save(name, saved)
        return np.asarray(saved["moves"])

    def _dataset(self, models: list[Model]) -> xr.Dataset:
        known = self.solution.setup.known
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

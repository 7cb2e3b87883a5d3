"""What lies around a converged inversion: its uncertainty, and how it would answer to other data."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr

from jaxgeo._arrays import Array, Host, working
from jaxgeo.errors import InputError, check_whole
from jaxgeo.inversion import implicit
from jaxgeo.inversion.calibration import Calibration, Levers
from jaxgeo.inversion.checkpoints import Checkpoints
from jaxgeo.inversion.constraints import completed
from jaxgeo.inversion.iteration import Outcome
from jaxgeo.inversion.linearized import Linearized, respond
from jaxgeo.inversion.misfit import assembled
from jaxgeo.inversion.objective import crop
from jaxgeo.inversion.problem import Problem
from jaxgeo.inversion.survey import Survey
from jaxgeo.inversion.unknown import get
from jaxgeo.model.density import mean_density
from jaxgeo.model.layers import Model
from jaxgeo.model.views import areas, spans
from jaxgeo.solvers.ensembles import MAX_MEMBERS, MAX_VALUES, generator, mapped
from jaxgeo.surfaces.roughness import shaking


@dataclass(frozen=True, eq=False)
class Posterior:
    """Of the unknowns of an inversion's last stage. Use the JAX functions in the precision that it ran in."""

    _problem: Problem
    _outcome: Outcome
    _checkpoints: Checkpoints
    _precision: str

    @property
    def position(self) -> Host:
        """The unknown maps at the solution, stacked as `[maps, y, x]` on the grid with its margin."""
        return self._outcome.point.maps

    def model(self, position: Any, numbers: Any = None) -> Model:
        """The model that has these maps, by NumPy or by JAX."""
        gravity, known = self._outcome.objective.gravity, self._problem.known
        patterns, maps = jax.device_get(gravity.patterns), crop(position, self._outcome.objective.margin)
        return assembled(
            completed(known.model),
            known.slots,
            maps,
            patterns,
            np.asarray(gravity.numbers) if numbers is None else numbers,
        )

    def log_density(self, position: Array) -> Array:
        """Up to a constant, for a sampler. Densities that are numbers stay as found; beyond the limits it is −∞."""
        objective = self._outcome.objective
        kept = objective.limits.project(position, jnp)
        value = objective.with_each(level_weight=[0.0] * len(position))(kept)
        return jnp.where(jnp.abs(kept - position).max() < 1e-6, -value, -jnp.inf)

    def solution(
        self, *, gravity: Any = None, picks: dict[str, Any] | None = None, noise: Any = 1.0, smoothing: Any = 1.0
    ) -> Model:
        """The model that other data would give, to first order; its derivatives are the inversion's.

        `gravity` and `picks` are changes: at each station, and by layer at each pick kept. `noise` and `smoothing` are
        factors. The weights are not chosen anew, and what rests on a limit stays there.
        """
        contacts, changes = self._problem.known.contacts, dict(picks or {})
        moved = [changes.pop(c.slot.name if c.slot.part == "top" else f"{c.slot.name} base", 0.0) for c in contacts]
        if changes:
            raise InputError(f"no unknown surface is named {next(iter(changes))!r}; a body's base is 'NAME base'")
        maps, numbers = self._implicit(0.0 if gravity is None else gravity, moved, noise, smoothing)
        return self.model(maps, numbers)

    def sample(self, realizations: int, seed: int = 0, *, shared: bool = True) -> xr.Dataset:
        """Each unknown, and the volume of each unit that it bounds, along a dimension `realization`.

        They are drawn from the Gaussian about the solution, and then made to keep the limits and the exact wells.
        If `shared`, every device and every process of `jax.distributed` takes part.
        """
        check_whole("realizations", realizations, 2, min(MAX_MEMBERS, MAX_VALUES // max(self.position.size, 1)))
        check_whole("seed", seed, 0, 2**32)
        with working(self._precision):
            here = self._near(everywhere=True)
            levers, objective, moves = Calibration(self._problem.bounds).levers(here), here.objective, np.zeros(1)
            if len(self.position):
                moves = mapped(
                    _respond, here.frozen, self._forces(here, seed), realizations, shared, self._remembered(seed)
                )
            shifts = np.array([levers.draw(generator(seed + 1, k)) for k in range(realizations)])
            maps = self.position + moves + levers.total("move", shifts)
            numbers = np.clip(
                np.asarray(objective.gravity.numbers) + shifts[:, len(levers.levelled) :], *self._problem.bounds
            )
            return self._dataset(
                [self.model(objective.feasible(one), own) for one, own in zip(maps, numbers, strict=True)]
            )

    def _near(self, everywhere: bool) -> Linearized:
        """A limit that the solution rests on is no reason to be sure of it, so realizations move those nodes too."""
        objective, point = self._outcome.objective, self._outcome.point
        if not objective.each("smoothing").all():
            raise InputError("the slab iteration has no prior, and so no posterior; use Gauss-Newton")
        freedom = objective.limits.unfixed() if everywhere else None
        return Linearized(objective, point, Survey(objective, self._problem.data.stations), freedom=freedom)

    @cached_property
    def _implicit(self) -> Callable[..., tuple[Array, Array]]:
        with jax.ensure_compile_time_eval():
            here = self._near(everywhere=False)
            levers: Levers = Calibration(self._problem.bounds).levers(here)
            return implicit.response(here, levers, self._problem.bounds)

    def _forces(self, here: Linearized, seed: int) -> Callable[[int], Host]:
        """Those of shaking the data by their noise and each prior by its own scale."""
        objective = here.objective
        shakers = [shaking(*prior.roughness.rows()) for prior in objective.priors]

        def force(member: int) -> Host:
            random = generator(seed, member)
            noise = random.normal(size=here.point.difference.size)
            total = here.pull(noise / np.asarray(objective.gravity.regional.emphasis)).copy()
            for one, prior, shake in zip(total, objective.priors, shakers, strict=True):
                wells = jax.device_get(prior.wells)
                doubt = wells.misfit.weights * np.sqrt(wells.variances) * ~wells.one_sided
                own = np.sqrt(float(prior.smoothing)) * shake(random)
                own = own + wells.misfit.rows(one.size).T @ (doubt * random.normal(size=doubt.size))
                one += own.reshape(one.shape)
            return total

        return force

    def _remembered(self, seed: int) -> Callable[[Host, Callable[[], Host]], Host]:
        def chunk(members: Host, compute: Callable[[], Host]) -> Host:
            name = f"realizations-{seed}-{members[0]}-{members[-1]}-{members.size}"
            if not (state := self._checkpoints.load(name)):
                self._checkpoints.save(name, state := {"moves": compute()})
            return np.asarray(state["moves"])

        return chunk

    def _dataset(self, models: list[Model]) -> xr.Dataset:
        known, grid, found = self._problem.known, models[0].grid, {}
        extents = [spans(model, grid.shape) for model in models]
        for slot in (contact.slot for contact in known.contacts):
            found[f"{slot.name}_{slot.part}"] = np.array([get(model, slot) for model in models]), "m"
        for density in known.densities:
            k, name = models[0].index(density.slot.name), density.slot.name
            means = np.array([
                mean_density(model[name].density, top[k], np.where(base[k] < np.inf, base[k], top[k])) + 0 * top[k]
                for model, (top, base, _) in zip(models, extents, strict=True)
            ])  # fmt: skip
            found[f"{name}_density"] = means if density.unknown.smooth else means.mean(axis=(1, 2)), "kg m-3"
        volumes = np.array(
            [np.sum(np.where(np.isfinite(t), t, 0) * areas(grid, None), axis=(1, 2)) for _, _, t in extents]
        ).T
        found |= {
            f"{name}_volume": (own, "m3") for name, own in zip(models[0].names, volumes, strict=True) if np.ptp(own)
        }
        variables = {
            name: (
                ("realization", "y", "x")[: values.ndim],
                values,
                {"units": units} | ({"positive": "down"} if units == "m" else {}),
            )
            for name, (values, units) in found.items()
        }
        return xr.Dataset(variables, {"y": grid.y, "x": grid.x})


def _respond(frozen: tuple[Any, ...], force: Array) -> Array:
    objective, maps, prepared, projector = frozen
    return respond(objective, maps, prepared, force, jnp.zeros_like(force), projector, 0.0)[0]

"""An inversion with all its weights chosen, as a pytree."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp

from jaxgeo._arrays import Array, pytree, static
from jaxgeo.errors import InputError, check_choice
from jaxgeo.inversion.objective import Objective, tied
from jaxgeo.inversion.optimizers.calibration import Calibration
from jaxgeo.inversion.transfer.gridding import Transfer
from jaxgeo.model.parameters import Parameters, Template


@pytree
class Problem:
    """A model with unknowns, and its terms, limits and weights. `invert` makes one, and `fit` solves it.

    Without a `transfer`, the surveys and the other data are fitted jointly. With one, the objective gives the apparent
    surfaces, and the transfer turns those into the result.
    """

    objective: Objective
    calibration: Calibration
    start: Parameters
    template: Template  # on the user's grid
    transfer: Transfer | None
    pick_counts: tuple[int, ...] = static()  # of each unknown surface

    def replace(
        self,
        *,
        gravity: Any = None,
        surveys: dict[str, Any] | None = None,
        picks: dict[str, Any] | None = None,
        noise: Any = None,
        smoothing: Any = None,
    ) -> "Problem":
        """A copy with other data or weights. It works under `jit`, `vmap` and `grad`.

        Parameters
        ----------
        gravity : array_like, optional
            The anomaly at each station, in mGal, if there is one survey.
        surveys : dict, optional
            By a survey's name, its values in its own unit. Gradients are an array `[components, stations]`.
        picks : dict, optional
            By layer, the depth in metres at each pick that the inversion kept. A body's base is named "NAME base".
        noise : float, optional
            The RMS noise in mGal. The stations keep their relative weights, and so do several surveys.
        smoothing : float or array_like, optional
            The weight of roughness in 1/m², for all unknown maps or for each.

        Returns
        -------
        Problem
        """
        objective, transfer = self.objective, self.transfer
        survey = objective.survey
        if gravity is not None:
            if jnp.shape(gravity) != survey.observed.shape:
                advice = "; give the values of several surveys by name, as surveys" * (len(survey.names) > 1)
                raise InputError(f"gravity needs a value for each of the {survey.observed.size:,} stations{advice}")
            objective = objective.with_survey(observed=jnp.asarray(gravity, survey.observed.dtype))
        for name, values in (surveys or {}).items():
            check_choice("a survey's name", name, survey.names)
            rows = survey.rows(survey.names.index(name))
            if jnp.size(values) != rows.stop - rows.start:
                raise InputError(f"the survey {name!r} has {rows.stop - rows.start:,} values, not {jnp.size(values):,}")
            objective = objective.with_survey(observed=objective.survey.observed.at[rows].set(jnp.ravel(values)))
        if noise is not None:
            if jnp.shape(noise):
                raise InputError("noise must be one number; the stations keep their relative weights")
            objective = objective.with_survey(noise=survey.noise * noise / jnp.sqrt(jnp.mean(survey.noise**2)))
        if smoothing is not None:
            each = jnp.broadcast_to(jnp.asarray(smoothing, survey.noise.dtype), len(objective.priors))
            objective = objective.with_smoothings(list(each))
        for name, depths in (picks or {}).items():
            k = self.index(name)
            if jnp.shape(depths) != (self.pick_counts[k],):
                raise InputError(f"the inversion kept {self.pick_counts[k]} picks of {name!r}, not {jnp.size(depths)}")
            objective = _with_depths(objective, k, depths)
            transfer = transfer and dataclasses.replace(transfer, gridding=_with_depths(transfer.gridding, k, depths))
        return dataclasses.replace(self, objective=objective, transfer=transfer)

    def index(self, name: str) -> int:
        """The place in the stack of the surface of this name, which must have picks."""
        for k, (slot, picks) in enumerate(zip(self.template.slots, self.pick_counts, strict=False)):
            if picks and name == (slot.name if slot.part == "top" else f"{slot.name} base"):
                return k
        raise InputError(f"no unknown surface with picks is named {name!r}; a body's base is 'NAME base'")

    def tied(self, maps: Array) -> Array:
        """The nearest maps on the user's grid that keep to the limits and meet the exact wells."""
        final = self.transfer.gridding if self.transfer else self.objective
        return tied(jax.tree.map(final.margin.crop, final.limits), final.wells, maps) if len(maps) else maps


def _with_depths(objective: Objective, k: int, depths: Any) -> Objective:
    wells = objective.wells[k]
    return objective.with_wells({k: dataclasses.replace(wells, depths=wells.depths.at[: len(depths)].set(depths))})

"""An inversion with all its weights chosen, as a pytree."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp

from jaxgeo._arrays import Array
from jaxgeo.errors import InputError, check_choice
from jaxgeo.inversion.layout import Layout
from jaxgeo.inversion.objective import Objective, tied
from jaxgeo.inversion.optimizers.calibration import Calibration
from jaxgeo.inversion.optimizers.long_waves import without_long_waves
from jaxgeo.inversion.regionals.kinds import Part
from jaxgeo.inversion.transfer.gridding import Transfer
from jaxgeo.model.parameters import Parameters, Template
from jaxgeo.terms.regional import Regionals
from jaxgeo.terms.surveys import SurveyMisfit


@dataclasses.dataclass(frozen=True, eq=False)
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
    pick_counts: tuple[int, ...]  # of each unknown surface
    layout: Layout | None = None  # JAX leaves it behind, so that like problems share their compilations

    def replace(
        self,
        *,
        gravity: Any = None,
        surveys: dict[str, Any] | None = None,
        picks: dict[str, Any] | None = None,
        noise: Any = None,
        smoothing: Any = None,
        stations: Any = None,
        pick_places: dict[str, Any] | None = None,
    ) -> "Problem":
        """A copy with other data, weights or places. It works under `jit`, `vmap` and `grad`.

        Parameters
        ----------
        gravity : array_like, optional
            The anomaly at each station, in mGal, if there is one survey.
        surveys : dict, optional
            By a survey's name, its values in its own unit. Gradients are a dict by component, which may leave some
            as they are, or an array `[components, stations]`.
        picks : dict, optional
            By layer, the depth in metres at each pick that the inversion kept. A body's base is named "NAME base".
        noise : float, optional
            The RMS noise in mGal, or in the unit of the first survey. The stations keep their relative weights, and so
            do several surveys.
        smoothing : float or array_like, optional
            The weight of roughness in 1/m², for all unknown maps or for each.
        stations : tuple of array_like, or dict, optional
            The new `(x, y)` or `(x, y, elevation)` of the stations, in metres; by name if there are several surveys.
            They keep their values. They may go anywhere over the grid, and half a cell above or below their range of
            heights. The field is prepared again on the host, so `jit` a function that moves them often.
        pick_places : dict, optional
            By layer, the new `(x, y)` in metres of the picks that the inversion kept. They keep their depths.

        Returns
        -------
        Problem
        """
        objective = self.objective
        survey = objective.survey
        if gravity is not None:
            if jnp.shape(gravity) != survey.observed.shape:
                advice = "; give the values of several surveys by name, as surveys" * (len(survey.names) > 1)
                raise InputError(f"gravity needs a value for each of the {survey.observed.size:,} stations{advice}")
            objective = objective.with_survey(observed=jnp.asarray(gravity, survey.observed.dtype))
        for name, values in (surveys or {}).items():
            objective = objective.with_survey(observed=_with_values(objective.survey, name, values))
        if noise is not None:
            if jnp.shape(noise):
                raise InputError("noise must be one number; the stations keep their relative weights")
            objective = objective.with_survey(noise=survey.noise * noise / survey.first_noise)
        if smoothing is not None:
            each = jnp.broadcast_to(jnp.asarray(smoothing, survey.noise.dtype), len(objective.priors))
            objective = objective.with_smoothings(list(each))
        if noise is not None or smoothing is not None:
            objective = without_long_waves(objective)
        changed = dataclasses.replace(self, objective=objective)
        for name, depths in (picks or {}).items():
            changed = changed._with_depths(name, depths)
        for name, places in (pick_places or {}).items():
            changed = changed._with_pick_places(name, places)
        return changed if stations is None else changed._with_stations(stations)

    def with_regionals(self, parts: list[list[Part]], regional: Regionals) -> "Problem":
        """With other regionals, which are made of these parts for each survey."""
        layout = self.layout and dataclasses.replace(self.layout, parts=parts)
        return dataclasses.replace(self, objective=self.objective.with_survey(regional=regional), layout=layout)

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

    def _with_depths(self, name: str, depths: Any) -> "Problem":
        k = self.index(name)
        if jnp.shape(depths) != (self.pick_counts[k],):
            raise InputError(f"the inversion kept {self.pick_counts[k]} picks of {name!r}, not {jnp.size(depths)}")
        return self._with_wells(k, depths=self.objective.wells[k].depths.at[: len(depths)].set(depths))

    def _with_pick_places(self, name: str, places: Any) -> "Problem":
        k = self.index(name)
        moved = self._prepared_from().with_picks(self.objective.wells[k], k, self.pick_counts[k], places)
        return self._with_wells(k, nodes=moved.nodes, shares=moved.shares)

    def _with_wells(self, k: int, **changes: Any) -> "Problem":
        """The objective and the transfer weigh the same wells differently."""

        def changed(objective: Objective) -> Objective:
            return objective.with_wells({k: dataclasses.replace(objective.wells[k], **changes)})

        transfer = self.transfer and dataclasses.replace(self.transfer, gridding=changed(self.transfer.gridding))
        return dataclasses.replace(self, objective=changed(self.objective), transfer=transfer)

    def _with_stations(self, stations: Any) -> "Problem":
        survey = self.objective.survey
        if not isinstance(stations, dict):
            if len(survey.names) > 1:
                raise InputError(f"give the stations by the name of their survey: {', '.join(survey.names)}")
            stations = {survey.names[0]: stations}
        layout = self._prepared_from()
        layout = dataclasses.replace(layout, regional=layout.regional or survey.regional)
        for name, places in stations.items():
            check_choice("a survey's name", name, survey.names)
            survey = layout.with_stations(survey, survey.names.index(name), places)
        return dataclasses.replace(self, objective=dataclasses.replace(self.objective, survey=survey), layout=layout)

    def _prepared_from(self) -> Layout:
        if self.layout is None:
            raise InputError(
                "a problem that JAX has taken as an argument cannot move its stations or picks; let the function read "
                "result.problem itself, and pass it only the places"
            )
        return self.layout


jax.tree_util.register_dataclass(
    Problem,
    data_fields=["objective", "calibration", "start", "template", "transfer"],
    meta_fields=["pick_counts"],
    drop_fields=["layout"],
)


def _with_values(survey: SurveyMisfit, name: str, values: Any) -> Array:
    """The observed values of all surveys, with these for the one of this name."""
    check_choice("a survey's name", name, survey.names)
    blocks = {block.heading: block for block in survey.blocks if survey.names[block.survey] == name}
    stations = min(block.stop - block.start for block in blocks.values())
    if not isinstance(values, dict):
        values = jnp.asarray(values)
        shape = len(blocks), stations
        if values.size != len(blocks) * stations or (len(blocks) > 1 and values.shape not in (shape, (values.size,))):
            wanted = f"{len(blocks)} components at {stations:,} stations" if len(blocks) > 1 else f"{stations:,} values"
            raise InputError(f"the survey {name!r} has {wanted}, not an array of shape {values.shape}")
        values = dict(zip(blocks, values.reshape(shape), strict=True))
    observed = survey.observed
    for heading, own in values.items():
        if heading not in blocks:
            raise InputError(f"the survey {name!r} has no component {heading!r}")
        own = jnp.asarray(own, observed.dtype)
        if own.size != stations:
            raise InputError(f"{heading} of the survey {name!r} has {stations:,} values, not {own.size:,}")
        observed = observed.at[blocks[heading].rows].set(own.ravel())
    return observed

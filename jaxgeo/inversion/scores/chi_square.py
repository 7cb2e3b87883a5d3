"""Whether the known depths agree with the gravity, within what the model expects of both."""

import dataclasses

import jax
import numpy as np

from jaxgeo._arrays import Array, Host, to_device
from jaxgeo._programs import cached_jit
from jaxgeo._threads import together
from jaxgeo.inversion.descent import Outcome
from jaxgeo.inversion.objective import Objective, energy
from jaxgeo.inversion.optimizers.linear import TOLERANCE, respond, unloaded
from jaxgeo.inversion.unknowns.contact import Contact
from jaxgeo.model.parameters import Parameters
from jaxgeo.terms.observed import UsersData
from jaxgeo.terms.on_map import OnMap
from jaxgeo.terms.term import Term
from jaxgeo.terms.wells import Wells


def chi_square(outcome: Outcome, contacts: list[Contact], tolerance: float = TOLERANCE) -> float:
    """How far the wells lie from the surface that gravity alone gives, in that surface's own uncertainty.

    This is twice the amount by which the wells raise the least value of the linearized objective. Where the physics
    is right it is about the number of picks. Unlike the forces at the wells, it needs no exact solution.
    Observed depths count as wells. A looser `tolerance` of the solves is quicker, and understates it.
    """
    objective = outcome.objective
    point = outcome.point
    terms: tuple[Term, ...] = tuple(
        one for one in objective.data if isinstance(one, OnMap) and isinstance(one.term, Wells)
    )
    rows = np.concatenate([np.zeros(0, int), *(contact.observed.rows for contact in contacts if contact.observed)])
    for own in objective.data:
        if isinstance(own, UsersData):
            terms += (own.scaled(np.setdiff1d(np.arange(own.factors.size), rows), 0.0),)
    misfit, gradient = jax.device_get(_misfit_and_gradient(terms, point.parameters))
    slack = {
        k: dataclasses.replace(wells, firmest=to_device(np.zeros(wells.firmest.shape)))
        for k, wells in objective.wells.items()
    }

    def fall(objective: Objective, force: Host) -> float:
        load = unloaded(point)._replace(force=to_device(force), tolerance=to_device(tolerance))
        response = respond(objective, point.parameters, point.freedom, load)
        return 0.5 * float(np.sum(force * np.asarray(response.change.maps)))

    force = -np.asarray(point.gradient)
    without = objective.with_wells(slack).with_observed(rows, 0.0)
    held, released = together(lambda: fall(objective, force), lambda: fall(without, force + gradient))
    return max(2 * float(misfit + released - held), 0.0)


@cached_jit
def _misfit_and_gradient(terms: tuple[Term, ...], parameters: Parameters) -> tuple[Array, Array]:
    misfit, gradient = jax.value_and_grad(energy, 1)(terms, parameters)
    return misfit, gradient.maps

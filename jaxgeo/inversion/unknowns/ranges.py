"""Where the unknown maps start, and the finite range within which the fields are prepared for them."""

import numpy as np

from jaxgeo._arrays import Host
from jaxgeo.inversion.unknowns.constraints import Constraints
from jaxgeo.inversion.unknowns.contact import Contact
from jaxgeo.inversion.unknowns.limits import Limits

DEEPEST_STATED = 3e4  # metres; a deeper limit is prepared for only as far as the anomaly could need it
DEPTH_ROOM = 2  # an unlimited surface may reach this many times the greatest depth that is known of it
RELIEF_ROOM = 4  # and beyond that, this many times the relief that would explain the data


def first_guess(contact: Contact, relief: float) -> Host:
    """The surface that roughness is measured from."""
    if contact.start is not None:
        return contact.start
    if contact.picks:
        return np.full(contact.lower.shape, contact.picks.value.mean())
    halfway = (contact.lower + contact.upper) / 2
    return np.full(contact.lower.shape, np.minimum(contact.lower + relief, halfway).mean())


def deepest_known(contact: Contact, start: Host) -> float:
    """The greatest depth of a surface's start and of its wells."""
    of_wells = [wells.value.max() for wells in (contact.picks, contact.deeper_than) if wells]
    return float(max([start.max(), *of_wells]))


def finite_limits(known: Constraints, deepest: list[float], reliefs: Host) -> Limits:
    """The limits of the surfaces and then of the maps of properties. The arguments have a value for each surface."""
    floors = list(map(_floor, known.contacts, deepest, reliefs))
    shape = -1, *known.model.grid.shape
    given = known.limits
    lower = np.reshape([*given.lower, *(one.lower for one in known.smooth)], shape)
    upper = np.reshape([*floors, *(one.upper for one in known.smooth)], shape)
    unrelated = np.full(upper[1:].shape, np.inf)[len(given.most) :]
    least = np.concatenate([given.least, -unrelated])
    most = np.concatenate([given.most, unrelated])
    return Limits(lower, upper, least, most).tightened()


def _floor(contact: Contact, deepest: float, relief: float) -> Host:
    """The operator needs a greatest depth, so an unlimited surface gets a generous one."""
    least = contact.lower.min()
    room = DEPTH_ROOM * max(deepest - least, 0) + RELIEF_ROOM * relief + 1
    rounded = 2 ** np.ceil(np.log2(room))  # so that runs with like settings share a compilation
    generous = np.maximum(least + rounded, contact.lower + 1)
    return np.where(contact.upper < DEEPEST_STATED, contact.upper, np.minimum(contact.upper, generous))

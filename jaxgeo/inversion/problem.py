"""From checked input to an objective and the maps to start from."""

import dataclasses
from dataclasses import dataclass

import jax
import numpy as np
from scipy import linalg

from jaxgeo._arrays import Host, put
from jaxgeo._programs import kept
from jaxgeo.errors import InputError
from jaxgeo.geometry.faults import cut
from jaxgeo.geometry.points import Stations
from jaxgeo.gravity.operator import GravityOperator, gravity_operator
from jaxgeo.gravity.prism import G
from jaxgeo.gravity.sources import Sources, labelled_contacts
from jaxgeo.inversion.constraints import Constraints, completed
from jaxgeo.inversion.contact import Contact
from jaxgeo.inversion.extras import Extras
from jaxgeo.inversion.limits import Limits
from jaxgeo.inversion.margin import Margin
from jaxgeo.inversion.misfit import GravityMisfit, assembled
from jaxgeo.inversion.objective import Objective, Prior, crop
from jaxgeo.inversion.regional_fit import RegionalFit
from jaxgeo.inversion.sketch import Sketch
from jaxgeo.inversion.unknown import substituted
from jaxgeo.inversion.wells import Wells
from jaxgeo.model.density import as_law, density_at
from jaxgeo.model.layers import Body, Model, Slot
from jaxgeo.model.views import spans
from jaxgeo.surfaces.terms import Damping

LEVEL_WEIGHT = 1e4


@dataclass(frozen=True, eq=False)
class Data:
    stations: Stations
    observed: Host
    noise: Host
    anomaly: str
    tolerance: float


@dataclass(frozen=True, eq=False)
class Problem:
    known: Constraints
    data: Data
    objective: Objective
    start: Host
    balance: Host  # the ratios between the maps' smoothings that give each its share
    bounds: tuple[Host, Host]  # of the numbers that correct densities

    def model(self, maps: Host, numbers: Host) -> Model:
        """On the user's grid."""
        patterns = {name: np.asarray(pattern) for name, pattern in self.objective.gravity.patterns.items()}
        maps = crop(maps, self.objective.margin).copy()
        return assembled(completed(self.known.model), self.known.slots, maps, patterns, np.asarray(numbers))


def build(known: Constraints, data: Data, regional: RegionalFit) -> Problem:
    model, contacts, smooth = completed(known.model), known.contacts, known.smooth
    floating = _floating(contacts, float(regional.freedom) > 0)
    contrasts = [_largest_contrast(model, contact) for contact in contacts]
    reliefs = np.ptp(data.observed) / (2 * np.pi * G * np.array(contrasts))
    references = np.reshape([*map(_first_guess, contacts, reliefs)], known.limits.lower.shape)
    start = known.limits.project(references)
    deepest = [_deepest(contact, surface) for contact, surface in zip(contacts, start, strict=True)]
    limits = _stacked(known, [*map(_floor, contacts, deepest, reliefs)])
    model = substituted(model, {contact.slot: surface for contact, surface in zip(contacts, start, strict=True)})
    references, start = (np.concatenate([part, 0 * limits.lower[len(contacts) :]]) for part in (references, start))

    movable = known.limits.lower < known.limits.upper
    reaches_border = model.outside == "extend" and (movable[:, [0, -1]].any() or movable[:, :, [0, -1]].any())
    margin = Margin.for_depth(model.grid, max(deepest) + data.stations.elevation.mean() if reaches_border else 0)
    wide = dataclasses.replace(jax.tree.map(margin.widen, model), grid=margin.grid)
    limits = jax.tree.map(margin.widen, limits)
    operator = _operator(known, wide, limits, data)

    counted = [density for density in known.densities if not density.unknown.smooth]
    blocks = linalg.block_diag(np.empty((0, 0)), *(density.pattern for density in counted))
    rows = np.split(blocks, np.cumsum([len(density.pattern) for density in counted]))
    unknown = {*known.slots, *(density.slot for density in counted)}
    rest = [contact for contact, parts in labelled_contacts(wide, data.anomaly, np) if not parts & unknown]
    gravity = GravityMisfit(
        operator=operator,
        sketch=Sketch.of(operator, data.stations, start[: len(contacts)].mean(axis=(1, 2)).min()) if contacts else None,
        model=jax.tree.map(lambda leaf: put(np.asarray(leaf, float)), wide),
        patterns={density.slot.name: put(pattern) for density, pattern in zip(counted, rows, strict=False)},
        numbers=put(np.zeros(blocks.shape[1])),
        data=put(data.observed - (np.asarray(_field(operator, rest)) if rest else 0)),
        noise=put(data.noise),
        regional=regional,
        slots=known.slots,
    )
    priors = tuple(
        _prior(contact, margin, reference, 3 * (upper.max() - lower.min()), level)
        for contact, reference, lower, upper, level in zip(
            [*contacts, *[None] * len(smooth)],
            references,
            limits.lower,
            limits.upper,
            floating + [False] * len(smooth),
            strict=True,
        )
    )
    thickness = spans(model, model.grid.shape)[2]
    slabs = np.array([*contrasts, *(max(thickness[model.index(each.slot.name)].mean(), 1) for each in smooth)])
    balance = slabs**2 / np.array([each.unknown.share for each in known.mapped])
    lower, upper = (np.concatenate([[], *(getattr(each, side) for each in counted)]) for side in ("lower", "upper"))
    objective = Objective(gravity, priors, jax.tree.map(put, limits), margin.nodes)
    return Problem(known, data, objective, margin.widen(start), balance, (lower, upper))


@kept
def _field(operator: GravityOperator, contacts: list) -> jax.Array:
    return operator.field(Sources.at(contacts, operator.grid.shape))


def _prior(contact: Contact | None, margin: Margin, reference: Host, spread: float, floating: bool) -> Prior:
    """Without a contact, that of a smooth density."""
    if contact is None:
        roughness, wells = margin.roughness(), Wells.of(cut(margin.inner, None), None, None, margin.nodes)
    else:
        roughness = margin.roughness(contact.unknown.faults, contact.unknown.tension, contact.unknown.coupling)
        wells = Wells.of(contact.cuts, contact.picks, contact.deeper_than, margin.nodes)
        if contact.unknown.norm != "quadratic":
            tension = put(1.0) if contact.unknown.norm == "tv" else roughness.tension
            roughness = dataclasses.replace(roughness, tension=tension, stiffness=put(np.ones(roughness.shape)))
    return Prior(
        roughness=roughness,
        smoothing=put(1.0),
        reference=put(margin.widen(reference)),
        damping=Damping(put(np.full(roughness.shape, spread**-2))),
        level=put(0.0),
        level_weight=put(LEVEL_WEIGHT * floating),
        wells=wells,
        extras=Extras.of(contact, margin.nodes) if contact else None,
        users=contact.unknown.prior if contact else None,
        margin=margin.nodes,
    )


def _floating(contacts: list[Contact], regional: bool) -> list[bool]:
    """The surfaces whose mean depth gravity cannot tell: it trades against a regional, or against each other.

    Fixed nodes tell it. Without a regional, the mean anomaly tells it for one surface: the least known.
    """
    floating = [not contact.fixed.any() for contact in contacts]
    if not regional and any(floating):
        ranks = [
            (not free, len(c.picks or ()), c.start is not None) for c, free in zip(contacts, floating, strict=True)
        ]
        floating[ranks.index(min(ranks))] = False
    for contact, free in zip(contacts, floating, strict=True):
        if free and contact.picks is None and contact.start is None:
            raise InputError(
                f"{'a regional field' if regional else 'another unknown surface'} hides the mean depth of "
                f"{contact.slot}; give it picks, or a start at about that depth"
            )
    return floating


def _largest_contrast(model: Model, contact: Contact) -> float:
    own = model[contact.slot.name]
    others = model.layers if isinstance(own, Body) else [model.layers[model.index(own.name) - 1]]
    contrast = max(
        np.abs(density_at(own.density, depth) - density_at(other.density, depth)).max()
        for other in others
        for knot in (*as_law(own.density).depth, *as_law(other.density).depth)
        for depth in [np.clip(knot, contact.lower, contact.upper)]
    )
    if contrast < 1e-6:
        raise InputError(
            f"{others[0].name!r} and {own.name!r} have the same density, so gravity cannot see their contact"
        )
    return float(contrast)


def _first_guess(contact: Contact, relief: float) -> Host:
    """The surface that roughness is measured from."""
    if contact.start is not None:
        return contact.start
    guesses = (
        contact.picks.value
        if contact.picks
        else np.minimum(contact.lower + relief, (contact.lower + contact.upper) / 2)
    )
    return np.full(contact.lower.shape, guesses.mean())


def _deepest(contact: Contact, start: Host) -> float:
    return float(max([start.max(), *(picks.value.max() for picks in (contact.picks, contact.deeper_than) if picks)]))


def _floor(contact: Contact, deepest: float, relief: float) -> Host:
    """The operator needs a greatest depth, so an unlimited surface gets a generous one."""
    least = contact.lower.min()
    # Rounded up, so that runs with like settings share a compilation.
    generous = np.maximum(
        least + 2 ** np.ceil(np.log2(2 * max(deepest - least, 0) + 4 * relief + 1)), contact.lower + 1
    )
    return np.where(contact.upper < 3e4, contact.upper, np.minimum(contact.upper, generous))


def _stacked(known: Constraints, floors: list[Host]) -> Limits:
    """The limits of the surfaces and then of the density maps."""
    shape, given = (-1, *known.model.grid.shape), known.limits
    lower = np.reshape([*given.lower, *(density.lower for density in known.smooth)], shape)
    upper = np.reshape([*floors, *(density.upper for density in known.smooth)], shape)
    unrelated = np.full(upper[1:].shape, np.inf)[len(given.most) :]
    return Limits(
        lower, upper, np.concatenate([given.least, -unrelated]), np.concatenate([given.most, unrelated])
    ).tightened()


def _operator(known: Constraints, model: Model, limits: Limits, data: Data) -> GravityOperator:
    """Prepared for the thickest bodies and the widest range of densities that the unknowns allow."""
    widest: dict[Slot, object] = {density.slot: density.extremes() for density in known.densities}
    for contact, lower, upper in zip(known.contacts, limits.lower, limits.upper, strict=False):
        if isinstance(model[contact.slot.name], Body):
            widest[contact.slot] = lower if contact.slot.part == "top" else upper
    surfaces = slice(len(known.contacts))
    depths = (limits.lower[surfaces].min(), limits.upper[surfaces].max()) if known.contacts else None
    try:
        return gravity_operator(
            substituted(model, widest),
            data.stations,
            anomaly=data.anomaly,
            tolerance=data.tolerance,
            depth_range=depths,
        )
    except InputError as error:
        raise InputError(f"at the limits of the unknowns, {error}; narrow those limits") from None

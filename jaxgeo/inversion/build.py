"""From checked input to a `Problem`, whose weights are still to be chosen."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
from scipy import linalg

from jaxgeo._arrays import Host, to_device
from jaxgeo._programs import cached_jit
from jaxgeo.errors import InputError
from jaxgeo.geometry.margin import Margin
from jaxgeo.geometry.points import Stations
from jaxgeo.gravity.coarse import CoarseSensitivity
from jaxgeo.gravity.operator import GravityOperator, gravity_operator
from jaxgeo.gravity.prism import G
from jaxgeo.gravity.sources import Sources, labelled_contacts
from jaxgeo.inversion.objective import Objective
from jaxgeo.inversion.optimizers.calibration import Calibration
from jaxgeo.inversion.optimizers.preconditioner import FlatLayerPreconditioner
from jaxgeo.inversion.problem import Problem
from jaxgeo.inversion.unknowns.constraints import Constraints, completed
from jaxgeo.inversion.unknowns.contact import Contact
from jaxgeo.inversion.unknowns.limits import Limits
from jaxgeo.model.density import as_law, density_at
from jaxgeo.model.layers import Body, Model, Slot
from jaxgeo.model.parameters import Parameters, Template, substituted
from jaxgeo.model.views import spans
from jaxgeo.solvers.shifted import ShiftedMultigrid
from jaxgeo.terms.equations import SurfaceEquations
from jaxgeo.terms.gravity import GravityMisfit
from jaxgeo.terms.observed import Observed, Traced, UsersData, UsersPrior
from jaxgeo.terms.on_map import OnMap
from jaxgeo.terms.picks import Wells
from jaxgeo.terms.regional import RegionalFit
from jaxgeo.terms.smoothness import MEAN_WEIGHT, Smoothness, roughness_with_margin
from jaxgeo.variational.surface import Surface

PRIOR_SPREAD = 3.0  # a map's deviation where nothing else holds it, in the whole range of its limits
DEEPEST_STATED = 3e4  # metres; a deeper limit is prepared for only as far as the anomaly could need it


@dataclass(frozen=True, eq=False)
class Data:
    """A gravity survey, in mGal. Checkpoints recognize their inputs by the names of this class and of its fields."""

    stations: Stations
    observed: Host
    noise: Host
    anomaly: str
    tolerance: float


@dataclass(frozen=True, eq=False)
class Setup:
    """A problem, with what the host needs to choose its weights and to report on it."""

    known: Constraints
    data: Data
    problem: Problem
    freed: Limits  # those of the apparent surfaces, which fixed ground does not hold
    balance: Host  # the ratios between the maps' smoothings that give each its share


def build(
    known: Constraints, freed: Constraints, data: Data, regional: RegionalFit, observed: Sequence[Observed] = ()
) -> Setup:
    """`freed` is `known` without its fixed ground, if an apparent surface may be needed; or else `known` itself."""
    model, contacts = completed(known.model), known.contacts
    floating = _floating(contacts, float(regional.freedom) > 0)
    contrasts = [_largest_contrast(model, contact) for contact in contacts]
    reliefs = np.ptp(data.observed) / (2 * np.pi * G * np.array(contrasts))
    guesses = np.reshape([*map(_first_guess, contacts, reliefs)], known.limits.lower.shape)
    surfaces = known.limits.project(guesses)
    deepest = [_deepest(contact, surface) for contact, surface in zip(contacts, surfaces, strict=True)]
    limits, widest = (_stacked(one, [*map(_floor, one.contacts, deepest, reliefs)]) for one in (known, freed))
    no_corrections = np.zeros((len(known.smooth), *model.grid.shape))
    references = np.concatenate([guesses, no_corrections])

    movable = freed.limits.lower < freed.limits.upper
    reaches_border = model.outside == "extend" and (movable[:, [0, -1]].any() or movable[:, :, [0, -1]].any())
    margin = Margin.for_depth(model.grid, max(deepest) + data.stations.elevation.mean() if reaches_border else 0)
    limits, widest = jax.tree.map(margin.widen, (limits, widest))

    counted = [density for density in known.densities if not density.unknown.smooth]
    blocks = linalg.block_diag(np.empty((0, 0)), *(density.pattern for density in counted))
    rows = np.split(blocks, np.cumsum([len(density.pattern) for density in counted]))
    model = substituted(model, {contact.slot: surface for contact, surface in zip(contacts, surfaces, strict=True)})
    template = Template(model, {one.slot.name: own for one, own in zip(counted, rows, strict=False)}, known.slots)
    maps = margin.widen(np.concatenate([surfaces, no_corrections]))
    start = Parameters(to_device(maps), to_device(np.zeros(len(maps) + blocks.shape[1])))

    spreads = PRIOR_SPREAD * (widest.upper.max(axis=(1, 2)) - widest.lower.min(axis=(1, 2))) if len(maps) else []
    floating += [False] * len(known.smooth)
    priors = [_prior(known, k, margin, references[k], spreads[k], floating[k]) for k in range(len(maps))]
    terms = [OnMap(term, k, margin) for k, contact in enumerate(contacts) for term in _terms(contact, surfaces[k])]
    multigrids = [_multigrid(prior, terms) for prior in priors]
    objective = Objective(
        survey=_survey(known, template, margin, widest, data, regional),
        priors=tuple(priors),
        data=(*terms, *(UsersData.of(one, template, start, margin) for one in observed)),
        data_weight=to_device(1.0),
        limits=jax.tree.map(to_device, limits),
        preconditioner=FlatLayerPreconditioner.of(multigrids, margin.grid, data.stations, data.noise),
        margin=margin,
    )

    informed = [floating[k] and (bool(observed) or _tells_depth(contact)) for k, contact in enumerate(contacts)]
    unbounded = np.full(len(maps), np.inf)
    calibration = Calibration(
        lower=to_device(np.concatenate([-unbounded, *(density.lower for density in counted)])),
        upper=to_device(np.concatenate([unbounded, *(density.upper for density in counted)])),
        chosen=(*np.flatnonzero(informed).tolist(), *range(len(maps), start.scalars.size)),
    )
    counts = tuple(len(contact.picks or ()) for contact in contacts)
    problem = Problem(objective, calibration, start, template, None, counts)

    thickness = spans(model, model.grid.shape)[2]
    slabs = [*contrasts, *(max(thickness[model.index(each.slot.name)].mean(), 1) for each in known.smooth)]
    balance = np.square(slabs) / np.array([each.unknown.share for each in known.mapped])
    return Setup(known, data, problem, jax.tree.map(to_device, widest), balance)


def _survey(
    known: Constraints, template: Template, margin: Margin, limits: Limits, data: Data, regional: RegionalFit
) -> GravityMisfit:
    wide = dataclasses.replace(jax.tree.map(margin.widen, template.known), grid=margin.grid)
    operator = _operator(known, wide, limits, data)
    labelled = labelled_contacts(wide, data.anomaly, np)
    unchanging = [contact for contact, parts in labelled if not parts & template.unknown]
    depths = [getattr(wide[contact.slot.name], contact.slot.part).mean() for contact in known.contacts]
    return GravityMisfit(
        operator=operator,
        coarse=CoarseSensitivity.of(operator, data.stations, min(depths)) if depths else None,
        template=jax.tree.map(
            lambda leaf: to_device(np.asarray(leaf, float)), dataclasses.replace(template, known=wide)
        ),
        observed=to_device(data.observed),
        background=_field(operator, unchanging) if unchanging else to_device(0 * data.observed),
        noise=to_device(data.noise),
        regional=regional,
    )


@cached_jit
def _field(operator: GravityOperator, contacts: list) -> jax.Array:
    return operator.field(Sources.at(contacts, operator.grid.shape))


def _prior(known: Constraints, k: int, margin: Margin, reference: Host, spread: float, floating: bool) -> Smoothness:
    if k < len(known.contacts):
        unknown = known.contacts[k].unknown
        tension = 1.0 if unknown.norm == "tv" else unknown.tension
        roughness = roughness_with_margin(margin, unknown.faults, tension, unknown.coupling)
        if unknown.norm != "quadratic":
            roughness = dataclasses.replace(roughness, stiffness=to_device(np.ones(roughness.shape)))
    else:
        roughness = roughness_with_margin(margin)
    return Smoothness(
        roughness=roughness,
        smoothing=to_device(1.0),
        reference=to_device(margin.widen(reference)),
        damping=to_device(np.full(roughness.shape, spread**-2)),
        mean_weight=to_device(MEAN_WEIGHT * floating),
        index=k,
        margin=margin,
    )


def _terms(contact: Contact, example: Host) -> list[Any]:
    """The data and priors that the user gave for one surface."""
    unknown, terms = contact.unknown, list[Any]()
    if contact.picks or contact.deeper_than:
        terms.append(Wells.of(contact.cuts, contact.picks, contact.deeper_than, contact.crowded))
    if unknown.terms:
        surface = Surface(contact.cuts.grid, unknown.faults, tension=unknown.tension, coupling=unknown.coupling)
        terms.append(SurfaceEquations.of(surface, unknown.terms, str(contact.slot)))
    if unknown.prior:
        terms.append(UsersPrior(Traced.of(unknown.prior, to_device(example))))
    return [term for term in terms if term is not None]


def users_functions(known: Constraints, observed: Sequence[Observed]) -> list[Any]:
    """What the user's own functions compute now, for telling whether a checkpoint still belongs to them."""
    example = np.zeros(known.model.grid.shape)
    computed = []
    for contact in known.contacts:
        own = [term for term in _terms(contact, example) if not isinstance(term, Wells)]
        computed += [term.function.fingerprint if isinstance(term, UsersPrior) else term for term in own]
    leaves, structure = jax.tree.flatten(substituted(known.model, {one.slot: example for one in known.contacts}))
    for one in observed:
        traced = Traced.of(
            lambda *arrays, one=one: one.residuals(jax.tree.unflatten(structure, arrays)), *map(to_device, leaves)
        )
        computed.append(traced.fingerprint)
    return computed


def _tells_depth(contact: Contact) -> bool:
    return bool(contact.picks or contact.unknown.terms or contact.unknown.prior)


def _multigrid(prior: Smoothness, terms: list[OnMap]) -> ShiftedMultigrid:
    own = [one.term for one in terms if one.index == prior.index and isinstance(one.term, SurfaceEquations)]
    matrix = sum((equations.matrix(prior.margin) for equations in own), prior.roughness.matrix())
    return ShiftedMultigrid.of(matrix.tocsr(), prior.roughness.lattice())


def _floating(contacts: list[Contact], regional: bool) -> list[bool]:
    """The surfaces whose mean depth gravity cannot tell: it trades against a regional, or against each other.

    Fixed nodes tell it, and so do outcrops. Without a regional, the mean anomaly tells it for the least known surface.
    """
    floating = [not (contact.fixed.any() or contact.crops_out) for contact in contacts]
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
    return np.where(contact.upper < DEEPEST_STATED, contact.upper, np.minimum(contact.upper, generous))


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

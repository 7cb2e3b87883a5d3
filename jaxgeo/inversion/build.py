"""From checked input to a `Problem`, whose weights are still to be chosen."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
from scipy import linalg

from jaxgeo._arrays import Host, to_device
from jaxgeo.errors import InputError
from jaxgeo.geometry.margin import Margin
from jaxgeo.inversion.data import Surveys
from jaxgeo.inversion.layout import Layout
from jaxgeo.inversion.objective import Objective
from jaxgeo.inversion.optimizers.calibration import Calibration
from jaxgeo.inversion.optimizers.preconditioner import FlatLayerPreconditioner
from jaxgeo.inversion.problem import Problem
from jaxgeo.inversion.regionals.kinds import parts
from jaxgeo.inversion.unknowns.constraints import Constraints, completed
from jaxgeo.inversion.unknowns.contact import Contact
from jaxgeo.inversion.unknowns.limits import Limits
from jaxgeo.inversion.unknowns.observed_depths import observed_depths
from jaxgeo.model.density import as_law
from jaxgeo.model.layers import Body, Model, Slot
from jaxgeo.model.parameters import Parameters, Template, substituted
from jaxgeo.model.properties import PROPERTIES
from jaxgeo.model.views import spans
from jaxgeo.solvers.shifted import ShiftedMultigrid
from jaxgeo.surveys.potential import PotentialSurvey
from jaxgeo.surveys.survey import Scope, Sight
from jaxgeo.terms.observed import PREDICT, Observed, UsersData, UsersPrior
from jaxgeo.terms.on_map import OnMap
from jaxgeo.terms.regional import Regionals
from jaxgeo.terms.smoothness import MEAN_WEIGHT, Smoothness, roughness_with_margin
from jaxgeo.terms.surface_equations import SurfaceEquations
from jaxgeo.terms.surveys import SurveyMisfit
from jaxgeo.terms.traced import Traced
from jaxgeo.terms.wells import Wells
from jaxgeo.variational.misfit import term_of
from jaxgeo.variational.surface import Surface

PRIOR_SPREAD = 3.0  # a map's deviation where nothing else holds it, in the whole range of its limits
DEEPEST_STATED = 3e4  # metres; a deeper limit is prepared for only as far as the anomaly could need it


@dataclass(frozen=True, eq=False)
class Setup:
    """A problem, with what the host needs to choose its weights and to report on it."""

    known: Constraints
    data: Surveys
    problem: Problem
    freed: Limits  # those of the apparent surfaces, which fixed ground does not hold
    balance: Host  # the ratios between the maps' smoothings that give each its share
    reliefs: Host  # roughly how much each surface needs to explain the data, in metres


def build(
    known: Constraints, freed: Constraints, data: Surveys, regional: Regionals, observed: Sequence[Observed] = ()
) -> Setup:
    """`freed` is `known` without its fixed ground, if an apparent surface may be needed; or else `known` itself."""
    model, contacts = completed(known.model), known.contacts
    # Surveys that are set aside count here too, so that the range of depths, and with it the programs, stay the same.
    sights = _sights(known, model, dataclasses.replace(data, weights=(1.0,) * len(data.each)))
    floating = _floating(contacts, model, data, regional)
    reliefs = np.array([max(own[k].relief for own in sights) for k in range(len(contacts))])
    guesses = np.reshape([*map(_first_guess, contacts, reliefs)], known.limits.lower.shape)
    surfaces = known.limits.project(guesses)
    deepest = [_deepest(contact, surface) for contact, surface in zip(contacts, surfaces, strict=True)]
    limits, widest = (_stacked(one, [*map(_floor, one.contacts, deepest, reliefs)]) for one in (known, freed))
    no_corrections = np.zeros((len(known.smooth), *model.grid.shape))
    references = np.concatenate([guesses, no_corrections])

    movable = freed.limits.lower < freed.limits.upper
    reaches_border = model.outside == "extend" and (movable[:, [0, -1]].any() or movable[:, :, [0, -1]].any())
    heights = [survey.stations.elevation.mean() for survey in data.each if isinstance(survey, PotentialSurvey)]
    margin = Margin.for_depth(model.grid, max(deepest) + max(heights) if reaches_border and heights else 0)
    limits, widest = jax.tree.map(margin.widen, (limits, widest))

    counted = [density for density in known.corrections if not density.unknown.smooth]
    blocks = linalg.block_diag(np.empty((0, 0)), *(density.pattern for density in counted))
    rows = np.split(blocks, np.cumsum([len(density.pattern) for density in counted]))
    model = substituted(model, {contact.slot: surface for contact, surface in zip(contacts, surfaces, strict=True)})
    template = Template(model, {one.slot: own for one, own in zip(counted, rows, strict=False)}, known.slots)
    maps = margin.widen(np.concatenate([surfaces, no_corrections]))
    start = Parameters(to_device(maps), to_device(np.zeros(len(maps) + blocks.shape[1])))

    spreads = PRIOR_SPREAD * (widest.upper.max(axis=(1, 2)) - widest.lower.min(axis=(1, 2))) if len(maps) else []
    floating += [False] * len(known.smooth)
    priors = [_prior(known, k, margin, references[k], spreads[k], floating[k]) for k in range(len(maps))]
    terms = [OnMap(term, k, margin) for k, contact in enumerate(contacts) for term in _terms(contact, surfaces[k])]
    multigrids = [_multigrid(prior, terms) for prior in priors]
    scope = _scope(known, template, margin, widest)
    misfit = _misfit(scope, template, data, regional)
    users_data = [UsersData.of(observed, template, start, margin)] if observed else []
    objective = Objective(
        survey=misfit,
        priors=tuple(priors),
        data=(*terms, *users_data),
        data_weight=to_device(1.0),
        limits=jax.tree.map(to_device, limits),
        preconditioner=FlatLayerPreconditioner.of(multigrids, misfit, [survey.stations for survey in data.each]),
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
    layout = Layout(data.each, scope, [parts(survey.regional) for survey in data.each])
    problem = Problem(objective, calibration, start, template, None, counts, layout)

    balance = np.square(_strengths(known, model, data)) / np.array([one.unknown.share for one in known.mapped])
    if users_data:
        known = _with_observed_depths(known, users_data[0], start)
    return Setup(known, data, problem, jax.tree.map(to_device, widest), balance, reliefs)


def _with_observed_depths(known: Constraints, term: UsersData, start: Parameters) -> Constraints:
    bare = Parameters(term.margin.crop(np.asarray(start.maps)), np.asarray(start.scalars))
    contacts = [
        dataclasses.replace(one, observed=observed_depths(term, bare, k, one.cuts, (one.lower, one.upper)))
        for k, one in enumerate(known.contacts)
    ]
    return dataclasses.replace(known, contacts=contacts)


def _sights(known: Constraints, model: Model, data: Surveys) -> list[list[Sight]]:
    """How each trusted survey sees each unknown: the maps in their order, and then the numbers."""
    sought = [*known.mapped, *(one for one in known.corrections if not one.unknown.smooth)]
    depths = [_first_guess(one, 0.0).mean() if isinstance(one, Contact) else 0.0 for one in sought]
    sights = [
        [survey.sight(model, one.slot, one.lower, one.upper, depth) for one, depth in zip(sought, depths, strict=True)]
        for survey in data.trusted
    ]
    for k, slot in enumerate(one.slot for one in sought):
        if any(own[k].strength for own in sights):
            continue
        if not slot.is_surface:
            raise InputError(f"no survey responds to {slot}, so it cannot be found")
        host = model.layers[0 if isinstance(model[slot.name], Body) else model.index(slot.name) - 1]
        if data.is_gravity:
            raise InputError(
                f"{host.name!r} and {slot.name!r} have the same density, so gravity cannot see their contact"
            )
        raise InputError(f"no survey sees {slot}: it needs a contrast with {host.name!r}, or times to it or below it")
    return sights


def _strengths(known: Constraints, model: Model, data: Surveys) -> list[float]:
    """What a unit of each map does to a field that sees them all. Failing that, relative changes count alike."""
    for survey, own in zip(data.trusted, _sights(known, model, data), strict=True):
        strengths = [sight.strength for sight in own[: len(known.mapped)]]
        if isinstance(survey, PotentialSurvey) and all(strengths):
            return strengths
    top, _, thickness = spans(model, model.grid.shape)
    strengths = [1.0] * len(known.contacts)
    for one in known.smooth:
        k = model.index(one.slot.name)
        height = max(float(np.mean(thickness[k] if np.isfinite(thickness[k]).all() else top[k])), 1)
        start = np.mean(as_law(one.start).value[0]) / PROPERTIES[one.slot.part].step
        strengths.append(height / (start if one.slot.part == "velocity" else np.max(one.upper - one.lower)))
    return strengths


def _scope(known: Constraints, template: Template, margin: Margin, limits: Limits) -> Scope:
    wide = dataclasses.replace(jax.tree.map(margin.widen, template.known), grid=margin.grid)
    widest: dict[Slot, Any] = {one.slot: one.extremes() for one in known.corrections if one.slot.part != "velocity"}
    for contact, lower, upper in zip(known.contacts, limits.lower, limits.upper, strict=False):
        if isinstance(wide[contact.slot.name], Body):
            widest[contact.slot] = lower if contact.slot.part == "top" else upper
    surfaces = slice(len(known.contacts))
    return Scope(
        start=wide,
        widest=substituted(wide, widest),
        unknown=template.unknown,
        depth_range=(limits.lower[surfaces].min(), limits.upper[surfaces].max()) if known.contacts else None,
        cuts={contact.slot: contact.cuts for contact in known.contacts},
        margin=margin,
    )


def _misfit(scope: Scope, template: Template, data: Surveys, regional: Regionals) -> SurveyMisfit:
    responses, backgrounds = zip(*(survey.responses(scope) for survey in data.each), strict=True)
    return SurveyMisfit(
        responses=responses,
        template=jax.tree.map(
            lambda leaf: to_device(np.asarray(leaf, float)), dataclasses.replace(template, known=scope.start)
        ),
        observed=to_device(data.observed),
        background=to_device(np.concatenate(backgrounds)),
        noise=to_device(data.noise),
        exchange=to_device(data.exchange),
        regional=regional,
        blocks=data.blocks,
        names=tuple(survey.name for survey in data.each),
    )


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
        terms.append(term_of(surface, unknown.terms, str(contact.slot)))
    if unknown.prior:
        terms.append(UsersPrior(Traced.of_energy(f"the prior of {contact.slot}", unknown.prior, to_device(example))))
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

        def residuals(*arrays: Any, one: Observed = one) -> Any:
            return one.residuals(jax.tree.unflatten(structure, arrays))

        computed.append(Traced.of(PREDICT, residuals, *map(to_device, leaves)).fingerprint)
    return computed


def check_users_functions(terms: Sequence[Any], start: Parameters, slots: Sequence[Slot]) -> None:
    """Refuse a prior, or data, whose energy or gradient is not finite at the start."""
    for term in terms:
        is_prior = isinstance(term, OnMap) and isinstance(term.term, UsersPrior)
        if not is_prior and not isinstance(term, UsersData):
            continue
        name = f"the prior of {slots[term.index]}" if is_prior else PREDICT
        value, gradient = jax.value_and_grad(term)(start)
        if not np.isfinite(value):
            raise InputError(f"{name} is not finite at the start; give a start at which it is")
        if not all(np.isfinite(part).all() for part in gradient):
            raise InputError(
                f"{name} has no finite gradient at the start; if it takes a root of zero, add a small number under it"
            )


def _tells_depth(contact: Contact) -> bool:
    return bool(contact.picks or contact.unknown.terms or contact.unknown.prior)


def _multigrid(prior: Smoothness, terms: list[OnMap]) -> ShiftedMultigrid:
    own = [one.term for one in terms if one.index == prior.index and isinstance(one.term, SurfaceEquations)]
    matrix = sum((equations.relative_matrix(prior.margin) for equations in own), prior.roughness.matrix())
    return ShiftedMultigrid.of(matrix.tocsr(), prior.roughness.lattice())


def _floating(contacts: list[Contact], model: Model, data: Surveys, regional: Regionals) -> list[bool]:
    """The surfaces whose mean depth the surveys cannot tell: it trades against a regional, or against each other.

    Fixed nodes tell it, and so do outcrops. Without a regional, the mean of a survey may tell it for one surface.
    """
    unheld = [contact for contact in contacts if not (contact.fixed.any() or contact.crops_out)]
    unheld.sort(key=lambda contact: (len(contact.picks or ()), contact.start is not None))
    floating = [contact.slot for contact in unheld]
    with_regional = {block.survey for block, fit in zip(data.blocks, regional.fits, strict=True) if fit.freedom > 0}
    levelling = [survey for k, survey in enumerate(data.each) if k not in with_regional | data.distrusted]
    # Surveys that read the same level can place only one surface between them. Fields come last, as they take any.
    distinct = {survey.level: survey for survey in levelling}.values()
    for survey in sorted(distinct, key=lambda survey: isinstance(survey, PotentialSurvey)):
        if placed := survey.levelled(model, floating):
            floating.remove(placed)
    for contact in contacts:
        if contact.slot in floating and contact.picks is None and contact.start is None:
            cause = "a regional field hides" if with_regional else "another unknown surface hides"
            raise InputError(
                f"{cause if data.is_gravity else 'no survey tells'} the mean depth of {contact.slot}; give it picks, "
                "or a start at about that depth"
            )
    return [contact.slot in floating for contact in contacts]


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

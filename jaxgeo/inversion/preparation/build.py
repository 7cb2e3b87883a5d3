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
from jaxgeo.inversion.layout import Layout
from jaxgeo.inversion.objective import Objective
from jaxgeo.inversion.optimizers.calibration import Calibration
from jaxgeo.inversion.optimizers.preconditioner import FlatLayerPreconditioner
from jaxgeo.inversion.preparation.sights import floating_surfaces, map_strengths, sights_of
from jaxgeo.inversion.preparation.surveys import Surveys
from jaxgeo.inversion.problem import Problem
from jaxgeo.inversion.regionals.kinds import parts
from jaxgeo.inversion.unknowns.constraints import Constraints, completed
from jaxgeo.inversion.unknowns.contact import Contact
from jaxgeo.inversion.unknowns.limits import Limits
from jaxgeo.inversion.unknowns.observed_depths import observed_depths
from jaxgeo.inversion.unknowns.ranges import deepest_known, finite_limits, first_guess
from jaxgeo.model.layers import Body, Model, Slot
from jaxgeo.model.parameters import Parameters, Template, substituted
from jaxgeo.solvers.shifted import ShiftedMultigrid
from jaxgeo.surveys.potential import PotentialSurvey
from jaxgeo.surveys.survey import Scope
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
    model = completed(known.model)
    contacts = known.contacts
    # Surveys that are set aside count here too, so that the range of depths, and with it the programs, stay the same.
    sights = sights_of(known, model, dataclasses.replace(data, weights=(1.0,) * len(data.each)))
    floating = floating_surfaces(contacts, model, data, regional) + [False] * len(known.smooth)
    reliefs = np.array([max(own[k].relief for own in sights) for k in range(len(contacts))])

    guesses = np.reshape([*map(first_guess, contacts, reliefs)], known.limits.lower.shape)
    surfaces = known.limits.project(guesses)
    deepest = [deepest_known(contact, surface) for contact, surface in zip(contacts, surfaces, strict=True)]
    margin = _margin(model, freed, data, deepest)
    limits = jax.tree.map(margin.widen, finite_limits(known, deepest, reliefs))
    widest = jax.tree.map(margin.widen, finite_limits(freed, deepest, reliefs))

    model = substituted(model, {contact.slot: surface for contact, surface in zip(contacts, surfaces, strict=True)})
    template = Template(model, _patterns(known), known.slots)
    informed = [floating[k] and (bool(observed) or _tells_depth(contact)) for k, contact in enumerate(contacts)]
    calibration = _calibration(known, informed)
    no_corrections = np.zeros((len(known.smooth), *model.grid.shape))
    maps = margin.widen(np.concatenate([surfaces, no_corrections]))
    start = Parameters(to_device(maps), to_device(np.zeros(calibration.lower.size)))

    references = np.concatenate([guesses, no_corrections])
    spreads = PRIOR_SPREAD * (widest.upper.max(axis=(1, 2)) - widest.lower.min(axis=(1, 2))) if len(maps) else []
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

    counts = tuple(len(contact.picks or ()) for contact in contacts)
    layout = Layout(data.each, scope, [parts(survey.regional) for survey in data.each])
    problem = Problem(objective, calibration, start, template, None, counts, layout)
    balance = np.square(map_strengths(known, model, data)) / np.array([one.unknown.share for one in known.mapped])
    if users_data:
        known = _with_observed_depths(known, users_data[0], start)
    return Setup(known, data, problem, jax.tree.map(to_device, widest), balance, reliefs)


def _margin(model: Model, freed: Constraints, data: Surveys, deepest: list[float]) -> Margin:
    """There is one only if a surface may move at the border, and a potential field would feel it continue."""
    movable = freed.limits.lower < freed.limits.upper
    reaches_border = model.outside == "extend" and (movable[:, [0, -1]].any() or movable[:, :, [0, -1]].any())
    heights = [survey.stations.elevation.mean() for survey in data.each if isinstance(survey, PotentialSurvey)]
    return Margin.for_depth(model.grid, max(deepest) + max(heights) if reaches_border and heights else 0)


def _patterns(known: Constraints) -> dict[Slot, Host]:
    """For each property that numbers correct, how the corrections of all such properties change it."""
    blocks = linalg.block_diag(np.empty((0, 0)), *(one.pattern for one in known.numbers))
    rows = np.split(blocks, np.cumsum([len(one.pattern) for one in known.numbers]))
    return {one.slot: own for one, own in zip(known.numbers, rows, strict=False)}


def _calibration(known: Constraints, informed: list[bool]) -> Calibration:
    """The scalars are a mean for each map, and then the corrections. `informed` marks the means that data decide."""
    unbounded = np.full(len(known.mapped), np.inf)
    lower = np.concatenate([-unbounded, *(one.lower for one in known.numbers)])
    upper = np.concatenate([unbounded, *(one.upper for one in known.numbers)])
    chosen = *np.flatnonzero(informed).tolist(), *range(unbounded.size, lower.size)
    return Calibration(to_device(lower), to_device(upper), chosen)


def _with_observed_depths(known: Constraints, term: UsersData, start: Parameters) -> Constraints:
    bare = Parameters(term.margin.crop(np.asarray(start.maps)), np.asarray(start.scalars))
    contacts = [
        dataclasses.replace(one, observed=observed_depths(term, bare, k, one.cuts, (one.lower, one.upper)))
        for k, one in enumerate(known.contacts)
    ]
    return dataclasses.replace(known, contacts=contacts)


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
    unknown = contact.unknown
    terms: list[Any] = []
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

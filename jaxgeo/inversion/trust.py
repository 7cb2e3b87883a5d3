"""Letting the picks decide how far to trust the gravity.

A joint fit assumes that the model explains all of the gravity, up to the regional and the noise. Real surveys seldom
obey that, and thousands of stations then outvote the wells. So where there are enough picks to judge:

1. The gravity alone is inverted for apparent surfaces, and the picks choose a gain for each of their bands.
2. The joint fit is tried. It is kept if it misses the picks by about as much as it expects to, and the gains do not
   predict hidden picks clearly better; or if it misses them by more, but itself predicts them clearly better.
3. Otherwise the result is the picks, gridded with the scaled bands as their guide. The gravity that this leaves
   unexplained never acts on the surface again: the feedback is cut, as in Plummer (2015).

A user's observed values count as picks wherever they tell a depth; see `unknowns.observed_depths`.
Surveys of every other kind are treated alike, and several give one apparent surface between them; see `selection`.
"""

import dataclasses
from dataclasses import dataclass

import jax
import numpy as np
from scipy import special

from jaxgeo._arrays import Array, Host, rms, to_device
from jaxgeo._threads import together
from jaxgeo.errors import InputError, announce
from jaxgeo.geometry.scattered import spreading
from jaxgeo.inversion.descent import Descent, Outcome, Settings
from jaxgeo.inversion.objective import Objective
from jaxgeo.inversion.optimizers.gauss_newton import Status, first_state, newton_step, take_step
from jaxgeo.inversion.optimizers.line_search import evaluate
from jaxgeo.inversion.preparation.build import Setup, check_users_functions
from jaxgeo.inversion.problem import Problem
from jaxgeo.inversion.regionals.kinds import SmoothRegional, parts
from jaxgeo.inversion.scores.blind import BlindScore, blind_score
from jaxgeo.inversion.scores.chi_square import chi_square
from jaxgeo.inversion.scores.predictions import Prediction, joint_predictions, transferred_prediction
from jaxgeo.inversion.transfer.evidence import FEWEST_PICKS, Evidence
from jaxgeo.inversion.transfer.gridding import Transfer, transfer_for
from jaxgeo.inversion.transfer.likelihood import Regression
from jaxgeo.inversion.unknowns.contact import Contact
from jaxgeo.inversion.weights.mean_depth import slab_relief, with_mean_depths
from jaxgeo.inversion.weights.tuning import Tuner
from jaxgeo.model.parameters import Parameters

TRUSTS = ("auto", "gravity", "picks")

# Limits on χ² per pick, which is the square of how many times worse than expected the joint fit misses them.
AGREES = 3.0  # below this, the gains must predict significantly better to be preferred
DISAGREES = 9.0  # above this, the joint fit must predict significantly better to be kept
HOPELESS = 100.0  # above this it is not worth finishing
FIRST_LOOK = 2  # the first iteration of the joint fit after which that is asked, if it is near its minimum
ROUGH_LOOK = 0.15  # the tolerance of the solves that answer it, since only a vast χ² matters then
SIGNIFICANT = 2.0  # standard errors
UNLIKELY = 0.01  # a χ² less probable than this widens the realizations, and a ratio of errors is significant
RUINED = 4.0  # the joint fit is given up if it stays this many times worse than the noise and the apparent fit
APPARENT_SPREAD = 3.0  # the deviation of an apparent surface at a node, in the relief that slab and picks suggest
GRIDDING_ITERATIONS = 60  # allowed for the final maps, however few the fits of gravity may take
FIXED_GROUND_MISFIT = 1.5  # times the noise, or the apparent surface's residual, that fixed ground may leave


@dataclass(frozen=True, eq=False)
class Solution:
    """One stage of an inversion, solved. Dictionaries are by the index of the surface."""

    setup: Setup
    problem: Problem  # it starts at this solution
    outcome: Outcome  # of fitting the gravity: jointly, or for the apparent surfaces
    maps: Host  # the result, on the user's grid
    status: Status
    scores: dict[int, BlindScore]
    regressions: dict[int, tuple[Evidence, Regression]]
    widening: float = 1.0  # of a joint fit's realizations

    @property
    def apparent(self) -> Array:
        """On the user's grid. Where the picks decided, these are the surfaces that the gravity alone gave."""
        return self.problem.objective.margin.crop(self.problem.start.maps)

    @property
    def minimum(self) -> Parameters:
        """That of the `energy`. The maps of a joint fit include the margin."""
        transfer = self.problem.transfer
        return self.problem.start._replace(maps=transfer.start) if transfer else self.problem.start

    def energy(self) -> Objective:
        """That of the result's maps: the joint objective, or the gridding that the apparent surfaces guide."""
        transfer = self.problem.transfer
        return transfer.objective(self.apparent) if transfer else self.problem.objective


def solve(setup: Setup, settings: Settings, trust: str) -> Solution:
    """`trust` is one of `TRUSTS`."""
    objective = setup.problem.objective
    references = [objective.margin.crop(np.asarray(prior.reference)) for prior in objective.priors]
    candidates = enumerate(map(Evidence.of, setup.known.contacts, references))
    judges = {k: evidence for k, evidence in candidates if evidence}
    if trust == "picks" and not judges:
        raise InputError(f"trust = 'picks' needs a surface with at least {FEWEST_PICKS} picks or fixed nodes at depth")
    relief = slab_relief(setup)
    setup = with_mean_depths(setup, relief)
    if trust == "gravity" or not judges:
        return _joint_alone(setup, settings, judges, relief)

    measured = "gravity" if setup.data.is_gravity else "surveys"
    announce(f"Fitting the {measured} alone")
    tuner = Tuner(setup, apparent=True)
    first = _first(setup, tuner, _apparent_objective(setup, relief))
    apparent = Descent(setup, settings, first, tuner).run(lambda *_: bool(tuner.state["settled"]))
    learnt = {}
    if trust == "auto":
        learnt = _regressions(judges, apparent, {})
        announce(f"Fitting the {measured} and the picks together")
        if joint := _joint_if_agreed(setup, settings, apparent, learnt):
            return joint
        announce("The picks disagree with that fit, so they will decide how much of each wavelength to keep")
    if apparent.status == Status.STALLED:  # it was paused once its smoothing had settled
        apparent = Descent(setup, settings, apparent, tuner).run()
    apparent = Descent(setup, settings, apparent.with_long_waves(), reviewer=tuner).run()
    return _transferred(setup, settings, apparent, _regressions(judges, apparent, learnt))


def as_joint(setup: Setup, outcome: Outcome) -> Solution:
    """The solution of a joint fit, not yet scored."""
    problem = dataclasses.replace(
        setup.problem, objective=outcome.objective, calibration=outcome.calibration, start=outcome.point.parameters
    )
    maps = np.asarray(problem.tied(outcome.objective.margin.crop(outcome.point.parameters.maps)))
    return Solution(setup, problem, outcome, maps, outcome.status, {}, {})


def _first(setup: Setup, tuner: Tuner, objective: Objective) -> Outcome:
    problem = setup.problem
    inflation = np.ones(setup.data.observed.size)
    first = Outcome.at(tuner.first(objective, problem.start), problem.calibration, problem.start, inflation)
    if not np.isfinite(first.readback.value) or not np.isfinite(first.point.gradient).all():
        check_users_functions(first.objective.data, first.point.parameters, setup.known.slots)
    return first


def _apparent_objective(setup: Setup, relief: Host) -> Objective:
    """The data do not shape these surfaces. They only choose mean depths and densities, by least squares.

    Nothing else holds the shapes that the regional hides, such as a tilt. To fit other sources, the surface would
    rise to the ground on one side and sink without end on the other. So it is damped toward its reference.
    """
    objective = setup.problem.objective
    dampings = [prior.damping for prior in objective.priors]
    for k, contact in enumerate(setup.known.contacts):
        if relief[k].any():
            expected = rms(relief[k]) + (contact.measured.value.std() if contact.measured else 0.0)
            dampings[k] = to_device(np.maximum(dampings[k], (APPARENT_SPREAD * expected) ** -2))
    objective = objective.with_priors(damping=dampings)
    for k, contact in enumerate(setup.known.contacts):
        if measured := contact.measured:
            objective = _loosened(objective, k, contact, np.full(len(measured), measured.value.var()))
    return dataclasses.replace(objective, data_weight=to_device(0.0), limits=setup.freed)


def _regressions(
    judges: dict[int, Evidence], apparent: Outcome, guesses: dict[int, tuple[Evidence, Regression]]
) -> dict[int, tuple[Evidence, Regression]]:
    surfaces = _surfaces(apparent)
    return {k: (one, one.regression(surfaces[k], guesses[k][1] if guesses else None)) for k, one in judges.items()}


def _joint_alone(setup: Setup, settings: Settings, judges: dict[int, Evidence], relief: Host) -> Solution:
    """With no apparent surface, the slab's relief stands in for it when the picks' scatter and sign are judged."""
    learnt = {k: (one, one.regression(one.reference + relief[k])) for k, one in judges.items()}
    tuner = Tuner(setup, apparent=False)
    first = _first(setup, tuner, _with_scatter(setup.problem.objective, learnt))
    tuned = Descent(setup, settings, first, tuner).run().with_long_waves()
    picked = _with_enough_picks(learnt)
    surprise = chi_square(tuned, setup.known.contacts) if _depth_count(setup) else 0.0
    return _finished(setup, settings, tuned, tuner, learnt, joint_predictions(tuned, picked), surprise)


def _joint_if_agreed(
    setup: Setup, settings: Settings, apparent: Outcome, learnt: dict[int, tuple[Evidence, Regression]]
) -> Solution | None:
    own = setup.problem.objective
    objective = dataclasses.replace(
        apparent.objective, data=_with_scatter(own, learnt).data, data_weight=to_device(1.0), limits=own.limits
    )
    objective = objective.with_priors(damping=[prior.damping for prior in own.priors])
    objective = objective.with_smoothings([prior.smoothing for prior in objective.priors])
    picks = max(_depth_count(setup), 1)
    picked = _with_enough_picks(learnt)
    contacts = setup.known.contacts

    noise = apparent.noise / apparent.inflation * setup.data.exchange
    bearable = max(rms(apparent.readback.residual), rms(noise))

    def is_hopeless(outcome: Outcome, iterations: int) -> bool:
        if iterations >= FIRST_LOOK and all(step.misfit > RUINED * bearable for step in settings.history[-FIRST_LOOK:]):
            return True
        is_due = iterations >= FIRST_LOOK and outcome.is_near_minimum
        return bool(picked and is_due) and chi_square(outcome, contacts, ROUGH_LOOK) > HOPELESS * picks

    first = Outcome.at(objective, setup.problem.calibration, apparent.point.parameters, apparent.inflation)
    tuner = Tuner(setup, apparent=False)
    tuned = Descent(setup, settings, first, tuner).run(is_hopeless)
    if tuned.status == Status.STALLED:
        return None
    has_fixed_ground = any(evidence.contact.held.any() for evidence, _ in learnt.values())
    is_misfit = rms(tuned.readback.residual) > FIXED_GROUND_MISFIT * bearable
    if has_fixed_ground and is_misfit and not _has_smooth_regionals(setup):
        return None
    tuned = tuned.with_long_waves()
    surprise = chi_square(tuned, contacts) if picked else 0.0
    if surprise > HOPELESS * picks:
        return None
    predicted = joint_predictions(tuned, picked)
    for k, prediction in predicted.items():
        evidence, found = learnt[k]
        misses = prediction.misses
        rival = transferred_prediction(evidence, _surfaces(apparent)[k], found)
        if not _is_preferred(misses, rival.misses[: misses.size], surprise / picks):
            return None
    return _finished(setup, settings, tuned, tuner, learnt, predicted, surprise)


def _has_smooth_regionals(setup: Setup) -> bool:
    """Such a regional already learns the other sources over fixed ground, and what it leaves is counted as noise."""
    regionals = (parts(survey.regional) for survey in setup.data.each)
    return all(any(isinstance(part, SmoothRegional) for part in own) for own in regionals)


def _is_preferred(misses: Host, rival_misses: Host, surprise: float) -> bool:
    """The greater the joint fit's χ² per pick, the better it must predict hidden picks to be kept."""
    if surprise > DISAGREES:
        return _is_worse(rival_misses, misses, needs_significance=True)
    return not _is_worse(misses, rival_misses, needs_significance=surprise < AGREES)


def _is_worse(misses: Host, rival_misses: Host, needs_significance: bool) -> bool:
    """Two tests, since one very large miss hides itself from the paired one by inflating its standard error."""
    excess = misses**2 - rival_misses**2
    if not needs_significance:
        return bool(excess.mean() > 0)
    is_worse_in_pairs = excess.mean() > SIGNIFICANT * excess.std() / np.sqrt(excess.size)
    variance_ratio = special.fdtri(misses.size, misses.size, 1 - UNLIKELY)
    return bool(is_worse_in_pairs or np.sum(misses**2) > variance_ratio * np.sum(rival_misses**2))


def _finished(
    setup: Setup,
    settings: Settings,
    tuned: Outcome,
    tuner: Tuner,
    learnt: dict[int, tuple[Evidence, Regression]],
    predicted: dict[int, Prediction],
    surprise: float,
) -> Solution:
    """The joint fit, converged and scored. `surprise` is the picks' χ²."""

    def converged() -> Outcome:
        if tuned.status == Status.ITERATION_LIMIT:
            return tuned
        return Descent(setup, settings, tuned, reviewer=tuner).run()

    def scored() -> dict[int, BlindScore]:
        return {k: blind_score(*learnt[k], one, _anomaly(setup)) for k, one in predicted.items()}

    outcome, scores = together(converged, scored)
    widening = max(surprise / special.chdtri(max(_depth_count(setup), 1), UNLIKELY), 1) ** 0.5
    return dataclasses.replace(as_joint(setup, outcome), scores=scores, regressions=learnt, widening=widening)


def _transferred(
    setup: Setup, settings: Settings, apparent: Outcome, learnt: dict[int, tuple[Evidence, Regression]]
) -> Solution:
    surfaces = _surfaces(apparent)

    def scored() -> dict[int, BlindScore]:
        scores = {}
        for k, (evidence, found) in learnt.items():
            prediction = transferred_prediction(evidence, surfaces[k], found)
            scores[k] = blind_score(evidence, found, prediction, _anomaly(setup))
        return scores

    gridded, scores = together(lambda: _gridded(setup, settings, apparent, learnt), scored)
    transfer, status = gridded
    problem = dataclasses.replace(
        setup.problem,
        objective=apparent.objective,
        calibration=apparent.calibration,
        start=apparent.point.parameters,
        transfer=transfer,
    )
    maps = np.asarray(problem.tied(transfer.start))
    return Solution(setup, problem, apparent, maps, max(apparent.status, status), scores, learnt)


def _gridded(
    setup: Setup, settings: Settings, apparent: Outcome, learnt: dict[int, tuple[Evidence, Regression]]
) -> tuple[Transfer, Status]:
    """The transfer, whose start is the final maps."""
    joint = _with_scatter(setup.problem.objective, learnt)
    transfer = transfer_for(setup.known, joint, (apparent.objective, apparent.point.parameters), learnt)
    gridding = transfer.objective(to_device(_surfaces(apparent)))
    held = dataclasses.replace(apparent.calibration, chosen=())
    start = apparent.point.parameters._replace(maps=to_device([prior.reference for prior in gridding.priors]))
    point = evaluate(gridding, start)
    state = first_state(held, start)
    for _ in range(max(settings.most, GRIDDING_ITERATIONS)):
        point, state = take_step(gridding, held, point, *newton_step(gridding, held, point, state))
        if state.status != Status.ITERATION_LIMIT:
            break
    return dataclasses.replace(transfer, start=point.parameters.maps), Status(int(state.status))


def _with_scatter(objective: Objective, learnt: dict[int, tuple[Evidence, Regression]]) -> Objective:
    """With the estimated scatter added to the deviations of the crowded picks."""
    for k, (evidence, found) in learnt.items():
        objective = _loosened(objective, k, evidence.contact, evidence.contact.scattered * found.scatter**2)
    return objective


def _loosened(objective: Objective, k: int, contact: Contact, variances: Host) -> Objective:
    """With these variances added to the stated ones of a surface's measured depths."""
    of_picks, of_observed = np.split(variances, [len(contact.picks or ())])
    if picks := contact.picks:
        objective = objective.with_wells({k: objective.wells[k].changed(variances=picks.std**2 + of_picks)})
    if observed := contact.observed:
        stated = observed.picks.std
        objective = objective.with_observed(observed.rows, stated / np.sqrt(stated**2 + of_observed))
    return objective


def _depth_count(setup: Setup) -> int:
    return sum(len(contact.measured or ()) for contact in setup.known.contacts)


def _with_enough_picks(learnt: dict[int, tuple[Evidence, Regression]]) -> dict[int, Evidence]:
    return {k: evidence for k, (evidence, _) in learnt.items() if len(evidence.contact.measured or ()) >= FEWEST_PICKS}


def _surfaces(outcome: Outcome) -> Host:
    return outcome.objective.margin.crop(jax.device_get(outcome.point.parameters.maps))


def _anomaly(setup: Setup) -> Host:
    """A map of the first trusted survey's last component, which is the vertical one of gradients."""
    survey = setup.data.trusted[0]
    return spreading(setup.known.model.grid, survey.stations.x, survey.stations.y)(survey.observed[-1])

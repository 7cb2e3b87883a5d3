"""The known depths of a surface, as each method predicts them while they are hidden in blocks or in lines."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxgeo._arrays import Host, rms, to_device
from jaxgeo._floats import TINY
from jaxgeo.inversion.descent import Outcome
from jaxgeo.inversion.objective import Objective
from jaxgeo.inversion.optimizers.gauss_newton import newton_step, unrestrained
from jaxgeo.inversion.optimizers.line_search import reevaluate
from jaxgeo.inversion.transfer.evidence import Evidence
from jaxgeo.inversion.transfer.likelihood import Regression
from jaxgeo.inversion.unknowns.contact import Contact

# The weight of hidden lines against blocks. Random scenes gave 0.55, and more errs on the safe side.
TOWARD_LINES = 2 / 3


class Prediction(NamedTuple):
    """The first of a surface's known depths, or all of them, as one method predicts them while they are hidden."""

    known: Host
    in_blocks: Host
    in_lines: Host | None  # if they lie on parallel lines

    @property
    def between_lines(self) -> float:
        """The factor, from 1 up, by which the misses in blocks understate the error between parallel lines.

        A hidden block is predicted along its own line, which is too easy if the structure runs that way. A hidden line
        lies further from the rest than any node does, which is too hard. So their errors are averaged geometrically.
        """
        if self.in_lines is None:
            return 1.0
        ratio = rms(self.in_lines - self.known) / (rms(self.in_blocks - self.known) + TINY)
        return max(ratio, 1.0) ** TOWARD_LINES

    @property
    def misses(self) -> Host:
        """In metres, as they would be at a new well."""
        return self.between_lines * (self.in_blocks - self.known)


def transferred_prediction(evidence: Evidence, apparent: Host | None, found: Regression) -> Prediction:
    """From the other picks, guided by the bands of the apparent surface if there is one."""
    return _hidden_both_ways(evidence, lambda one: _within_limits(one, one.blind(apparent, found)))


def regressed_prediction(evidence: Evidence, gravity: Host) -> Prediction:
    """From a straight line through the other depths and the `gravity` at them. If that is all 0, it is their mean."""
    return _hidden_both_ways(evidence, lambda one: _regressed(one, gravity))


def _hidden_both_ways(evidence: Evidence, predict: Callable[[Evidence], Host]) -> Prediction:
    in_lines = predict(evidence.by_lines) if evidence.by_lines else None
    return Prediction(evidence.picks.value, predict(evidence), in_lines)


def _regressed(evidence: Evidence, gravity: Host) -> Host:
    depths = evidence.picks.value
    predicted = np.empty(depths.size)
    for hidden in evidence.folds.hidden():
        mean = depths[~hidden].mean()
        centred = gravity - gravity[~hidden].mean()
        slope = np.linalg.lstsq(centred[~hidden, None], depths[~hidden] - mean)[0]
        predicted[hidden] = mean + slope * centred[hidden]
    return predicted


def _within_limits(evidence: Evidence, depths: Host) -> Host:
    """Depths at the picks, kept within the limits there. Fixed nodes do not count, since they are being predicted."""
    contact = evidence.contact
    lower = evidence.around_picks(np.where(contact.held, -np.inf, contact.lower)).min(axis=1)
    upper = evidence.around_picks(np.where(contact.held, np.inf, contact.upper)).max(axis=1)
    return np.clip(depths, lower, upper)


def joint_predictions(outcome: Outcome, judges: dict[int, Evidence]) -> dict[int, Prediction]:
    """Those of a joint fit, for each of these surfaces."""
    in_blocks = _refitted(outcome, judges)
    in_lines = {}
    if any(evidence.by_lines for evidence in judges.values()):
        in_lines = _refitted(outcome, {k: evidence.by_lines or evidence for k, evidence in judges.items()})
    return {
        k: Prediction(judges[k].picks.value[: depths.size], depths, in_lines[k] if judges[k].by_lines else None)
        for k, depths in in_blocks.items()
    }


def _refitted(outcome: Outcome, judges: dict[int, Evidence]) -> dict[int, Host]:
    """The depth at each pick after one Gauss-Newton step from a joint fit, with that pick's fold taken out."""
    objective = _without_tied_starts(outcome.objective, judges)
    labels = {k: evidence.measured_folds for k, evidence in judges.items()}
    predicted = {k: np.empty(own.size) for k, own in labels.items()}
    for fold in np.unique(np.concatenate([[], *labels.values()])):
        without = without_fold(objective, judges, fold)
        point = reevaluate(without, outcome.point)
        step = newton_step(without, outcome.calibration, point, unrestrained(outcome.state))[0]
        maps = objective.margin.crop(objective.limits.project(outcome.parameters.maps + np.asarray(step.change.maps)))
        for k, own in labels.items():
            predicted[k][own == fold] = judges[k].at_picks(maps[k])[: own.size][own == fold]
    return predicted


def without_fold(objective: Objective, judges: dict[int, Evidence], fold: int) -> Objective:
    """With the measured depths of this fold hidden, on each of these surfaces."""
    for k, evidence in judges.items():
        objective = _hiding(objective, k, evidence.contact, evidence.measured_folds == fold)
    return objective


def _hiding(objective: Objective, k: int, contact: Contact, hidden: Host) -> Objective:
    """Without these of a surface's measured depths."""
    of_picks, of_observed = np.split(hidden, [len(contact.picks or ())])
    if contact.picks:
        wells = objective.wells[k]
        firmest = np.asarray(wells.firmest)[: of_picks.size] * ~of_picks
        objective = objective.with_wells({k: wells.changed(firmest=firmest)})
    return objective.with_observed(contact.observed.rows[of_observed], 0.0) if contact.observed else objective


def _without_tied_starts(objective: Objective, judges: dict[int, Evidence]) -> Objective:
    """A start that was made from the picks would give the hidden ones away."""
    references = [prior.reference for prior in objective.priors]
    for k, evidence in judges.items():
        if evidence.has_tied_start:
            references[k] = to_device(objective.margin.widen(evidence.reference))
    return objective.with_priors(reference=references)

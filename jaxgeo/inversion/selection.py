"""Letting the picks decide which of several surveys to trust.

A survey that holds much that the model cannot explain spoils the others, since a smooth error looks like signal however
its noise is estimated. So if the picks reject the joint fit of all surveys, each survey is set aside in turn and the
whole inversion is repeated. The one whose absence most improves the prediction of hidden picks stays out, if that
improvement is more than chance. This goes on until none does, or until the picks accept the rest.
"""

from collections.abc import Callable

import numpy as np

from jaxgeo._arrays import Host
from jaxgeo.errors import LOG, InputError, recording
from jaxgeo.inversion.data import Surveys
from jaxgeo.inversion.stage import Stage
from jaxgeo.inversion.trust import Solution

SIGNIFICANT = 1.0  # standard errors by which the squared blind misses must fall for a survey to be set aside


def with_trusted_surveys(data: Surveys, solve: Callable[[Surveys], Stage]) -> Stage:
    """The stage solved with as many of the surveys as help to predict hidden picks."""
    best = solve(data)
    while best.solution.problem.transfer and len(data.trusted) > 1:
        better = {}
        for k, survey in enumerate(data.each):
            if k in data.distrusted:
                continue
            LOG.info("Trying without the survey %r", survey.name)
            try:
                with recording(quiet=True):
                    trial = solve(data.without(k))
            except InputError:  # it is the only one that sees some unknown
                continue
            gain = _gain(best.solution, trial.solution)
            if gain.mean() > SIGNIFICANT * gain.std() / np.sqrt(gain.size):
                better[gain.mean()] = trial
        if not better:
            break
        best = better[max(better)]
        data = best.solution.setup.data
    return best


def _gain(before: Solution, after: Solution) -> Host:
    """The fall of the squared miss at each hidden pick. A joint fit scores the first of those that the gains score."""
    falls = [np.zeros(0 if after.scores else 1)]
    for k, score in after.scores.items():
        size = score.predicted.size
        known = score.picks.value
        falls.append((before.scores[k].predicted[:size] - known) ** 2 - (score.predicted - known) ** 2)
    return np.concatenate(falls)

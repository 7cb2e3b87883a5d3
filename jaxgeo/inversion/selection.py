"""Letting the picks decide how far to trust each of several surveys.

A survey that holds much that the model cannot explain spoils the others, since a smooth error looks like signal however
its noise is estimated. So each survey has a weight from 0 to 1, by which its noise is divided. All start at 1, and stay
there if the picks accept the joint fit. Otherwise:

1. The inversion is repeated without each survey in turn. The suspect is the one whose absence most improves the
   prediction of hidden picks. If none does, it is the one that the result fits worst, in units of its noise.
2. It is repeated with a few weights for the suspect. The greatest makes its noise as large as that misfit.
3. Trials count if they predict hidden picks better by more than chance: than the present result, and than that without
   the suspect if it counts. Of those within chance of the best, the greatest weight is taken: the one-standard-error
   rule of Breiman and others (1984). A joint fit that the picks accept comes before one that they reject.

This goes on until no trial counts, or the picks accept the joint fit, or only one survey has all of its weight.
"""

from collections.abc import Callable

import numpy as np

from jaxgeo._arrays import Host, rms
from jaxgeo.errors import InputError, announce, recording
from jaxgeo.inversion.preparation.surveys import Surveys
from jaxgeo.inversion.results.surveys import model_fields, remainder
from jaxgeo.inversion.stage import Stage

SIGNIFICANT = 1.0  # standard errors by which the squared blind misses must fall for one trial to beat another
# Of the greatest weight that is tried. An error that n stations share counts as √n times as much noise.
SHARES = 1.0, 1 / 4, 1 / 16
NO_SAY = 0.1  # of the blind error: a survey that moves the maps by less might as well be set aside

Solve = Callable[[Surveys], Stage]


def with_trusted_surveys(data: Surveys, solve: Solve) -> Stage:
    """The stage solved with each survey at the weight that hidden picks support."""
    best = solve(data)
    while best.solution.problem.transfer and best.solution.setup.data.weights.count(1) > 1:
        trials = {weight: trial for weight, trial in _trials(best, solve).items() if _beats(trial, best)}
        if not trials:
            break
        best = _chosen(trials)
    return best


def _trials(stage: Stage, solve: Solve) -> dict[float, Stage]:
    """The stage solved again, by the weight of the suspect."""
    data = stage.solution.setup.data
    outcome = stage.solution.outcome
    noise = outcome.noise / outcome.inflation

    def trial(k: int, weight: float) -> Stage:
        announce(f"Trying the survey {data.each[k].name!r} with a weight of {weight:.2g}")
        with recording(quiet=True):
            return solve(data.weighted(k, weight, noise))

    misfits = _misfits(stage)
    without = {}
    for k in misfits:
        try:
            without[k] = trial(k, 0.0)
        except InputError:  # it is the only one that sees some unknown
            continue
    gains = {k: _gain(one, stage).mean() for k, one in without.items() if _beats(one, stage)}
    suspicions = gains or misfits
    suspect = max(suspicions, key=suspicions.__getitem__)
    greatest = 0.5 ** max(round(np.log2(max(misfits[suspect], 1))), 1)  # a power of 2, so that rounding cannot move it
    trials = {greatest * share: trial(suspect, greatest * share) for share in SHARES}
    return trials | ({0.0: without[suspect]} if suspect in without else {})


def _misfits(stage: Stage) -> dict[int, float]:
    """For each survey that has all of its weight, the RMS of what the result leaves of it, over its noise."""
    solution = stage.solution
    survey = solution.outcome.objective.survey
    unexplained = survey.without_means(model_fields(solution)[1])
    whitened = (unexplained + remainder(solution)) / solution.outcome.noise
    return {k: rms(whitened[survey.rows(k)]) for k, weight in enumerate(solution.setup.data.weights) if weight == 1}


def _chosen(trials: dict[float, Stage]) -> Stage:
    """The one-standard-error rule."""
    if 0 in trials:
        trials = {weight: trial for weight, trial in trials.items() if not weight or _beats(trial, trials[0])}
    first = next(iter(trials.values()))
    best = max(trials.values(), key=lambda trial: _gain(trial, first).mean())
    adequate = [weight for weight, trial in trials.items() if not _beats(best, trial)]
    chosen = trials[max(adequate, key=lambda weight: (not trials[weight].solution.problem.transfer, weight))]
    return trials[0] if 0 in trials and _is_alike(chosen, trials[0]) else chosen


def _is_alike(one: Stage, other: Stage) -> bool:
    moves = one.solution.maps - other.solution.maps
    return all(rms(moves[k]) < NO_SAY * score.error for k, score in one.solution.scores.items())


def _beats(one: Stage, other: Stage) -> bool:
    gain = _gain(one, other)
    return bool(gain.mean() > SIGNIFICANT * gain.std() / np.sqrt(gain.size))


def _gain(one: Stage, other: Stage) -> Host:
    """How much less the squared miss of `one` is at each hidden depth that both score. Picks come first in each."""
    falls = []
    for k in sorted(one.solution.scores.keys() & other.solution.scores.keys()):
        scores = one.solution.scores[k], other.solution.scores[k]
        size = min(score.predicted.size for score in scores)
        own, others = (score.misses[:size] ** 2 for score in scores)
        falls.append(others - own)
    return np.concatenate(falls) if falls else np.zeros(1)

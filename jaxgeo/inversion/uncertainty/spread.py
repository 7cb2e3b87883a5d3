"""How much detail the realizations of a joint fit need, as judged by the hidden picks.

The smoothing is chosen to predict the gravity. The prior then takes the surface to be just as rough at the short
wavelengths that gravity cannot see, and a real surface may be smoother or rougher there. Let a read the depth at a
pick, and let H be the Hessian with that pick's fold hidden. With u = H⁻¹a, the miss at the pick has the variance

    c² uᵀRu + (aᵀu − uᵀRu) + that of the scalars + the pick's own,

where R is the Hessian of the roughness and the prior has c = 1. The first part is the unseen detail, and the second is
mostly noise. The factor c is the most probable one for the misses that the blind score found.
"""

import numpy as np
from scipy import special

from jaxgeo._arrays import Host, to_device
from jaxgeo._programs import cached_jit
from jaxgeo.errors import remark
from jaxgeo.geometry.sampling import sampling
from jaxgeo.inversion.objective import Objective
from jaxgeo.inversion.optimizers.calibration import scalar_modes
from jaxgeo.inversion.optimizers.line_search import Point
from jaxgeo.inversion.optimizers.linear import respond_to_each, unloaded
from jaxgeo.inversion.scores.predictions import without_fold
from jaxgeo.inversion.transfer.evidence import Evidence
from jaxgeo.inversion.trust import Solution
from jaxgeo.inversion.unknowns.contact import ON_LIMIT
from jaxgeo.solvers.sparse import rows_matrix
from jaxgeo.terms.smoothness import Smoothness

MOST_PICKS = 48  # that are asked, since each costs a solve
DOUBT = 0.5  # the deviation of log c before any pick is asked; about that between the kinds of experiments/bands.py
TAILS = 4  # degrees of freedom of the misses' distribution: a few places, such as the border, are far worse than most
P90 = 0.9
FACTORS = np.geomspace(1 / 4, 4, 1001)  # the values of c that are tried


def detail_factors(solution: Solution) -> Host:
    """The factor c of each map. It is 1 where no picks scored the map.

    Where the picks decided, the prior was learnt from them, and falls short only between parallel lines.
    """
    factors = np.ones(len(solution.maps))
    for k, score in solution.scores.items():
        if solution.problem.transfer:
            factors[k] = score.between_lines
            continue
        misses, of_detail, of_rest = hidden_misses(solution, k)
        factors[k] = most_probable_factor(misses / solution.widening, of_detail, of_rest)
        slot = solution.setup.known.contacts[k].slot
        remark(f"the hidden picks scale the unseen detail of {slot} by {factors[k]:.2f} in the realizations")
    return factors


def most_probable_factor(misses: Host, of_detail: Host, of_rest: Host) -> float:
    """For independent misses that follow Student's t, with the P90 of a Gaussian of c² `of_detail` + `of_rest`."""
    same_band = special.ndtri(P90) / special.stdtrit(TAILS, P90)
    scales = same_band * np.sqrt(FACTORS[:, None] ** 2 * of_detail + of_rest)
    of_misses = (TAILS + 1) / 2 * np.log1p((misses / scales) ** 2 / TAILS) + np.log(scales)
    cost = of_misses.sum(axis=1) + (np.log(FACTORS) / DOUBT) ** 2 / 2
    return float(FACTORS[cost.argmin()])


def hidden_misses(solution: Solution, k: int) -> tuple[Host, Host, Host]:
    """At the picks of map `k` that are asked: the blind miss in metres, and the two parts of its variance in m²."""
    outcome = solution.outcome
    score = solution.scores[k]
    evidence, regression = solution.regressions[k]
    judges = {j: solution.regressions[j][0] for j in solution.scores}
    point = outcome.point._replace(freedom=outcome.objective.limits.unfixed())
    asked = _asked(evidence)
    folds = evidence.folds.labels[asked]
    of_detail, of_rest = np.zeros((2, asked.size))
    for fold in np.unique(folds):
        objective = without_fold(outcome.objective, judges, fold)
        modes = scalar_modes(objective, outcome.calibration, point, outcome.state.guesses).maps
        readings = _readings(objective, evidence, k, asked[folds == fold])
        of_detail[folds == fold], of_rest[folds == fold] = _variances(objective, point, k, readings, modes)
    own = score.picks.std**2 + evidence.contact.scattered * regression.scatter**2
    return score.misses[asked], of_detail, of_rest + own[asked]


def _asked(evidence: Evidence) -> Host:
    """Some of the measured depths. Those on a limit are left out: a prediction that is cut off there is exact."""
    contact = evidence.contact
    picks = evidence.picks
    is_below = picks.value > evidence.around_picks(contact.lower).max(axis=1) + ON_LIMIT
    is_above = picks.value < evidence.around_picks(contact.upper).min(axis=1) - ON_LIMIT
    measured = picks[: evidence.measured_folds.size]
    order = np.lexsort((measured.x, measured.y))
    free = order[(is_below & is_above)[order]]
    return np.random.default_rng(0).permutation(free)[:MOST_PICKS]


def _readings(objective: Objective, evidence: Evidence, k: int, picks: Host) -> Host:
    """The a of each of these picks, as `[picks, maps, y, x]` with the margin."""
    margin = objective.margin
    nodes, shares = sampling(evidence.contact.cuts, evidence.picks.x[picks], evidence.picks.y[picks])
    inner = rows_matrix(nodes, shares, margin.inner.size).toarray().reshape(-1, *margin.inner.shape)
    readings = np.zeros((picks.size, len(objective.priors), *margin.grid.shape))
    readings[:, k] = margin.widen(inner, mode="constant")
    return readings


def _variances(objective: Objective, point: Point, k: int, readings: Host, modes: Host) -> tuple[Host, Host]:
    """Of each reading: that of the detail of map `k`, and the rest. `modes` are the maps' moves with the scalars."""
    loads = [unloaded(point)._replace(force=to_device(reading)) for reading in readings]
    moves = [response.change.maps for response in respond_to_each(objective, point, loads)]
    whole = np.sum(readings * np.array(moves), axis=(1, 2, 3))
    of_detail = np.array([_bending(objective.priors[k], move[k]) for move in moves])
    of_scalars = np.sum(np.tensordot(readings, modes, ((1, 2, 3), (1, 2, 3))) ** 2, axis=1)
    return of_detail, np.maximum(whole - of_detail, 0) + of_scalars


_bending = cached_jit(Smoothness.bending)

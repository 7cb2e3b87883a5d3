"""Choosing the smoothing and the noise from the data.

The smoothing minimizes the predicted error at a new station. With stated noise that is Mallows's Cp, χ² + 2 × degrees
of freedom. Without it, or if the residuals show more noise than stated, the noise is estimated from them, which makes
it generalized cross-validation. The degrees of freedom come from one random probe (Girard 1989).
Each component of each survey has a noise of its own, which is its residual over its own spare degrees of freedom. That
is the estimation of variance components, and it is what weighs surveys of different kinds against each other.

Each weight is judged on the linearized problem and moved a little every iteration, so that the choice costs a few
more linear solves and no further inversions. Maps whose smoothing is chosen share one factor.
"""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxgeo._arrays import Array, Host, rms, to_device
from jaxgeo._programs import cached_jit
from jaxgeo.inversion.build import Setup
from jaxgeo.inversion.objective import Objective
from jaxgeo.inversion.optimizers.linear import Point, Response, respond_to_each, warm
from jaxgeo.inversion.optimizers.preconditioner import orders
from jaxgeo.model.parameters import Parameters
from jaxgeo.terms.regional import Regionals

CAUTION = 1.4  # each degree of freedom is charged this much: it guards against undersmoothing (Kim and Gu 2004)
SETTLED = 0.25  # a weight that would change by less than this, as a logarithm, is left alone
PATIENCE = 25  # rounds after which the weights stay as they are
RUNG = math.log(2) / 2  # the smoothing ends on a ladder with this step, so that rounding cannot move it
FASTEST_FALL, FASTEST_RISE = 10.0, 3.0  # of the smoothing in one iteration; a faster fall would make steps nonlinear
FIRST_WAVES = 12.0  # radians across the map that the first smoothing lets through
PLANE_FREEDOM = 0.05  # where a stiffer surface would lose less freedom than this, it is already a plane
MOST_FREEDOM = 0.8  # of the number of stations; beyond it the surface already passes through them all
LEAST_SPARE = 0.1  # of a block's values are counted as free to show its noise, however closely they are fitted
LEAST_FREEDOM = 1e-3  # for which a block counts, since a random probe may find less than none
# An apparent surface amplifies the gravity's short waves by at most e to this power. Beyond that they are other
# sources far more often than they are the surface, and they make the fit slow and unsteady.
APPARENT_AMPLIFICATION = 2.5


class Tuner:
    def __init__(self, setup: Setup, apparent: bool) -> None:
        self._given = np.array([each.unknown.smoothing or 0.0 for each in setup.known.mapped])
        self._chosen = self._given == 0
        self._setup = setup
        self._apparent = apparent
        self._estimated = np.array([setup.data.is_estimated(block) for block in setup.data.blocks])
        nothing = np.zeros(setup.problem.start.maps.shape)
        self.state: dict[str, Any] = {
            "settled": False,
            "rounds": 0,
            "stride": 1.0,  # the power of the balance by which the smoothing moves; each overshoot halves it
            "balance": 1.0,
            "probe": nothing,  # the last answers, from which the next solves start
            "bending": nothing,
        }

    def first(self, objective: Objective, start: Parameters) -> Objective:
        """Smoothed so heavily that only the broadest features move, which keeps the first steps nearly linear."""
        if not objective.priors:
            return objective
        strength, depth = _flat_layer(objective, start)
        wavenumber = np.maximum(FIRST_WAVES / max(start.maps.shape), np.minimum(0.5 / depth, 0.3))
        heavy = _balancing(objective, strength, depth, np.minimum(wavenumber, 1 / depth))
        shared = self._setup.balance * (heavy / self._setup.balance).max()
        return _smoothed(objective, np.where(self._chosen, shared, np.maximum(heavy, self._given)))

    def retune(self, objective: Objective, point: Point, step: Response, is_near: bool) -> Objective:
        """The objective for the next iteration. `step` is the Gauss-Newton step from `point`.

        The weights cannot settle unless the point `is_near` the minimum, since only there is the step to be believed.
        """
        smoothing, chosen, survey = objective.smoothings, self._chosen, objective.survey
        if (smoothing > 1.001 * self._given)[~chosen].any():
            lowered = np.maximum(smoothing / FASTEST_FALL, self._given)
            return _smoothed(objective, np.where(chosen, smoothing, lowered))
        data = self._setup.data
        is_trusted = data.spread([block.survey not in data.distrusted for block in data.blocks])
        before = residuals(survey.regional, point.difference)[0][is_trusted]
        left, forces = residuals(survey.regional, point.difference - step.field)
        after = left[is_trusted]
        least = self._least_factor(objective, point)
        if chosen.any() and not self._estimated.any() and rms(before) > 2 * rms(after) > 2 * math.sqrt(2) and least < 1:
            # The fit is still far from the noise and improving fast, so there is nothing to weigh yet.
            return _smoothed(objective, np.where(chosen, smoothing * max(1 / FASTEST_FALL, least), smoothing))

        freedoms, less_freedom, worse_fit = self._slopes(objective, point, step, forces)
        freedom = freedoms.sum()
        noise = np.asarray(survey.noise)
        variances = self._variances(objective, left, freedoms, point.parameters.corrections.size)
        shares = np.maximum(freedoms, LEAST_FREEDOM)  # the blocks that shape the maps most speak for all
        shares /= shares.sum()
        smoother = 1.0
        if chosen.any():
            # Residuals above a stated noise may be the mark of too much smoothing, so they earn no added caution.
            charges = np.where(self._estimated, CAUTION * variances, np.maximum(CAUTION, variances))
            charge = float(np.prod(charges**shares))
            smoother = self._factor(charge * less_freedom, worse_fit, is_near)
            is_plane = smoother > 1 and less_freedom < PLANE_FREEDOM
            is_exhausted = smoother < 1 and freedom > MOST_FREEDOM * after.size
            smoother = max(1.0 if is_plane or is_exhausted else smoother, min(least, FASTEST_RISE))

        each_noisier = np.where(self._estimated, np.sqrt(variances), 1.0)
        noisier = float(np.prod(each_noisier**shares))
        smoothing = smoothing * np.where(chosen, smoother / noisier**2, 1)
        self.state["rounds"] += 1
        is_steady = is_near and np.abs(np.log([smoother, *each_noisier**2])).max() < SETTLED
        self.state["settled"] = bool(is_steady or self.state["rounds"] >= PATIENCE)
        if self.state["settled"] and chosen.any():
            height = math.log(smoothing[chosen][0] * (each_noisier[0] * np.median(noise[data.blocks[0].rows])) ** 2)
            smoothing *= np.where(chosen, math.exp(RUNG * round(height / RUNG) - height), 1)
        return _smoothed(objective.with_survey(noise=to_device(noise * data.spread(each_noisier))), smoothing)

    def _variances(self, objective: Objective, left: Host, freedoms: Host, corrections: int) -> Host:
        """The variance of each block, over that of its noise. A stated noise is never taken to be too large."""
        data = self._setup.data
        noise = np.asarray(objective.survey.noise)
        variances = []
        for block, fit, freedom in zip(data.blocks, objective.survey.regional.fits, freedoms, strict=True):
            own = left[block.rows]
            spare = own.size - freedom - float(fit.freedom) - corrections * (own.size / left.size)
            variance = float(own @ own) / max(spare, LEAST_SPARE * own.size)
            least = data.each[block.survey].tolerance / noise[block.rows].min() if data.is_estimated(block) else 1.0
            variances.append(max(variance, least**2))
        return np.array(variances)

    def _least_factor(self, objective: Objective, point: Point) -> float:
        """The least by which the smoothing may be multiplied."""
        if not (self._apparent and self._chosen.any()):
            return 0.0
        strength, depth = _flat_layer(objective, point.parameters)
        floors = _balancing(objective, strength, depth, APPARENT_AMPLIFICATION / depth)
        return float((floors / objective.smoothings)[self._chosen].min())

    def _slopes(self, objective: Objective, point: Point, step: Response, forces: Host) -> tuple[Host, float, float]:
        """The degrees of freedom of each block; how fast their sum falls with log λ; and how fast ½χ² rises with it."""
        if not objective.priors:
            return np.zeros(len(objective.survey.blocks)), 0.0, 0.0
        signs = np.random.default_rng(0).choice([-1.0, 1.0], forces.size)
        signs /= np.asarray(objective.survey.regional.emphasis)
        references = np.array([prior.reference for prior in objective.priors])
        bending = np.asarray(_bending(objective.priors, point.parameters.maps + step.change.maps - references))
        chosen = self._chosen[:, None, None]
        loads = (
            warm(point, to_device(self.state["probe"]))._replace(observed=to_device(signs)),
            warm(point, to_device(self.state["bending"]))._replace(force=to_device(chosen * bending)),
        )
        probe, relaxed = jax.device_get(respond_to_each(objective, point, loads))
        self.state |= {"probe": probe.change.maps, "bending": relaxed.change.maps}

        probing = residuals(objective.survey.regional, to_device(signs))[1]
        freedoms = np.array([probing[block.rows] @ probe.field[block.rows] for block in objective.survey.blocks])
        less_freedom = np.sum(chosen * probe.change.maps * np.asarray(_bending(objective.priors, probe.change.maps)))
        # The second form also counts the wells' misfit, but a rough solve cannot inflate it.
        worse_fit = min(forces @ relaxed.field, np.sum(bending * relaxed.change.maps))
        return freedoms, float(less_freedom), float(worse_fit)

    def _factor(self, benefit: float, cost: float, is_near: bool) -> float:
        """How to scale the smoothing so that the two come to balance."""
        balance = benefit / max(cost, 1e-3 * benefit, 1e-30)
        if is_near and (balance - 1) * (self.state["balance"] - 1) < 0:
            self.state["stride"] /= 2
        self.state["balance"] = balance
        return float(np.clip(balance ** self.state["stride"], 1 / FASTEST_FALL, FASTEST_RISE))


def residuals(regional: Regionals, difference: Array) -> tuple[Host, Host]:
    """What the regional leaves of a whitened difference, and the misfit's gradient with respect to it."""
    forces = np.asarray(_force(regional, difference))
    return forces / np.asarray(regional.emphasis) ** 2, forces


def _smoothed(objective: Objective, smoothings: Host) -> Objective:
    return objective.with_smoothings([to_device(value) for value in smoothings])


def _flat_layer(objective: Objective, parameters: Parameters) -> tuple[Host, Host]:
    """The typical s² and h of each map in each response, as in `preconditioner`."""
    strength, depth = jax.device_get(_response(objective.preconditioner, objective.survey, parameters))
    return np.maximum(strength.mean(axis=(2, 3)), 1e-12), np.median(depth, axis=(2, 3))


def _balancing(objective: Objective, strength: Host, depth: Host, wavenumber: Host) -> Host:
    """The smoothings at which roughness balances the strongest survey, each at its own wavenumber."""
    power = np.array([2 if prior.roughness.tension > 0.5 else 4 for prior in objective.priors])
    power = power - 2 * np.array([order or 0 for order in orders(objective.survey)])[:, None]
    return (strength * np.exp(-2 * wavenumber * depth) / wavenumber**power).max(axis=0)


_force = cached_jit(Regionals.force)


@cached_jit
def _response(preconditioner: Any, survey: Any, parameters: Parameters) -> tuple[Array, Array]:
    return preconditioner.response(survey, parameters)


@cached_jit
def _bending(priors: Any, change: Array) -> Array:
    """The force that each map's roughness exerts against a change of shape."""
    return jnp.stack(
        [prior.smoothing * jax.grad(prior.roughness)(one) for prior, one in zip(priors, change, strict=True)]
    )

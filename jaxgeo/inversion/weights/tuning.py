"""Choosing the smoothing and the noise from the data.

The smoothing minimizes the predicted error at a new station. With stated noise that is Mallows's Cp, χ² + 2 × degrees
of freedom. Without it, or if the residuals show more noise than stated, the noise is estimated from them, which makes
it generalized cross-validation. The degrees of freedom come from one random probe (Girard 1989).
Each component of each survey has a noise of its own, which is its residual over its own spare degrees of freedom. That
is the estimation of variance components, and it is what weighs surveys of different kinds against each other.

Each weight is judged on the linearized problem and moved a little every iteration, so that the choice costs a few
more linear solves and no further inversions. The smoothing then takes the nearest rung of a ladder, which is reviewed
once with accurate solves. Maps whose smoothing is chosen share one factor.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxgeo._arrays import Array, Host, rms, to_device
from jaxgeo._floats import TINY_SINGLE
from jaxgeo._programs import cached_jit
from jaxgeo.inversion.objective import Objective
from jaxgeo.inversion.optimizers.line_search import Point
from jaxgeo.inversion.optimizers.linear import TOLERANCE, WARM_TOLERANCE, Response, respond_to_each, warm
from jaxgeo.inversion.optimizers.preconditioner import orders
from jaxgeo.inversion.preparation.build import Setup
from jaxgeo.inversion.readback import Readback, misfit_gradient
from jaxgeo.model.parameters import Parameters
from jaxgeo.terms.regional import Regionals

CAUTION = 1.4  # each degree of freedom is charged this much: it guards against undersmoothing (Kim and Gu 2004)
SETTLED = 0.25  # a weight that would change by less than this, as a logarithm, is left alone
PATIENCE = 25  # rounds after which the weights stay as they are
RUNG = math.log(2) / 2  # the smoothing ends on a ladder with this step, so that rounding cannot move it
FASTEST_FALL = 10.0  # of the smoothing in one iteration; a faster fall would make steps nonlinear
FASTEST_RISE = 3.0
REACHED = 1.001  # a smoothing within this factor of the stated one has come down to it
FIRST_WAVES = 12.0  # radians across the map that the first smoothing lets through
FIRST_DEPTH_WAVES = 0.5  # or radians in one depth of the surface, if that is more
FIRST_CELL_WAVES = 0.3  # but those are at most this many radians a cell
LEAST_STRENGTH = 1e-12  # of a response that does not see a map
PLANE_FREEDOM = 0.05  # where a stiffer surface would lose less freedom than this, it is already a plane
MOST_FREEDOM = 0.8  # of the number of stations; beyond it the surface already passes through them all
LEAST_SPARE = 0.1  # of a block's values are counted as free to show its noise, however closely they are fitted
LEAST_FREEDOM = 1e-3  # for which a block counts, since a random probe may find less than none
# An apparent surface amplifies the gravity's short waves by at most e to this power. Beyond that they are other
# sources far more often than they are the surface, and they make the fit slow and unsteady.
APPARENT_AMPLIFICATION = 2.5
GREATEST_BALANCE = 1e3  # which stands for a smoothing that costs no misfit at all
LEAST_STEEPNESS = 0.5  # where the balance is flatter than this, a Newton step on it would go too far


class LinearFit(NamedTuple):
    """The fit at the end of a Gauss-Newton step, if the problem were linear."""

    residual: Host  # over the noise
    forces: Host  # the misfit's gradient with respect to the data
    bending: Host  # the force of roughness on the maps
    least_factor: float  # by which the smoothing may be multiplied; 0 unless the surfaces are apparent ones


class Slopes(NamedTuple):
    """How a fit changes with log λ. Below, a is the share of a wave of the data that is fitted, and d is its size."""

    freedoms: Host  # the degrees of freedom of each block: Σ a
    less_freedom: float  # how fast their sum falls: Σ a (1 − a)
    worse_fit: float  # how fast ½χ² rises: Σ d² a (1 − a)²
    held_back: float  # the mean of 1 − a, weighted by the terms of that last sum

    @property
    def steepness(self) -> float:
        """How fast the logarithm of `less_freedom / worse_fit` falls.

        The part of `worse_fit` is exact. That of `less_freedom` takes the degrees of freedom to be a power of λ.
        """
        of_misfit = 2 - 3 * self.held_back
        of_freedom = self.less_freedom / max(self.freedoms.sum(), LEAST_FREEDOM)
        return max(of_misfit + of_freedom, LEAST_STEEPNESS)

    def overall(self, of_blocks: Host) -> float:
        """A geometric mean over the blocks, in which those that shape the maps most speak for all."""
        shares = np.maximum(self.freedoms, LEAST_FREEDOM)
        return float(np.prod(of_blocks ** (shares / shares.sum())))


class Tuner:
    """Chooses the weights during one descent: of the `apparent` surfaces, or of a joint fit."""

    def __init__(self, setup: Setup, apparent: bool) -> None:
        self._given = np.array([each.unknown.smoothing or 0.0 for each in setup.known.mapped])
        self._chosen = self._given == 0
        self._setup = setup
        self._apparent = apparent
        self._estimated = np.array([setup.data.is_estimated(block) for block in setup.data.blocks])
        self._is_trusted = setup.data.spread([block.survey not in setup.data.distrusted for block in setup.data.blocks])
        objective = setup.problem.objective
        self._regional_freedoms = [float(fit.freedom) for fit in objective.survey.regional.fits]
        tensions = np.array([float(prior.roughness.tension) for prior in objective.priors])
        survey_orders = np.array([order or 0 for order in orders(objective.survey)])
        # The power of the wavenumber by which each map's roughness outgrows each response.
        self._powers = np.where(tensions > 0.5, 2, 4) - 2 * survey_orders[:, None]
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
        strength, depth = _typical(*jax.device_get(_flat_layer(objective.preconditioner, objective.survey, start)))
        of_depth = np.minimum(FIRST_DEPTH_WAVES / depth, FIRST_CELL_WAVES)
        wavenumber = np.maximum(FIRST_WAVES / max(start.maps.shape), of_depth)
        heavy = self._balancing(strength, depth, np.minimum(wavenumber, 1 / depth))
        shared = self._setup.balance * (heavy / self._setup.balance).max()
        return smoothed(objective, np.where(self._chosen, shared, np.maximum(heavy, self._given)))

    def retune(
        self, objective: Objective, point: Point, readback: Readback, step: Response, is_near: bool
    ) -> tuple[Host, Host]:
        """The smoothings and the noise for the next iteration. `step` is the Gauss-Newton step from `point`.

        The weights cannot settle unless the point `is_near` the minimum, since only there is the step to be believed.
        """
        smoothing = readback.smoothings
        noise = readback.noise
        chosen = self._chosen
        if (smoothing > REACHED * self._given)[~chosen].any():
            lowered = np.maximum(smoothing / FASTEST_FALL, self._given)
            return np.where(chosen, smoothing, lowered), noise
        fit = self._linear_fit(objective, point, readback, step)
        before = rms(readback.whitened_residual[self._is_trusted])
        after = rms(fit.residual[self._is_trusted])
        is_improving = before > 2 * after > 2 * math.sqrt(2)
        if chosen.any() and not self._estimated.any() and is_improving and fit.least_factor < 1:
            # The fit is still far from the noise and improving fast, so there is nothing to weigh yet.
            return np.where(chosen, smoothing * max(1 / FASTEST_FALL, fit.least_factor), smoothing), noise

        slopes = self._slopes(objective, point, readback.emphasis, fit, WARM_TOLERANCE)
        variances = self._variances(readback, fit, slopes)
        smoother = 1.0
        if chosen.any():
            smoother = self._allowed(self._factor(self._balance(slopes, variances), is_near), fit, slopes)

        each_noisier = np.where(self._estimated, np.sqrt(variances), 1.0)
        noise = noise * self._setup.data.spread(each_noisier)
        smoothing = smoothing * np.where(chosen, smoother / slopes.overall(each_noisier) ** 2, 1)
        self.state["rounds"] += 1
        is_steady = is_near and np.abs(np.log([smoother, *each_noisier**2])).max() < SETTLED
        self.state["settled"] = bool(is_steady or self.state["rounds"] >= PATIENCE)
        if self.state["settled"] and chosen.any():
            height = self._height(smoothing, noise)
            smoothing *= np.where(chosen, math.exp(RUNG * round(height / RUNG) - height), 1)
        return smoothing, noise

    def reviewed(self, objective: Objective, point: Point, readback: Readback, step: Response) -> Host:
        """The settled smoothings, moved by one rung of the ladder if accurate solves show that to be nearer the best.

        The rough solves of `retune` miss the best smoothing by some percent, and by another amount on each machine.
        Here one Newton step on the logarithm of the balance finds it, from whichever rung they led to.
        """
        if not self._chosen.any():
            return readback.smoothings
        fit = self._linear_fit(objective, point, readback, step)
        slopes = self._slopes(objective, point, readback.emphasis, fit, TOLERANCE)
        balance = self._balance(slopes, self._variances(readback, fit, slopes))
        smoother = self._allowed(balance ** (1 / slopes.steepness), fit, slopes)
        rungs = np.clip(np.round(math.log(smoother) / RUNG), -1, 1)
        return readback.smoothings * np.where(self._chosen, math.exp(RUNG * rungs), 1)

    def _height(self, smoothings: Host, noise: Host) -> float:
        """On the ladder. The weight of roughness against an unweighted misfit is the smoothing times the variance."""
        first_noise = np.median(noise[self._setup.data.blocks[0].rows])
        return math.log(smoothings[self._chosen][0] * first_noise**2)

    def _linear_fit(self, objective: Objective, point: Point, readback: Readback, step: Response) -> LinearFit:
        has_floor = self._apparent and self._chosen.any()
        forces, bending, flat_layer = jax.device_get(
            (
                misfit_gradient(objective.survey.regional, point.difference - step.field),
                _bending_after(objective.priors, point, step) if objective.priors else None,
                _flat_layer(objective.preconditioner, objective.survey, point.parameters) if has_floor else None,
            )
        )
        least = self._least_factor(readback.smoothings, *_typical(*flat_layer)) if has_floor else 0.0
        return LinearFit(forces / readback.emphasis**2, forces, bending, least)

    def _balance(self, slopes: Slopes, variances: Host) -> float:
        """What more smoothing would save in degrees of freedom, over what it would cost in misfit."""
        # Residuals above a stated noise may be the mark of too much smoothing, so they earn no added caution.
        charges = np.where(self._estimated, CAUTION * variances, np.maximum(CAUTION, variances))
        benefit = slopes.overall(charges) * slopes.less_freedom
        return max(benefit, TINY_SINGLE) / max(slopes.worse_fit, benefit / GREATEST_BALANCE, TINY_SINGLE)

    def _allowed(self, smoother: float, fit: LinearFit, slopes: Slopes) -> float:
        """A factor on the smoothing, unless it would change nothing or pass the floor of an apparent surface."""
        is_plane = smoother > 1 and slopes.less_freedom < PLANE_FREEDOM
        is_exhausted = smoother < 1 and slopes.freedoms.sum() > MOST_FREEDOM * self._is_trusted.sum()
        return max(1.0 if is_plane or is_exhausted else smoother, min(fit.least_factor, FASTEST_RISE))

    def _variances(self, readback: Readback, fit: LinearFit, slopes: Slopes) -> Host:
        """The variance of each block, over that of its noise. A stated noise is never taken to be too large."""
        data = self._setup.data
        noise = readback.noise
        corrections = readback.parameters.corrections.size
        variances = []
        for block, of_regional, freedom in zip(data.blocks, self._regional_freedoms, slopes.freedoms, strict=True):
            own = fit.residual[block.rows]
            spare = own.size - freedom - of_regional - corrections * (own.size / noise.size)
            variance = float(own @ own) / max(spare, LEAST_SPARE * own.size)
            least = data.each[block.survey].tolerance / noise[block.rows].min() if data.is_estimated(block) else 1.0
            variances.append(max(variance, least**2))
        return np.array(variances)

    def _least_factor(self, smoothings: Host, strength: Host, depth: Host) -> float:
        """The least by which the smoothing of an apparent surface may be multiplied."""
        floors = self._balancing(strength, depth, APPARENT_AMPLIFICATION / depth)
        return float((floors / smoothings)[self._chosen].min())

    def _balancing(self, strength: Host, depth: Host, wavenumber: Host) -> Host:
        """The smoothings at which roughness balances the strongest survey, each at its own wavenumber."""
        return (strength * np.exp(-2 * wavenumber * depth) / wavenumber**self._powers).max(axis=0)

    def _slopes(self, objective: Objective, point: Point, emphasis: Host, fit: LinearFit, tolerance: float) -> Slopes:
        """From two solves: for a random change of the data, and for the force of a greater smoothing."""
        if not objective.priors:
            return Slopes(np.zeros(len(objective.survey.blocks)), 0.0, 0.0, 0.0)
        signs = to_device(np.random.default_rng(0).choice([-1.0, 1.0], fit.forces.size) / emphasis)
        chosen = self._chosen[:, None, None]
        loads = (
            warm(point, to_device(self.state["probe"]), tolerance)._replace(observed=signs),
            warm(point, to_device(self.state["bending"]), tolerance)._replace(force=to_device(chosen * fit.bending)),
        )
        responses = respond_to_each(objective, point, loads)
        probing = misfit_gradient(objective.survey.regional, signs)
        bendings = [_bending(objective.priors, response.change.maps) for response in responses]
        (probe, relaxed), probing, (of_probe, of_relaxed) = jax.device_get((responses, probing, bendings))
        self.state |= {"probe": probe.change.maps, "bending": relaxed.change.maps}

        freedoms = np.array([probing[block.rows] @ probe.field[block.rows] for block in objective.survey.blocks])
        less_freedom = np.sum(chosen * probe.change.maps * of_probe)
        # The second form also counts the wells' misfit, but a rough solve cannot inflate it.
        relaxation = np.sum(fit.bending * relaxed.change.maps)
        worse_fit = min(fit.forces @ relaxed.field, relaxation)
        held_back = np.sum(chosen * relaxed.change.maps * of_relaxed) / max(relaxation, TINY_SINGLE)
        return Slopes(freedoms, float(less_freedom), float(worse_fit), float(held_back))

    def _factor(self, balance: float, is_near: bool) -> float:
        """How to scale the smoothing so that the balance comes to 1."""
        if is_near and (balance - 1) * (self.state["balance"] - 1) < 0:
            self.state["stride"] /= 2
        self.state["balance"] = balance
        return float(np.clip(balance ** self.state["stride"], 1 / FASTEST_FALL, FASTEST_RISE))


def residuals(regional: Regionals, difference: Array) -> tuple[Host, Host]:
    """What the regional leaves of a whitened difference, and the misfit's gradient with respect to it."""
    forces = np.asarray(misfit_gradient(regional, difference))
    return forces / np.asarray(regional.emphasis) ** 2, forces


def smoothed(objective: Objective, smoothings: Host) -> Objective:
    """With these smoothings, which are on the host."""
    return objective.with_smoothings([to_device(value) for value in smoothings])


def _typical(strength: Host, depth: Host) -> tuple[Host, Host]:
    """The s² and h of each map as a whole."""
    return np.maximum(strength.mean(axis=(2, 3)), LEAST_STRENGTH), np.median(depth, axis=(2, 3))


@cached_jit
def _bending_after(priors: Any, point: Point, step: Response) -> Array:
    """The force of roughness on the maps at the end of a step."""
    references = jnp.stack([prior.reference for prior in priors])
    return _bending(priors, point.parameters.maps + step.change.maps - references)


@cached_jit
def _flat_layer(preconditioner: Any, survey: Any, parameters: Parameters) -> tuple[Array, Array]:
    """The s² and h of each map in each response, as in `preconditioner`."""
    return preconditioner.response(survey, parameters)


@cached_jit
def _bending(priors: Any, change: Array) -> Array:
    """The force that each map's roughness exerts against a change of shape."""
    return jnp.stack(
        [prior.smoothing * jax.grad(prior.roughness)(one) for prior, one in zip(priors, change, strict=True)]
    )

"""Strict equations and inequalities, by the method of multipliers.

Each is a stiff spring whose anchor moves by what it was missed by. Springs over the map start soft and stiffen,
because the edge of the area in contact moves only about one bending length in each solve.
"""

import dataclasses
from dataclasses import dataclass

import numpy as np

from jaxgeo._arrays import Host
from jaxgeo.solvers.cg import Convergence
from jaxgeo.variational.system import System

STIFFENING = 16.0  # from one solve to the next, which halves the bending length
ROUNDS = 40
_TRACE = 1e-14  # slack springs keep this much, so that the matrices keep their shapes and compile once


@dataclass(frozen=True, eq=False)
class Solved:
    x: Host
    convergence: Convergence  # of the last solve, with the iterations of them all
    violation: float  # the most by which a constraint is missed, over the relief
    settled: bool


def constrained(system: System, tolerance: float, start: Host | None = None) -> Solved:
    inequality, wide = system.inequality, system.inequality & ~system.local
    strict = (system.weights > system.firmest) & ~inequality
    springs = np.where(inequality | strict, system.firmest, system.weights)
    sizes = np.maximum(abs(system.rows) @ np.ones(system.size), 1e-300)
    weights, forces = np.where(inequality, _TRACE * springs, springs), np.zeros(springs.size)
    x = system.level(weights) if start is None else start
    x, report = system.solve(x, weights, np.where(inequality, system.rows @ x, system.targets), tolerance)
    softness, iterations = min((12 / max(system.surfaces[0].grid.shape)) ** 4 / 20, 1), int(report.iterations)
    change, violations = 0.0, []
    for _ in range(ROUNDS):
        miss, relief = system.targets - system.rows @ x, system.relief(x) + 1e-9 * np.abs(x).max() + 1e-300
        violations.append(np.max(np.where(inequality, miss, strict * np.abs(miss)) / sizes, initial=0) / relief)
        firm, steady = softness >= 1 or not wide.any(), change < 10 * tolerance * relief
        hopeless = firm and len(violations) > 12 and violations[-1] > 0.8 * violations[-5] > 10 * tolerance
        if (violations[-1] < tolerance and steady) or hopeless:
            break
        forces = np.where(strict | (inequality & firm), forces + weights * miss, 0)
        forces = np.where(inequality, np.maximum(forces, 0), forces)
        pressing = ~inequality | (miss > 0) | (forces > 0)
        softness = min(softness * STIFFENING, 1)
        weights = springs * np.where(pressing, np.where(wide, softness, 1), _TRACE)
        before, targets = x, np.where(pressing, system.targets + forces / np.maximum(weights, 1e-300), system.rows @ x)
        x, report = system.solve(x, weights, targets, tolerance if firm else 10 * tolerance)
        change, iterations = np.abs(x - before)[: system.nodes].max(), iterations + int(report.iterations)
    report = dataclasses.replace(report, iterations=np.asarray(iterations))  # type: ignore[arg-type]
    return Solved(_projected(system, x), report, float(violations[-1]), bool(steady))


def _projected(system: System, x: Host) -> Host:
    """Remove the trace by which springs let nodes pass their limits."""
    limits = [
        (rows, -term.residual.constant)
        for term in system.changing
        if term.inequality
        and not term.local
        and np.bincount((rows := term.residual.matrix(system.unknowns)).indices, minlength=1).max() <= 1
    ]
    for _ in range(200):
        before = x
        for rows, targets in limits:
            miss, several = np.maximum(targets - rows @ x, 0), np.diff(rows.indptr) > 1
            miss += several * (miss > 0) * 1e-15 * (abs(rows) @ np.abs(x))
            x = x + rows.T @ (miss / np.maximum(rows.power(2).sum(axis=1), 1e-300))
        if np.array_equal(x, before):
            break
    return x

"""CG iterations against grid size, with 20 faults and 1,000 picks.

usage: python experiments/multigrid.py [SIZE...]
"""

import sys
import time

import jax
import numpy as np

import jaxgeo as jg

jax.config.update("jax_enable_x64", True)


def scene(seed):
    """Folds cut by 20 faults whose throws die out at their tips, on the unit square."""
    random = np.random.default_rng(seed)
    centres, halves = random.uniform(0, 1, (20, 2)), random.uniform(0.1, 0.3, 20)
    strikes = np.exp(1j * random.normal(1, 0.35, 20))
    x, y = random.uniform(0, 1, (2, 1000))
    local = (x[:, None] + 1j * y[:, None] - centres @ [1, 1j]) / strikes
    throws = np.clip(1 - (local.real / halves) ** 2, 0, 1) ** 2 * np.sign(local.imag) * np.exp(-13 * np.abs(local.imag))
    reach = halves[:, None] * np.c_[strikes.real, strikes.imag]
    faults = jg.Faults(np.stack([centres - reach, centres + reach], axis=1))
    return x, y, 100 * np.sin(19 * x) * np.cos(13 * y) + 30 * throws.sum(axis=1), faults


print("nodes  picks   iterations (3 scenes)  largest error / relief  set-up, s  solve, s")
for size in map(int, sys.argv[1:] or (129, 257, 513, 1025)):
    grid = jg.Grid((0, 1, 0, 1), 1 / (size - 1))
    for label, weights in (("exact", None), ("soft", 10.0)):
        counts, errors = [], []
        for seed in range(3):
            *points, faults = scene(seed)
            picks, started = jg.Picks(*points), time.perf_counter()
            energy = jg.roughness(grid, faults, picks=picks) + jg.pick_misfit(grid, picks, faults, weights=weights)
            prepared = jg.preconditioner(energy)
            setup = time.perf_counter() - started
            reference = np.asarray(jg.solve(energy, prepared, tolerance=1e-8)[0])
            started = time.perf_counter()
            surface, report = jg.solve(energy, prepared)
            counts.append(int(report.iterations))
            seconds = time.perf_counter() - started
            errors.append(np.abs(surface - reference).max() / np.ptp(reference))
        print(f"{size:4}²  {label:6}  {counts!s:21}  {max(errors):22.0e}  {setup:9.1f}  {seconds:8.2f}", flush=True)

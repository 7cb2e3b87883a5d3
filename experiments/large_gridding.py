"""Times of gridding a million picks, and of adding a few picks to a solved map. First solves include compilation.

usage: python experiments/large_gridding.py [SIZE]
"""

import resource
import time
import warnings

import numpy as np
from _common import arguments, rms

import jaxgeo as jg

(size,) = arguments(1025)
grid, random = jg.Grid((0, 1, 0, 1), 1 / (size - 1)), np.random.default_rng(0)
faults = jg.Faults([[(0.4, 0), (0.6, 1)]])


def depth(x, y):
    return 100 * np.sin(19 * x) * np.cos(13 * y) + 30 * (x > 0.4 + 0.2 * y + 1e-9)


def timed(name, picks, **options):
    started = time.perf_counter()
    result = jg.interpolate(picks, grid, faults, **options)
    seconds, error = time.perf_counter() - started, rms(result.surface - depth(*np.meshgrid(grid.x, grid.y)))
    print(f"{name:32} {seconds:7.1f}  {result.convergence.iterations:10}  {error:9.3f}", flush=True)
    return result


warnings.simplefilter("ignore", jg.DataWarning)
x, y = random.random((2, (size - 1) ** 2))
every, few = jg.Picks(x, y, depth(x, y)), 5 * size
print(f"{'':32} time, s  iterations  RMS error")
first = timed(f"{few:,} picks", every[:few])
timed("five more, from that result", every[: few + 5], previous=first)
timed(f"{len(every):,} picks with noise of 1", jg.Picks(x, y, every.value + random.normal(size=x.size)))
print(f"peak memory {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.1f} GB")

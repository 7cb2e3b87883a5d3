"""Faulted horizons from 2-D seismic lines and from random picks, beside gridders that know no faults.

Volve is real (Equinor and the Volve licence partners), and Reek is a synthetic field (Equinor). Lines run both ways or
one way, 20 cells apart, with a pick at every node. Every figure is for the nodes without a pick, and is the mean over
the draws.

usage: JAXGEO_DATA=FOLDER python experiments/lines.py [DRAWS [STRIDE [REALIZATIONS]]]
"""

import warnings

import numpy as np
import pandas as pd
import shapely
import xarray as xr
from _common import arguments, case, panels, rms, save, show
from _peers import PEERS

import jaxgeo as jg

LINE_SPACING = 20  # cells
RANDOM_PICKS = 550
BESIDE_FAULT = 3  # cells


def along_lines(shape, random):
    row, column = np.indices(shape) + random.integers(LINE_SPACING, size=(2, 1, 1))
    return (row % LINE_SPACING == 0) | (column % LINE_SPACING == 0)


def one_way(shape, random):
    return (np.indices(shape)[random.integers(2)] + random.integers(LINE_SPACING)) % LINE_SPACING == 0


def at_random(mapped, random):
    chosen = np.zeros(mapped.shape, bool)
    chosen.flat[random.choice(np.flatnonzero(mapped), min(RANDOM_PICKS, mapped.sum() // 4), replace=False)] = True
    return chosen


def scored(truth, faults, known):
    """The figures of one survey, and maps of jaxgeo's error, the spline's, and the width of the band."""
    grid = jg.Grid.like(truth)
    x, y = grid.nodes()
    depth = truth.values
    blind = np.isfinite(depth) & ~known
    beside = shapely.dwithin(shapely.MultiLineString(list(faults.lines)), shapely.points(x, y), BESIDE_FAULT * grid.dx)
    picks = jg.Picks(x[known], y[known], depth[known])
    result = jg.interpolate(picks, grid, faults, realizations=realizations)
    errors = {"jaxgeo": result.surface.values - depth}
    errors |= {name: PEERS[name](picks, grid) - depth for name in ("RBF", "Verde", "GMT") if name in PEERS}
    low, high = np.quantile(result.realizations, [0.1, 0.9], axis=0)
    holds = (low <= depth) & (depth <= high)
    figures = {f"{name}, m RMS": rms(error[blind]) for name, error in errors.items()}
    figures["stated / true error"] = result.blind_error / np.abs(errors["jaxgeo"][blind]).mean()
    figures["in P10 to P90"] = holds[blind].mean()
    figures["there, beside faults"] = holds[blind & beside].mean()
    return figures, (errors["jaxgeo"], errors["RBF"], np.where(np.isfinite(depth), high - low, np.nan))


draws, stride, realizations = arguments(1, 1, 40)
warnings.simplefilter("ignore", jg.DataWarning)
figure, rows_of_axes = panels(2, 3, 5, 4)
for name, axes in zip(("volve", "reek"), rows_of_axes, strict=True):
    truth = xr.load_dataarray(case(name) / "truth.nc").transpose("y", "x").thin(stride)
    faults = jg.read_faults(case(name) / "faults.csv")
    mapped = np.isfinite(truth.values)
    random = np.random.default_rng(0)
    surveys = {
        "random": [at_random(mapped, random) for _ in range(draws)],
        "lines": [along_lines(mapped.shape, random) & mapped for _ in range(draws)],
        "parallel lines": [one_way(mapped.shape, random) & mapped for _ in range(draws)],
    }
    for layout, drawn in surveys.items():
        figures, maps = zip(*(scored(truth, faults, known) for known in drawn), strict=True)
        means = pd.DataFrame(figures).mean()
        print(f"{name}, {layout}\n{means.to_string(float_format='{:.2f}'.format)}\n", flush=True)
    ours, spline, band = maps[0]
    limit = 3 * rms(spline)
    grid = jg.Grid.like(truth)
    show(axes[0], grid, ours, f"{name} from parallel lines: jaxgeo's error, m", (-limit, limit), "RdBu")
    show(axes[1], grid, spline, "the spline's error, m", (-limit, limit), "RdBu")
    show(axes[2], grid, band, "P90 less P10, m", (0, 2 * limit), "magma_r")
save(figure, "lines")

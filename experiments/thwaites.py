"""The sea floor under the Thwaites ice shelves, from airborne gravity, against seismic soundings.

The first run makes every choice from the gravity and the known bed. The others show how much hangs on the
regional's wavelength. Data: Field, MacKie, Wang, Muto and Shao.

usage: JAXGEO_DATA=FOLDER python experiments/thwaites.py [RUNS [STRIDE]]
"""

import warnings

import numpy as np
import pandas as pd
import xarray as xr
from _common import arguments, case, panels, rms, save, show

import jaxgeo as jg

(runs, stride), folder = arguments(5, 1), case("thwaites")
names = "ice_surface", "ice_base", "bed", "unknown", "truth"
surface, base, bed, free, soundings = (xr.load_dataarray(folder / f"{name}.nc").thin(stride) for name in names)
grid, table = jg.Grid.like(bed), pd.read_csv(folder / "stations.csv")[:: stride**2 + stride - 1]
rock = jg.Layer("rock", jg.UnknownTop(start=bed, free=free), 2670)
model = jg.Model(grid, [jg.Layer("ice", surface, 917), jg.Layer("water", base, 1027), rock])
stations = jg.Stations(table.x, table.y, table.elevation)


def gain(floor):
    """The 5th to 95th percentile of the gain over the start. Neighbours err alike, so 10 km blocks are resampled."""
    rows, columns = np.nonzero(np.isfinite(soundings.values))
    block = np.unique(grid.x[columns] // 1e4 + 1j * (grid.y[rows] // 1e4), return_inverse=True)[1]
    draws = np.random.default_rng(0).poisson(1, (2000, block.max() + 1))[:, block] + 1e-9
    misses = ((top - soundings.values)[rows, columns] for top in (bed.values, floor))
    before, after = (np.sqrt(draws @ miss**2 / draws.sum(axis=1)) for miss in misses)
    return "{:.0f} to {:.0f}".format(*np.percentile(before - after, [5, 95]))


warnings.simplefilter("ignore", jg.DataWarning)
print("regional's wavelength, km  residual, mGal  miss at the soundings, m  gain, m")
print(f"{'(the starting bed)':>25}  {'-':>14}  {rms(bed - soundings):24.0f}")
figure, ((before, moved, scatter),) = panels(1, 3, 4.6, 5.2)
for wavelength in (None, 21e3, 29e3, 55e3, 80e3)[:runs]:
    regional = jg.SmoothRegional(wavelength)
    result = jg.invert(model, stations, table.gravity, noise=1.5, regional=regional, anomaly="free-air")
    floor, chosen = -result.model["rock"].top, "" if wavelength else "chosen: "
    length = f"{chosen}{result.regional_wavelength / 1000:.0f}"
    print(f"{length:>25}  {rms(result.residual):14.1f}  {rms(floor - soundings):24.0f}  {gain(floor)}", flush=True)
    if chosen:
        show(before, grid, floor, "bed elevation, m", (-1500, 500), "viridis")
        show(moved, grid, floor - bed.values, "change, m, and soundings", (-400, 400), "RdBu_r")
        moved.contour(grid.x / 1000, grid.y / 1000, np.isfinite(soundings), [0.5], colors="black", linewidths=0.6)
        for label, values in (("start", bed.values), ("found", floor)):
            scatter.plot(soundings.values.ravel(), values.ravel(), ".", label=label)
        scatter.axline((-800, -800), slope=1, color="black", linewidth=0.6)
        scatter.set(xlabel="soundings, m", ylabel="bed, m", aspect="equal")
        scatter.legend()
save(figure, "thwaites")

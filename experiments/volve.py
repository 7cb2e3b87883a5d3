"""The top of the Hugin Formation at Volve (Equinor and the Volve licence partners): blind RMS errors in metres.

First from random nodes of the seismic grid, against other gridders, which know no faults. Then from the wells,
leaving out one at a time, with and without a guide. The guide is the seismic surface regridded from 550 picks. That
surface was tied to these wells, so the second test flatters it.

usage: JAXGEO_DATA=FOLDER python experiments/volve.py [MOST_PICKS [STRIDE]]
"""

import warnings

import numpy as np
import pandas as pd
import xarray as xr
from _common import arguments, case, panels, rms, save, show
from _peers import PEERS, gmt

import jaxgeo as jg

(most, stride), folder = arguments(2000, 1), case("volve")
truth, faults = xr.load_dataarray(folder / "truth.nc").thin(stride), jg.read_faults(folder / "faults.csv")
grid, random = jg.Grid.like(truth), np.random.default_rng(0)
x, y = (axis.ravel() for axis in np.meshgrid(grid.x, grid.y))
peers = {name: PEERS[name] for name in ("RBF", "Verde", "GMT") if name in PEERS}
peers |= {"GMT, T=0.35": lambda picks, grid: gmt(picks, grid, 0.35)} if "GMT" in peers else {}

warnings.simplefilter("ignore", jg.DataWarning)
print("picks", *(f"{name:>12}" for name in ("jaxgeo", *peers)))
for number in (n for n in (100, 550, 2000) if n <= most):
    known, blind = np.split(random.permutation(np.flatnonzero(np.isfinite(truth))), [number])
    picks = jg.Picks(x[known], y[known], truth.values.flat[known])
    maps = [jg.interpolate(picks, grid, faults).surface.values, *(peer(picks, grid) for peer in peers.values())]
    print(f"{number:5}", *(f"{rms((values - truth.values).flat[blind]):12.1f}" for values in maps), flush=True)

table = pd.read_csv(folder / "well_picks.csv").query("surface == 'Hugin Fm. VOLVE Top' and qlf != 'NR'")
table = table.dropna(subset=["x", "y", "tvdss"]).drop_duplicates("well")
wells, guide = (
    jg.Picks(table.x, table.y, -table.tvdss),
    jg.interpolate(jg.read_picks(folder / "picks.csv")[::stride], grid, faults).surface,
)
figure, (axes,) = panels(1, 3, 5, 3.6)
show(axes[0], grid, truth, "seismic depth", (2750, 3400))
for panel, (name, given) in zip(axes[1:], {"alone": None, "with the guide": guide}.items(), strict=True):
    result = jg.interpolate(wells, grid, faults, guide=given, validate=True)
    print(f"{len(wells)} wells {name}: a well left out is missed by {rms(result.blind_errors):.0f}")
    show(panel, grid, result.surface.where(truth.notnull()), f"wells {name}", (2750, 3400))
    panel.plot(wells.x / 1000, wells.y / 1000, "k.", markersize=3)
save(figure, "volve")

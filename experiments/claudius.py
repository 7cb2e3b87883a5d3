"""The four Claudius horizons as one stack with their dips (picks by G. Caumon; survey by WesternGeco, courtesy of
Geoscience Australia). Each is given sparse picks of its own, and scored on the rest, as RMS.

usage: [JAXGEO_DATA=FOLDER] python experiments/claudius.py [SPACING]
"""

import warnings

import numpy as np
import pandas as pd
from _common import arguments, case, panels, rms, save

import jaxgeo as jg

(spacing,), folder = arguments(50.0), case("claudius")
grid, random = jg.Grid((548_700, 552_600, 7_816_500, 7_822_100), spacing), np.random.default_rng(0)
tables = {name: pd.read_csv(folder / f"{name}Points.csv", sep=";").drop_duplicates(["X", "Y"]) for name in "ABCD"}
every = {name: jg.Picks(table.X, table.Y, -table.Z) for name, table in tables.items()}
given = {name: picks[random.choice(len(picks), 40, replace=False)] for name, picks in every.items()}
dips = pd.read_csv(folder / "Dips.csv", sep=";")
east, north = dips.OrientX / dips.OrientZ, dips.OrientY / dips.OrientZ  # the slopes of depth

warnings.simplefilter("ignore", jg.DataWarning)
apart = {name: jg.interpolate(picks, grid).surface for name, picks in given.items()}
places = {"x": ("dip", dips.X.to_numpy()), "y": ("dip", dips.Y.to_numpy())}
nearest = np.argmin([np.abs(surface.interp(places).values + dips.Z) for surface in apart.values()], axis=0)
angles = np.c_[dips.X, dips.Y, np.degrees(np.arctan(np.hypot(east, north))), np.degrees(np.arctan2(east, north))]


def with_dips(surfaces):
    """Each dip goes to the horizon nearest to it."""
    return [surface.dips(*angles[nearest == k].T, std=2) for k, surface in enumerate(surfaces.values()) if k in nearest]


runs = {"one by one": apart, "stack": jg.interpolate_stack(given, grid)}
runs["stack and dips"] = jg.interpolate_stack(given, grid, terms=with_dips)
print(f"{'':14}", *(f"{name:>6}" for name in every), "  thinnest")
figure, (axes,) = panels(1, 3, 4.6, 4)
for (title, found), panel in zip(runs.items(), axes, strict=True):
    errors = [rms(found[name].interp(x=("p", p.x), y=("p", p.y)) - p.value) for name, p in every.items()]
    print(f"{title:14}", *(f"{e:6.1f}" for e in errors), f"{np.diff([found[n] for n in every], axis=0).min():10.0f}")
    for name, picks in every.items():
        close = np.abs(picks.x - grid.x[grid.nx // 2]) < 15
        panel.plot(picks.y[close] / 1000, picks.value[close], ".", color="0.6", markersize=3)
        panel.plot(grid.y / 1000, found[name][:, grid.nx // 2], label=name)
    panel.set(title=f"{title}; all picks in grey", xlabel="y, km", ylabel="−Z", yinverted=True)
axes[0].legend()
save(figure, "claudius")

"""Konovalov's (2014) iteration: the percentage of picks beyond the tolerance, by iteration and by ω.

The scenes have 1, 10 and 120 dipping normal and reverse faults that die out at their tips. Claudius horizon D has its
real fault (G. Caumon; WesternGeco, courtesy of Geoscience Australia), which is downloaded if need be.
He reached about 10% at iteration 7. "soft" is Mallet's form.

usage: python experiments/horizons.py [SCENES [OMEGAS]]
"""

import time
import warnings

import numpy as np
from _common import arguments, case, panels, save

import jaxgeo as jg

scenes, omegas = arguments(4, 5)


def faulted(number, picks=1300, size=10_000.0):
    """Each fault has a cell of its own. Points are moved by its slip, which fades away from it and toward its tips."""
    random, side = np.random.default_rng(number), int(np.ceil(np.sqrt(number)))
    cell, (x, y) = size / side, random.uniform(0, size, (2, picks))
    points, faults = np.c_[x, y, 2000 + 60 * np.sin(x / 1700) * np.cos(y / 2100)], []
    for k in random.permutation(side**2)[:number]:
        east, north = (np.array(divmod(k, side)) + 0.5) * cell
        centre = np.array([east, north, 2000 + 60 * np.sin(east / 1700) * np.cos(north / 2100)])
        angle, dip, half = random.normal(1, 0.5), np.radians(random.uniform(40, 80)), 0.42 * cell
        strike, across = np.array([[np.cos(angle), np.sin(angle), 0], [-np.sin(angle), np.cos(angle), 0]])
        down = np.cos(dip) * across + [0, 0, np.sin(dip)]
        along, off = (points - centre) @ strike / half, (points - centre) @ np.cross(strike, down)
        fade = np.clip(1 - along**2, 0, 1) ** 2 * np.clip(1 - np.abs(off) / half, 0, 1) ** 2
        points = points + np.outer(random.choice([-0.03, 0.03]) * cell * np.sign(off) * fade, down)
        corners = [centre + a * half * strike + b * 0.2 * cell * down for a in (-1, 1) for b in (-1, 1)]
        faults.append(jg.Mesh(corners, [[0, 1, 2], [1, 3, 2]]))
    return jg.Picks(*points.T), faults, 1.0


cases = {f"{number} faults": faulted(number, 1300 if scenes > 1 else 100) for number in (1, 10, 120)[:scenes]}
if scenes > 3:
    picks = jg.read_picks(case("claudius") / "DPoints.csv")
    cases["Claudius D"] = jg.Picks(picks.x, picks.y, -picks.value), jg.read_meshes(case("claudius") / "Fault.ts"), 10.0

warnings.simplefilter("ignore", jg.DataWarning)
figure, axes = panels(2, len(cases), 4.6, 4)
print("scene           ω    at iteration 3      7     12    best  (iteration)  flipped  time, s")
for (name, (picks, faults, tolerance)), above, below in zip(cases.items(), *axes, strict=True):
    for omega in (0.3, 0.7, 0.5, 0.1, "soft")[:omegas]:
        started, options = time.perf_counter(), {"constraints": "soft"} if omega == "soft" else {"omega": omega}
        found = jg.fit_horizon(picks, faults, tolerance=tolerance, **options)
        shares, seconds = 100 * np.array(found.history), time.perf_counter() - started
        some = " ".join(f"{shares[min(k, len(shares) - 1)]:6.1f}" for k in (3, 7, 12))
        best = f"{shares[found.iteration]:7.1f} {found.iteration:12}"
        print(f"{name:11} {omega:>5} {'':11}{some} {best} {found.flipped:8} {seconds:8.0f}", flush=True)
        above.plot(shares, label=f"ω = {omega}" if omega != "soft" else omega)
        if omega == 0.3:
            x, y, depth = found.mesh.vertices.T
            below.tripcolor(x / 1000, y / 1000, found.mesh.triangles, depth, cmap="viridis_r")
            for line in found.heave_polygons.lines:
                below.plot(*line.T / 1000, color="crimson", linewidth=0.6)
    above.set(title=name, xlabel="iteration", ylabel="picks missed, %")
    below.set(aspect="equal", xlabel="km")
axes[0, 0].legend()
save(figure, "horizons")

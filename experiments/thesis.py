"""The scenes of Terentyeva (2025): her table 2.1, the methods she reviews, and CG against Gauss-Seidel.

Her table is the miss at the picks, in percent of their range. The blind error is the RMS against the true surface at
every node, in percent of its range. Of the other methods only Pouzet's knows the faults: it is inverse-distance
weighting in which a path that crosses a fault must go around its nearer end.

usage: python experiments/thesis.py [SCENES [SWEEPS]]      (kriging needs pykrige, and minimum curvature GMT)
"""

import warnings

import jax
import numpy as np
import shapely
from _common import arguments, panels, rms, save, show
from _peers import PEERS

import jaxgeo as jg

jax.config.update("jax_enable_x64", True)
warnings.simplefilter("ignore", jg.DataWarning)
scenes, sweeps = arguments(6, 3000)
# Mean, deviation, median and maximum, for 100 picks and for 550. One row is missing from the copy at hand.
THESIS = {
    "through": ((0.0031, 0.0030, 0.0022, 0.0156), None),
    "unfaulted": ((0.0083, 0.0065, 0.0070, 0.0363), (0.0100, 0.0776, 0.0001, 0.9023)),
    "to-edge": ((0.0037, 0.0029, 0.0031, 0.0117), (0.0047, 0.0515, 0.0001, 0.8101)),
    "inside": ((0.0020, 0.0016, 0.0015, 0.0074), (0.0096, 0.0908, 0.0000, 1.3951)),
    "several": ((0.0038, 0.0033, 0.0025, 0.0149), (0.0042, 0.0450, 0.0001, 0.6988)),
    "zigzag": ((0.0029, 0.0023, 0.0026, 0.0115), (0.0029, 0.0222, 0.0001, 0.2578)),
}


def pouzet(scene, x, y):
    nodes, points = np.c_[x, y], np.c_[scene.picks.x, scene.picks.y]
    straight = np.linalg.norm(nodes[:, None] - points, axis=2)
    near = np.argsort(straight, axis=1)[:, :24]
    distance = np.take_along_axis(straight, near, axis=1)
    paths = shapely.linestrings(np.stack(np.broadcast_arrays(nodes[:, None] - 1e-6, points[near]), axis=2))
    for line in map(shapely.LineString, scene.faults.lines):
        crossed = shapely.intersects(paths, line)
        along = shapely.line_locate_point(line, shapely.centroid(shapely.intersection(paths[crossed], line)))
        distance[crossed] += 2 * np.minimum(along, line.length - along)
    ratio = np.minimum(distance / (1.001 * np.sort(distance, axis=1)[:, 11:12]), 1)
    weights = (1 - ratio**2 * (3 - 2 * ratio)) / (distance**2 + 1e-12)
    return np.sum(weights * scene.picks.value[near], axis=1) / weights.sum(axis=1)


names, blind = list(THESIS)[:scenes], []
figure, axes = panels(2, len(names) + 1, 3.4, 2.9)
print("Miss at the picks, %    thesis: mean, deviation, median, maximum    jaxgeo")
for name, above, below in zip(names, *axes, strict=False):
    for number, theirs in zip((100, 550), THESIS[name], strict=True):
        scene = jg.scene(name, number)
        result, truth = jg.interpolate(scene.picks, scene.grid, scene.faults), scene.truth.values
        ours = [
            100 * result.statistics[key] / np.ptp(scene.picks.value)
            for key in ("mean", "deviation", "median", "maximum")
        ]
        print(
            f"{name:10} {number:4}",
            *(" ".join(f"{v:8.4f}" for v in row) if row else " " * 35 for row in (theirs, ours)),
            sep="    ",
        )
        x, y = (axis.ravel() for axis in np.meshgrid(scene.grid.x, scene.grid.y))
        maps = {"jaxgeo": result.surface.values, **{key: peer(scene.picks, scene.grid) for key, peer in PEERS.items()}}
        maps["Pouzet"] = pouzet(scene, x, y).reshape(truth.shape)
        blind.append((name, number, {key: 100 * rms(values - truth) / np.ptp(truth) for key, values in maps.items()}))
    for panel, key in ((above, "jaxgeo"), (below, "Pouzet")):
        show(panel, scene.grid, maps[key], f"{name}: {key}", colours="viridis", unit=1)
print("\nBlind error, %  ", *(f"{key:>10}" for key in blind[0][2]))
for name, number, errors in blind:
    print(f"{name:10} {number:5}", *(f"{error:10.2f}" for error in errors.values()))

energy = jg.roughness(scene.grid, scene.faults) + jg.pick_misfit(scene.grid, scene.picks, scene.faults, weights=10)
start = np.full(scene.grid.shape, scene.picks.value.mean())
(best, report), (relaxed, gradients) = (
    jg.solve(energy, start=start, tolerance=1e-9),
    jg.gauss_seidel(energy, start, sweeps),
)
print(f"\nCG: {report.iterations} iterations. {sweeps} sweeps of Gauss-Seidel: {np.abs(relaxed - best).max():.1e} off")
axes[0, -1].loglog(1 + np.arange(300), report.residuals, label="multigrid CG")
axes[0, -1].loglog(1 + np.arange(sweeps), gradients / gradients[0], label="Gauss-Seidel")
axes[0, -1].set(xlabel="iteration", title="relative residual")
axes[0, -1].legend()
axes[1, -1].remove()
save(figure, "thesis")

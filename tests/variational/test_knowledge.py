"""What `interpolate` takes besides picks, and what it gives besides a surface."""

import numpy as np
import pytest
from test_variational import GRID, GUIDE, PX, PY, X, Y, picks_of

import jaxgeo as jg

FAULT = jg.Faults([[(31, 0), (31, 50)]])
PLAIN = {"tension": 0, "coupling": 0}


def test_shifts_and_scales_of_crossing_lines_are_found(random):
    grid, along, offsets = jg.Grid((0, 100, 0, 100), 1), np.linspace(0, 100, 41), np.linspace(6.2, 91.2, 5)
    x, y = np.r_[np.tile(along, 5), offsets.repeat(41)], np.r_[offsets.repeat(41), np.tile(along, 5)]
    truth, line = 30 * np.sin(x / 20 + (y / 50) ** 2) + 20 * np.cos(x * y / 1500), np.arange(10).repeat(41)
    shifts, scales = (values - values.mean() for values in random.normal(0, [[5], [0.05]], (2, 10)))
    picks = jg.Picks(x, y, (truth - shifts[line]) / (1 + scales[line]))
    found = jg.interpolate(picks, grid, misties=[f"L{k}" for k in line], mistie_scales=True, **PLAIN)
    np.testing.assert_allclose(found.misties["shift"], shifts + scales * picks.value.mean(), atol=0.1)
    np.testing.assert_allclose(found.misties["scale"], 1 + scales, atol=0.01)
    assert found.misties.index[3] == "L3"


def test_a_robust_fit_lists_the_blunders_and_honours_the_rest(random):
    scene = jg.scene("through", 300)
    wrong = np.isin(np.arange(300), random.choice(300, 8, replace=False))
    picks = jg.Picks(scene.picks.x, scene.picks.y, scene.picks.value + wrong * random.choice([-0.4, 0.7], 300))
    with pytest.warns(jg.DataWarning, match="suspect picks"):
        found = jg.interpolate(picks, scene.grid, scene.faults, robust=True)
    assert found.suspects[wrong].all()
    assert found.suspects.sum() <= 10
    assert np.abs(found.surface - scene.truth).max() < 0.05
    assert found.statistics["maximum"] < 1e-4


def test_a_guide_and_a_well_that_stopped_short():
    truth = 900 + X / 4 + 1.5 * GUIDE
    found = jg.interpolate(picks_of(truth), GRID, guide=GRID.label(GUIDE), tension=0)
    assert found.guide_scale == pytest.approx(1.5, abs=1e-3)
    np.testing.assert_allclose(found.surface, truth, atol=0.02)
    short = jg.Picks([56, 56], [5, 45], [truth[2, 28] + 9, truth[18, 28] - 30])
    pushed = jg.interpolate(picks_of(truth), GRID, guide=GUIDE, lower=[short, 0], tension=0).surface.values
    assert pushed[2, 28] == pytest.approx(short.value[0], abs=0.01)
    assert pushed[18, 28] > short.value[1] + 20


def test_a_known_throw_sets_a_block_without_picks_and_is_read_back():
    picks = picks_of(100 + Y / 5)[PX < 29]
    found = jg.interpolate(picks, GRID, FAULT, terms=lambda top: top.throws([31, 31, 30], [5, 25, 45], 4), **PLAIN)
    np.testing.assert_allclose(found.throws.throw, 4, atol=0.3)
    np.testing.assert_array_equal(found.blocks, 1 + (X > 31))


def test_throw_across_a_heave_polygon_is_from_lip_to_lip(random):
    ring, (x, y) = jg.Faults([[(27, -5), (33, -5), (33, 55), (27, 55), (27, -5)]]), random.uniform(0, 50, (2, 60))
    outside = np.abs(x - 30) > 4
    throws = jg.interpolate(jg.Picks(x, y, 7.0 * (x > 30))[outside], GRID, ring, **PLAIN).throws
    np.testing.assert_allclose(np.abs(throws.throw), 7, atol=0.01)


def test_a_break_line_keeps_a_crease_and_contours_a_bowl():
    roof = np.abs(X - 31)
    found = jg.interpolate(picks_of(roof)[np.abs(PX - 31) > 2], GRID, breaks=FAULT.lines)
    np.testing.assert_allclose(found.surface, roof, atol=0.02)
    angle, radius = np.linspace(0, 2 * np.pi, 60), np.hypot(X - 30, Y - 25)
    rings = [np.c_[30 + r * np.cos(angle), 25 + r * np.sin(angle), np.full(60, r * r)] for r in (8, 15, 22)]
    found = jg.interpolate(jg.Picks([30, 0], [25, 0], [0, 1525]), GRID, contours=rings, tension=0)
    assert np.abs(found.surface.values - radius**2)[radius < 20].max() < 8


def test_strike_from_lines_keeps_an_oblique_ridge_from_beading():
    grid = jg.Grid((0, 100, 0, 60), 1)
    x, y = np.meshgrid(grid.x, grid.y)
    ridge = np.exp(-(((x - 20 - y) / 4) ** 2))
    picks, lines = jg.Picks(x[::12, ::2], y[::12, ::2], ridge[::12, ::2]), y[::12, ::2].ravel()
    strike, crest = jg.estimate_strike(picks, lines, grid), x == y + 20
    np.testing.assert_allclose(strike.values[crest], 45, atol=4)
    beaded, whole = (
        jg.interpolate(picks, grid, tension=0, terms=terms).surface.values[crest].min()
        for terms in (None, lambda top: top.along(strike, 6))
    )
    assert beaded < 0.5 < 0.85 < whole


def test_a_stack_never_crosses_and_honours_its_picks():
    upper = 100 + GUIDE / 2
    picks = {"top": picks_of(upper), "base": picks_of(np.maximum(upper + 1, 104))[::2]}
    assert (jg.interpolate(picks["base"], GRID).surface - jg.interpolate(picks["top"], GRID).surface).min() < 0
    found = jg.interpolate_stack(picks, GRID, min_thickness=0.5)
    assert float((found.base - found.top).min()) == pytest.approx(0.5, abs=1e-9)
    np.testing.assert_allclose(picks_of(found.base.values).value[::2], picks["base"].value, atol=0.01)


def test_blind_errors_are_those_of_leaving_a_pick_out_and_blanking_keeps_the_rest():
    picks = picks_of(GUIDE)
    found = jg.interpolate(picks, GRID, validate=True, within=[(0, 0), (60, 0), (0, 50)], max_distance=9, **PLAIN)
    middle = np.argmin(np.hypot(PX - 25, PY - 25))
    without = jg.interpolate(picks[np.arange(25) != middle], GRID, **PLAIN).surface.values
    assert found.blind_errors[middle] == pytest.approx(picks.value[middle] - picks_of(without).value[middle], rel=0.05)
    near = np.hypot(X[..., None] - PX, Y[..., None] - PY).min(axis=2) <= 9
    np.testing.assert_array_equal(np.isfinite(found.surface), near & (X * 50 + Y * 60 <= 3000))


def test_a_few_changed_picks_are_solved_from_the_last_result():
    scene = jg.scene("zigzag", 200, seed=1)
    first, picks = jg.interpolate(scene.picks[:197], scene.grid, scene.faults), scene.picks
    picks = jg.Picks(picks.x, picks.y, picks.value + 0.05 * (np.arange(200) > 197))
    again = jg.interpolate(picks, faults=scene.faults, previous=first)
    weights = {name: getattr(first, name) for name in ("tension", "coupling", "dip_coupling", "anisotropy")}
    afresh = jg.interpolate(picks, scene.grid, scene.faults, **weights)
    np.testing.assert_allclose(again.surface, afresh.surface, atol=5e-4)
    with pytest.raises(jg.InputError, match="other faults"):
        jg.interpolate(picks, previous=first)


def test_gauss_seidel_reaches_the_minimum_that_cg_finds():
    grid = jg.Grid((0, 50, 0, 50), 5)
    energy = jg.roughness(grid, FAULT, tension=0.3) + jg.pick_misfit(grid, picks_of(GUIDE), FAULT, weights=3)
    surface, gradients = jg.gauss_seidel(energy, np.zeros(grid.shape), 1500)
    np.testing.assert_allclose(surface, jg.solve(energy, tolerance=1e-8)[0], atol=1e-4)
    assert gradients[-1] < 1e-5 * gradients[0]


@pytest.mark.parametrize("name", ["unfaulted", "through", "to-edge", "inside", "several", "zigzag"])
def test_a_scene_jumps_only_at_its_faults(name):
    from jaxgeo.geometry.faults import cut

    scene = jg.scene(name, 10, seed=3)
    cuts, truth = cut(scene.grid, scene.faults), scene.truth.values
    assert (
        max(np.abs(np.diff(truth, axis=1))[~cuts.east].max(), np.abs(np.diff(truth, axis=0))[~cuts.north].max()) < 0.07
    )
    np.testing.assert_array_equal(scene.picks.value, jg.scene(name, 10, seed=3).picks.value)

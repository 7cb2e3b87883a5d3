"""Maps, against surfaces whose contours and throws are known in closed form."""

from itertools import combinations

import numpy as np
import pyproj
import pytest
import shapely
from drawn import axes, contours, parts, texts, ticks

import jaxgeo as jg
from jaxgeo.geometry.triangles import areas
from jaxgeo.plot.contours import Levels
from jaxgeo.plot.evidence import Evidence
from jaxgeo.plot.frame import Coordinates
from jaxgeo.plot.maps import draw_map
from jaxgeo.plot.triangulation import fault_faces, triangulated

GRID = jg.Grid((0, 100, 0, 80), 5)
X, Y = GRID.nodes()
OBLIQUE = jg.Faults([[(31, -1), (72, 81)]])


def east_of_fault(x, y):
    return x - 31.5 - y / 2


def stepped(x, y):
    """A dipping plane, dropped by 37 to the east of the oblique fault."""
    return 1000 + y + 0.3 * x + 37 * (east_of_fault(x, y) > 0)


def draw(subject, *more, **options):
    return jg.plot.contour_map(subject, *more, **options, ax=axes())


@pytest.mark.parametrize("nodes", [21, 451], ids=["coarse", "thinned"])
def test_contours_run_true_right_up_to_a_fault_and_stop_there(nodes):
    grid = jg.Grid((0, 100, 0, 80), (100 / (nodes - 1), 5))
    found = contours(draw(grid.label(stepped(*grid.nodes()), "depth"), OBLIQUE, levels=np.arange(1003, 1150, 10)))
    ends_on_fault = 0
    for level, points in found:
        side = east_of_fault(*points.T)
        is_east = side.max() > 1e-3
        assert side.min() > -1e-3 or not is_east
        np.testing.assert_allclose(1000 + points @ [0.3, 1] + 37 * is_east, level, atol=0.02)
        for x, y in points[[0, -1]]:
            is_on_fault = abs(east_of_fault(x, y)) < 1e-3
            assert is_on_fault or min(x, y, 100 - x, 80 - y) < 1e-3
            ends_on_fault += is_on_fault
    assert ends_on_fault == 2 * 9  # each lip falls by 92 along the fault


@pytest.mark.parametrize(
    "lines",
    [
        [[(50, 0), (50, 80)]],
        [[(0, 40), (100, 40)], [(10, 0), (90, 80)]],
        [[(22, 13), (47, 41), (58.5, 33)], [(47, 41), (47.5, 66)]],
        [[(12, 11), (83, 58), (81, 63), (12, 11)]],
        [[(200, 0), (200, 80)]],
    ],
    ids=["through nodes", "crossing", "tips and a branch", "polygon", "outside"],
)
def test_triangles_tile_the_map_and_cross_no_fault(lines):
    mesh = triangulated(GRID, 2 * X - Y, jg.Faults(lines))
    corners = mesh.vertices[mesh.triangles]
    assert areas(corners).sum() == pytest.approx(8000, rel=5e-3)  # slivers that see no node are left out
    assert np.median(np.abs(mesh.vertices @ [2, -1, -1])) < 1e-9
    cores = shapely.buffer(shapely.polygons(corners[..., :2]), -1e-3)
    assert not shapely.intersects(cores, shapely.MultiLineString(lines)).any()


def test_the_face_of_a_fault_is_its_length_times_its_throw():
    mesh = triangulated(GRID, stepped(X, Y), OBLIQUE)
    a, b, c = mesh.vertices[fault_faces(mesh)].transpose(1, 0, 2)
    assert np.linalg.norm(np.cross(b - a, c - a), axis=1).sum() / 2 == pytest.approx(37 * np.hypot(40, 80), rel=1e-3)


@pytest.mark.parametrize(
    ("name", "sign", "options", "side"),
    [
        ("depth", 1, {}, 1),
        ("elevation", 1, {}, -1),
        ("TVDSS", -1, {}, 1),
        ("TWT", 1, {}, 1),
        ("z", 1, {"positive": "down"}, 1),
        ("z", 1, {}, None),
    ],
)
def test_ticks_are_on_the_downthrown_side_if_that_is_known(name, sign, options, side):
    ax = draw(GRID.label(sign * stepped(X, Y), name), OBLIQUE, **options)
    roots, tips = ticks(ax).transpose(1, 2, 0)
    assert set(np.sign(east_of_fault(*tips))) == ({side} if side else set())
    np.testing.assert_allclose(east_of_fault(*roots), 0, atol=1e-9)
    assert ("downthrown" in texts(ax, "caption")[0]) == bool(side)


def test_ticks_change_sides_along_a_scissor_fault():
    roots, tips = ticks(draw(GRID.label((Y - 40) * (X > 52), "depth"), jg.Faults([[(52, 80), (52, 0)]]))).swapaxes(0, 1)
    assert len(roots) > 8
    np.testing.assert_array_equal(tips[:, 0] > 52, roots[:, 1] > 40)


def test_a_heave_polygon_is_filled_and_ticked_on_its_lower_edge_only():
    ring = [(46, -20), (54, -20), (54, 100), (46, 100), (46, -20)]
    surface = GRID.label(np.where(X == 50, np.nan, Y / 10 + 30 * (X > 50)), "depth")
    ax = draw(surface, jg.Faults([ring]))
    roots, tips = ticks(ax).swapaxes(0, 1)
    assert set(roots[:, 0]) == {54}
    assert (tips[:, 0] > 54).all()
    assert parts(ax, "heave gaps")
    assert not parts(draw(surface, jg.Faults([ring], blocks=[0])), "heave gaps")


@pytest.mark.parametrize("corner", [(60, 40), (40, 40), (61.3, 42.1)], ids=["node east", "node west", "between nodes"])
def test_a_bent_trace_is_drawn_smooth_and_the_contours_stop_on_it(corner):
    given = shapely.LineString([(50, 0), corner, (50, 80)])
    is_east = np.interp(Y, *np.transpose(given.coords)[::-1]) < X
    surface = GRID.label(1000 + Y + 100 * is_east, "depth")
    ax = draw(surface, jg.Faults([given.coords]), levels=np.arange(1000.5, 1180))
    (trace,) = parts(ax, "faults")[0].get_segments()
    headings = np.degrees(np.arctan2(*np.diff(trace, axis=0).T))
    assert np.abs(np.diff(headings)).max() < np.ptp(headings) / 5
    assert 0.1 < given.hausdorff_distance(shapely.LineString(trace)) <= 2.5
    stop_on_trace = set()
    for level, points in contours(ax):
        np.testing.assert_allclose(points[:, 1], level % 100, atol=0.1)
        eastward = (points[:, 0] - np.interp(points[:, 1], trace[:, 1], trace[:, 0])) * np.sign(level - 1090)
        assert eastward.min() > -1e-3
        if eastward[[0, -1]].min() < 1e-3:
            stop_on_trace.add(level)
    assert len(stop_on_trace) == 2 * 80
    assert shapely.distance(shapely.points(ticks(ax)[:, 0]), shapely.LineString(trace)).max() < 1e-9


def test_smoothing_keeps_a_well_on_its_side_and_a_branch_on_its_fault():
    bent = [(50, 0), (63, 42), (50, 80)]
    surface = GRID.label(Y, "depth")
    (trace,) = parts(draw(surface, jg.Faults([bent]), jg.Picks([62.8], [42], 42)), "faults")[0].get_segments()
    assert 62.8 < np.interp(42, trace[:, 1], trace[:, 0]) < 63
    trace, _ = parts(draw(surface, jg.Faults([bent, [(63, 42), (100, 42)]])), "faults")[0].get_segments()
    np.testing.assert_array_equal(trace, bent)


@pytest.mark.parametrize("is_absent", [False, True])
def test_the_caption_explains_white_only_where_a_layer_is_absent(is_absent):
    depths = np.where(is_absent & (X > 70), np.nan, 1000 + Y)
    ax = axes()
    draw_map(ax, GRID.label(depths, "depth"), Evidence(rock="salt"), Coordinates.of(""), Levels(depths), "down")
    caption = " ".join(texts(ax, "caption")[0].split())
    assert ("white where salt is absent" in caption) == is_absent


def test_labels_tell_the_truth_and_keep_apart(random):
    x, y = random.uniform(5, 75, (2, 10))
    wells = jg.Picks(x, y, stepped(x, y), names=[f"W-{k}" for k in range(10)])
    ax = draw(GRID.label(stepped(X, Y), "depth", units="m"), OBLIQUE, wells)
    levels = parts(ax, "contour label")
    assert len({label.get_text() for label in levels}) >= 8
    for label in levels:
        assert stepped(*label.get_position()) == pytest.approx(float(label.get_text()), abs=0.02)
    assert texts(ax, "caption")[0].startswith("Contour interval 10 m.")
    ax.figure.draw_without_rendering()
    boxes = [label.get_window_extent() for label in (*levels, *parts(ax, "well label"), *parts(ax, "scale bar"))]
    assert not any(one.overlaps(other) for one, other in combinations(boxes, 2))


def test_wells_from_a_file_show_their_names_and_misses_as_plain_text(tmp_path):
    (tmp_path / "wells.csv").write_text("well,x,y,depth\n$^{a$,20,20,1030\n07,70,20,1070.2\nfar,500,20,1000\n")
    ax = draw(GRID.label(stepped(X, Y), "$^{depth$"), OBLIQUE, jg.read_picks(tmp_path / "wells.csv"), [4, -7.8, np.nan])
    assert texts(ax, "well label") == ["07 1070 (−8)", r"\$^{a\$ 1030 (+4)"]
    ax.figure.draw_without_rendering()


def test_many_picks_are_coloured_by_their_misses_and_not_labelled(random):
    x, y = random.uniform(0, 80, (2, 500))
    ax = draw(GRID.label(Y, "depth"), None, jg.Picks(x, y, y), x - 40)
    red, _, blue, _ = parts(ax, "picks")[0].get_facecolors()[np.abs(x - 40) > 5].T
    np.testing.assert_array_equal(red > blue, x[np.abs(x - 40) > 5] > 40)
    assert not parts(ax, "well label")


@pytest.mark.parametrize(
    ("region", "crs", "text", "metres", "named"),
    [
        ((4e5, 4.3e5, 6e6, 6.02e6), 23031, "5 km", 5000, "ED50 / UTM zone 31N (EPSG:23031)"),
        ((6e6, 6.003e6, 2e6, 2.002e6), "EPSG:2227", "500 usft", 152.4, "California zone 3"),
        ((10, 12, 59.5, 60.5), "EPSG:4326", "20 km", 20_000, "WGS 84 (EPSG:4326)"),
    ],
)
def test_the_scale_bar_is_as_long_on_the_earth_as_it_says(region, crs, text, metres, named):
    grid = jg.Grid(region, (region[1] - region[0]) / 10)
    ax = draw(grid.label(grid.nodes()[0]), crs=crs)
    ax.figure.draw_without_rendering()
    label, bar = parts(ax, "scale bar")[0].get_child().get_children()
    west, east = ax.transData.inverted().transform(bar.get_window_extent())[:, 0]
    to_degrees = pyproj.Transformer.from_crs(crs, 4326, always_xy=True).transform
    middle = np.mean(region[2:])
    length = pyproj.Geod(ellps="WGS84").inv(*to_degrees(west, middle), *to_degrees(east, middle))[2]
    assert (label.get_text(), length) == (text, pytest.approx(metres, rel=0.01))
    assert named in texts(ax, "caption")[0]


def test_a_surface_may_come_as_a_model_a_layer_an_array_or_any_xarray_grid():
    top = 100 + X + Y / 10
    model = jg.Model(GRID, [jg.Layer("cover", 0, 2000), jg.Layer("salt", top, 2200), jg.Layer("rock", 900, 2700)])
    turned = GRID.label(top).rename(x="easting", y="northing").transpose()[:, ::-1].expand_dims("time")
    for subject, options in ((model, {}), (model["salt"], {"grid": GRID}), (top, {"grid": GRID}), (turned, {})):
        ((_, points),) = contours(draw(subject, levels=[150], **options))
        np.testing.assert_allclose(points @ [1, 0.1], 50)
        assert jg.plot.view_3d(subject, **options, ax=axes(projection="3d")).get_xlim() == (0, 100)
    ((_, points),) = contours(draw(model, name="salt_thickness", levels=[780]))
    np.testing.assert_allclose(points @ [1, 0.1], 20)
    assert draw(model["salt"].top).get_xlabel() == "column"
    assert jg.plot.view_3d(model, OBLIQUE, ax=axes(projection="3d")).zaxis_inverted()


def test_a_rotated_grid_is_drawn_where_it_lies():
    grid = jg.Grid((0, 100, 0, 80), 5, rotation=20)
    ax = draw(grid.label(stepped(*grid.nodes()), "depth"), jg.Faults([[(6.5, -50), (131.5, 200)]]), levels=[1030])
    ((_, points),) = contours(ax)
    np.testing.assert_allclose(points @ [0.3, 1], 30, atol=0.02)


@pytest.mark.parametrize("value", [0, 1500, np.nan])
@pytest.mark.parametrize("faults", [None, OBLIQUE])
def test_a_level_or_blank_surface_has_no_contours_or_ticks(value, faults):
    ax = draw(GRID.label(value, "depth"), faults)
    assert not parts(ax, "contours")
    assert not ticks(ax).size


@pytest.mark.parametrize(
    ("subject", "options", "cause"),
    [
        (X, {"picks": jg.Picks([1], [1], 1)}, "grid=model.grid"),
        (jg.Model(GRID, [jg.Layer("cover", 0, 2000)]), {"name": "chalk"}, "only cover_top"),
        ("top.nc", {}, "no surface"),
        (GRID.label(X), {"levels": 0}, "levels must be"),
        (GRID.label(X), {"positive": "deep"}, "positive must be"),
        (GRID.label(X), {"crs": "mine"}, "no known system"),
        (GRID.label(X), {"picks": jg.Picks([1], [1], 1), "residuals": [1, 2]}, "each of the 1 picks"),
    ],
)
def test_what_cannot_be_drawn_is_refused_with_its_cause(subject, options, cause):
    with pytest.raises(jg.InputError, match=cause):
        draw(subject, **options)

import numpy as np
import pytest
from matplotlib.figure import Figure

import jaxgeo as jg
from jaxgeo.plot import report

GRID = jg.Grid((0, 100, 0, 80), 5)
X, Y = GRID.nodes()


def test_contours_stop_at_a_fault():
    surface, fault = GRID.label(Y + 40 * (X > 52), "$^{depth"), jg.Faults([[(52, -1), (52, 81)]])
    for faults, crossing in ((None, True), (fault, False)):
        ax = jg.plot.contour_map(surface, faults, jg.Picks([9, 70], [9, 9], 1), [1, -1], ax=Figure().subplots())
        x = np.concatenate([path.vertices for one in ax.collections if one.get_gid() for path in one.get_paths()])[:, 0]
        assert ((x > 50.01) & (x < 54.99)).any() == crossing
    ax.figure.draw_without_rendering()
    assert jg.plot.view_3d(surface, fault, ax=Figure().add_subplot(projection="3d")).zaxis_inverted()


def drawn(subject, **options):
    return jg.plot.contour_map(subject, **options, ax=Figure().subplots()).collections[0]


def test_a_surface_may_come_as_a_model_a_layer_an_array_or_any_xarray_grid():
    top = 100 + X + Y / 10
    model = jg.Model(GRID, [jg.Layer("cover", 0, 2000), jg.Layer("salt", top, 2200), jg.Layer("rock", 900, 2700)])
    turned = GRID.label(top).rename(x="easting", y="northing").transpose()[:, ::-1].expand_dims("time")
    for subject, options in ((model, {}), (model["salt"], {"grid": GRID}), (top, {"grid": GRID}), (turned, {})):
        image = drawn(subject, **options)
        np.testing.assert_allclose(image.get_array(), top)
        assert image.axes.get_xlim() == (-2.5, 102.5)
        assert jg.plot.view_3d(subject, **options, ax=Figure().add_subplot(projection="3d")).get_xlim() == (0, 100)
    np.testing.assert_allclose(drawn(model, name="salt_thickness").get_array(), 900 - top)
    assert drawn(model["salt"].top).axes.get_xlabel() == "column"
    for subject, options, cause in (
        (top, {"picks": jg.Picks([1], [1], 1)}, "grid=model.grid"),
        (model, {"name": "chalk"}, "only cover_top"),
        ("top.nc", {}, "no surface"),
    ):
        with pytest.raises(jg.InputError, match=cause):
            drawn(subject, **options)


def test_gridded_and_triangulated_results_are_shown_and_drawn(random):
    x, y = random.uniform(0, 80, (2, 30))
    picks = jg.Picks(x, y, 500 + x)
    gridded = jg.interpolate(picks, GRID, tension=0)
    triangulated = jg.fit_horizon(picks, [], tolerance=0.01, spacing=10)
    for result in (gridded, triangulated):
        assert "30 picks" in repr(result)
        assert len(repr(result).splitlines()) <= 20
        assert "image/png" in result._repr_html_()
        assert drawn(result).get_array().min() == pytest.approx(500, abs=x.min() + 10)
        distance, depth = jg.plot.section(result, [(20, 30), (60, 30)], ax=Figure().subplots()).lines[0].get_data()
        np.testing.assert_allclose(depth, 520 + distance, atol=0.5)


def test_a_section_shows_the_wells_and_stations_beside_it():
    model = jg.Model(GRID, [jg.Layer("_cover", 0, 2000), jg.Layer("rock", 100 + X, 2700)])
    gravity = {"stations": jg.Stations(X, Y), "observed": X, "predicted": Y}
    ax = jg.plot.section(
        model, [(0, 40), (100, 40)], wells=jg.Picks([30, 60], [41, 5], 130), **gravity, ax=Figure().subplots()
    )
    assert ax.collections[-1].get_offsets().tolist() == [[30, 130]]
    assert [text.get_text().strip() for text in ax.get_legend().texts] == model.names
    above = ax.figure.axes[1]
    assert set(above.lines[1].get_ydata()) == {35, 40, 45}
    assert ax.get_position().y1 < above.get_position().y0 < above.get_position().y1 < 1


def test_a_section_on_axes_placed_by_hand_keeps_their_place():
    model, ax = jg.Model(GRID, [jg.Layer("rock", 100 + X, 2700)]), Figure().add_axes((0.1, 0.1, 0.7, 0.5))
    jg.plot.section(model, [(0, 40), (100, 40)], stations=jg.Stations(X, Y), observed=X, ax=ax)
    ax.figure.draw_without_rendering()
    np.testing.assert_allclose(ax.get_position().bounds, (0.1, 0.1, 0.7, 0.5))
    assert 0.6 < ax.child_axes[0].get_position().y0 < ax.child_axes[0].get_position().y1 < 1


def test_users_text_stays_text_in_the_report():
    bad = "<b>"
    summary = dict.fromkeys(
        ["iterations", "stations", "residual_rms", "noise", "smoothing", "outliers", "realizations"], 1
    )
    summary |= dict.fromkeys(["warnings", "inputs", "assumed"], (bad,)) | {
        "reason": bad,
        "method": bad,
        "unexplained_rms": 1,
        "jaxgeo": "0",
        "regional_wavelength": None,
    }
    summary |= {
        "unknowns": [dict.fromkeys(["name", "part", "text", "verdict"], bad)],
        "diagnosis": [{"text": bad}],
        "densities": {bad: bad},
    }
    page = report.page(bad, bad, summary | {"distributions": {}}, {})
    assert bad not in page.lower()
    assert page.count("&lt;b&gt;") >= 10

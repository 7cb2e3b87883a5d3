"""The map of where the data constrain a surface."""

import numpy as np
import pytest
from basin import TRUTH, X, Y, at, model, observe

import jaxgeo as jg

SURVEY_EDGE = 8000
WELL = np.array([[20_000.0, 4000.0]])


@pytest.mark.filterwarnings("ignore::jaxgeo.DataWarning")
def test_stations_reach_as_far_as_the_surface_is_deep_and_a_lone_well_reaches_one_cell():
    surveyed = X <= SURVEY_EDGE
    stations = jg.Stations(X[surveyed], Y[surveyed], 1)
    unknown = jg.UnknownTop(picks=jg.Picks(*WELL.T, at(TRUTH, WELL)))
    result = jg.invert(model(unknown), stations, observe()[surveyed.ravel()], noise=0.05)
    constrained = result.assessments["rock", "top"].constrained

    in_depths = (X - SURVEY_EDGE) / (np.asarray(result.model["rock"].top) + 1)
    in_cells = np.hypot(X - WELL[0, 0], Y - WELL[0, 1]) / 1000
    is_fading = (in_depths > 1) & (in_depths < 2)
    is_beyond = (in_depths >= 2) & (in_cells >= 2)
    assert is_fading.any()
    assert is_beyond.mean() > 0.3
    np.testing.assert_allclose(constrained[(in_depths <= 1) | (in_cells <= 1)], 1)
    np.testing.assert_allclose(constrained[is_fading], 2 - in_depths[is_fading])
    np.testing.assert_allclose(constrained[is_beyond], 0)

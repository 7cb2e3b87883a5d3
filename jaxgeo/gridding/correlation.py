"""A first approximation: depth predicted from fields that correlate with it (Matusevich 1988, chapter 3)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.spatial import KDTree

from jaxgeo._arrays import Host, rms
from jaxgeo._display import Displayed, draw_map, span
from jaxgeo.errors import InputError, check_positive, check_whole, count, warn
from jaxgeo.fields.field import Field
from jaxgeo.fields.trends import polynomials, window_trend
from jaxgeo.geometry.faults import cut
from jaxgeo.geometry.grid import Grid
from jaxgeo.geometry.points import Picks
from jaxgeo.geometry.sampling import sample
from jaxgeo.gridding.interpolation import interpolate
from jaxgeo.surfaces.merging import usable

Fields = xr.DataArray | Sequence[xr.DataArray]

MAX_DEGREE = 6
LEAST_GAIN = 1.3  # by which the fields must beat the background polynomial alone
MOST_SWELLING = 2.0  # of the local field from one degree to the next, beyond which the background has run wild
NEARLY = 1.05  # a lower degree is preferred if it errs by no more than this times the best
MOST_LEARNT = 2000  # picks around which windows are fitted


@dataclass(frozen=True, eq=False, repr=False)
class Separation(Displayed):
    """Depth predicted from fields, as `predict_depth` returns it.

    Attributes
    ----------
    depth : xarray.DataArray
        The prediction, tied to the picks and kept within the limits. It is in the units of the picks.
    untied : xarray.DataArray
        The regression alone.
    degree : int
        That of the polynomial background.
    coefficients : ndarray
        The change of depth for a unit of each field.
    criteria : pandas.DataFrame
        A row for each degree. ``error`` is the RMS miss at the picks, and ``blind_error`` that at a pick left out.
        ``gain`` is how many times better the fit is than that of the background alone. ``field_left`` is the RMS of
        the first field about a polynomial, and ``local_spread`` the deviation of the prediction in that field's units.
        ``background_correlation`` is that of the background with the picks. ``coefficient_1`` and so on are the
        coefficients, and ``sound`` says whether the degree may be chosen.
    """

    depth: xr.DataArray
    untied: xr.DataArray
    degree: int
    coefficients: Host
    criteria: pd.DataFrame

    @property
    def _main_map(self) -> xr.DataArray:
        return self.depth

    def _facts(self) -> dict[str, str]:
        return {"depth": span(self.depth), "degree": str(self.degree), "coefficients": span(self.coefficients)}

    def _draw(self, ax: Any) -> tuple[Any, str]:
        return draw_map(ax, self.depth)


def predict_depth(
    fields: Fields, picks: Picks, *, degree: int | None = None, min_depth: Any = None, max_depth: Any = None
) -> Separation:
    """Predict depth from fields that correlate with it, such as gravity, without a model of the densities.

    Depth is taken to be a multiple of each field plus a polynomial background. That is fitted to the picks by least
    squares, and the smoothest correction then ties it to them.

    Parameters
    ----------
    fields : xarray.DataArray, or a list of them
        Grids without blanks, in any units. The result is on the nodes of the first.
    picks : Picks
        Known depths, at least three more than there are fields.
    degree : int, optional
        That of the background, from 0 to 6. By default it is the lowest that is sound by Matusevich's criteria, and
        that predicts a pick left out nearly as well as any.
    min_depth, max_depth : float, array or xarray.DataArray, optional
        Limits at which the result is clipped, in the units of the picks. By default there are none.

    Returns
    -------
    Separation
        The ``depth``, the coefficients, and the criteria for each degree.

    Warns
    -----
    DataWarning
        If the fields predict depth little better than the background alone.

    See Also
    --------
    learn_transforms : For a relation that is learnt on one area and used on another.

    References
    ----------
    Matusevich (1988), sections 3.1 and 3.2.

    Examples
    --------
    Gravity that falls by 1 mGal for each 50 m of depth, on a sloping regional:

    >>> grid = jg.Grid((0, 10_000, 0, 10_000), 500)
    >>> x, y = grid.nodes()
    >>> depth = 1000 + 200 * np.sin(x / 1000) * np.cos(y / 1500)
    >>> gravity = grid.label(-depth / 50 + x / 2000)
    >>> wells = jg.Picks(x[::4, ::4], y[::4, ::4], depth[::4, ::4])
    >>> found = jg.predict_depth(gravity, wells)
    >>> found.degree, found.coefficients.round()
    (1, array([-50.]))
    """
    grid, maps = _stacked(fields)
    picks, values = _at_picks(grid, maps, picks)
    allowed = [n for n in range(MAX_DEGREE + 1) if len(maps) + (n + 1) * (n + 2) // 2 + 2 <= len(picks)]
    if not allowed or (degree is not None and check_whole("degree", degree, 0, MAX_DEGREE) not in allowed):
        raise InputError(f"{count(len(picks), 'pick')} are too few for a background of degree {degree or 0}")
    x, y = (np.r_[at, nodes.ravel()] for at, nodes in zip((picks.x, picks.y), np.meshgrid(grid.x, grid.y), strict=True))

    rows, fits = [], []
    for n in allowed:
        trend, wide = np.split(polynomials(x, y, n), [len(picks)])
        design = np.c_[values, trend]
        inverse = np.linalg.pinv(design / np.linalg.norm(design, axis=0)) / np.linalg.norm(design, axis=0)[:, None]
        slopes, background = np.split(inverse @ picks.value, [len(maps)])
        misses, leverage = picks.value - values @ slopes - trend @ background, np.sum(design * inverse.T, axis=1)
        fits.append((np.tensordot(slopes, maps, 1) + (wide @ background).reshape(grid.shape), slopes))
        depth_left, field_left = (rms(v - trend @ np.linalg.lstsq(trend, v)[0]) for v in (picks.value, values[:, 0]))
        rows.append({
            "error": rms(misses),
            "blind_error": rms(misses / np.maximum(1 - leverage, 1e-9)),
            "gain": depth_left / max(rms(misses), 1e-9),
            "field_left": field_left,
            "local_spread": fits[-1][0].std() / max(abs(slopes[0]), 1e-30),
            "background_correlation": _correlation(picks.value, trend @ background) if n else 0.0,
            **{f"coefficient_{k + 1}": slope for k, slope in enumerate(slopes)},
        })  # fmt: skip
    criteria = pd.DataFrame(rows, pd.Index(allowed, name="degree"))
    swelling = (criteria.local_spread / criteria.local_spread.cummin().shift()).fillna(1)
    criteria["sound"] = (criteria.gain >= LEAST_GAIN) & (swelling < MOST_SWELLING)
    if degree is None:
        errors = criteria.blind_error[criteria.sound | ~criteria.sound.any()]
        degree = int(errors.index[errors <= NEARLY * errors.min() + 1e-9 * np.ptp(picks.value)][0])
    if criteria.gain[degree] < LEAST_GAIN:
        warn(f"the fields predict depth only {criteria.gain[degree]:.2f} times better than the background alone")
    untied, slopes = fits[degree]
    return Separation(
        _tied(grid, untied, picks, min_depth, max_depth), grid.label(untied, "depth"), degree, slopes, criteria
    )


@dataclass(frozen=True, eq=False)
class Transforms:
    """How local relief follows from the local part of each field, as `learn_transforms` returns it.

    Attributes
    ----------
    widths : ndarray
        The side of each field's window, in map units.
    coefficients : ndarray
        The change of depth for a unit of each field's local part.
    weights : ndarray
        Each field's share in the prediction: its squared correlation over the sum of them all.
    criteria : pandas.DataFrame
        The ``correlation`` and the ``coefficient`` for each ``field``, counted from 1, and each ``width`` tried.
    """

    widths: Host
    coefficients: Host
    weights: Host
    criteria: pd.DataFrame

    def predict(self, fields: Fields, picks: Picks, *, min_depth: Any = None, max_depth: Any = None) -> xr.DataArray:
        """Predict depth, on the area where the transforms were learnt or on another.

        Parameters
        ----------
        fields : xarray.DataArray, or a list of them
            The same kinds of field as were learnt from, in the same order and units.
        picks : Picks
            Known depths. They may be few, since they only have to give the broad structure.
        min_depth, max_depth : float, array or xarray.DataArray, optional
            Limits at which the result is clipped, in the units of the picks. By default there are none.

        Returns
        -------
        xarray.DataArray
            Depth on the nodes of the first field, tied to the picks.
        """
        grid, maps = _stacked(fields)
        if len(maps) != len(self.widths):
            raise InputError(f"these transforms are for {count(len(self.widths), 'field')}, not {len(maps)}")
        local = [
            one - window_trend(grid.label(one), width).values for one, width in zip(maps, self.widths, strict=True)
        ]
        relief = np.tensordot(self.weights * self.coefficients, local, 1)
        return _tied(grid, relief, _at_picks(grid, maps, picks)[0], min_depth, max_depth)


def learn_transforms(fields: Fields, picks: Picks, widths: Sequence[float] | None = None) -> Transforms:
    """Learn, on a well-drilled area, how the local part of each field follows the local relief.

    The local part of a field, or of the picked depths, is its departure from a quadratic that is fitted in a moving
    window. Each field takes the window in which the two correlate best. Of windows that do nearly as well, the widest
    is taken, since it passes most of the relief.

    Parameters
    ----------
    fields : xarray.DataArray, or a list of them
        Grids without blanks, in any units.
    picks : Picks
        Known depths. A window counts only if it holds ten picks around most of them.
    widths : sequence of float, optional
        The sides of the windows to try, in map units. By default there are seven, from a tenth of the map or six cells
        up to the whole map.

    Returns
    -------
    Transforms
        Its ``predict`` gives depth from the same fields, here or elsewhere.

    Warns
    -----
    DataWarning
        If no field has a correlation of 0.5 with the local relief.

    References
    ----------
    Matusevich (1988), section 3.3.

    Examples
    --------
    >>> grid = jg.Grid((0, 10_000, 0, 10_000), 500)
    >>> x, y = grid.nodes()
    >>> depth = 1000 + 200 * np.sin(x / 1000) * np.cos(y / 1500)
    >>> gravity = grid.label(-depth / 50 + x / 2000)
    >>> wells = jg.Picks(x[::2, ::2], y[::2, ::2], depth[::2, ::2])
    >>> transforms = jg.learn_transforms(gravity, wells, widths=[6000])
    >>> transforms.coefficients.round()
    array([-50.])
    """
    grid, maps = _stacked(fields)
    picks, values = _at_picks(grid, maps, picks)
    side = max(np.ptp(grid.x), np.ptp(grid.y))
    widths = list(np.geomspace(max(side / 10, 6 * max(grid.dx, grid.dy)), side, 7)) if widths is None else widths
    rows = []
    for width in (check_positive("a width", width) for width in widths):
        local = _departures(picks, np.c_[picks.value, values], width)
        for k in range(len(maps)) if 2 * len(local) >= min(len(picks), MOST_LEARNT) else ():
            depth, field = local[:, 0], local[:, k + 1]
            rows.append((k + 1, width, _correlation(depth, field), depth @ field / max(field @ field, 1e-30)))
    if not rows:
        raise InputError("no window holds ten picks around most of the picks; give more picks, or wider windows")
    criteria = pd.DataFrame(rows, columns=["field", "width", "correlation", "coefficient"])
    strength = criteria.correlation.abs()
    good = criteria[NEARLY * strength >= strength.groupby(criteria.field).transform("max")]
    best = good.loc[good.width.groupby(good.field).idxmax()]
    if best.correlation.abs().max() < 0.5:
        warn(f"no field correlates with the local relief by more than {best.correlation.abs().max():.2f}")
    weights = best.correlation.to_numpy() ** 2
    return Transforms(best.width.to_numpy(), best.coefficient.to_numpy(), weights / (weights.sum() or 1), criteria)


def _departures(picks: Picks, values: Host, width: float) -> Host:
    """What a quadratic through the picks in its window leaves at each pick that has enough of them."""
    points, found = np.c_[picks.x, picks.y], []
    tree = KDTree(points)
    for k in np.unique(np.linspace(0, len(picks) - 1, MOST_LEARNT).astype(int)):
        near = np.array(tree.query_ball_point(points[k], width / 2, p=np.inf))
        if near.size >= 10:
            near = np.r_[k, near[near != k][:: near.size // 300 + 1]]
            trend = polynomials(picks.x[near], picks.y[near], 2)
            found.append(values[k] - trend[0] @ np.linalg.lstsq(trend, values[near])[0])
    return np.reshape(found, (-1, values.shape[1]))


def _stacked(fields: Fields) -> tuple[Grid, Host]:
    given: Any = fields if isinstance(fields, list | tuple) and fields else [fields]
    listed = [Field.of(field) for field in given]
    grid = listed[0].grid
    maps = np.array([grid.take(field.data, f"field {k}") for k, field in enumerate(listed, 1)])
    if not np.isfinite(maps).all():
        raise InputError("a field has blanks; fill them first, by interpolate or equivalent_sources")
    return grid, maps


def _at_picks(grid: Grid, maps: Host, picks: Picks) -> tuple[Picks, Host]:
    cuts = cut(grid, None)
    picks = usable(cuts, picks)
    return picks, np.stack([sample(cuts, one, picks.x, picks.y) for one in maps], axis=1)


def _tied(grid: Grid, surface: Host, picks: Picks, min_depth: Any, max_depth: Any) -> xr.DataArray:
    """Plus the smoothest correction that honours the picks, within the limits."""
    misses = Picks(picks.x, picks.y, picks.value - sample(cut(grid, None), surface, picks.x, picks.y), picks.std)
    least, most = (
        grid.take(np.nan if given is None else given, "a limit on depth") for given in (min_depth, max_depth)
    )
    surface = surface + interpolate(misses, grid).surface.values
    return grid.label(np.fmin(np.fmax(surface, least), most), "depth")


def _correlation(one: Host, other: Host) -> float:
    return float(np.mean((one - one.mean()) * (other - other.mean())) / max(one.std() * other.std(), 1e-30))

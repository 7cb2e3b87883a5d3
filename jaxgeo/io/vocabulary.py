"""The words of column headings, and what each means. This table is all that jaxgeo knows of them.

A heading is reduced to its words, so that `POINT_X`, `PointX` and `point x` are the same, and a space within a phrase
is optional. A phrase has one or more senses, of three kinds:

- a quantity says what the column holds;
- a level is what a depth or a height counts from, or else the thing whose height it is;
- any other sense qualifies those.
"""

import itertools
import re


def words_of(name: str) -> str:
    """'WGS84_LonD' gives 'wgs 84 lon d'."""
    parted = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})|(?<=\D)(?=\d)|(?<=\d)(?=\D)", " ", name)
    return " ".join(re.findall(r"[^\W_]+", parted.casefold()))


def key(name: str) -> str:
    """A name without its case, spaces and punctuation."""
    return re.sub(r"[\W_]", "", name.casefold())


def _each(firsts: str, seconds: str) -> str:
    """Every phrase that has one of the first words, and then one of the second."""
    return ", ".join(map(" ".join, itertools.product(firsts.split(","), seconds.split(","))))


def _named(things: str) -> str:
    return f"{things}, {_each(things, 'name, id, no, nr, num, number')}"


def _tensor(one: str, other: str) -> str:
    """The spellings of one component, whose axes may also be named east, north and down."""
    compass = {"x": "e", "y": "n", "z": "d"}
    pairs = f"{one}{other}, {other}{one}"
    return f"{pairs}, " + _each("g, t, w", f"{pairs}, {compass[one]}{compass[other]}, {compass[other]}{compass[one]}")


TENSOR = tuple(f"g{one}{other}" for one, other in itertools.combinations_with_replacement("xyz", 2))
_HEIGHT = "elevation, elev, height, hgt, ht, level, rl"
_RIG = (
    "kb, rkb, kelly, kelly bushing, rt, rotary, rotary table, df, drill floor, rig, rig floor, derrick, derrick floor"
)

# The senses, parted by commas, and the phrases that have them.
VOCABULARY = {
    # About another column
    "note": "quality, flag, source, type, ref, reference, offset, delta, orient, x line, cross line, in line",
    "uncertainty": "err, error, accuracy, std err, precision",
    "std": "std, sigma, sd, st dev, std dev, standard deviation, uncertainty, noise",
    "unit": "unit, units, uom",
    # Places
    "longitude": "lon, long, lng, longitude, долгота",
    "latitude": "lat, latitude, широта",
    "easting": "easting, eastings, east, utm e, e utm, rechtswert",
    "northing": "northing, northings, north, utm n, n utm, hochwert",
    "x": "x, \u0445, utm x, x utm, x coord, x coordinate, coord x, x pos, x loc, point x, cdp x",
    "y": "y, \u0443, utm y, y utm, y coord, y coordinate, coord y, y pos, y loc, point y, cdp y",
    "e": "e",
    "n": "n",
    "west": "w, west",
    "south": "s, south",
    "hemisphere": "ew, we, ns, hemisphere, hemi, hem, dir, direction",
    "minutes": "min, mins, minute, minutes",
    "packed minutes": "ddmm, dddmm, ddmm mm, ddmm mmm, ddmm mmmm",
    "packed seconds": "ddmmss, dddmmss, ddmmss s, ddmmss ss",
    "utm zone": "utm zone, mga zone, grid zone",
    "crs": "crs, srs, srid, epsg, epsg code",
    "system": "utm, wgs, nad, ed, etrs, gda, mga, osgb, decimal",
    # Depths and heights
    "md": "md, measured, measured depth, ahd, along hole, td, total depth, final depth, hole depth, eoh",
    "md, rig": "md kb, md rkb, md rt",
    "tvd": "tvd, true vertical, true vertical depth",
    "tvd, rig": _each("tvd, tvd b", "kb, rkb, rt, df"),
    "tvd, ground": "tvd gl, tvd bgl",
    "tvd, sea level, subsea": "tvd ss, ss tvd",
    "tvd, sea level": "tvd msl, tvd bmsl, tvd bsl",
    "depth": "depth, depths, dpth, dtb, глубина",
    "water depth": "bathymetry, bathy, wd, corr depth, "
    + _each("water, sea, seabed, seafloor, ocean, bottom", "depth"),
    "z": "z, z coord, z value, point z",
    "elevation": "elevation, elevations, elev, upward, rl, reduced level, высота, отметка",
    "elevation, height": "height, heights, hgt, ht",
    "elevation, altitude": "altitude, alt",
    "thickness": "thickness, isochore, isopach",
    "time, two way": "twt, twtt, two way, two way time, 2 way, 2 way time",
    "time, one way": "owt, owtt, one way, one way time, 1 way, 1 way time",
    "time": "time, times, travel time, travel times",
    "value": "value",
    "contour": "level, contour, contour value, isoline",
    "top": "top, tops, pick, picks, basement, bedrock",
    "base": "base",
    # Levels
    "sea level": "msl, sea level, mean sea level, orthometric, ortho, ngvd, navd, egm, nap, odn, od",
    "sea level, above": "asl, amsl, masl, mamsl, aod, maod, above geoid",
    "sea level, below": "bsl, bmsl, mbsl",
    "sea level, below, subsea": "ss, sub sea",
    "ellipsoid": "ell, ellip, ellips, ellipsoid, ellipsoidal",
    "ellipsoid, above": "hae",
    "geoid": "geoid, undulation, geoid height, geoid separation",
    "ground": "ground, gl, gle, grd, gnd, grnd, ground level, ground surface, land surface, lsd",
    "ground, elevation": f"{_each('surface, surf, land, gr', _HEIGHT)}, {_each('elevation, elev', 'surface, gr')}",
    "ground, dem": "dem, dtm, dsm, srtm, terrain, topo, topography",
    "ground, below": "bgl, bgs, bls, mbgl, mbgs, mbg, fbgs, below surface, from surface",
    "ground, above": "agl, magl, above surface, clearance, terrain clearance, ground clearance",
    "ground, above, airborne": "radar, ralt, r altim, laser alt, lidar alt, radio alt, "
    + _each("rad, radar", "alt, altimeter"),
    "rig": f"{_RIG}, kbe, ekb, rte, dfe, top of casing, below datum, " + _each("datum, ref, reference", _HEIGHT),
    "rig, below": "bkb, brt, bdf, mbkb, mbrt",
    "rig, ground": "collar, well head, wh, " + _each("well, borehole", _HEIGHT),
    "sea floor": "sea floor, sea bed, mud line",
    "sea floor, below": "bsf, mbsf, bml",
    "datum": "datum",
    "above": "above",
    "below": "below, under, beneath",
    "from": "from, relative to, wrt",
    # What carries a sensor
    "airborne": "flight, flying, aircraft, airplane, plane, heli, helicopter, bird, drone, uav, baro, barometric",
    "airborne, elevation, altitude": "baro alt, balt",
    "sensor": "sensor, fish, tow fish, tow, towed, auv, rov",
    "gps": "gps, dgps, gnss",
    "gps, elevation, altitude": "gps alt, galt",
    "gps, elevation": "gps ht, gps z, gps elev",
    "instrument": "instrument, instr, inst, tripod, gravimeter, meter height",
    # Fields
    "bouguer": "bouguer, boug, bouger, ba, bouguer anomaly",
    "bouguer, complete": "cba, complete bouguer, bouguer complete",
    "bouguer, simple": "sba, simple bouguer, bouguer simple",
    "free air": "free air, free air anomaly, free air anom, faa, fa",
    "gravity": "gravity, grav, dg, delta g, gz, g",
    "gravity, observed": "gobs, obs g, obs grav, obs gravity",
    "observed": "observed, obs, absolute, abs",
    "anomaly": "anomaly, anomalies, anom, disturbance",
    "magnetic": "magnetic, magnetics, mag, tmi, total field",
    "magnetic, anomaly": "tfa, rmi, mag res, delta t",
    **{name: _tensor(*name[1:]) for name in TENSOR},
    "guv": "guv, uv",
    "density": "density, dens, den, rho, reduction density, bouguer density",
    "correction": (
        "corr, cor, correction, slab, plate, effect, normal, theoretical, theo, theor, calc, predicted, regional, "
        "unexplained, outlier"
    ),
    "reading": "reading, readings, rdg, relative, raw, dial, counter, corr grav, raw grav",
    "pole": "rtp, rte, pole, reduced to pole",
    "derivative": (
        "vd, 1 vd, 2 vd, fvd, svd, vdr, hd, thd, thdr, hgm, dx, dy, dz, deriv, derivative, grad, gradient, tilt, tdr, "
        "analytic, analytic signal, asig, continued"
    ),
    # Structure
    "dip": "dip, dip angle",
    "dip azimuth": "dip azimuth, dip direction, dip dir, dip azi",
    "azimuth": "azimuth, azi",
    "throw": "throw",
    # Names
    "fault": _named("fault") + ", разлом",
    "polygon": _named("polygon, poly, polyline"),
    "station": _named("station, stn, site") + ", пункт",
    "well": _named("well, wellbore, borehole, hole") + ", uwi, api, скважина",
    "name": "name",
    "id": "id",
    "line": _named("line, track"),
    "trace": _named("trace, profile"),
    "segment": _named("segment, seg, part, piece, ring, stick"),
    "survey": _named("survey, campaign, cruise"),
    "horizon": _named("surface, horizon") + ", горизонт",
    "marker": _named("marker, formation, fm, formation top, well top, strat unit") + ", top name, pick name, пласт",
    "event": "event, reflector, stratigraphy, strat, boundary",
    "zone": _named("zone"),
    "layer": _named("layer, member") + ", unit name",
    "kind": "kind",
    "reached": "reached, penetrated, encountered, intersected, hit",
    "not reached": "not reached, unreached, not penetrated, not encountered, stopped short, minimum depth",
    "status": "qlf, qualifier, status, remark, remarks, comment, comments, note, notes",
    "index": (
        "no, nr, num, number, index, fid, object id, il, xl, cdp, sp, shot point, shot, row, col, column, order, seq, "
        "vertex, date, year, shape leng, shape length, shape area"
    ),
    "": "in, the, of, to, at, is, are, all, mean, true, vertical, positive, up, down, corrected",
}

LEVELS = ("sea level", "ellipsoid", "geoid", "ground", "rig", "sea floor")
ACROSS = ("x", "easting", "e", "longitude")
ALONG = ("y", "northing", "n", "latitude")
ANOMALIES = ("bouguer", "free air", "gravity", "observed", "anomaly")
GRADIENTS = (*TENSOR, "guv")
FAULTS = ("fault", "polygon")
NAMES = (*FAULTS, "station", "well", "name", "id", "line", "trace", "segment")
HORIZONS = ("horizon", "marker")
VERTICALS = ("tvd", "depth", "z", "elevation")
VALUES = (*VERTICALS, "value", "thickness", "time", "contour")
STRUCTURE = ("dip azimuth", "dip", "azimuth", "throw")
# Columns that may hold numbers, but never the values of a surface.
BOOKKEEPING = ("note", "uncertainty", "std", "unit", "id", "crs", "utm zone", "zone", "index", "status", "reached")
NUMERIC = (*ACROSS, *ALONG, *VALUES, *ANOMALIES, *STRUCTURE, "md", "water depth", "std")

# Where a heading names several quantities, the first in this order is the one that it holds.
QUANTITIES = (
    *("note", "uncertainty", "std", "unit", "id", *STRUCTURE, *GRADIENTS),
    *("longitude", "latitude", "easting", "northing", "x", "y"),
    *("density", "bouguer", "free air", "magnetic", "gravity", "anomaly"),
    *("md", "tvd", "water depth", "time", "thickness", "depth", "elevation", "z", "observed", "value", "contour"),
    *("utm zone", "e", "n", "crs", "not reached", "reached", "hemisphere", "status", "index"),
    *(*NAMES, "survey", *HORIZONS, "top", "event", "zone", "layer", "kind", "datum"),
)

SENSES = {
    key(phrase): frozenset(filter(None, senses.split(", ")))
    for senses, phrases in VOCABULARY.items()
    for phrase in phrases.split(",")
}

# Two neighbouring words of a header that make one heading, where spaces also part the headings.
PHRASE = re.compile(
    r"(utm|point|cdp|complete|simple|measured|observed|obs|true|free|two way|two|true vertical) \w+"
    r"|.+ (name|id|no|nr|number|coord|coordinate|anomaly|angle|dev|deviation)"
    r"|dip (azimuth|direction)|depth (tvd|tvdss|md)|tvd ss|(kb|rig|ground|station|surface) (elevation|elev|height)"
    r"|top \w+|base \w+|[xy] utm"
)

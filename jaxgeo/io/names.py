"""What column headings mean: the one table of the names under which each quantity is found.

A heading is reduced to its words, so that `POINT_X`, `PointX` and `point x` are the same. A `Meaning` lists patterns
for those words from the surest to the least sure, and a table's best column is the one that matches the earliest.
"""

import itertools
import re
from dataclasses import dataclass


def words_of(name: str) -> str:
    """'WGS84_LonD' gives 'wgs 84 lon d'."""
    parted = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})|(?<=\D)(?=\d)|(?<=\d)(?=\D)", " ", name)
    return " ".join(re.findall(r"[^\W_]+", parted.casefold()))


def key(name: str) -> str:
    """A name without its case, spaces and punctuation."""
    return re.sub(r"[\W_]", "", name.casefold())


@dataclass(frozen=True)
class Meaning:
    label: str  # for messages
    ranks: tuple[str, ...]  # patterns that are searched for in a heading's words
    unless: str = "(?!)"

    def rank(self, words: str) -> int | None:
        """0 for the surest match, and None for none."""
        if re.search(self.unless, words):
            return None
        return next((rank for rank, pattern in enumerate(self.ranks) if re.search(pattern, words)), None)

    def fits(self, words: str) -> bool:
        return self.rank(words) is not None


def _only(names: str) -> str:
    """The whole heading is one of these. A space in a name is optional."""
    return f"^({names.replace(' ', ' ?')})$"


def _has(names: str) -> str:
    """The heading has one of these among its words."""
    return rf"\b({names.replace(' ', ' ?')})\b"


_ABOUT = "std|sd|sigma|err|error|uncertainty|accuracy|quality|flag|source|units?|type|ref|reference|id"
_NO_PLACE = _has(f"{_ABOUT}|line|offset|delta|d [xy]|dip|orient|normal|index")
_ALONG_HOLE = "md|measured|measureddepth|mdrkb|mdkb|mdrt|ahd|along hole|td|total depth"
_LEVELS = "kb|rkb|kbe|kelly|rt|rotary|df|rig|derrick|wellhead|gl|ground"
_RIG = rf"(?<!below\s)({_LEVELS}|datum)|water depth"
_SUBSEA = r"tvd ss|ss tvd|z tvdss|tvd b?msl|tvd bsl|sub sea|(depth|z|elev|elevation|top) ss|^ss$"
_ELEVATION = "elevation|elev|height|upward|altitude|alt|высота|отметка"
_DEPTH = "depths?|глубина"
_TIME = "twt|twtt|owt|two way time"

# Ranks pair up: x goes with y, and easting with northing. Degrees come last.
X = Meaning(
    "x",
    (
        _only("x|\u0445"),
        _only("eastings?|east"),
        _has(r"x|eastings?|east|utm [xe]|x utme?|e utm|[xe] coord\w*|coord x|xpos|xloc|pointx|cdpx|rechtswert"),
        r"^(m )?e( \d+| wgs.*| ed.*| nad.*)?$",
        _has("lon|long|lng|longitude|долгота"),
    ),
    _NO_PLACE,
)
Y = Meaning(
    "y",
    (
        _only("y|\u0443"),
        _only("northings?|north"),
        _has(r"y|northings?|north|utm [yn]|y utmn?|n utm|[yn] coord\w*|coord y|ypos|yloc|pointy|cdpy|hochwert"),
        r"^(m )?n( \d+| wgs.*| ed.*| nad.*)?$",
        _has("lat|latitude|широта"),
    ),
    _NO_PLACE,
)
GEOGRAPHIC_RANK = len(X.ranks) - 1

# The values of picks. A depth along the hole and the height of the rig are never among them.
VALUE = Meaning(
    "depth",
    (
        _has(_SUBSEA),
        _only(_DEPTH),
        _only("z"),
        _has(_DEPTH),
        _only(_ELEVATION),
        _has(f"{_ELEVATION}|z|zcoord|zvalue"),
        _has("tvd|tvdrkb|tvdkb|true vertical"),
        _only("value"),
        _has("thickness|isochore|isopach"),
        _has(_TIME),
        _only("level|contour|contour value|isoline"),
    ),
    _has(f"{_ABOUT}|{_ALONG_HOLE}|{_RIG}"),
)
SUBSEA = Meaning("tvdss", (_has(_SUBSEA),))
BELOW_RIG = Meaning("tvd", (_has(f"tvd|tvdrkb|tvdkb|true vertical|below ({_LEVELS})"),), _has(_SUBSEA))
OF_THE_WELL = Meaning("md", (_has(f"{_ALONG_HOLE}|{_RIG}"),))
TIME = Meaning("twt", (_has(f"{_TIME}|time"),))
ELEVATION = Meaning("elevation", (_has(_ELEVATION),))
STATION_HEIGHT = Meaning(
    "elevation",
    (
        _only("elevation"),
        _only(_ELEVATION),
        _has(_ELEVATION),
        _only("z|point z|z coord"),
        _only(r"(ngvd|navd|egm) \d+|ahd|a?msl|m?asl"),
        _only("tvdss|depth"),
    ),
    _has(f"{_ABOUT}|instrument|inst|tripod|geoid|corr|correction"),
)

_NO_ANOMALY = _has(f"{_ABOUT}|corr|correction|density|normal|theoretical|base|predicted|date|time")
BOUGUER = Meaning(
    "bouguer",
    (_has("cba|complete bouguer|bouguer complete"), _only("bouguer|bouguer anomaly|ba"), _has("bouguer|boug|sba")),
    _NO_ANOMALY,
)
FREE_AIR = Meaning("free_air", (_has("free air|freeair\\w*|faa|fa"),), _NO_ANOMALY)
GRAVITY = Meaning(
    "gravity",
    (
        *map(_only, ("gravity", "observed", "anomaly", "gz", "g")),
        _has("anomaly|anom|disturbance"),
        _has("gravity|grav|dg"),
    ),
    f"{_NO_ANOMALY}|{BOUGUER.ranks[0]}|{BOUGUER.ranks[2]}|{FREE_AIR.ranks[0]}",
)
OBSERVED = Meaning(
    "observed gravity",
    (_has(r"observed|obs|gobs|obsg\w*|absolute|abs"), _has("gravity|grav|g|gz")),
    f"{_NO_ANOMALY}|{_has('anomaly|calc|theo|theor|reading')}",
)
_NO_DATUM = f"{_NO_ANOMALY}|{_has('noise|regional|unexplained|outlier|igrf|diurnal')}"
MAGNETIC = Meaning(
    "magnetic",
    (*map(_only, ("magnetic", "observed")), _has("anomaly|anom|tfa|rmi"), _has("magnetics?|mag|tmi|total field")),
    f"{_NO_DATUM}|{_has('gravity|grav|bouguer|free air')}",
)
# The tensor's axes may also be named east, north and down.
_AXES = {"x": "[xe]", "y": "[yn]", "z": "[zd]"}
_PAIRS = {
    f"g{one}{other}": _has(f"[gtw]? ({_AXES[one]}{_AXES[other]}|{_AXES[other]}{_AXES[one]})")
    for one, other in itertools.combinations_with_replacement("xyz", 2)
}
GRADIENTS = {name: Meaning(name, (_only(name), pattern), _NO_DATUM) for name, pattern in _PAIRS.items()}
GRADIENT_STDS = {
    name: Meaning(f"std of {name}", (f"(?=.*{_has('std|sd|sigma|noise|uncertainty')}).*{pattern}",))
    for name, pattern in _PAIRS.items()
}
REFLECTION_TIME = Meaning("twt", (_has("twt|twtt|two way"), _only("observed"), _has("owt|times?")), _has(_ABOUT))
ONE_WAY = Meaning("owt", (_has("owt|one way"),))
WATER_DEPTH = Meaning("water depth", (_has("water depth|bathymetry|bathy|sea depth"),), _has(_ABOUT))
STD = Meaning(
    "std", tuple(map(_only, ("std", "sigma", "sd", "st dev|std dev|standard deviation", "uncertainty", "noise")))
)
DIP = Meaning("dip", (_only("dip|dip angle"),))
AZIMUTH = Meaning("azimuth", (_only("dip azimuth|dip direction|dip dir|dip azi"), _only("azimuth|azi")))
THROW = Meaning("throw", (_only("throw"),))

_NAMED = "( name| id| i d| no| nr| num| number)?"
FAULT = Meaning("fault", (_only(f"fault{_NAMED}|разлом"), _only(f"(polygon|poly|polyline){_NAMED}")))
SEGMENT = Meaning("segment", (_only(f"(segment|seg|part|piece|ring|stick){_NAMED}"),))
NAME = Meaning(
    "name",
    (
        *FAULT.ranks,
        _only(f"(station|stn|site){_NAMED}|пункт"),
        _only(f"(well|wellbore|borehole|hole){_NAMED}|uwi|api|скважина"),
        _only("name"),
        _only("id"),
        _only(f"(line|trace|track|profile){_NAMED}"),
        *SEGMENT.ranks,
    ),
)
SURVEY = Meaning("survey", (_only(f"(survey|campaign|cruise|line|track){_NAMED}"),))
HORIZON = Meaning(
    "horizon",
    (
        _only(f"(surface|horizon){_NAMED}|горизонт"),
        _only(f"(marker|formation|fm|formation top|well top|strat unit){_NAMED}|(top|pick) name|пласт"),
    ),
)
# Headings that name horizons only if their text repeats, and some that may just as well name parts of a field.
LIKELY_HORIZON = Meaning("top", (_only("tops?|picks?|event|reflector|stratigraphy|strat|boundary"),))
POSSIBLE_HORIZON = Meaning("zone", (_only(f"(zone|layer|unit|member){_NAMED}"),))
UNIT = Meaning("unit", (_only("(depth |z |elevation |vertical )?(units?|uom)"),))
SYSTEM = Meaning("crs", (_only("crs|srs|srid|epsg|epsg code"),))
QUALIFIER = Meaning("qlf", (_only("qlf"),))
RING_KIND = Meaning("kind", (_only("kind"),))
# Columns that may hold numbers, but never the values of a surface.
BOOKKEEPING = Meaning(
    "index",
    (
        _has(f"{_ABOUT}|no|nr|num|number|index|fid|objectid|in line|x line|cross line|il|xl|cdp|sp|shot point|shot"),
        _has("row|col|column|order|seq|vertex|date|year|zone|shape (leng|length|area)|remarks?|comments?|notes?"),
        *SYSTEM.ranks,
    ),
)

NUMERIC = (X, Y, VALUE, OF_THE_WELL, BOUGUER, FREE_AIR, GRAVITY, STD, DIP, AZIMUTH, THROW)
KNOWN = (*NUMERIC, NAME, HORIZON, BOOKKEEPING)

# Two neighbouring words of a header that make one heading, where spaces also part the headings.
PHRASE = re.compile(
    r"(utm|point|cdp|complete|simple|measured|observed|obs|true|free|two way|two|true vertical) \w+"
    r"|.+ (name|id|no|nr|number|coord|coordinate|anomaly|angle|dev|deviation)"
    r"|dip (azimuth|direction)|depth (tvd|tvdss|md)|tvd ss|(kb|rig|ground|station|surface) (elevation|elev|height)"
    r"|top \w+|base \w+|[xy] utm"
)

"""The known depths of one surface, and the regressions that they support."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import shapely

from jaxgeo._arrays import Host, rms, to_device
from jaxgeo.errors import remark
from jaxgeo.geometry.folds import Folds, block_folds, line_folds
from jaxgeo.geometry.points import Picks, joined
from jaxgeo.geometry.sampling import sample, sampling
from jaxgeo.inversion.transfer.bands import PLANE, Bands, columns_of
from jaxgeo.inversion.transfer.likelihood import PickModel, Regression
from jaxgeo.inversion.unknowns.contact import Contact

FEWEST_PICKS = 6  # with fewer, hiding some tells nothing
MOST_REFITTED = 200  # picks up to which the scales are chosen anew in each fold; with more, one fold barely moves them
MOST_FIXED = 5000  # fixed nodes that stand in for picks
FLAT_GROUND = 1.0  # metres; fixed ground with less relief is a rim or a pinch-out, and no sample of the surface
TIED = 0.02  # of the picks' deviation: a start that misses them by less was made from them


@dataclass(frozen=True, eq=False)
class Evidence:
    """Picks, observed depths and fixed nodes, in that order."""

    contact: Contact
    model: PickModel
    reference: Host  # the map whose misses at the picks are to be explained
    bands: Bands
    has_tied_start: bool  # whether the start was made from the picks, so that they cannot test it
    lines: Folds | None = None  # if given, these are hidden instead of blocks

    @classmethod
    def of(cls, contact: Contact, reference: Host) -> "Evidence | None":
        """`reference` is the map from which roughness is measured.

        None if too few depths are known. Outcrops do not count: any gain fits them, however deep the basin between.
        """
        groups = [group for group in (contact.measured, _fixed_ground(contact)) if group]
        if sum(np.count_nonzero(~contact.outcrops(group)) for group in groups) < FEWEST_PICKS:
            return None
        picks = joined(*groups)
        fixed_nodes = len(picks) - len(contact.measured or ())
        scattered = np.pad(contact.scattered, (0, fixed_nodes))
        has_tied_start = _has_tied_start(contact)
        if has_tied_start:
            remark(f"the start of {contact.slot} already meets its picks, so the blind score takes no credit for it")
        if has_tied_start or fixed_nodes:
            # Where the start is the answer, it can teach nothing of how wrong it is elsewhere.
            reference = np.full(reference.shape, picks.value.mean())
        departures = Picks(picks.x, picks.y, picks.value - sample(contact.cuts, reference, picks.x, picks.y), picks.std)
        model = PickModel(contact.cuts, contact.unknown.coupling, departures, scattered)
        return cls(contact, model, reference, Bands.of(contact.cuts), has_tied_start)

    @cached_property
    def picks(self) -> Picks:
        own = self.model.picks
        return Picks(own.x, own.y, own.value + self.at_picks(self.reference), own.std)

    @cached_property
    def folds(self) -> Folds:
        return self.lines or block_folds(np.c_[self.picks.x, self.picks.y], self._free_nodes)

    @cached_property
    def by_lines(self) -> "Evidence | None":
        """The same depths, hidden in whole lines. None unless they lie on parallel lines."""
        places = np.c_[self.picks.x, self.picks.y]
        nodes = self._free_nodes
        is_among = shapely.contains_xy(shapely.multipoints(places).convex_hull, nodes)
        lines = line_folds(places, nodes[is_among]) if is_among.any() else None
        return replace(self, lines=lines) if lines else None

    @property
    def _free_nodes(self) -> Host:
        return np.stack(self.contact.cuts.grid.nodes(), axis=-1)[~self.contact.fixed]

    @property
    def measured_folds(self) -> Host:
        """The fold of each pick and observed depth, which come before the fixed nodes."""
        return self.folds.labels[: len(self.contact.measured or ())]

    def at_picks(self, surface: Host) -> Host:
        return sample(self.contact.cuts, surface, self.model.picks.x, self.model.picks.y)

    def around_picks(self, values: Host) -> Host:
        """`[picks, nodes]`: a map's values at the nodes that each pick reads."""
        nodes = sampling(self.contact.cuts, self.model.picks.x, self.model.picks.y)[0]
        return values.ravel()[nodes]

    def guides(self, apparent: Host | None, reference: Host | None = None) -> Host:
        """`[picks, bands + 3]`: the bands of the apparent surface's departure from the reference, and a plane."""
        reference = self.reference if reference is None else reference
        columns = np.asarray(
            columns_of(self.bands, to_device(0 * reference if apparent is None else apparent - reference))
        )
        return np.transpose([self.at_picks(column) for column in columns[-PLANE if apparent is None else 0 :]])

    def regression(self, apparent: Host | None, guess: Regression | None = None) -> Regression:
        return self.model.regression(self.guides(apparent), self.model.picks.value, guess.scales if guess else None)

    def blind(self, apparent: Host | None, found: Regression) -> Host:
        """The depth at each pick, as the regression predicts it with that pick's fold hidden."""
        guides = self.guides(apparent)
        values = self.model.picks.value
        predicted = self.at_picks(self.reference)
        for hidden in self.folds.hidden():
            scales = found.scales
            if len(self.picks) <= MOST_REFITTED:
                scales = self.model.regression(guides, values, scales, ~hidden).scales
            predicted[hidden] += self.model.predicted(scales, guides, values, ~hidden)[hidden]
        return predicted


def _has_tied_start(contact: Contact) -> bool:
    picks = contact.measured
    if contact.start is None or not picks:
        return False
    misses = picks.value - sample(contact.cuts, contact.start, picks.x, picks.y)
    return bool(rms(misses) < TIED * picks.value.std())


def _fixed_ground(contact: Contact) -> Picks | None:
    if contact.start is None or not contact.held.any() or np.ptp(contact.lower[contact.held]) < FLAT_GROUND:
        return None
    nodes = np.flatnonzero(contact.held)
    if nodes.size > MOST_FIXED:
        nodes = np.sort(np.random.default_rng(0).choice(nodes, MOST_FIXED, replace=False))
    x, y = contact.cuts.grid.nodes()
    return Picks(x.flat[nodes], y.flat[nodes], contact.lower.flat[nodes])

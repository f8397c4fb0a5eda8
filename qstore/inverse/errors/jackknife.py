"""The error of a single number, such as a constant Q, from how it changes as groups of data are left out.

The groups are source regions and, where no receiver terms take up their errors, stations too. A path is in one of
each, so the variance that comes from leaving out single routes is counted twice and is taken off once (Cameron, Gelbach
& Miller 2011). A route is all the paths from one source region to one station.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qstore.arrays import Floats, Ints
from qstore.earth.sphere import Arcs
from qstore.inverse.held_out.groups import HeldOutGroups, distinct_places


@dataclass(frozen=True)
class Changes:
    """How a number changes as each group is left out. Groups that have no data change it by nothing."""

    by_group: Floats  # source regions, or the stations of pairs
    by_station: Floats
    by_route: Floats

    @property
    def std(self) -> float | None:
        """The number's standard deviation, or None if fewer than two groups bear on it."""
        count = int(np.count_nonzero(self.by_group))
        if count < 2:
            return None

        of_groups, of_stations, of_routes = (float(changes @ changes) for changes in vars(self).values())
        variance = max(of_groups + of_stations - of_routes, of_stations, of_groups / 2)

        # A variance from few groups is itself uncertain. This is that of Student's distribution.
        freedom = max(count - 1, 3)
        return float(np.sqrt(variance * (count - 1) / count * freedom / (freedom - 2)))

    @classmethod
    def of_sum(cls, factors: Floats, terms: Sequence["Changes"]) -> "Changes":
        """Return those of Σ factor × number, for numbers that come from the same `Jackknife`."""
        return cls(*(factors @ np.array([vars(term)[name] for term in terms]) for name in vars(terms[0])))


class Jackknife:
    """The groups of some arcs. It serves all periods, so the errors that periods share are known too."""

    def __init__(self, arcs: Arcs, groups: HeldOutGroups, *, receiver_terms: bool) -> None:
        self._groups = groups
        self._station = distinct_places(arcs.points(1.0)[:, 0])[0]
        self._route = np.unique(groups.of_source * (self._station.max() + 1) + self._station, return_inverse=True)[1]

        # The stations of pairs are the groups already, and each pair is in two of those.
        is_pair = groups.of_source != groups.of_receiver
        self._in_station = ~is_pair & (not receiver_terms)
        self._counted_twice = is_pair | self._in_station

    def of_slope(self, arc: Ints, column: Floats, residual: Floats) -> Changes:
        """Return the changes of the factor by which `column` best fits weighted data, which leaves that `residual`."""
        information = float(column @ column)
        changes = []
        for pull, own in zip(self._sums(arc, column * residual), self._sums(arc, column**2), strict=True):
            remaining = information - own
            changes.append(-pull / np.where(remaining > 1e-9 * information, remaining, np.inf))
        return Changes(*changes)

    def _sums(self, arc: Ints, values: Floats) -> list[Floats]:
        """Return the sums of a value per datum by group, by station and by route."""
        groups, by_arc = self._groups, np.bincount(arc, values, len(self._station))
        at_second_end = by_arc * (groups.of_source != groups.of_receiver)
        sums = [
            np.bincount(groups.of_source, by_arc, len(groups))
            + np.bincount(groups.of_receiver, at_second_end, len(groups)),
            np.bincount(self._station, by_arc * self._in_station),
            np.bincount(self._route, by_arc * self._counted_twice),
        ]
        return [of_kind.astype(float) for of_kind in sums]

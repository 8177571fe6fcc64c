"""Where each zone's infections would land, by population, by distance or by flows.

Weights are `[source, zone]`, with a zero diagonal. Each source's add up to 1, or to 0 if nobody
leaves it; so the unit of the flows does not matter.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import sparse
from scipy.spatial.distance import cdist

from epiroam.core.arrays import Floats, Ints
from epiroam.core.distance import EARTH_RADIUS_M

Weights = Any
"""A dense or a sparse matrix."""

NEAREST_KM = 10.0
"""Closer zones count as this far apart. Assumed."""


@dataclass(frozen=True)
class Travel:
    """Flows between different zones, in order of day."""

    zones: int
    origin: Ints
    destination: Ints
    people: Floats
    day: Ints | None
    """Counted from 1970; None if the flows hold for all time."""
    both_ways: bool = True
    over_released_days: bool = False
    """Whether a pair's mean leaves out the days on which it has no row."""

    def is_known_on(self, day: int) -> bool:
        return self.day is None or bool(len(self.day) and self.day[0] <= day)

    def known_on(self, day: int, days: int) -> Self:
        """Those of the `days` up to `day`; or if there are none, of the last such days before."""
        if self.day is None:
            return self
        end = int(np.searchsorted(self.day, day, "right"))
        if end and self.day[end - 1] <= day - days:
            day = self.day[end - 1]
        rows = slice(int(np.searchsorted(self.day, day - days, "right")), end)
        return replace(
            self,
            origin=self.origin[rows],
            destination=self.destination[rows],
            people=self.people[rows],
            day=self.day[rows],
        )

    def weights(self) -> Weights:
        def summed(values: Floats) -> Weights:
            pairs = self.origin, self.destination
            return sparse.csr_array((values, pairs), shape=(self.zones, self.zones))

        flows = summed(self.people)
        if self.over_released_days:
            flows = flows * summed(np.ones(len(self.people))).power(-1)
        if self.both_ways:
            flows = flows + flows.T
        leaving = flows.sum(axis=1)
        return sparse.csc_array(sparse.diags_array(1 / np.where(leaving > 0, leaving, 1)) @ flows)


@dataclass(frozen=True)
class Geography:
    people: Floats
    lat: Floats
    lon: Floats
    travel: Travel | None = None

    @cached_property
    def shares(self) -> Floats:
        return np.asarray(self.people / self.people.sum())

    def by_population(self, pressure: Floats) -> Floats:
        """What reaches each zone from all others, `[period, zone]`, without forming the matrix."""
        sent = pressure / (self.people.sum() - self.people)
        return np.asarray(self.people * np.maximum(sent.sum(axis=1, keepdims=True) - sent, 0))

    @cached_property
    def gravity(self) -> Floats:
        """People over the square of the distance. It is built in place, as it can be large."""
        lat, lon = np.radians(self.lat), np.radians(self.lon)
        points = np.column_stack(
            [np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]
        )
        weights: Floats = cdist(points / 2, points / 2)
        np.arcsin(np.minimum(weights, 1, out=weights), out=weights)
        weights *= 2 * EARTH_RADIUS_M / 1000
        np.square(np.maximum(weights, NEAREST_KM, out=weights), out=weights)
        np.divide(self.people, weights, out=weights)
        np.fill_diagonal(weights, 0)
        weights /= weights.sum(axis=1, keepdims=True)
        return weights

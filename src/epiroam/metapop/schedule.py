"""Which flows and which transmission hold on each day."""

import datetime as dt
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from scipy import sparse

from epiroam.core.arrays import Floats, Ints
from epiroam.core.errors import InputError
from epiroam.inputs.flows.reading import Flows
from epiroam.metapop.changes import DatedChange
from epiroam.movement.network import pairs_of

_USUAL_DAYS = 28
Network = Any
"""A sparse `[origin, destination]` by rows, with the positive flows between different zones."""


def network_of(cells: Ints, people: Floats, size: int) -> Network:
    """`cells` are in order, and are origin times `size` plus destination."""
    origins, destinations = np.divmod(cells, size)
    kept = (people > 0) & (origins != destinations)
    first = np.searchsorted(origins[kept], np.arange(size + 1))
    return sparse.csr_array((people[kept], destinations[kept], first), (size, size))


def ends_of(flows: Network) -> tuple[Ints, Ints]:
    """The origin and the destination of each of `flows.data`."""
    return np.repeat(np.arange(flows.shape[0]), np.diff(flows.indptr)), flows.indices


@dataclass(frozen=True)
class DailyFlows:
    """`on(pattern_of[day])` is that day's network."""

    pattern_of: Ints
    on: Callable[[int], Network]


def steady(flows: Floats | Network, days: int) -> DailyFlows:
    if not sparse.issparse(flows):
        flows = network_of(np.arange(flows.size), flows.ravel(), len(flows))
    return DailyFlows(np.zeros(days, np.int64), lambda _: flows)


def mean_between(flows: Flows, size: int, first: dt.date, last: dt.date) -> Network:
    """Over the days with data. A pair without a figure counts as zero."""
    inside = [day for day, date in enumerate(flows.dates) if first <= date <= last]
    if not inside:
        raise InputError(
            f"There are no flows from {first} to {last}.",
            f"Choose dates from {flows.dates[0]} to {flows.dates[-1]}.",
            flows.source,
        )
    begin, end = flows.table["day"].search_sorted(pl.Series([inside[0], inside[-1] + 1]))
    rows = flows.table[begin:end]
    cells, pair = pairs_of(rows, size)
    totals = np.bincount(pair, rows["people"].fill_null(0).to_numpy(), len(cells))
    return network_of(cells, totals / len(inside), size)


def busiest_weeks(flows: Flows) -> tuple[dt.date, dt.date]:
    moves = flows.table.filter(pl.col("origin") != pl.col("destination"))
    totals = np.bincount(moves["day"], moves["people"].fill_null(0), len(flows.dates))
    days = np.array([date.toordinal() for date in flows.dates])
    starts = days[days <= max(days[-1] - _USUAL_DAYS + 1, days[0])]
    best = max(
        starts, key=lambda first: totals[(days >= first) & (days < first + _USUAL_DAYS)].mean()
    )
    return dt.date.fromordinal(best), dt.date.fromordinal(min(best + _USUAL_DAYS - 1, days[-1]))


def day_by_day(flows: Flows, size: int, first_date: dt.date, days: int) -> DailyFlows:
    """A day without data keeps the latest flows. After the last, its four weeks' mean holds."""
    dates = flows.dates
    offsets = [(date - first_date).days for date in [*dates, dates[-1] + dt.timedelta(1)]]

    def on(pattern: int) -> Network:
        if pattern < len(dates):
            return mean_between(flows, size, dates[pattern], dates[pattern])
        return mean_between(flows, size, dates[-1] - dt.timedelta(_USUAL_DAYS - 1), dates[-1])

    return DailyFlows(np.searchsorted(offsets, np.arange(days), "right") - 1, on)


@dataclass(frozen=True)
class Schedule:
    """Days with the same flows and the same changes share a period."""

    flows: DailyFlows
    changes: Sequence[DatedChange]
    size: int

    def _situations(self) -> tuple[Ints, Ints]:
        """Each period's pattern of flows and which changes hold; and each day's period."""
        days = np.arange(len(self.flows.pattern_of))
        scaling = [
            (days >= c.first_day) & (days <= c.last_day) & (c.kind != "import")
            for c in self.changes
        ]
        return np.unique(
            np.column_stack([self.flows.pattern_of, *scaling]), axis=0, return_inverse=True
        )

    def period_of(self) -> Ints:
        return np.append(self._situations()[1], 0).astype(np.int64)

    def periods(self) -> Iterator[tuple[Network, Floats]]:
        """The flows between zones, and each zone's factor on transmission."""
        for pattern, *active in self._situations()[0]:
            flows, factors = self.flows.on(pattern).copy(), np.ones(self.size)
            for change in (c for c, holds in zip(self.changes, active, strict=True) if holds):
                inside = np.isin(np.arange(self.size), change.zones) | (not change.zones)
                if change.kind == "travel":
                    origins, destinations = ends_of(flows)
                    flows.data[inside[origins] | inside[destinations]] *= change.amount
                else:
                    factors[inside] *= change.amount
            flows.eliminate_zeros()
            yield flows, factors

    def imports(self, rng: np.random.Generator) -> Ints:
        """`[row, day zone cases]`, by day. A fraction of a case arrives with that chance."""
        rows = [np.empty((0, 3), np.int64)]
        imports = [change for change in self.changes if change.kind == "import" and change.amount]
        # Each draws from a stream of its own, so that a later one shifts nothing before it.
        for change in sorted(imports, key=lambda change: change.first_day):
            zones, days = np.meshgrid(
                change.zones, np.arange(change.first_day, change.last_day + 1)
            )
            cases = (change.amount + rng.spawn(1)[0].random(days.size)).astype(np.int64)
            rows.append(np.column_stack([days.ravel(), zones.ravel(), cases])[cases > 0])
        every = np.vstack(rows)
        return every[np.argsort(every[:, 0], kind="stable")]

"""Flows by day or by period, in subscribers and in people, as they pass the gate."""

import numpy as np
import polars as pl

from epiroam.core.arrays import Ints
from epiroam.records.indicators import indicator_kernels as kinds
from epiroam.records.privacy.tables import Tables
from epiroam.records.privacy.weights import Weights

FLOW_METHODS = {
    "sequential": kinds.SEQUENTIAL,
    "all_pairs": kinds.ALL_PAIRS,
    "home_based": kinds.HOME_BASED,
}


def flow_table(tables: Tables, weights: Weights | None) -> pl.DataFrame:
    """A small pair has no row, as even an empty one would show that someone went."""
    each = (_of_method(tables, method, weights) for method in FLOW_METHODS)
    return pl.concat(each).sort("date", maintain_order=True)


def _of_method(tables: Tables, method: str, weights: Weights | None) -> pl.DataFrame:
    tally, gate, pools, kind = tables.tally, tables.gate, tables.plan.pools, FLOW_METHODS[method]
    columns = tally.of_kind(kind)
    # The kinds that go with a flow have the same keys, and so the same order.
    people = tally.of_kind(kind + kinds.DISTINCT)[3] if pools else columns[3]
    shown = np.flatnonzero(gate.passes(people))
    when, origin, destination, count, people = (each[shown] for each in (*columns, people))
    # Nearly all who are seen in a zone make a flow within it, which so counts them.
    within = origin == destination
    published = count.copy()
    published[within] = (
        gate.total(count[within], people[within]) if pools else gate.rounded(count[within])
    )
    zones, dates = pl.Series(tables.zones), tables.calendar.dates()
    days: Ints | int = pools.days_with_data[when] if pools else 1
    table = pl.DataFrame({"date": dates.gather(pools.first[when] if pools else when)})
    table = table.with_columns(
        method=pl.lit(method),
        origin=zones.gather(origin),
        destination=zones.gather(destination),
        people=published / days if pools else published,
    )
    if pools:
        table = table.with_columns(
            until=dates.gather(pools.last[when]), days=days, distinct=gate.rounded(people)
        )
    if weights:
        parts = tally.of_kind(kind + kinds.WEIGHT)[3][shown]
        # Most who travel between two zones live in one of them.
        other_end = origin if kind == kinds.HOME_BASED else destination
        usual = (weights.factors[origin] + weights.factors[other_end]) / 2
        mean = pl.Series(weights.mean(parts / count, people, usual, gate))
        table = table.with_columns(weighted=(pl.col("people") * mean).round(3))
    return table

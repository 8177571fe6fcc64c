"""Keeps the flows that were measured, and estimates those that were withheld."""

import numpy as np
import polars as pl

from epiroam.core.arrays import BoolArray, Floats
from epiroam.core.errors import counted, listed
from epiroam.core.results import Messages
from epiroam.inputs.flows.reading import Flows
from epiroam.movement.network import FlowNetwork
from epiroam.movement.places import Places

SMALLEST_LISTED = 0.01  # people a day
_LEAST_MEASURED = 0.5  # below it, the totals of thinned flows in Spain came out far too high


def filled_table(
    flows: Flows, network: FlowNetwork, places: Places, modelled: Floats, messages: Messages
) -> pl.DataFrame:
    filled = _filled(flows, network, places, modelled)
    kept = ((filled >= SMALLEST_LISTED) | (network.mean > 0)) & network.between_zones
    _report_missing(np.isnan(filled) & network.between_zones, places, messages)
    table = places.pairs(kept, people=filled, lower=network.lower, upper=network.upper)
    shown = np.nansum(network.lower[kept]) / filled[kept].sum()
    if shown < _LEAST_MEASURED:
        messages.warn(
            f"Only {shown:.0%} of the people in the filled flows were measured, so their total may "
            "be several times too high. Larger zones or longer periods would show more."
        )
    lower, upper = pl.col("lower"), pl.col("upper")
    return table.fill_nan(None).with_columns(
        basis=pl.when(lower.is_null())
        .then(pl.lit("left empty"))
        .when(lower == upper)
        .then(pl.lit("measured"))
        .when(lower > 0)
        .then(pl.lit("partly withheld"))
        .otherwise(pl.lit("withheld"))
    )


def _filled(flows: Flows, network: FlowNetwork, places: Places, modelled: Floats) -> Floats:
    """NaN for a missing pair. Fitted to the listed ones, a model would put far too many there."""
    filled = network.lower.copy()
    rows = flows.table["origin"].to_numpy(), flows.table["destination"].to_numpy()
    filled[rows] = np.where(np.isnan(filled[rows]), modelled[rows], filled[rows])
    withheld = (network.lower < network.upper) & network.between_zones
    if withheld.any():
        from epiroam.movement.withheld import mean_withheld

        each = mean_withheld(flows, network, places, modelled)[withheld]
        lower, upper = network.lower[withheld], network.upper[withheld]
        filled[withheld] = np.minimum(
            lower + (upper - lower) * each / (flows.suppressed_below - 1), upper
        )
    return filled


def filled_by_day(flows: Flows, filled: pl.DataFrame) -> pl.DataFrame:
    """`date, origin, destination, people`, for dated flows and their `filled_table` of all days.

    What a pair had withheld is shared among those days by their level of travel, within the limit.
    """
    from epiroam.movement.withheld import levels_of_travel

    ends, most = ["origin", "destination"], flows.suppressed_below - 1
    people, lower, upper = pl.col("people"), pl.col("lower"), pl.col("upper")
    pairs = filled.filter(lower < upper).select(
        *ends, each=most * (people - lower) / (upper - lower)
    )
    days = pl.DataFrame({"date": flows.dates, "level": levels_of_travel(flows)})
    ids, table = pl.Series(flows.zone_ids), flows.table
    rows = table.with_columns(
        date=days["date"].gather(table["day"]), **{end: ids.gather(table[end]) for end in ends}
    ).filter(pl.col("origin") != pl.col("destination"))
    every = rows.join(pairs.join(days, how="cross"), ["date", *ends], "full", coalesce=True)
    hidden, level = pl.col("suppressed").fill_null(int(flows.absent != "zero")), pl.col("level")
    usual = ((hidden * level).sum() / hidden.sum()).over(ends)
    estimate = (hidden * (pl.col("each") * level / usual).clip(0, most)).fill_nan(0).fill_null(0)
    return every.sort("date", *ends).select("date", *ends, people=people.fill_null(0) + estimate)


def _report_missing(missing: BoolArray, places: Places, messages: Messages) -> None:
    if not missing.any():
        return
    messages.note(
        f"The filled flows leave out {counted(int(missing.sum()), 'pair')} without a row. If "
        "those were withheld, set --absent=suppressed."
    )
    unknown = np.flatnonzero((missing & missing.T).sum(axis=1) == len(places) - 1)
    if len(unknown):
        messages.warn(
            f"No row names {listed(places.zones.ids[k] for k in unknown)}, so in the filled flows "
            "nobody travels there. Only the modelled flows reach such zones."
        )

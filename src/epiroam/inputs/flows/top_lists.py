"""Notices files that list only each zone's largest flows, as Baidu's and Tencent's do."""

import numpy as np
import polars as pl

from epiroam.core.arrays import Ints
from epiroam.core.results import Messages

# All of these are assumed, and were tried on the flows of China, Germany, Spain and two US states.
_SHORTEST_LIST = 3
_FULL_LISTS = 0.8  # of the zones
_MOST_MUTUAL = 0.95  # of the links; those of neighbours or of a grid all are
_SHORTEST_MERGED_LIST = 5
_MOST_MUTUAL_IF_MERGED = 0.6
_EVEN, _UNEVEN = 0.6, 0.4  # the lowest decile of the zones' links, over their median


def warn_of_top_lists(table: pl.DataFrame, where: str, messages: Messages) -> None:
    """In whole networks a town has few links and a city many. In lists, all have about as many."""
    links = table.filter(pl.col("origin") != pl.col("destination"), pl.col("people") > 0)
    if links.is_empty():
        return
    busiest = links["day"].mode().min()
    links = links.filter(day=busiest)["origin", "destination"]
    zones = pl.concat([table["origin"].unique(), table["destination"].unique()]).n_unique()
    degrees = {end: links[end].unique_counts().to_numpy().astype(np.int64) for end in links.columns}
    for end, other in (("origin", "destination"), ("destination", "origin")):
        own = degrees[end]
        if (_are_cut_off(own, zones) and _mutual_share(links) < _MOST_MUTUAL) or (
            _are_merged(own, degrees[other], zones)
            and _mutual_share(links) < _MOST_MUTUAL_IF_MERGED
        ):
            messages.warn(
                f"{where}: nearly every {end} has {'' if own.min() == own.max() else 'about '}"
                f"{np.median(own):.0f} {other}s among {zones:,} zones, as in lists of the top ten. "
                "If so, pairs without a row are not zero, and totals and distant links are too "
                "low. Use the whole table if there is one."
            )
            return


def _mutual_share(links: pl.DataFrame) -> float:
    back = links.select(origin="destination", destination="origin")
    return links.join(back, on=links.columns, how="semi").height / links.height


def _are_cut_off(degrees: Ints, zones: int) -> bool:
    longest = int(degrees.max())
    full = (degrees == longest).sum() >= _FULL_LISTS * zones
    return bool(full and _SHORTEST_LIST <= longest < zones - 2)


def _are_merged(degrees: Ints, opposite: Ints, zones: int) -> bool:
    """Lists of several modes or both directions, put together, have a floor but no ceiling."""
    (few, usual), (few_opposite, usual_opposite) = (
        np.quantile(np.pad(each, (0, zones - len(each))), [0.1, 0.5])
        for each in (degrees, opposite)
    )
    return bool(
        few >= max(_SHORTEST_MERGED_LIST, _EVEN * usual)
        and few_opposite <= _UNEVEN * usual_opposite
        and 2 * usual < zones
    )

"""Sets the simulated order of arrival, and simple rules, against the order that was observed."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from epiroam.core.arrays import BoolArray, Floats, Ints
from epiroam.core.errors import InputError, counted
from epiroam.core.random import INTERVAL
from epiroam.core.results import Messages
from epiroam.metapop.arrivals import censored_quantile
from epiroam.metapop.observed.reading import ObservedArrivals
from epiroam.metapop.schedule import Network
from epiroam.movement.places import Places

SIMULATED = "spread"
BETTER, WORSE, CANNOT_TELL = "better", "worse", "cannot tell"
_RESAMPLES = 1000
_FEWEST_ZONES = 5
_NEAREST_KM = 1.0  # closer zones count as this far apart; assumed
_PAIRS_AT_ONCE = 2_000_000


@dataclass(frozen=True)
class Contest:
    """All but the simulation's own order. Arrays have the zones that are `ahead`."""

    ahead: BoolArray
    zones: pl.DataFrame
    """`zone, first_date`"""
    observed: Floats
    rules: dict[str, Floats]

    def scored(
        self, days: Floats, outbreaks: BoolArray, rng: np.random.Generator, messages: Messages
    ) -> tuple[pl.DataFrame, pl.DataFrame]:
        """The scores and the ranks. `days[run, zone]` are put in order as the report does."""
        days = days[:, self.ahead]
        middle, missed = censored_quantile(days[outbreaks], 0.5), np.isinf(days).mean(axis=0)
        if 2 * (missed == 1).sum() > len(missed):
            messages.warn(
                "Most zones are reached in no run, and tie for last in the simulated order. Raise "
                "--days or --r0."
            )
        order = np.unique(np.column_stack([middle, missed]), axis=0, return_inverse=True)[1]
        predictors = {SIMULATED: order.astype(float)} | self.rules
        ranks = {
            f"{name.replace(' ', '_')}_rank": pl.Series(values).rank()
            for name, values in ({"observed": self.observed} | predictors).items()
        }
        return scores_table(self.observed, predictors, rng), self.zones.with_columns(**ranks)


def contest_of(
    observed: ObservedArrivals, places: Places, flows: Network, sources: Floats, ahead: BoolArray
) -> Contest:
    days = _observed_days(observed, ahead)
    zones = pl.DataFrame({"zone": places.zones.ids, "first_date": observed.table["date"]})
    rules = {name: each[ahead] for name, each in _simple_rules(places, flows, sources).items()}
    return Contest(ahead, zones.filter(ahead), days, rules)


def _observed_days(observed: ObservedArrivals, ahead: BoolArray) -> Floats:
    """The observed days of the zones that are `ahead`. Those never reached tie for last."""
    days = observed.table["day"].fill_null(np.inf).to_numpy()[ahead]
    if len(days) < _FEWEST_ZONES:
        raise InputError(
            f"The outbreak has yet to reach only {counted(len(days), 'zone')}, and an order needs "
            f"{_FEWEST_ZONES}.",
            "Start earlier with --until, give more zones, or leave out --arrivals.",
            observed.source,
        )
    if (days == days[0]).all():
        raise InputError(
            "Of the zones without cases at the start, none was reached before another.",
            "Give the first date of each zone, or counts that go on after the start (see --until).",
            observed.source,
        )
    return days


def _simple_rules(places: Places, flows: Network, sources: Floats) -> dict[str, Floats]:
    """By zone, low values first. `sources` has each zone's infectious people at the start."""
    seeded = np.flatnonzero(sources)
    shares = sources[seeded] / sources.sum()
    nearest, pull = np.full(len(places), np.inf), np.zeros(len(places))
    step = max(_PAIRS_AT_ONCE // len(places), 1)
    for first in range(0, len(seeded), step):
        km = np.maximum(places.km_from(seeded[first : first + step]), _NEAREST_KM)
        nearest = np.minimum(nearest, km.min(axis=0))
        pull += shares[first : first + step] @ (1 / km)
    return {
        "distance": nearest,
        "population": -places.people.astype(float),
        "population over distance": -places.people * pull,
        "effective distance": effective_distance(flows, seeded, shares),
    }


def effective_distance(flows: Network, seeded: Ints, shares: Floats) -> Floats:
    """The shortest path, where a link is 1 - ln of its share of its origin's outflow long.

    That is after Brockmann and Helbing (2013). A source starts behind by -ln of its share.
    """
    from scipy import sparse
    from scipy.sparse.csgraph import dijkstra

    size, links = flows.shape[0], flows.tocoo()
    lengths = 1 - np.log(links.data / flows.sum(axis=1)[links.row])
    ends = np.append(links.row, np.full(len(seeded), size)), np.append(links.col, seeded)
    graph = sparse.csr_array((np.append(lengths, 1 - np.log(shares)), ends), (size + 1, size + 1))
    return np.asarray(dijkstra(graph, indices=size)[:size] - 1)


def scores_table(
    observed: Floats, predictors: dict[str, Floats], rng: np.random.Generator
) -> pl.DataFrame:
    """Spearman's correlations, and the lead of the first predictor, by a bootstrap of the zones."""
    size = len(observed)
    levels = [np.unique(each, return_inverse=True)[1] for each in (observed, *predictors.values())]
    found = _correlations(levels, np.ones(size))
    resampled = np.array(
        [
            _correlations(levels, np.bincount(rng.integers(size, size=size), minlength=size))
            for _ in range(_RESAMPLES)
        ]
    )
    lower, upper = np.quantile(resampled, INTERVAL, axis=0)
    gain_lower, gain_upper = np.quantile(resampled[:, :1] - resampled, INTERVAL, axis=0)
    table = pl.DataFrame({"predictor": list(predictors), "zones": size}).with_columns(
        pl.col("zones").cast(pl.Int64),
        spearman=found,
        lower=lower,
        upper=upper,
        gain=found[0] - found,
        gain_lower=gain_lower,
        gain_upper=gain_upper,
        verdict=pl.Series(
            np.select([gain_lower > 0, gain_upper < 0], [BETTER, WORSE], CANNOT_TELL)
        ),
    )
    is_rival = pl.col("predictor") != SIMULATED
    return table.with_columns(pl.when(is_rival).then(pl.col("^gain.*$", "verdict")))


def _correlations(levels: list[Ints], weights: Floats | Ints) -> Floats:
    """Of the first with each other, where a zone counts `weights` times; 0 if all are tied."""
    ranks = []
    for level in levels:
        tied = np.bincount(level, weights)
        ranks.append((np.cumsum(tied) - tied / 2 - weights.sum() / 2)[level])
    centred = np.array(ranks)
    products = (centred * weights) @ centred.T
    scale = np.sqrt(products[0, 0] * np.diag(products))
    return np.asarray(products[0] / np.maximum(scale, 1e-300))[1:]

"""When zones are reached, and whether a scenario changes that.

Days are `[run, zone]`. A run that never gets there has the day infinity, and so stays in the count.
"""

import numpy as np
import polars as pl
from scipy.special import bdtr

from epiroam.core.arrays import BoolArray, Floats, Ints
from epiroam.core.random import INTERVAL

LATER, SOONER, SAME, CANNOT_TELL = "later", "sooner", "the same", "cannot tell"
HORIZONS = 7, 14, 28
_RESAMPLES, _MOST_RESAMPLED = 200, 1000
_ZONES_AT_ONCE = 1000
_FEWEST_PAIRS = 5  # fewer agree in sign by chance more than once in twenty
_FALSE_DISCOVERY_RATE = 0.01


def censored_quantile(days: Floats, share: float) -> Floats:
    """Along the first axis, leaving out NaN. It is infinite if it rests on an infinite day."""
    ordered = np.sort(days, axis=0)
    rank = share * np.maximum((~np.isnan(days)).sum(axis=0) - 1, 0)
    ranks = np.array([np.floor(rank), np.ceil(rank)], np.int64)
    low, high = np.take_along_axis(ordered, ranks, axis=0).astype(float)
    with np.errstate(invalid="ignore"):
        between = low + (high - low) * (rank % 1)
    return np.asarray(np.where(np.isinf(low), low, np.where(np.isinf(high), high, between)))


def arrivals_table(
    zones: list[str], first: Floats, fifth: Floats, outbreaks: BoolArray, days: int
) -> pl.DataFrame:
    """`first` and `fifth` are the days of 1 and of 5 infectious people."""
    reached, reached_5 = (np.where(np.isinf(each), np.nan, each) for each in (first, fifth))
    return _by_zone(
        zones,
        chance=np.isfinite(first).mean(axis=0),
        day=censored_quantile(reached, 0.5),
        lower=censored_quantile(reached, INTERVAL[0]),
        upper=censored_quantile(reached, INTERVAL[1]),
        chance_5=np.isfinite(fifth).mean(axis=0),
        day_5=censored_quantile(reached_5, 0.5),
        early_day=censored_quantile(first[outbreaks], INTERVAL[0]),
        median_day=censored_quantile(first[outbreaks], 0.5),
        late_day=censored_quantile(first[outbreaks], INTERVAL[1]),
        **{
            f"chance_by_day_{day}": (first <= day).mean(axis=0) + (np.nan if day > days else 0)
            for day in HORIZONS
        },
    )


def delays_table(
    zones: list[str], own: Floats, baseline: Floats, last_day: int, rng: np.random.Generator
) -> pl.DataFrame:
    """Run k of the scenario is paired with run k of the baseline."""
    # Both medians are over the same pairs, those in which either gets there. Each side's own
    # arrivals would leave a ban with only the runs that were quick enough to beat it.
    either = np.isfinite(own) | np.isfinite(baseline)
    pairs = [np.where(either, days, np.float32("nan")) for days in (own, baseline)]
    day, usual = (censored_quantile(days, 0.5) for days in pairs)
    lower, upper = np.where(
        either.sum(axis=0) >= _FEWEST_PAIRS, _delay_interval(pairs, last_day, rng), np.nan
    )
    later = (own > baseline).sum(axis=0)
    sooner = (own < baseline).sum(axis=0)
    with np.errstate(invalid="ignore"):
        delay = day - usual
    verdict = np.select(
        [
            _significantly_more(later, sooner),
            _significantly_more(sooner, later),
            later + sooner == 0,
        ],
        [LATER, SOONER, SAME],
        CANNOT_TELL,
    )
    return _by_zone(
        zones,
        baseline_chance=np.isfinite(baseline).mean(axis=0),
        baseline_day=usual,
        day=day,
        delay=delay,
        lower=lower,
        upper=upper,
        chance=np.isfinite(own).mean(axis=0),
        share_later=later / len(own),
        share_sooner=sooner / len(own),
    ).with_columns(verdict=pl.Series(verdict))


def _delay_interval(pairs: list[Floats], last_day: int, rng: np.random.Generator) -> Floats:
    """A percentile bootstrap of the pairs. An unreached median bounds the delay on one side."""
    runs = len(pairs[0])
    chosen = rng.integers(runs, size=(_RESAMPLES, min(runs, _MOST_RESAMPLED)))
    bounds = np.empty((2, pairs[0].shape[1]))
    for first in range(0, bounds.shape[1], _ZONES_AT_ONCE):
        zones = slice(first, first + _ZONES_AT_ONCE)
        day, usual = (
            np.array([censored_quantile(days[rows, zones], 0.5) for rows in chosen])
            for days in pairs
        )
        bounds[0, zones] = censored_quantile(np.minimum(day, last_day) - usual, INTERVAL[0])
        bounds[1, zones] = censored_quantile(day - np.minimum(usual, last_day), INTERVAL[1])
    return bounds


def _significantly_more(wins: Ints, losses: Ints) -> BoolArray:
    """One-sided sign tests by zone, under the procedure of Benjamini and Hochberg (1995)."""
    p = bdtr(losses, wins + losses, 0.5)
    ordered = np.sort(p)
    passing = ordered <= _FALSE_DISCOVERY_RATE * np.arange(1, len(p) + 1) / len(p)
    return np.asarray(p <= ordered[passing].max(initial=-1))


def _by_zone(zones: list[str], **columns: Floats) -> pl.DataFrame:
    known = {name: np.where(np.isinf(values), np.nan, values) for name, values in columns.items()}
    return pl.DataFrame({"zone": zones, **known}, nan_to_null=True)

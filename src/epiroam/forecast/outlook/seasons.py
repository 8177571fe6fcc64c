"""Thresholds from a region's past seasons, by the Moving Epidemic Method (Vega et al. 2013, 2015).

The constants are the defaults of the R package mem. It departs from that in four ways: a season is
a whole year from the region's own trough; the curve that times an epidemic is not smoothed; a
season without an epidemic is left out by rule, not by hand; and months are taken too.
"""

from functools import lru_cache

import numpy as np
from scipy import ndimage, special

from epiroam.core.arrays import Floats, Ints
from epiroam.forecast.series.period import MONTH, WEEK, Period

LEVELS = "epidemic", "medium", "high", "very_high"
FEWEST_SEASONS = 3  # assumed
_MOST_SEASONS = 10
_VALUES_POOLED = 30
_EPIDEMIC_LEVEL = 0.95
_INTENSITY_LEVELS = np.array([0.4, 0.9, 0.975])
_LEAST_GAIN = 0.028
"""An epidemic takes in further weeks while each adds this share of its season."""
# Assumed.
_LEAST_KNOWN = 0.4
"""Of a year's periods. Some regions report only in winter."""
_NO_EPIDEMIC = 0.1
"""A peak below this share of the median peak, as influenza's in 2020-21."""


def season_thresholds(values: Floats, ends: Ints, period: Period) -> Floats:
    """`[region, level]` from `values[region, period]`; NaN where there are too few seasons."""
    found = np.full((len(values), len(LEVELS)), np.nan)
    a_year = round(period.a_year)
    years = (ends - period.days / 2) / (period.a_year * period.days)
    enough = np.isfinite(values).sum(axis=1) >= FEWEST_SEASONS * _LEAST_KNOWN * a_year
    for region in np.flatnonzero(enough):
        own = np.where(values[region] < 0, np.nan, values[region])
        numbers = np.floor(years - _trough(own, years, a_year))
        # The last season is still under way.
        seasons = np.split(own, np.flatnonzero(np.diff(numbers)) + 1)[:-1]
        whole = [each for each in seasons if np.isfinite(each).sum() >= _LEAST_KNOWN * a_year]
        kept = tuple(each[np.isfinite(each)].tobytes() for each in whole[-_MOST_SEASONS:])
        found[region] = _thresholds(kept, period)
    return found


def _trough(values: Floats, years: Floats, a_year: int) -> float:
    """The time of year at which the region has been quietest, or silent, as a part of a year."""
    # Whole calendar years, so that it does not move from week to week.
    past = np.isfinite(values) & (years < np.floor(years[-1]))
    slots = (years[past] % 1 * a_year).astype(int)
    known = np.bincount(slots, minlength=a_year)
    means = np.bincount(slots, np.sqrt(values[past]), a_year) / known.clip(1)
    smooth = ndimage.gaussian_filter1d(means, a_year / MONTH.a_year, mode="wrap")
    return float(smooth.argmin() / a_year)


@lru_cache(maxsize=4096)  # the origins of a season share its past
def _thresholds(packed: tuple[bytes, ...], period: Period) -> Floats:
    seasons = [np.frombuffer(each) for each in packed]
    peaks = np.array([each.max() for each in seasons])
    if len(seasons) >= FEWEST_SEASONS:
        seasons = [each for each in seasons if each.max() > _NO_EPIDEMIC * np.median(peaks)]
    if len(seasons) < FEWEST_SEASONS:
        return np.full(len(LEVELS), np.nan)
    weeks = period.days / WEEK.days
    most = max(round(_VALUES_POOLED / weeks / len(seasons)), 1)
    before, during = [], []
    for season in seasons:
        epidemic = _epidemic_of(season, _LEAST_GAIN * weeks)
        before += sorted(season[: epidemic.start])[-most:]
        during += sorted(season[epidemic])[-most:]
    logs = np.log([each for each in during if each > 0])
    intensity = np.exp(logs.mean() + special.ndtri(_INTENSITY_LEVELS) * logs.std(ddof=1))
    onset = np.nan
    if len(before) > 1:
        onset = np.mean(before) + special.ndtri(_EPIDEMIC_LEVEL) * np.std(before, ddof=1)
    # No intensity is reached before the epidemic is.
    return np.append(onset, np.fmax(intensity, onset))


def _epidemic_of(season: Floats, least_gain: float) -> slice:
    """The run of periods with the most cases, made longer while each further one adds enough."""
    running = np.append(0, season.cumsum()) / season.sum()
    found, held = slice(0), 0.0
    for length in range(1, len(season) + 1):
        shares = running[length:] - running[:-length]
        start = int(shares.argmax())
        if length > 1 and shares[start] - held < least_gain:
            break
        found, held = slice(start, start + length), shares[start]
    return found

"""Describes each region at each origin, in numbers that depend neither on units nor on later data.

A value y is taken as `log(y + unit)`, less the same of the region's present level. The unit is the
size of a case, were the recent noise Poisson's. So counts, rates and shares look alike.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from epiroam.core.arrays import Floats, Ints
from epiroam.forecast.members.signals import carried_forward, lagged

MOST_YEARS = 8
"""The earlier years that make up a region's usual season."""
_LAGS = np.arange(9)
_LEADING_LAGS = np.arange(7)
_SEASON_STEPS = np.array([0, -4, -2, -1, 1, 2, 3, 4, 6, 9])
_UNIT_WINDOWS = 13, 52
_SMALLEST_UNIT = 1e-5  # of the highest value
_UNIT_OF_ZEROS = 0.01
_MAX_LOG_RATIO = 5
_MAX_GROWTH_AHEAD = 6
_MAX_POOLED_GROWTH = 1.5


@dataclass(frozen=True)
class Series:
    """Arrays are `[region, period]`, and NaN where nothing is known."""

    values: Floats
    are_counts: bool
    periods_a_year: float
    leading: Floats | None = None


@dataclass(frozen=True)
class Features:
    """Arrays begin with `[region, origin]`. The level is NaN until a region has a value."""

    table: Floats
    """`[region, origin, feature]`."""
    level: Floats
    """The median of the last three values, plus the unit."""
    unit: Floats
    height: Floats
    """The level as a share of the highest value so far."""
    silence: Floats
    """Periods since the last value."""

    def growth_ahead(self, values: Floats, origins: Ints, horizons: int) -> Floats:
        """`[region, origin, horizon]`: what followed, on the scale of the forecasts."""
        values = np.where(values >= 0, values, np.nan)
        padded = np.pad(values, ((0, 0), (0, horizons)), constant_values=np.nan)
        ahead = padded[:, origins[:, None] + np.arange(1, horizons + 1)]
        growth = np.log((ahead + self.unit[..., None]) / self.level[..., None])
        return np.asarray(growth.clip(-_MAX_GROWTH_AHEAD, _MAX_GROWTH_AHEAD), np.float32)


def describe(given: Series, origins: Ints, years_seen: Ints | int = MOST_YEARS) -> Features:
    """`years_seen` hides the older years from each origin. Each feature is about 1 in size."""
    series = _Scaled(given.values, origins, are_counts=given.are_counts)
    periods_a_year, most_years = given.periods_a_year, np.asarray(years_seen)
    recent = series.relative(series.at_lags(_LAGS))
    extremes = _extremes(series, periods_a_year, most_years)
    season = _usual_season(series, periods_a_year, most_years)
    growth = recent[..., [0, 1, 2, 3, 5]] - recent[..., [1, 2, 3, 5, 8]]
    growth = growth.clip(-_MAX_POOLED_GROWTH, _MAX_POOLED_GROWTH)
    led = _leading(given.leading, origins, recent.shape[:2])
    pooled = series.mean_over_regions(
        np.dstack([2 * growth, extremes, season, 2 * (led[..., :2] - led[..., 1:3])])
    )
    table = np.dstack(
        [
            2 * recent,
            extremes,
            season,
            pooled,
            _quality(series, periods_a_year),
            _agreement(series, periods_a_year, most_years),
            2 * led,
        ]
    )
    highest = np.fmax.accumulate(series.filled, axis=1)[:, origins]
    return Features(
        np.nan_to_num(table).astype(np.float32),
        series.level,
        series.unit,
        series.level / (highest + series.unit),
        series.silence,
    )


class _Scaled:
    """Values with their gaps filled from before, and the scale of each region at each origin."""

    def __init__(self, values: Floats, origins: Ints, *, are_counts: bool) -> None:
        values = np.where(values >= 0, values, np.nan)  # a negative one is a correction
        self.origins = origins
        self.known = ~np.isnan(values)
        self.values = values
        self.filled = carried_forward(values)
        self.units = case_sizes(values, are_counts=are_counts)
        self.unit = self.units[:, origins]
        self.level = np.median(self.at_lags(_LAGS[:3]), axis=2) + self.unit
        periods = np.arange(values.shape[1])
        last_known = np.maximum.accumulate(np.where(self.known, periods, -1), axis=1)
        self.silence = (periods - last_known)[:, origins].astype(float)

    def at_lags(self, lags: Ints) -> Floats:
        """`[region, origin, lag]`. The first value stands for the periods before it."""
        first = self.known.argmax(axis=1)[:, None, None]
        periods = np.maximum(self.origins[:, None] - lags, first)
        found = self.filled[np.arange(len(first))[:, None, None], periods]
        return np.where(first <= self.origins[:, None], found, np.nan)

    def relative(self, values: Floats) -> Floats:
        logs = np.log((values + self.unit[..., None]) / self.level[..., None])
        return np.asarray(np.clip(logs, -_MAX_LOG_RATIO, _MAX_LOG_RATIO))

    def growth(self, periods: int) -> Floats:
        """`[region, period]`; 0 where it is not known."""
        ratio = (self.values + self.units) / (lagged(self.values, periods) + self.units)
        return np.asarray(
            np.nan_to_num(np.log(ratio)).clip(-_MAX_POOLED_GROWTH, _MAX_POOLED_GROWTH)
        )

    def mean_over_regions(self, table: Floats) -> Floats:
        """Regions that are silent or mostly noise count for little."""
        weights = np.nan_to_num(1.02 - np.sqrt(self.unit / self.level)) * (self.silence == 0)
        totals = (weights[..., None] * np.nan_to_num(table)).sum(axis=0)
        mean = totals / np.maximum(weights.sum(axis=0), 1e-9)[:, None]
        return np.broadcast_to(mean, table.shape)


def case_sizes(values: Floats, *, are_counts: bool) -> Floats:
    """`[region, period]`: the unit that would make the noise up to then Poisson's.

    The second differences of the root of a Poisson count have a mean size of about 1.
    """
    roots = np.sqrt(values)
    bends = np.abs(roots - 2 * lagged(roots, 1) + lagged(roots, 2))
    bends[bends == 0] = np.nan
    # The shorter window forgets a wave that is over, and the longer one a passing backlog.
    noise = np.fmin(*(_trailing_mean(bends, window) for window in _UNIT_WINDOWS)) ** 2
    highest = np.fmax.accumulate(values, axis=1)
    units = np.fmax(np.fmin(carried_forward(noise), highest), highest * _SMALLEST_UNIT)
    if are_counts:
        return np.asarray(np.fmax(units, 1))
    # A region that has had only zeros borrows the smallest unit of the others.
    units = np.where(units > 0, units, np.nan)
    return np.where(
        np.isnan(units), np.nan_to_num(np.fmin.reduce(units), nan=_UNIT_OF_ZEROS), units
    )


def _trailing_sum(values: Floats, window: int) -> Floats:
    sums = np.cumsum(np.nan_to_num(values), axis=-1)
    sums[..., window:] -= sums[..., :-window].copy()
    return np.asarray(sums)


def _trailing_mean(values: Floats, window: int) -> Floats:
    known = _trailing_sum(1.0 * ~np.isnan(values), window)
    return np.asarray(_trailing_sum(values, window) / np.where(known > 0, known, np.nan))


def _trailing_max(values: Floats, window: int) -> Floats:
    highest = ndimage.maximum_filter1d(
        np.nan_to_num(values, nan=-np.inf), window, 1, mode="nearest", origin=(window - 1) // 2
    )
    return np.where(np.isinf(highest), np.nan, highest)


def _extremes(series: _Scaled, periods_a_year: float, most_years: Ints) -> Floats:
    """How high the present wave has come, beside the troughs and the waves before it."""
    year = round(periods_a_year)
    smooth = np.median([series.filled, lagged(series.filled, 1), lagged(series.filled, 2)], axis=0)
    smooth = np.where(np.isnan(smooth), series.filled, smooth)
    means = _trailing_mean(series.filled, 6)
    peaks = _trailing_max(smooth, year)
    half_years = np.fmax(_trailing_mean(series.filled, year // 2), 0)
    columns = [
        lagged(means, 9),
        lagged(means, 15),
        _trailing_max(smooth, 12),
        _trailing_max(smooth, 26),
        -_trailing_max(-smooth, 12),
        -_trailing_max(-smooth, 36),
        half_years,
    ]
    table = series.relative(np.stack([each[:, series.origins] for each in columns], axis=2))
    # Earlier waves are those that ended a third of a year ago or more.
    lags = year // 3 + year * np.arange(MOST_YEARS)
    earlier = series.origins[:, None] - lags
    seen = (earlier >= year // 4) & (np.arange(MOST_YEARS) < most_years[..., None])
    for each in (peaks, _trailing_max(half_years, year)):
        logs = series.relative(np.where(seen, each[:, np.maximum(earlier, 0)], np.nan))
        table = np.dstack([table, _mean_of_known(logs), np.fmax.reduce(logs, axis=2)])
    return table / 2


def _usual_season(series: _Scaled, periods_a_year: float, most_years: Ints) -> Floats:
    """The level and the changes around this time of the earlier years, and how much they differ."""
    years = np.arange(1, min(MOST_YEARS, int(series.origins.max() / periods_a_year) + 1) + 1)
    starts = series.origins[:, None] - np.round(years * periods_a_year).astype(int)
    periods = starts[:, None, :] + _SEASON_STEPS[:, None]
    seen = (periods >= 0) & (years <= most_years[..., None, None])
    found = np.where(seen, series.values[:, np.maximum(periods, 0)], np.nan)
    logs = np.log((found + series.unit[..., None, None]) / series.level[..., None, None])
    changes = np.clip(logs[:, :, 1:] - logs[:, :, :1], -2, 2)
    usual = _mean_of_known(changes)
    ahead = np.flatnonzero(_SEASON_STEPS[1:] == 4)[0]
    return np.dstack(
        [
            _mean_of_known(logs[:, :, 0]).clip(-_MAX_LOG_RATIO, _MAX_LOG_RATIO) / 2,
            2 * usual,
            2 * _mean_of_known(np.abs(changes[:, :, ahead] - usual[:, :, ahead, None])),
            np.log1p(np.isfinite(changes[:, :, ahead]).sum(axis=2)),
        ]
    )


def _mean_of_known(values: Floats) -> Floats:
    """Over the last axis; 0 if none is."""
    return np.asarray(np.nansum(values, -1) / np.maximum((~np.isnan(values)).sum(axis=-1), 1))


def _quality(series: _Scaled, periods_a_year: float) -> Floats:
    """How noisy, broken and long the series is."""
    step = series.growth(1)
    bends = np.where(series.known, np.abs(step - lagged(step, 1)), np.nan)
    regions = series.known.sum(axis=0)
    columns = [
        np.log(_trailing_mean(bends, 5) + 0.03) + 1.5,
        np.log(_trailing_mean(bends, 26) + 0.03) + 1.5,
        2 * _trailing_mean(1.0 * (series.values == 0), 10),
        1.0 * (series.filled == 0),
        1.0 * ~series.known,
        lagged(1.0 * ~series.known, 1),
        np.log(np.clip(series.known.cumsum(axis=1), 1, 40) / 40),
        np.broadcast_to(np.log(np.clip(regions, 1, 16)) / 2, step.shape),
        np.full(step.shape, 1.0 * (periods_a_year < 50)),
    ]
    return np.dstack(
        [
            *(each[:, series.origins] for each in columns),
            np.log(series.level / series.unit).clip(0, 7) / 2 - 1,
            np.log1p(np.minimum(series.silence, 40)),
        ]
    )


def _agreement(series: _Scaled, periods_a_year: float, most_years: Ints) -> Floats:
    """How well growth has followed that of the other regions, and that of a year before."""
    year = round(periods_a_year)
    growth = series.growth(3)
    common = np.broadcast_to(growth.sum(0) / np.maximum(series.known.sum(0), 1), growth.shape)

    def correlation(one: Floats, other: Floats, window: int) -> Floats:
        both = (one != 0) & (np.nan_to_num(other) != 0)
        pairs = np.stack([one * other, one**2, other**2]) * both
        product, first, second = _trailing_sum(pairs, window)[..., series.origins]
        # The constant shrinks what few periods say.
        return np.asarray(2 * product / np.sqrt((first + 0.5) * (second + 0.5)))

    return np.dstack(
        [
            correlation(growth, common, 40),
            correlation(growth, lagged(growth, year), 5 * year) * (most_years > 1),
            correlation(common, lagged(common, year), 5 * year) * (most_years > 1),
        ]
    )


def _leading(values: Floats | None, origins: Ints, shape: tuple[int, ...]) -> Floats:
    """Its last values, how large it is, and last whether there is one."""
    if values is None:
        return np.zeros((*shape, len(_LEADING_LAGS) + 2))
    series = _Scaled(values, origins, are_counts=False)
    size = np.log(series.level / series.unit).clip(0, 7) / 5
    table = np.dstack([series.relative(series.at_lags(_LEADING_LAGS)), size, np.full(shape, 0.5)])
    return np.where((series.silence < 2)[..., None], np.nan_to_num(table), 0)

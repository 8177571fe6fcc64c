"""Notices last periods that look incomplete, where nothing says when they were reported.

Late reports pull the last counts below their trend, and the more so the later the date. That is
told from a true decline by its suddenness, and from chance by how the series has moved before.
"""

import datetime as dt
from dataclasses import dataclass

import numpy as np
import polars as pl

from epiroam.core.arrays import Floats
from epiroam.inputs.timeseries.dates.stated import MONTH
from epiroam.inputs.timeseries.panel import Panel, latest_vintage

_WEEK = 7
_PERIODS_KEPT = 84
# Chosen on countries' cases of 2020, whole and thinned, and German admissions to October 2021.
_MOST_REPORTED = 0.7  # of what was expected, in the last periods
_SPANS = 1, 2, 4  # last days that are judged together
_DEVIATIONS = 3.0
_DEVIATIONS_IF_LIKELY = 2.5  # for counts by onset or test, which are seldom complete
_BELOW_ALL_BEFORE = 1.2  # times the deepest earlier dip
# Assumed.
_NEARLY_COMPLETE = 0.92
_FEWEST_EXPECTED = 10
_FEWEST_COMPARISONS = 3
_LEAST_NOISE = 0.05
_MOST_GROWTH = 0.3  # in logs, a week


@dataclass(frozen=True)
class Shortfall:
    """The last `periods`, from the day `first`, hold `reported` cases and not `expected`."""

    periods: int
    first: dt.date
    reported: float
    expected: float


def find_shortfall(panel: Panel) -> Shortfall | None:
    """Of the sum of the regions that reach the last date."""
    period = panel.period.days
    table = latest_vintage(panel.table)
    last = table.select(pl.max("date")).item()
    date = pl.col("date")
    age = (last - date).dt.total_days() // period
    is_whole = pl.col("days") == period
    if is_monthly := panel.period == MONTH:
        age = 12 * (last.year - date.dt.year()) + last.month - date.dt.month().cast(pl.Int32)
        is_whole = pl.col("days") == date.dt.day()
    recent = table.filter(age < _PERIODS_KEPT, (pl.max("date") == last).over("group"))
    recent = recent.filter(is_whole)
    if (period > _WEEK and not is_monthly) or recent.is_empty():
        return None
    sums = recent.group_by(age.alias("age")).agg(pl.sum("count"), groups=pl.len())
    sums = sums.filter(pl.col("groups") == pl.col("groups").get(pl.col("age").arg_min()))
    counts = np.full(_PERIODS_KEPT, np.nan)
    counts[sums["age"].to_numpy()] = sums["count"].to_numpy()
    found = shortfall_of(counts, daily=period == 1, likely=panel.dated_by in ("onset", "test"))
    if found is None:
        return None
    first = last - dt.timedelta(len(found) * period - 1)
    if is_monthly:
        first = first.replace(day=1)
    return Shortfall(len(found), first, np.nansum(counts[: len(found)]), np.nansum(found))


def shortfall_of(counts: Floats, *, daily: bool, likely: bool) -> Floats | None:
    """What was expected of the periods that fall short. Arrays run from the last one backwards."""
    counts = np.where(counts < 0, np.nan, counts)
    expected = _expected_of_days(counts) if daily else _expected_of_weeks(counts)
    limit = _DEVIATIONS_IF_LIKELY if likely else _DEVIATIONS
    if not any(_dips(counts, expected, span, limit) for span in (_SPANS if daily else (1,))):
        return None
    # A week that is itself incomplete is too low a standard for the next.
    step = _WEEK if daily else 1
    with np.errstate(divide="ignore", invalid="ignore"):
        shares = counts[: 2 * step] / expected[: 2 * step]
    is_short = shares < (_NEARLY_COMPLETE if daily else _MOST_REPORTED)
    is_short[0] = True
    return expected[: int(np.argmin(np.append(is_short, False)))]


def _expected_of_days(counts: Floats) -> Floats:
    """The same weekday a week before, with the growth of the weeks that ended then."""
    changes = np.log((counts[:-_WEEK] + 1) / (counts[_WEEK:] + 1))
    growth = pl.Series(changes[::-1], nan_to_null=True).rolling_median(2 * _WEEK, min_samples=1)
    before = np.append(growth.fill_null(0).to_numpy()[::-1][_WEEK:], np.zeros(_WEEK))
    return np.asarray(counts[_WEEK:] * np.exp(np.minimum(before, _MOST_GROWTH)))


def _expected_of_weeks(counts: Floats) -> Floats:
    """The week before, with half of the weekly growth that led to it."""
    growth = np.nan_to_num(np.log((counts[1:-2] + 1) / (counts[3:] + 1))) / 2
    return np.asarray(counts[1:-2] * np.exp(np.minimum(growth / 2, _MOST_GROWTH)))


def _dips(counts: Floats, expected: Floats, span: int, limit: float) -> bool:
    """Whether the last `span` periods are further below expectation than the series has been."""
    seen, due = (np.convolve(each, np.ones(span), "valid") for each in (counts, expected))
    ratios = np.log((seen[: len(due)] + 1) / (due + 1))
    earlier = ratios[2 * span + 1 :]
    earlier = earlier[np.isfinite(earlier)]
    is_low = due[0] >= _FEWEST_EXPECTED and ratios[0] < np.log(_MOST_REPORTED)
    if not is_low or len(earlier) < _FEWEST_COMPARISONS:
        return False
    robust_sd = 1.48 * np.median(np.abs(earlier))
    noise = max(robust_sd, np.sqrt(2 / due[0]), _LEAST_NOISE)
    return bool(ratios[0] < min(-limit * noise, _BELOW_ALL_BEFORE * np.quantile(earlier, 0.03)))

"""Turns the past of the counts, and any older series, into examples to learn from."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from epiroam.core.arrays import BoolArray, Floats, Ints
from epiroam.core.random import stream
from epiroam.forecast.history import History, OlderSeries
from epiroam.forecast.members.waves.features import MOST_YEARS, Features, Series, describe
from epiroam.forecast.members.waves.network import HORIZONS, Examples
from epiroam.forecast.series.period import WEEK

DAYS_A_YEAR = 365.2425
_MOST_REGIONS = 200
_MOST_EXAMPLES = 48_000
_LONGEST_SILENCE = 2  # periods
_LEAST_IMPORTANCE = 0.1  # of a quiet week, beside 1 for the highest; tuned
_LEAST_OWN_SHARE = 0.25  # of the importance, however long the older series are; tuned
_OWN_YEARS_FOR_FULL_SHARE = 2
# The counts may have a shorter past than the older series, so those hide some of theirs.
_YEARS_SEEN = 1, 2, MOST_YEARS, MOST_YEARS
_MONTHS = 12
# What makes the last value a flaw of the reports. Assumed.
_STEADY_WEEKS = 6
_STEADY_RANGE = 2
_LARGE_COUNT = 30
_LEAP = 4


@dataclass(frozen=True)
class Lessons:
    """A row for each region and origin whose sequel is known."""

    examples: Examples
    day_of_year: Floats
    """NaN for a series whose seasons are not those of the counts."""
    is_own: Floats
    years: float
    """How much of the calendar the rows cover."""


def lessons_from(history: History, older: Sequence[OlderSeries]) -> Lessons:
    own = series_of(history)
    ends = history._ends[history.counts.shape[1] - own.values.shape[1] :]
    budget = _MOST_EXAMPLES // min(1 + len(older), 3)
    parts = [_rows(own, ends, budget, is_own=True)]
    for each in older:
        series = Series(each.values, each.are_counts, own.periods_a_year)
        examples, days = _rows(series, each.ends, budget, is_own=False)
        is_in_step = _season_likeness(own, ends, series, each.ends) >= 0
        parts.append((examples, days if is_in_step else np.full(len(days), np.nan)))
    examples = Examples.joined([part[0] for part in parts])
    days = np.concatenate([part[1] for part in parts])
    is_own = np.arange(len(days)) < len(parts[0][1])
    own_years = own.values.shape[1] / own.periods_a_year
    periods = np.unique(days[~np.isnan(days)] // history._period.days)
    return Lessons(
        replace(examples, importance=_balanced(examples.importance, is_own, own_years)),
        day_of_year(days),
        is_own.astype(np.float32),
        len(periods) / own.periods_a_year,
    )


def day_of_year(days: Floats | Ints) -> Floats:
    """`days` count from 1970."""
    return np.asarray(days % DAYS_A_YEAR, np.float32)


def series_of(history: History) -> Series:
    """From the first period with a value, so that what a later vintage adds changes nothing."""
    first = np.isfinite(history.counts).any(axis=0).argmax()
    leading = None if history.leading is None else history.leading[:, first:]
    return Series(
        history.counts[:, first:], history._quantity.is_count, history._period.a_year, leading
    )


def at_origin(history: History) -> Features:
    """Its arrays have one origin."""
    features: Features = history._once(_at_origin)
    return features


def _at_origin(history: History) -> Features:
    series = series_of(history)
    values = series.values.copy()
    values[ends_in_a_flaw(history), -1] = np.nan
    return describe(replace(series, values=values), np.array([values.shape[1] - 1]))


def ends_in_a_flaw(history: History) -> BoolArray:
    """A large and steady series that leaps or vanishes has had a backlog or a missed report.

    Few epidemics turn so fast in a week, though they do in a month. The value is believed if the
    next week repeats it.
    """
    before, last = history.counts[:, -1 - _STEADY_WEEKS : -1], history.counts[:, -1]
    if history._period != WEEK or before.shape[1] < _STEADY_WEEKS:
        return np.zeros(len(last), bool)
    lowest, highest = before.min(axis=1), before.max(axis=1)
    is_steady = (highest < _STEADY_RANGE * lowest) & (
        lowest >= _LARGE_COUNT * history._quantity.is_count
    )
    return np.asarray(is_steady & ((last > _LEAP * highest) | (last < lowest / _LEAP**2)))


def _rows(series: Series, ends: Ints, budget: int, *, is_own: bool) -> tuple[Examples, Floats]:
    """The examples of one table, and the day of each."""
    generator = stream(0, "lessons")
    active = np.flatnonzero((series.values > 0).any(axis=1))
    if not len(active) or len(ends) < 4:
        return Examples.joined([]), np.empty(0)
    regions = np.sort(generator.permutation(active)[:_MOST_REGIONS])
    leading = None if series.leading is None else series.leading[regions]
    series = replace(series, values=series.values[regions], leading=leading)
    known = np.isfinite(series.values).sum(axis=0)[:-1]
    kept = generator.random(len(known)) * known.sum() < budget
    origins = np.flatnonzero(kept & (np.arange(len(known)) >= 2))
    seen = MOST_YEARS if is_own else generator.choice(_YEARS_SEEN, len(origins))
    features = describe(series, origins, seen)
    growth = features.growth_ahead(series.values, origins, HORIZONS)
    usable = np.isfinite(growth[..., :4]).any(axis=2) & (features.silence <= _LONGEST_SILENCE)
    importance = _LEAST_IMPORTANCE + np.sqrt(features.height)
    days = np.broadcast_to(ends[origins], usable.shape)[usable].astype(float)
    return Examples(features.table[usable], growth[usable], importance[usable]), days


def _balanced(importance: Floats, is_own: BoolArray, own_years: float) -> Floats:
    """With a mean of 1."""
    own, other = importance[is_own].sum(), importance[~is_own].sum()
    share = _LEAST_OWN_SHARE * min(own_years / _OWN_YEARS_FOR_FULL_SHARE, 1)
    if own > 0:
        importance = importance * np.where(is_own, max(share / (1 - share) * other / own, 1), 1)
    return np.asarray(importance * len(importance) / max(importance.sum(), 1e-9), np.float32)


def _season_likeness(one: Series, ends: Ints, other: Series, other_ends: Ints) -> float:
    """The covariance of their usual years. It is 0 until both have had one."""
    first, second = _usual_year(one.values, ends), _usual_year(other.values, other_ends)
    both = ~np.isnan(first + second)
    if np.isnan(first).sum() > 3 or both.sum() < _MONTHS / 2:
        return 0.0
    return float(np.cov(first[both], second[both])[0, 1])


def _usual_year(values: Floats, ends: Ints) -> Floats:
    """By month: the mean root of the values, each over its region's highest."""
    highest = np.fmax.reduce(values, axis=1, keepdims=True, initial=0)
    roots = np.sqrt(np.maximum(values, 0) / np.where(highest > 0, highest, np.nan))
    months = (day_of_year(ends) / DAYS_A_YEAR * _MONTHS).astype(int) % _MONTHS
    sums = np.bincount(months, np.nansum(roots, axis=0), _MONTHS)
    counts = np.bincount(months, np.isfinite(roots).sum(axis=0), _MONTHS)
    return np.asarray(sums / np.where(counts > 0, counts, np.nan))

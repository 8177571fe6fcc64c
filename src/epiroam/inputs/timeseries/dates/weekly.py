"""The one way to make weeks. Days count from 1970, and a week goes by its last day."""

import datetime as dt
from collections.abc import Sequence

import numpy as np
import polars as pl

from epiroam.core.arrays import Floats, Ints

EPOCH = dt.date(1970, 1, 1)
FRIDAY, SATURDAY, SUNDAY = 4, 5, 6
_RECENT_WEEKS = 4  # assumed
_DECIMALS = 6
"""Rounding to these makes the sevenths of a count add up to it again."""
_DAYS_OF_A_MEAN = 3
_WEEKEND = 2


def week_ending(days: Ints, anchor: int) -> Ints:
    """The last day of the week that holds each day, where some week ends on the day `anchor`."""
    return days + (anchor - days) % 7


def own_weekday(table: pl.DataFrame) -> int | None:
    """The day on which a panel's weeks end, with Monday as 0; None unless it is weekly."""
    if table.is_empty() or (table["days"] % 7 != 0).any():
        return None
    return int(table["date"].dt.weekday().mode().sort()[0]) - 1


def fitting_weekday(table: pl.DataFrame) -> int:
    """The day to end weeks on: Saturday, unless the latest reports skip it."""
    recent = table.filter(pl.col("date") > pl.max("date") - pl.duration(weeks=_RECENT_WEEKS))
    first, last = _covered_days(recent)
    latest = int(last.max())
    weekdays = (last + EPOCH.weekday()) % 7

    def is_skipped(saturday: int) -> bool:
        return bool(((first <= saturday) & (saturday < last)).sum() > (last == saturday).sum())

    saturday = latest - (latest + EPOCH.weekday() - SATURDAY) % 7
    is_now_weekly = np.median((last - first + 1)[last == latest]) >= 7
    if is_skipped(saturday) and (is_now_weekly or is_skipped(saturday - 7)):
        reports = np.bincount(weekdays, minlength=7)
        backwards = ((latest + EPOCH.weekday() - back) % 7 for back in range(7))
        return next(day for day in backwards if 2 * reports[day] >= reports.max())
    cases = np.bincount(weekdays, recent["count"].abs().to_numpy(), minlength=7)
    is_closed_at_weekends = cases[:SATURDAY].all() and not cases[SATURDAY:].any()
    return FRIDAY if is_closed_at_weekends and latest == saturday + 6 else SATURDAY


def week_ends(table: pl.DataFrame, weekday: int, weeks_after: int = 0) -> Ints:
    """From the first week with a count of the panel, to `weeks_after` its last day."""
    first, last = _covered_days(table)
    start = week_ending(first, weekday - EPOCH.weekday()).min()
    return np.arange(start, last.max() + 7 * weeks_after + 1, 7)


def within_one_week(table: pl.DataFrame, weekday: int) -> pl.DataFrame:
    """The counts that need not be split between weeks."""
    first, last = _covered_days(table)
    return table.filter(last <= week_ending(first, weekday - EPOCH.weekday()))


def _covered_days(table: pl.DataFrame) -> tuple[Ints, Ints]:
    last = table["date"].cast(pl.Int64).to_numpy()
    return last - table["days"].to_numpy() + 1, last


class Weeks:
    """The days of some groups, by week. Results are `[group, week]`, and NaN where unknown.

    With `first_day`, the periods run from it to each of the `ends`, and so may be months.
    """

    def __init__(self, groups: Sequence[str], ends: Ints, first_day: int | None = None) -> None:
        self._groups = pl.Enum(groups)
        self._ends = ends
        self._lengths = np.diff(ends, prepend=ends[0] - 7 if first_day is None else first_day - 1)
        # The last place is that of a period's last day, so shorter ones begin with spare places.
        self._values = np.full((len(groups), len(ends), self._lengths.max()), np.nan)
        self._dated = np.zeros(self._values.shape, np.int64)

    def enter(self, table: pl.DataFrame, *, spread: bool = True) -> "Weeks":
        """Spreads each count of a panel's table evenly over its days, in place of earlier ones.

        Without `spread`, each of the days gets the whole value, as befits a rate.
        """
        table = table.with_columns(pl.col("group").cast(self._groups, strict=False))
        table = table.drop_nulls("group")
        first, last = _covered_days(table)
        days = table["days"].to_numpy()
        # One entry for each day of each row.
        row = np.repeat(np.arange(table.height), days)
        day = first[row] + np.arange(len(row)) - (np.cumsum(days) - days)[row]
        inside = (day > self._ends[0] - self._lengths[0]) & (day <= self._ends[-1])
        row, day = row[inside], day[inside]
        week = np.searchsorted(self._ends, day)
        cells = table["group"].to_physical().to_numpy()[row], week, day - self._ends[week] - 1
        self._values[cells] = table["count"].to_numpy()[row] / (days[row] if spread else 1)
        self._dated[cells] = last[row]
        return self

    def days(self) -> Floats:
        """`[group, day]`, from the first day of the first week."""
        return self._values.reshape(len(self._values), -1)

    def totals(self) -> Floats:
        """Of the weeks whose every day is known."""
        totals = np.nansum(self._values, axis=2).round(_DECIMALS)
        return np.where(self._days_seen() == self._lengths, totals, np.nan)

    def means(self) -> Floats:
        """Of the weeks with a few known days, or with as many as the week before."""
        seen = self._days_seen()
        before = np.pad(seen[:, :-1], ((0, 0), (1, 0)))
        enough = seen >= before.clip(1, _DAYS_OF_A_MEAN)
        return np.where(enough, np.nansum(self._values, axis=2) / np.maximum(seen, 1), np.nan)

    def whole_means(self) -> Floats:
        """Of the weeks with most days known, which reach their end or as far as the week before.

        So a series of working days has its weeks, and one that is under way has not.
        """
        seen = self._days_seen()
        lacking = np.argmax(~np.isnan(self._values[:, :, ::-1]), axis=2)
        before = np.pad(lacking[:, :-1], ((0, 0), (1, 0)))
        weekend = _WEEKEND if self._lengths[0] > 7 else 0  # a month may end on any weekday
        enough = (2 * seen > self._lengths) & (lacking <= np.maximum(before, weekend))
        means = np.nansum(self._values, axis=2) / np.maximum(seen, 1)
        return np.where(enough, means.round(2 * _DECIMALS), np.nan)

    def rests_on(self) -> Ints:
        """The last day whose report a week needs: later than its end, if a count spans both."""
        return np.asarray(self._dated.max(axis=2))

    def _days_seen(self) -> Ints:
        return np.asarray((~np.isnan(self._values)).sum(axis=2))

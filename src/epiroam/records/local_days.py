"""Local days and nights as UTC intervals, the period that the records cover, and its outages."""

import datetime as dt
from dataclasses import dataclass

import numpy as np
import polars as pl

from epiroam.core.arrays import BoolArray, Floats, Ints
from epiroam.inputs.parsing.times import MICROSECONDS_A_DAY
from epiroam.inputs.parsing.timezones import to_utc

# Days are counted from here. A record outside these years is taken for a fault.
FIRST_DATE = dt.date(1990, 1, 1)
LAST_DATE = dt.date(2099, 12, 31)
DAYS = (LAST_DATE - FIRST_DATE).days + 1
FIRST_DAY_SINCE_1970 = (FIRST_DATE - dt.date(1970, 1, 1)).days

_STRAY_GAP_DAYS = 90
_NEARBY_DAYS = 14
_FEWEST_RECORDS_TO_JUDGE = 200


def day_number(date: dt.date) -> int:
    return (date - FIRST_DATE).days


def date_of(day: int) -> dt.date:
    return FIRST_DATE + dt.timedelta(int(day))


def local_hours(first: int, count: int, hour: float, timezone: str) -> Ints:
    """When the clock shows `hour` on each of `count` days, in UTC microseconds."""
    days = np.arange(count, dtype=np.int64) + first + FIRST_DAY_SINCE_1970
    wall = days * MICROSECONDS_A_DAY + round(hour * MICROSECONDS_A_DAY / 24)
    return to_utc(pl.Series(wall), timezone)[0].to_numpy(writable=True)


@dataclass(frozen=True)
class Calendar:
    """The period of a run. Arrays have one entry a day, and `starts` one more."""

    first: int
    timezone: str
    starts: Ints
    records: Ints
    left_out: BoolArray
    """Days whose records are not used."""

    @property
    def days(self) -> int:
        return len(self.records)

    def dates(self) -> pl.Series:
        days = np.arange(self.days, dtype=np.int32) + self.first + FIRST_DAY_SINCE_1970
        return pl.Series("date", days).cast(pl.Date)

    def hour_starts(self) -> Ints:
        """24 a day. An hour that the clocks skip has no length; a repeated one has two."""
        hours = [local_hours(self.first, self.days, hour, self.timezone) for hour in range(24)]
        return np.asarray(np.minimum.accumulate(np.column_stack(hours).ravel()[::-1])[::-1])

    def nights(self, start: float, end: float) -> tuple[Ints, Ints]:
        """Each night belongs to the day on which it ends."""
        begin = local_hours(self.first, self.days, start - 24 * (start > end), self.timezone)
        return begin, local_hours(self.first, self.days, end, self.timezone)


def find_period(records: Ints, open_start: bool, open_end: bool) -> tuple[int, int]:
    """The first day and the day after the last, without a few records far from all others."""
    days = np.flatnonzero(records)
    clusters = np.split(days, np.flatnonzero(np.diff(days) > _STRAY_GAP_DAYS) + 1)
    total = records.sum()
    allowance = min(max(total / 100, 3), total / 10)
    for is_open, side in [(open_start, 0), (open_end, -1)]:
        while is_open and (size := records[clusters[side]].sum()) <= allowance:
            allowance -= size
            clusters.pop(side)
    return int(clusters[0][0]), int(clusters[-1][-1]) + 1


def usual_records(records: Ints) -> Floats:
    """What a day should have; 0 where that is too few to judge a day by.

    That is the median of the nearby days with data, raised in a trough to its lower rim, as a
    long outage would otherwise be its own measure.
    """
    usual = np.zeros(len(records))
    for day in np.flatnonzero(records):
        nearby = records[max(day - _NEARBY_DAYS, 0) : day + _NEARBY_DAYS + 1]
        usual[day] = np.median(nearby[nearby > 0])
    usual = np.minimum(np.maximum.accumulate(usual), np.maximum.accumulate(usual[::-1])[::-1])
    return np.where(usual >= _FEWEST_RECORDS_TO_JUDGE, usual, 0.0)


def find_outages(records: Ints, share: float) -> BoolArray:
    outages: BoolArray = (records == 0) | (records < share * usual_records(records))
    return outages

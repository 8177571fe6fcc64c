"""The days of a run in weeks or months, and the spans of days that options name."""

import datetime as dt
from dataclasses import dataclass

import numpy as np
import polars as pl

from epiroam.core.arrays import Ints
from epiroam.core.errors import InputError
from epiroam.core.results import Messages
from epiroam.records.local_days import Calendar, date_of, day_number

Span = tuple[int, int]
"""A first and a last day of the calendar."""


@dataclass(frozen=True)
class Periods:
    """Runs of days. Those at the ends are cut to the calendar."""

    labels: pl.Series
    """`month` as in 2024-03, or `week` by its Monday."""
    of_day: Ints
    first: Ints
    last: Ints
    days_with_data: Ints

    @classmethod
    def of(cls, calendar: Calendar, unit: str) -> "Periods":
        """The unit is week, month or all."""
        dates = calendar.dates()
        if unit == "month":
            labels = dates.dt.strftime("%Y-%m")
        else:
            labels = dates.dt.truncate("1w") if unit == "week" else dates.clip(None, dates[0])
        of_day = labels.rle_id().to_numpy().astype(np.int64)
        ends = np.cumsum(np.bincount(of_day))
        return cls(
            labels.unique(maintain_order=True).alias(unit),
            of_day,
            np.append(0, ends[:-1]),
            ends - 1,
            np.bincount(of_day, ~calendar.left_out).astype(np.int64),
        )

    def __len__(self) -> int:
        return len(self.first)


def span_of(flag: str, dates: tuple[dt.date, ...], calendar: Calendar, messages: Messages) -> Span:
    first, last = (day_number(date) - calendar.first for date in dates)
    if first < 0 or last >= calendar.days or calendar.left_out[first : last + 1].all():
        ends = date_of(calendar.first), date_of(calendar.first + calendar.days - 1)
        raise InputError(
            f"The records do not cover {flag}, {dates[0]} to {dates[1]}.",
            f"Choose days with data from {ends[0]} to {ends[1]}.",
        )
    if outages := calendar.left_out[first : last + 1].sum():
        messages.warn(
            f"{outages} of the days of {flag} are outages, so fewer people are seen then."
        )
    return first, last

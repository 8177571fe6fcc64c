"""The periods that are forecast. Each goes by its last day, and days count from 1970."""

import datetime as dt
from dataclasses import dataclass
from typing import Literal

import numpy as np

from epiroam.core.arrays import Ints
from epiroam.inputs.timeseries.dates.weekly import EPOCH

_DAYS_A_YEAR = 365.25


@dataclass(frozen=True)
class Period:
    """A week, or a calendar month."""

    name: Literal["week", "month"]
    days: float
    """On average."""

    @property
    def a_year(self) -> float:
        return _DAYS_A_YEAR / self.days

    def shifted(self, end: int, by: Ints) -> Ints:
        """The ends of the periods that come `by` after the one that ends on the day `end`."""
        if self.name == "week":
            return end + 7 * by
        months = np.datetime64(end, "D").astype("datetime64[M]") + by + 1
        return np.asarray(months.astype("datetime64[D]").astype(np.int64) - 1)

    def after(self, end: dt.date, periods: int) -> dt.date:
        return EPOCH + dt.timedelta(int(self.shifted((end - EPOCH).days, np.array(periods))))


WEEK = Period("week", 7)
MONTH = Period("month", _DAYS_A_YEAR / 12)

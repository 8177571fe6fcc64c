"""Per home zone, who was seen in one window of dates and not in another."""

from dataclasses import dataclass

import numpy as np

from epiroam.core.arrays import Ints
from epiroam.core.results import Messages
from epiroam.records.indicators.periods import Periods, span_of
from epiroam.records.local_days import Calendar
from epiroam.records.settings import LeaverSettings


@dataclass(frozen=True)
class Windows:
    spans: Ints
    """`[span, first last]` in days of the calendar: the two windows, and the month of the homes."""
    month: int
    month_of: Ints


def find_windows(
    settings: LeaverSettings, calendar: Calendar, messages: Messages
) -> Windows | None:
    if not settings.seen_between:
        return None

    early, late = (
        span_of("--seen-between", settings.seen_between, calendar, messages),
        span_of("--gone-between", settings.gone_between, calendar, messages),
    )
    month_of = Periods.of(calendar, "month").of_day
    month = np.flatnonzero(month_of == month_of[early[0]])
    return Windows(
        np.array([early, late, (month[0], month[-1])], np.int64), int(month_of[early[0]]), month_of
    )

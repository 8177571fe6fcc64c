"""What is counted of each shard, and by which rules."""

from dataclasses import dataclass

import numpy as np

from epiroam.core.arrays import Ints
from epiroam.core.errors import InputError, counted
from epiroam.core.results import Messages
from epiroam.inputs.parsing.times import MICROSECONDS_A_DAY
from epiroam.records.indicators.leavers import Windows, find_windows
from epiroam.records.indicators.periods import Periods, Span, span_of
from epiroam.records.indicators.rules import Rules
from epiroam.records.local_days import Calendar
from epiroam.records.settings import MeasureSettings
from epiroam.records.tracks.locate import Locator

_RESIDENT_DAYS = 50


@dataclass(frozen=True)
class ContributionBound:
    """Only one kind of flow is counted, and at most so many of each subscriber's."""

    kind: int
    most: int


@dataclass(frozen=True)
class ActivityFilter:
    """An active subscriber is seen on so many `days` of each of so many `weeks`."""

    days: int
    weeks: int
    week_of: Ints
    """By day; -1 where its week does not count."""


@dataclass(frozen=True)
class TallyPlan:
    calendar: Calendar
    bound: ContributionBound | None
    settings: MeasureSettings
    locate: Locator
    zone_count: int
    rules: Rules
    resident_days: int
    days_before: Ints
    home_periods: Periods
    nights: tuple[Ints, Ints]
    windows: Windows | None
    baseline: Span | None
    pools: Periods | None
    hour_starts: Ints | None
    activity: ActivityFilter | None
    weights: Ints | None = None
    """By home zone, and last for those without a home."""

    @property
    def longest_link(self) -> int:
        """In microseconds."""
        return round(self.settings.link_days * MICROSECONDS_A_DAY)


def plan_for(
    calendar: Calendar,
    settings: MeasureSettings,
    locate: Locator,
    zone_count: int,
    bound: ContributionBound | None,
    messages: Messages,
) -> TallyPlan:
    """With the rules for dense records, where the settings name none."""
    days_before = np.append(0, np.cumsum(~calendar.left_out))
    baseline = None
    if settings.baseline:
        baseline = span_of("--baseline", settings.baseline, calendar, messages)
    return TallyPlan(
        calendar=calendar,
        bound=bound,
        settings=settings,
        locate=locate,
        zone_count=zone_count,
        rules=Rules(settings.home_rule or "nights", settings.presence_from or "stays"),
        resident_days=settings.resident_days or min(_RESIDENT_DAYS, int(days_before[-1] + 1) // 2),
        days_before=days_before,
        home_periods=Periods.of(calendar, settings.home_period),
        nights=calendar.nights(settings.night_start, settings.night_end),
        windows=find_windows(settings, calendar, messages),
        baseline=baseline,
        pools=Periods.of(calendar, settings.pool) if settings.pool else None,
        hour_starts=calendar.hour_starts() if settings.hourly else None,
        activity=_activity_filter(calendar, settings),
    )


def _activity_filter(calendar: Calendar, settings: MeasureSettings) -> ActivityFilter | None:
    if not (settings.active_days or settings.active_weeks):
        return None
    days, weeks = settings.active_days or 1, Periods.of(calendar, "week")
    # Nobody is dropped for missing a week that an outage or the ends of the data cut short.
    counts = weeks.days_with_data >= (days if settings.active_weeks else 7)
    there = int(counts.sum())
    if settings.active_weeks and settings.active_weeks > there:
        raise InputError(
            f"Nobody can be active in {counted(settings.active_weeks, 'week')}: the records have "
            f"{there} with data on {counted(days, 'day')}.",
            "Lower --active-weeks or --active-days.",
        )
    if not there:
        raise InputError(
            "The records have no whole week from Monday, in which to ask for --active-days.",
            "Set --active-weeks=1, so that a part of a week counts.",
        )
    week_of = np.where(counts[weeks.of_day], weeks.of_day, -1)
    return ActivityFilter(days, settings.active_weeks or there, week_of)

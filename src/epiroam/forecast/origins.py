"""The weeks that forecasts can start from, and the regions that lack a fresh value there."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
import polars as pl

from epiroam.core.arrays import BoolArray
from epiroam.core.errors import InputError, counted, listed, quoted
from epiroam.core.results import Messages
from epiroam.forecast.data import WEEKDAYS, Inputs
from epiroam.forecast.ensemble.combining import FEWEST_WEEKS, can_be_forecast
from epiroam.forecast.history import Archive, History
from epiroam.forecast.members.waves.lessons import ends_in_a_flaw
from epiroam.forecast.series.period import WEEK
from epiroam.forecast.series.reporting import (
    ANOTHER_UNIT,
    is_reporting,
    periods_behind,
    restatement_factors,
)
from epiroam.forecast.settings import BacktestSettings
from epiroam.inputs.timeseries.dates.stated import DAY
from epiroam.inputs.timeseries.dates.weekly import fitting_weekday
from epiroam.nowcast.history import date_of, day_of

STALE = "starts from an earlier value"
_NOT_BEGUN, _TOO_SHORT, _SILENT, _NO_MEMBER = (
    "no value yet",
    "too few values",
    "silent for too long",
    "no member gave a forecast",
)
_USUAL_ORIGINS = {"week": 52, "month": 36}
_MOST_NAMED = 8


def possible_origins(inputs: Inputs, until: dt.date | None) -> list[int]:
    """The weeks that most regions had reported by their deadline, of those that were reporting."""
    archive = inputs.archive
    origins = []
    for week in range(len(archive.ends)):
        if until is None or archive.date(week) <= until:
            counts = archive.reported(week)
            able = can_be_forecast(counts, archive.period) & is_reporting(counts)
            if able.any() and 2 * np.isfinite(counts[able, -1]).sum() >= able.sum():
                origins.append(week)
    if not origins:
        raise _no_origin(inputs, until)
    return origins


def backtest_origins(inputs: Inputs, settings: BacktestSettings, messages: Messages) -> list[int]:
    archive = inputs.archive
    unit = archive.period.name
    possible = possible_origins(inputs, settings.until)
    origins = possible[-_USUAL_ORIGINS[unit] :]
    if settings.start:
        origins = [week for week in possible if archive.date(week) >= settings.start]
    span = f"{archive.date(possible[0])} to {archive.date(possible[-1])}"
    if not origins or np.isnan(inputs.truth[:, origins[0] + 1 :]).all():
        raise InputError(
            f"No origin in this period has a later {unit} to be scored on. The origins run from "
            f"{span}.",
            "Give a longer history, or change --start and --until.",
            inputs.counts.source,
        )
    if settings.start and archive.date(possible[0] - 1) >= settings.start:
        messages.warn(f"The origins with enough history and a vintage run from {span}.")
    first = day_of(settings.start) if settings.start else archive.ends[origins[0]]
    due = range(max(possible[0], int(np.searchsorted(archive.ends, first))), origins[-1])
    if skipped := sorted(set(due) - set(origins)):
        messages.warn(
            f"No forecast starts from {counted(len(skipped), unit)} that most regions had not "
            f"reported in time: {listed(map(archive.date, skipped), 4)}."
        )
    return origins


def with_latest_reports(inputs: Inputs, week: int, until: dt.date | None) -> Inputs:
    """A forecast from `week` sees all reports up to today, and earlier ones as many days' worth."""
    archive = inputs.archive
    counts = archive.counts
    if until and not counts.has_daily_reports:
        return inputs
    today = counts.reports.history.today if counts.reports else counts.issued[-1]
    today = min(today, day_of(until or dt.date.max))
    days = max(today - int(archive.ends[week]), archive.days_to_submit)
    return replace(inputs, archive=replace(archive, days_to_submit=days))


def _no_origin(inputs: Inputs, until: dt.date | None) -> InputError:
    archive = inputs.archive
    unit = archive.period.name
    before = archive.ends <= day_of(until or dt.date.max)
    weeks = int(np.isfinite(archive.counts.values[-1][:, before]).sum(axis=1).max())
    if weeks < FEWEST_WEEKS:
        by = f" by {until}" if until else ""
        cause = (
            f"There are {counted(weeks, f'whole {unit}')} of {inputs.counts.values_are}{by}, and a "
            f"forecast needs {FEWEST_WEEKS}."
        )
        remedy = "Give a longer history."
        if archive.quantity.is_count:
            remedy += " If days without a row had no cases, set --absent-days=zero or in_next."
    elif "as_of" in inputs.counts.table:
        soon = "six days" if archive.period == WEEK else "a month"
        cause = f"No vintage has the counts of a {unit} within {soon} of its end."
        remedy = "Choose a later --until, or give the latest counts without the as_of column."
    else:
        cause = f"Too few regions have a report on the last day of any {unit}."
        weekday = WEEKDAYS[fitting_weekday(inputs.counts.table)]
        remedy = f"End the weeks on a day of reports, as with --week-ends={weekday}."
        remedy = remedy if archive.period == WEEK else "Leave out --months."
    return InputError(cause, remedy, inputs.counts.source)


def gaps_at(archive: Archive, week: int, made: BoolArray) -> pl.DataFrame:
    """Rows of `Forecasts.forecast_gaps`. `made` marks the regions that have a forecast."""
    counts = archive.reported(week)
    behind = periods_behind(counts)
    values = np.isfinite(counts).sum(axis=1)
    reason = np.select(
        [made, values == 0, values < FEWEST_WEEKS, ~can_be_forecast(counts, archive.period)],
        [STALE, _NOT_BEGUN, _TOO_SHORT, _SILENT],
        _NO_MEMBER,
    )
    rows = pl.DataFrame(
        {
            "reference_date": archive.date(week),
            "location": archive.regions,
            "has_forecast": made,
            "reason": reason.tolist(),
            "last_date": pl.Series(archive.ends[(week - behind).clip(0)]).cast(pl.Date),
            "periods_behind": behind,
        }
    )
    has_begun = pl.when(pl.col("reason") != _NOT_BEGUN)
    rows = rows.with_columns(has_begun.then(pl.col("last_date", "periods_behind")))
    return rows.filter(~made | (behind > 0))


def remark_on_gaps(
    gaps: pl.DataFrame, inputs: Inputs, origins: Sequence[int], absent_days: str, messages: Messages
) -> None:
    """On the last origin by name, and on the earlier ones in sum."""
    archive = inputs.archive
    unit = archive.period.name
    origin = archive.date(origins[-1])
    names = {region.label: region.name for region in inputs.regions}
    gaps = gaps.with_columns(pl.col("location").replace(names))
    last = gaps.filter(reference_date=origin)
    may_be_zero = archive.quantity.is_count and absent_days != "zero"
    rows = "days" if inputs.counts.period == DAY else f"{unit}s"
    advice = f" If {rows} without a row had none, set --absent-days=zero." * may_be_zero
    why = {
        _NOT_BEGUN: f"without a whole {unit} by then",
        _TOO_SHORT: f"with under {FEWEST_WEEKS} whole {unit}s",
        _SILENT: "that stopped reporting long before",
        _NO_MEMBER: "that no member could forecast",
    }
    for reason, text in why.items():
        if len(skipped := last.filter(reason=reason)["location"]):
            messages.warn(
                f"No forecast from {origin} for {counted(len(skipped), 'region')} {text}: "
                f"{listed(skipped, _MOST_NAMED)}.{advice}"
            )
    stale = last.filter("has_forecast").sort(-pl.col("periods_behind"), "location")
    if stale.height:
        messages.warn(
            f"The {unit} to {origin} is not whole for {listed(stale['location'], _MOST_NAMED)}, so "
            f"their forecasts rest on earlier ones, up to "
            f"{counted(stale['periods_behind'][0], unit)} before.{advice}"
        )
    if gaps.height > last.height:
        lacking = gaps.filter(~pl.col("has_forecast"))
        messages.warn(
            f"Of {len(origins) * len(names):,} pairs of region and origin, {lacking.height:,} had "
            f"no forecast, and {gaps.height - lacking.height:,} started from an earlier {unit}. "
            "Each is in forecast_gaps.csv."
        )


def warn_of_flaws(inputs: Inputs, history: History, messages: Messages) -> None:
    """Only the analyst can know whether a leap is a backlog or an outbreak."""
    rows = np.flatnonzero(ends_in_a_flaw(history))
    if len(rows):
        names = listed((inputs.regions[row].name for row in rows), _MOST_NAMED)
        whose = f" for {names}" if len(inputs.regions) > 1 else ""
        before, last = history.counts[rows[0], -2:]
        messages.warn(
            f"After steady weeks, the week to {history.origin} is out of line{whose}: "
            f"{last:,.6g} after {before:,.6g}. It was taken for a flaw of the reports, and counts "
            "for little. If it is real, this forecast is far off; the next one will follow it."
        )


def warn_of_new_units(inputs: Inputs, origins: Sequence[int], messages: Messages) -> None:
    """Where a vintage multiplies a region's whole past, earlier forecasts cannot but miss."""
    counts = inputs.archive.counts
    since = inputs.archive.deadline(origins[0])
    for issued, pair in zip(counts.issued[1:], pairwise(counts.values), strict=True):
        if issued <= since:
            continue
        factors = restatement_factors(*pair)
        if len(rows := np.flatnonzero(np.abs(np.log(factors)) > np.log(ANOTHER_UNIT))):
            names = listed((inputs.regions[row].name for row in rows), _MOST_NAMED)
            messages.warn(
                f"The vintage of {date_of(issued)} multiplies the past values of {names} by about "
                f"{float(f'{factors[rows[0]]:.1g}'):,g}, as if their unit had changed. Earlier "
                "forecasts are in the old unit, and spoil the scores. To leave them out, set "
                "--exclude."
            )


def remark_on_last_origin(
    inputs: Inputs, week: int, until: dt.date | None, messages: Messages
) -> None:
    """On other series that have ended, and on values after it."""
    history = inputs.archive.history(week)
    period = inputs.archive.period
    others = {"the leading series": history.leading} | {
        quoted(k): v for k, v in history.covariates.items()
    }
    for name, values in others.items():
        if values is not None and np.isnan(values[:, -2:]).all():
            messages.warn(
                f"There is nothing of {name} in the two {period.name}s to {history.origin}, so it "
                "adds little there."
            )
    last = inputs.counts.table.select(pl.max("date")).item()
    unused = (last - history.origin).days
    if until is None and unused > 0:
        is_usable = unused < 7 and inputs.shortfall is None and period == WEEK
        hint = f" To use them, set --week-ends={WEEKDAYS[last.weekday()]}." if is_usable else ""
        where = " for most regions" if len(inputs.regions) > 1 else ""
        messages.warn(
            f"The {inputs.counts.values_are} of {counted(unused, 'day')} after {history.origin} "
            f"make no whole {period.name}{where}, and went unused.{hint}"
        )

"""Completes the latest weeks of each origin, from the reports that had come by its deadline."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from epiroam.core.arrays import Floats, Ints
from epiroam.core.parallel.executor import Executor
from epiroam.core.results import Messages
from epiroam.forecast.history import Archive, Vintages
from epiroam.forecast.series.months import with_weeks_as_months
from epiroam.forecast.series.period import MONTH, WEEK, Period
from epiroam.inputs.timeseries.panel import Panel
from epiroam.nowcast.history import ReportHistory
from epiroam.nowcast.incomplete import Shortfall, find_shortfall
from epiroam.nowcast.late_reports import (
    as_known,
    describe,
    note_nowcast,
    usable_history,
    warn_of_short_history,
    without_last,
)
from epiroam.nowcast.settings import LateReportSettings
from epiroam.nowcast.weeks import WeeklyReports

_NEARLY_FINAL = 0.05
"""A week is an outcome to score on once less than this share of it is to come. Assumed."""


@dataclass(frozen=True)
class Reported:
    """A series, and what is known of its late reports."""

    panel: Panel
    history: ReportHistory | None
    shortfall: Shortfall | None
    settings: LateReportSettings

    def added_to(self, weeks: Vintages, labels: Sequence[str | None], ends: Ints) -> Vintages:
        """Gives the series' own weeks their history."""
        if self.history is None:
            return weeks
        reports = WeeklyReports.of(self.history, labels, ends, self.settings.max_delay)
        if not reports.make_whole_weeks:
            return weeks
        return replace(weeks, reports=reports, is_nowcast=self.settings.nowcast)


def _history(
    panel: Panel, period: Period, settings: LateReportSettings, messages: Messages
) -> ReportHistory | None:
    """A nowcast adds late cases to the counts of days or weeks, and knows nothing else."""
    if panel.values_are == "counts" and period == WEEK:
        return usable_history(panel, settings, messages)
    if settings.nowcast and ("as_of" in panel.table or panel.reports is not None):
        say = messages.note if panel.reports is None else messages.warn
        say(
            f"{panel.source}: {period.name}ly {panel.values_are} are not nowcast, so the latest "
            "are taken as they stand."
        )
    return None


def _without_months_under_way(panel: Panel, messages: Messages) -> Panel:
    ended = panel.table.filter(pl.col("date") <= pl.col("as_of"))
    if ended.height in (0, panel.table.height):
        return panel
    messages.note(f"{panel.source}: values that were issued before their month ended went unused.")
    return replace(panel, table=ended)


def as_reported(
    panel: Panel,
    period: Period,
    settings: LateReportSettings,
    until: dt.date | None,
    messages: Messages,
) -> Reported:
    """Follows --drop-last, and looks for incomplete dates, among those up to `until`."""
    history = _history(panel, period, settings, messages)
    if history and not history.reports.are_vintages:
        panel = as_known(panel, history, None)
    if period == MONTH and "as_of" in panel.table:
        panel = _without_months_under_way(panel, messages)
    seen = replace(panel, table=panel.table.filter(pl.col("date") <= (until or dt.date.max)))
    if seen.table.is_empty():
        return Reported(panel, history, None, settings)
    is_nowcast = history is not None and settings.nowcast
    is_settled = is_nowcast or panel.values_are != "counts"  # only counts can be seen to fall short
    kept, shortfall = without_last(seen, settings, messages, is_nowcast=is_settled)
    return Reported(panel if kept is seen else kept, history, shortfall, settings)


def as_leading(
    panel: Panel, period: Period, settings: LateReportSettings, messages: Messages
) -> Reported:
    """--drop-last and --max-delay are for the counts, so a warning must not advise them."""
    settings = settings.model_copy(update={"max_delay": None})
    history = _history(panel, period, settings, messages)
    if history and not history.reports.are_vintages:
        panel = as_known(panel, history, None)
    is_settled = (history and settings.nowcast) or panel.values_are != "counts"
    if not is_settled and (shortfall := find_shortfall(panel)):
        remedy = "Remove those rows, or give the days of report."
        messages.warn(f"Leading series: {describe(shortfall, panel)} {remedy}")
    if period == MONTH:
        panel = with_weeks_as_months(panel)
    return Reported(panel, history, None, settings)


def nowcast_origins(
    archive: Archive, weeks: Sequence[int], executor: Executor, messages: Messages
) -> Archive:
    """With the nowcasts that the origins `weeks` need, of the counts and the leading series."""
    days = sorted({archive.deadline(week) for week in weeks})

    def completed(series: Vintages) -> Vintages:
        if series.reports is None or not series.is_nowcast:
            return series
        work = series.reports.nowcast_on
        made = list(executor.map(work, days, label="Nowcasting", expected=len(days)))
        if made[-1]:
            note_nowcast(series.reports.history, made[-1].max_delay, messages)
        else:
            warn_of_short_history(messages)
        return replace(series, nowcasts={d: x for d, x in zip(days, made, strict=True) if x})

    leading = archive.leading and completed(archive.leading)
    return replace(archive, counts=completed(archive.counts), leading=leading)


def outcomes_among(counts: Floats, archive: Archive, week: int | None) -> Floats:
    """Without the weeks that are far from final: at the origin `week`, or else by now."""
    reports = archive.counts.reports
    if reports is None or not archive.counts.is_nowcast:
        return counts
    if week is None:
        nowcast = reports.nowcast_on(reports.history.today)
    else:
        nowcast = archive.counts.nowcasts.get(archive.deadline(week))
    if nowcast is None:
        return counts
    counts = counts.copy()
    inside = nowcast.weeks < counts.shape[1]
    open_weeks = counts[:, nowcast.weeks[inside]]
    to_come = nowcast.to_come[:, inside]
    is_open = np.abs(to_come) > _NEARLY_FINAL * np.maximum(open_weeks + to_come, 1)
    counts[:, nowcast.weeks[inside]] = np.where(is_open, np.nan, open_weeks)
    return counts


def nowcast_rows(archive: Archive, origins: Sequence[int]) -> pl.DataFrame | None:
    """`reference_date, location, date, reported, nowcast, lower, upper`."""
    parts = []
    for week in origins:
        made = archive.counts.nowcasts.get(archive.deadline(week))
        if made is None or not made.to_come.any():
            continue
        known = archive.reported(week)
        row, k = np.nonzero(np.isfinite(known[:, made.weeks[made.weeks <= week]]))
        reported = known[row, made.weeks[k]]
        rows = {
            "reference_date": archive.date(week),
            "location": pl.Series(archive.regions).gather(row),
            "date": pl.Series(archive.ends[made.weeks[k]]).cast(pl.Date),
            "reported": reported,
            "nowcast": (reported + made.to_come[row, k]).round(1),
            "lower": reported + made.bounds[row, k, 0],
            "upper": reported + made.bounds[row, k, 1],
        }
        if len(row):
            parts.append(pl.DataFrame(rows))
    return pl.concat(parts) if parts else None

"""For other stages: allows for late reports where their history is known, and else warns."""

import datetime as dt
from dataclasses import replace

import numpy as np
import polars as pl

from epiroam.core.errors import InputError, counted
from epiroam.core.results import Messages
from epiroam.inputs.timeseries.panel import Panel, latest_vintage
from epiroam.nowcast.history import (
    FEWEST_CASES,
    NoHistoryError,
    ReportHistory,
    date_of,
    day_of,
    history_of,
)
from epiroam.nowcast.incomplete import Shortfall, find_shortfall
from epiroam.nowcast.model.estimate import estimate
from epiroam.nowcast.model.triangle import Triangle, last_date_on
from epiroam.nowcast.one_day import usable_triangle
from epiroam.nowcast.settings import LateReportSettings

_GIVE_HISTORY = "or give the days of report, so that they are nowcast"


def allow_for_late_reports(
    panel: Panel, settings: LateReportSettings, messages: Messages, *, until: dt.date | None = None
) -> Panel:
    """The counts as reported by `until`, with three more columns.

    `share` is the part of a date's final count that is thought to be in, and `share_error` its
    relative standard deviation: 1 and 0 where nothing is known. `incomplete` marks last dates that
    look so, and were not corrected.
    """
    history = usable_history(panel, settings, messages)
    known = as_known(panel, history, until)
    shares = None
    if history and settings.nowcast:
        day = min(day_of(until), history.today) if until else history.today
        if triangle := usable_triangle(day, history.reports, settings.max_delay, 0):
            shares = _shares(triangle, history)
            note_nowcast(history, triangle.max_delay, messages)
        else:
            warn_of_short_history(messages)
    known, shortfall = without_last(known, settings, messages, is_nowcast=shares is not None)
    table = known.table.with_columns(
        incomplete=pl.col("date") >= shortfall.first if shortfall else False
    )
    if shares is None:
        return replace(known, table=table.with_columns(share=1.0, share_error=0.0))
    table = table.join(shares, ["group", "date"], "left", maintain_order="left")
    filled = pl.col("share").fill_null(1.0), pl.col("share_error").fill_null(0.0)
    return replace(known, table=table.with_columns(filled))


def usable_history(
    panel: Panel, settings: LateReportSettings, messages: Messages
) -> ReportHistory | None:
    """A history that cannot be used is no reason to stop."""
    try:
        history = history_of(panel, messages)
    except NoHistoryError as error:
        messages.warn(f"{panel.source}: late reports are not allowed for. {' '.join(error.args)}")
        return None
    if history is None and settings.max_delay:
        messages.warn(f"--max-delay has no effect, as {panel.source} has no days of report.")
    return history


def note_nowcast(history: ReportHistory, max_delay: int, messages: Messages) -> None:
    messages.note(
        f"The counts of the last {counted(max_delay, history.unit)} were nowcast from their "
        "history of reports (--no-nowcast, --max-delay)."
    )


def warn_of_short_history(messages: Messages) -> None:
    messages.warn(
        "The history of reports is too short for a nowcast, which needs two rounds of them and "
        f"{FEWEST_CASES} cases. The counts are taken as they stand."
    )


def as_known(panel: Panel, history: ReportHistory | None, until: dt.date | None) -> Panel:
    """One count for each group and date, as reported by `until`."""
    table = panel.table
    if until and "as_of" in table and (table["as_of"] <= until).any():
        table = table.filter(pl.col("as_of") <= until)
    table = latest_vintage(table)
    if history and not history.reports.are_vintages and history.days_counted == panel.period.days:
        table = _added_up(table, history, min(day_of(until or dt.date.max), history.today))
    if until:
        table = table.filter(pl.col("date") <= until)
    if table.is_empty():
        raise InputError(
            f"There are no counts by {until}.", "Choose a later --until.", panel.source
        )
    return replace(panel, table=table, reports=None)


def _added_up(table: pl.DataFrame, history: ReportHistory, day: int) -> pl.DataFrame:
    """The latest dates may have no case yet, and still belong to the series."""
    reports = history.reports.until(day)
    if not len(reports.date):
        return table.clear()
    period = reports.period
    dates = np.arange(reports.date.min(), last_date_on(day, reports) + 1, period)
    counts = np.zeros((reports.regions, len(dates)))
    place = (reports.date - reports.date.min()) // period
    rows = place < len(dates)
    np.add.at(counts, (reports.region[rows], place[rows]), reports.change[rows])
    added = pl.DataFrame(
        {
            "group": pl.Series(history.labels).gather(np.arange(counts.size) // max(len(dates), 1)),
            "date": pl.Series(np.tile(dates, reports.regions)).cast(pl.Date),
            "days": np.full(counts.size, period),
            "count": counts.ravel(),
        }
    )
    others = table.filter(~pl.col("group").is_in(history.labels)).select(added.columns)
    return pl.concat([added, others], how="vertical_relaxed").sort("group", "date")


def _shares(triangle: Triangle, history: ReportHistory) -> pl.DataFrame:
    made = estimate(triangle, triangle.open_ages)
    prediction = made.prediction
    shares = np.where(prediction.is_corrected, made.shares[:, : triangle.open_ages], 1.0)
    errors = prediction.deviation / np.fmax(prediction.expected, prediction.mean.clip(1))
    region, age = np.indices(shares.shape).reshape(2, -1)
    return pl.DataFrame(
        {
            "group": pl.Series(history.labels).gather(region),
            "date": pl.Series(triangle.last_date - triangle.period * age).cast(pl.Date),
            "share": shares.ravel(),
            "share_error": np.nan_to_num(errors).ravel(),
        }
    )


def without_last(
    panel: Panel, settings: LateReportSettings, messages: Messages, *, is_nowcast: bool
) -> tuple[Panel, Shortfall | None]:
    """Follows --drop-last. Warns of last dates that stay and look incomplete, and gives them."""
    shortfall = None if is_nowcast else find_shortfall(panel)
    dropped = settings.drop_last
    if dropped == "auto":
        dropped = shortfall.periods if shortfall else 0
    if not dropped:
        if shortfall:
            remedy = f"Set --drop-last={shortfall.periods} to leave them out"
            remedy += (
                "." if panel.period.months or panel.reports is not None else f", {_GIVE_HISTORY}."
            )
            messages.warn(f"{describe(shortfall, panel)} {remedy}")
        return panel, shortfall
    last = day_of(panel.table.select(pl.max("date")).item()) - dropped * panel.period.days
    table = panel.table.filter(pl.col("date") <= date_of(last)) if last > 0 else panel.table.clear()
    if table.is_empty():
        raise InputError("--drop-last leaves no counts.", "Set it lower.", panel.source)
    say = messages.warn if settings.drop_last == "auto" else messages.note
    say(f"The counts after {date_of(last)} were left out (--drop-last={settings.drop_last}).")
    return replace(panel, table=table), None


def warn_of_incomplete_end(panel: Panel, until: dt.date | None, messages: Messages) -> None:
    """For a stage that has no nowcast, and ends its counts with --until."""
    shortfall = find_shortfall(panel)
    if shortfall and (until is None or until >= shortfall.first):
        remedy = f"Set --until={shortfall.first - dt.timedelta(1)} to leave them out."
        messages.warn(f"{describe(shortfall, panel)} {remedy}")


def describe(shortfall: Shortfall, panel: Panel) -> str:
    unit = "month" if panel.period.months else "day" if panel.period.days == 1 else "week"
    several = shortfall.periods > 1
    subject = f"{counted(shortfall.periods, unit)} look" if several else f"{unit} looks"
    return (
        f"The last {subject} incomplete: from {shortfall.first} there are "
        f"{shortfall.reported:,.0f}, where the {unit}s before point to about "
        f"{float(f'{shortfall.expected:.2g}'):,.0f}. Late reports would be read as a decline."
    )

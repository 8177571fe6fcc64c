"""Reads the inputs of a forecast, and lines them up by region and by week or month."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import get_args

import numpy as np

from epiroam.core.arrays import Floats, Ints
from epiroam.core.errors import InputError, quoted
from epiroam.core.results import Messages
from epiroam.forecast.history import Archive, Member, Vintages, weekly_vintages
from epiroam.forecast.late_reports import as_leading, as_reported
from epiroam.forecast.older_series import with_older_series
from epiroam.forecast.outlook import totals
from epiroam.forecast.outlook.thresholds import read_thresholds
from epiroam.forecast.series.months import month_ends, period_of
from epiroam.forecast.series.period import WEEK, Period
from epiroam.forecast.series.quantity import QUANTITIES
from epiroam.forecast.settings import BacktestSettings, SharedSettings, Weekday
from epiroam.inputs.formats.sources import Source, as_list
from epiroam.inputs.geo.region_codes import Region, chosen_regions
from epiroam.inputs.timeseries.cases.counts import read_counts
from epiroam.inputs.timeseries.dates.stated import DAY
from epiroam.inputs.timeseries.dates.weekly import fitting_weekday, own_weekday, week_ends
from epiroam.inputs.timeseries.drivers.regional import read_regional_covariates
from epiroam.inputs.timeseries.panel import Panel
from epiroam.nowcast.incomplete import Shortfall

_OF_ONE_FILE = (
    "date_column",
    "counts_are",
    "values_are",
    "line_list",
    "report_column",
    "reports_are",
    "rolling_days",
    "columns_are",
)
WEEKDAYS = get_args(Weekday)


@dataclass(frozen=True)
class Inputs:
    """All that a forecast reads. Arrays have a row for each of the `regions`."""

    archive: Archive
    regions: list[Region]
    truth: Floats
    """`[region, week]`, as last known."""
    truth_is_own: bool
    """Whether it is the counts themselves, and so may lack late reports."""
    counts: Panel
    paths: tuple[Path, ...]
    shortfall: Shortfall | None
    """The last counts, if they look incomplete and were not corrected."""
    thresholds: Floats = field(default_factory=lambda: np.empty(0))
    """The user's for each region, or NaN."""
    coupled: Member | None = None
    """The member that zones add."""


def read_inputs(
    counts: Source,
    leading: Source | None,
    covariates: Source | None,
    truth: Source | None,
    settings: SharedSettings,
    messages: Messages,
) -> Inputs:
    own = read_counts(counts, settings, settings, messages)
    period = period_of(own, settings.months)
    is_backtest = isinstance(settings, BacktestSettings)
    reported = as_reported(own, period, settings, None if is_backtest else settings.until, messages)
    own = reported.panel
    regions = chosen_regions(own.regions, settings, own.source)
    messages.understood("Counts", own.source, own.description + _averaging(own, period))
    ends = _ends(own, period, settings, messages)
    paths = list(own.paths)

    def lined_up(panel: Panel, role: str, *, mean: bool = False) -> Vintages:
        labels = panel.labels_for(regions, messages, shared=mean)
        found = weekly_vintages(panel, labels, ends, mean=mean, period=period)
        if np.isnan(found.values[-1]).all():
            raise InputError(
                f"It has no whole {period.name} within those of the counts ({panel.description}).",
                "Give the same period. If days without a row had none, set --absent-days=zero.",
                panel.source,
            )
        messages.understood(f"{role} {quoted(panel.name)}", panel.source, panel.description)
        paths.extend(panel.paths)
        return found

    labels = [region.label for region in regions]
    vintages = reported.added_to(
        weekly_vintages(own, labels, ends, mean=False, period=period), labels, ends
    )
    # The flags about the counts' own file say nothing of the others.
    plain = settings.model_copy(update=dict.fromkeys(_OF_ONE_FILE))
    leader = _read_leading(leading, own, plain, messages)
    lead = None
    if leader:
        ahead = as_leading(leader, period, settings, messages)
        theirs = leader.labels_for(regions, messages)
        lead = ahead.added_to(lined_up(ahead.panel, "Leading series"), theirs, ends)
    drivers = {
        panel.name: lined_up(panel, "Covariate", mean=True)
        for panel in _read_covariates(covariates, period, plain, messages)
    }
    final = vintages
    if truth is not None:
        alike = plain.model_copy(update={"values_are": own.values_are})
        outcomes = _read_other("truth", truth, None, settings.count_column, alike, messages)
        final = lined_up(outcomes, "Truth")
    archive = Archive(
        labels, ends, vintages, lead, drivers, quantity=QUANTITIES[own.values_are], period=period
    )
    if vintages.has_daily_reports:
        archive = replace(archive, days_to_submit=0)
    return Inputs(
        archive,
        regions,
        final.values[-1],
        truth is None,
        own,
        tuple(dict.fromkeys(paths)),
        reported.shortfall,
    )


def with_history(
    inputs: Inputs, sources: Source | None, settings: SharedSettings, messages: Messages
) -> Inputs:
    plain = settings.model_copy(update=dict.fromkeys(_OF_ONE_FILE))
    archive, paths = with_older_series(inputs.archive, sources, plain, messages)
    return replace(inputs, archive=archive, paths=tuple(dict.fromkeys([*inputs.paths, *paths])))


def with_total_and_thresholds(
    inputs: Inputs, source: Source | None, settings: SharedSettings, messages: Messages
) -> Inputs:
    if settings.total is not None:
        inputs = _with_total(inputs, settings.total)
    found, paths = read_thresholds(
        source, inputs.regions, inputs.archive.quantity, settings, messages
    )
    return replace(inputs, thresholds=found, paths=tuple(dict.fromkeys(inputs.paths + paths)))


def _with_total(inputs: Inputs, name: str) -> Inputs:
    archive = inputs.archive
    where = inputs.counts.source
    if not archive.quantity.is_count:
        raise InputError(
            f"These are {inputs.counts.values_are}, which do not add up to a total.",
            "Leave out --total, and give the whole as a region of its own.",
            where,
        )
    if len(archive.regions) < 2:
        raise InputError("There is only one region to add up.", "Leave out --total.", where)
    if (own := totals.find_total(archive.regions, archive.counts.values[-1])) is not None:
        cause = f"{quoted(archive.regions[own])} is the total of the other regions already."
        raise InputError(cause, "Leave out --total.", where)
    if name in archive.regions:
        raise InputError(
            f"{quoted(name)} is a region already.", "Give --total another name.", where
        )
    return replace(
        inputs,
        archive=totals.with_total(archive, name),
        regions=[*inputs.regions, Region(name, name)],
        truth=np.vstack([inputs.truth, totals.sum_of_regions(inputs.truth)]),
    )


def _averaging(series: Panel, period: Period) -> str:
    is_averaged = series.values_are != "counts" and series.period == DAY
    return f"; a {period.name} is the mean of its days" if is_averaged else ""


def _ends(counts: Panel, period: Period, settings: SharedSettings, messages: Messages) -> Ints:
    """The last day of each period, up to the last that is forecast."""
    if period == WEEK:
        weekday = _last_weekday(counts, settings)
        messages.note(f"Weeks end on {WEEKDAYS[weekday].capitalize()}.")
        return week_ends(counts.table, weekday, settings.horizons)
    if settings.week_ends:
        messages.warn("--week-ends has no effect, as months are forecast.")
    if settings.months is None:
        messages.note(f"Horizons are in months: {settings.horizons} of them, or set --months.")
    return month_ends(counts.table, settings.horizons)


def _last_weekday(counts: Panel, settings: SharedSettings) -> int:
    """The day on which weeks end, with Monday as 0."""
    weekday = own_weekday(counts.table)
    if weekday is None:
        stated = settings.week_ends
        return WEEKDAYS.index(stated) if stated else fitting_weekday(counts.table)
    if settings.week_ends not in (None, WEEKDAYS[weekday]):
        cause = f"The counts are of weeks that end on {WEEKDAYS[weekday]}."
        raise InputError(cause, "Leave out --week-ends.", counts.source)
    return weekday


def _read_leading(
    source: Source | None, counts: Panel, settings: SharedSettings, messages: Messages
) -> Panel | None:
    if source is None:
        if settings.leading_column:
            raise InputError(
                "--leading-column names a column of --leading.",
                "Give --leading, which may be the same file.",
            )
        return None
    settings = settings.model_copy(update={"values_are": settings.leading_values_are})
    leading = _read_other("leading", source, settings.leading_column, "cases", settings, messages)
    if leading.table.equals(counts.table):
        raise InputError(
            "The leading series is the counts themselves.",
            "Set --count-column and --leading-column.",
            leading.source,
        )
    return leading


def _read_covariates(
    source: Source | None, period: Period, settings: SharedSettings, messages: Messages
) -> list[Panel]:
    if as_list(source):
        own = settings.for_table("covariates")
        return read_regional_covariates(source, own, messages, months=period != WEEK)
    if settings.use:
        cause = "--use chooses among covariates, and none were given."
        raise InputError(cause, "Add --covariates.")
    return []


def _read_other(
    role: str,
    source: Source,
    column: str | None,
    usual: str | None,
    settings: SharedSettings,
    messages: Messages,
) -> Panel:
    """Each file has a flag of its own for whether it holds running totals."""
    own = Messages()

    def respelled(text: str) -> str:
        text = text.replace("--counts-are", f"--{role}-are")
        return text.replace("--values-are", "--leading-values-are") if role == "leading" else text

    settings = settings.for_table(role).model_copy(
        update={"count_column": column, "counts_are": getattr(settings, f"{role}_are")}
    )
    try:
        series = read_counts(source, settings, settings, own, usual=usual)
    except InputError as error:
        raise InputError(error.cause, respelled(error.remedy), error.where) from None
    messages.notes += map(respelled, own.notes)
    messages.warnings += map(respelled, own.warnings)
    return series

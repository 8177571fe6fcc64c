"""Reads --history: older or related series, on any scale, for the members to learn from."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from epiroam.core.errors import InputError, counted, quoted
from epiroam.core.results import Messages
from epiroam.forecast.history import Archive, OlderArchive, weekly_vintages
from epiroam.forecast.series.months import month_ends, with_weeks_as_months
from epiroam.forecast.series.period import WEEK, Period
from epiroam.forecast.settings import SharedSettings
from epiroam.inputs.formats.sources import Source, as_list
from epiroam.inputs.timeseries.cases.counts import read_counts
from epiroam.inputs.timeseries.dates.weekly import fitting_weekday, own_weekday, week_ends
from epiroam.inputs.timeseries.panel import Panel

_FEWEST_PERIODS = 8


def with_older_series(
    archive: Archive, sources: Source | None, settings: SharedSettings, messages: Messages
) -> tuple[Archive, list[Path]]:
    """Each file is read on its own, with all its regions, which need not be those of the counts."""
    given = as_list(sources)
    if not given and (settings.history_column or settings.history_where):
        raise InputError("An option is about --history, and none was given.", "Add --history.")
    panels = [_read(source, settings, messages) for source in given]
    older = tuple(_by_period(panel, archive.period) for panel in panels)
    for panel in panels:
        messages.understood(f"History {quoted(panel.name)}", panel.source, panel.description)
    return replace(archive, older=older), [path for panel in panels for path in panel.paths]


def remark_on_older_series(archive: Archive, training_week: int, messages: Messages) -> None:
    """`training_week` is the last at which the members were fitted."""
    known = archive.older_series(training_week)
    for each, seen in zip(archive.older, known, strict=True):
        if np.isfinite(seen.values).any(axis=0).sum() < _FEWEST_PERIODS:
            messages.warn(
                f"The history {each.source} has next to nothing by {archive.date(training_week)}, "
                "when the members were last fitted. Later dates are never used."
            )


def _read(source: Source, settings: SharedSettings, messages: Messages) -> Panel:
    own = settings.for_table("history").model_copy(
        update={
            "count_column": settings.history_column,
            "counts_are": settings.history_are,
            "region_column": settings.history_region_column,
            "region": (),
            "exclude": (),
        }
    )
    try:
        panel, said = _on_any_scale(source, own, settings.count_column)
    except InputError as error:
        raise InputError(error.cause, _respelled(error.remedy), error.where) from None
    messages.notes += map(_respelled, said.notes)
    messages.warnings += map(_respelled, said.warnings)
    return panel


def _on_any_scale(
    source: Source, settings: SharedSettings, usual: str | None
) -> tuple[Panel, Messages]:
    """Whether values are rates or shares matters only to their bounds, so it is not asked."""
    said = Messages()
    try:
        return read_counts(source, settings, settings, said, usual=usual), said
    except InputError as error:
        if "--values-are" not in error.remedy or settings.values_are:
            raise
    return _on_any_scale(source, settings.model_copy(update={"values_are": "rates"}), usual)


def _respelled(text: str) -> str:
    text = text.replace("--counts-are", "--history-are")
    text = text.replace("--count-column", "--history-column")
    return text.replace("--region-column", "--history-region-column")


def _by_period(panel: Panel, period: Period) -> OlderArchive:
    """Its weeks may end on another day than those of the counts."""
    if period == WEEK:
        weekday = own_weekday(panel.table)
        ends = week_ends(
            panel.table, fitting_weekday(panel.table) if weekday is None else weekday, 0
        )
    else:
        panel = with_weeks_as_months(panel)
        ends = month_ends(panel.table, 0)
    labels = [region.label for region in panel.regions]
    vintages = weekly_vintages(panel, labels, ends, mean=False, period=period)
    periods = int(np.isfinite(vintages.values[-1]).any(axis=0).sum())
    if periods < _FEWEST_PERIODS:
        raise InputError(
            f"It has {counted(periods, f'whole {period.name}')}, which is too few to learn from.",
            "Give whole seasons. If days without a row had none, set --absent-days=zero.",
            panel.source,
        )
    return OlderArchive(panel.source, ends, vintages)

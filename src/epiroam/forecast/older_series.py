"""Reads --history: older or related series, on any scale, for the members to learn from."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from epiroam.core.errors import InputError, counted, quoted
from epiroam.core.results import Messages
from epiroam.forecast.history import Archive, OlderArchive, weekly_vintages
from epiroam.forecast.late_reports import as_leading
from epiroam.forecast.series.months import month_ends
from epiroam.forecast.series.period import WEEK, Period
from epiroam.forecast.settings import SharedSettings
from epiroam.inputs.formats.sources import Source, as_list
from epiroam.inputs.parsing.columns import normalise_name
from epiroam.inputs.tables.opening import open_tables
from epiroam.inputs.tables.row_filter import column_in
from epiroam.inputs.timeseries.cases.counts import read_counts
from epiroam.inputs.timeseries.dates.weekly import fitting_weekday, own_weekday, week_ends
from epiroam.inputs.timeseries.panel import Panel

_FEWEST_PERIODS = 8
_TWINS = {
    "--counts-are": "--history-are",
    "--count-column": "--history-column",
    "--region-column": "--history-region-column",
    "--date-column": "--history-date-column",
}
_WITHOUT_TWINS = (
    "--line-list",
    "--report-column",
    "--reports-are",
    "--rolling-days",
    "--columns-are",
)
_NAMING_COLUMNS = "history_column", "history_region_column", "history_date_column", "history_where"


def with_older_series(
    archive: Archive, sources: Source | None, settings: SharedSettings, messages: Messages
) -> tuple[Archive, list[Path]]:
    """Each file is read on its own, with all its regions, which need not be those of the counts."""
    given = as_list(sources)
    if not given and any(getattr(settings, key) for key in (*_NAMING_COLUMNS, "history_are")):
        raise InputError("An option is about --history, and none was given.", "Add --history.")
    panels = [
        _read(source, column, own, messages)
        for source, own in zip(given, _settings_of_each(given, settings), strict=True)
        for column in own.history_column or [None]
    ]
    older = tuple(_by_period(panel, archive.period, settings) for panel in panels)
    for panel in panels:
        messages.understood(f"History {quoted(panel.name)}", panel.source, panel.description)
    return replace(archive, older=older), [path for panel in panels for path in panel.paths]


def remark_on_older_series(archive: Archive, training_week: int, messages: Messages) -> None:
    """`training_week` is the last at which the members were fitted."""
    fitted = f"{archive.date(training_week)}, when the members were last fitted"
    for each, seen in zip(archive.older, archive.older_series(training_week), strict=True):
        if (seen.values > 0).any(axis=0).sum() >= _FEWEST_PERIODS:
            continue
        dated_by_then = each.vintages.values[-1][:, : len(seen.ends)]
        if (dated_by_then > 0).any(axis=0).sum() >= _FEWEST_PERIODS:
            messages.warn(
                f"The history {each.source} was issued after {fitted}, and so taught them nothing. "
                "To use it, give its latest vintage without the as_of column."
            )
        else:
            messages.warn(
                f"The history {each.source} has next to nothing above zero by {fitted}. Later "
                "dates are never used."
            )


def _settings_of_each(sources: Sequence[Source], settings: SharedSettings) -> list[SharedSettings]:
    """A column that only some of the files have is asked only of those."""
    if len(sources) < 2 or not any(getattr(settings, key) for key in _NAMING_COLUMNS):
        return [settings] * len(sources)
    tables = (open_tables(each, settings.for_table("history"), Messages()) for each in sources)
    headers = [set(map(normalise_name, each[0].columns)) for each in tables]

    def applies(text: str, header: set[str]) -> bool:
        name = normalise_name(column_in(text))
        return name in header or not any(name in other for other in headers)

    return [
        settings.model_copy(
            update={
                key: tuple(text for text in getattr(settings, key) if applies(text, header))
                for key in _NAMING_COLUMNS
            }
        )
        for header in headers
    ]


def _read(
    source: Source, column: str | None, settings: SharedSettings, messages: Messages
) -> Panel:
    own = settings.for_table("history").model_copy(
        update={
            "count_column": column,
            "counts_are": settings.history_are,
            "region_column": next(iter(settings.history_region_column), None),
            "date_column": next(iter(settings.history_date_column), None),
            "region": (),
            "exclude": (),
        }
    )
    try:
        panel, said = _in_its_own_layout(source, own, settings.count_column)
    except InputError as error:
        raise InputError(error.cause, _respelled(error.remedy), error.where) from None
    # Advice on the scale would, if followed, change how the counts are read.
    for say, texts in ((messages.note, said.notes), (messages.warn, said.warnings)):
        for text in texts:
            if "--values-are" not in text:
                say(_respelled(text))
    return panel


def _in_its_own_layout(
    source: Source, settings: SharedSettings, usual: str | None
) -> tuple[Panel, Messages]:
    """--counts-per and a bare --header-row are most likely about the counts, so they come last."""
    by_file = tuple(each for each in settings.header_row if "=" in each)
    if by_file != settings.header_row or settings.counts_per:
        plain = settings.model_copy(update={"header_row": by_file, "counts_per": None})
        with suppress(InputError):
            return _on_any_scale(source, plain, usual)
    return _on_any_scale(source, settings, usual)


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
    for flag, twin in _TWINS.items():
        text = text.replace(flag, twin)
    if flags := [flag for flag in _WITHOUT_TWINS if flag in text]:
        text += f" As {flags[0]} reaches only the counts, change the history's file instead."
    return text


def _by_period(panel: Panel, period: Period, settings: SharedSettings) -> OlderArchive:
    """Its weeks may end on another day than those of the counts."""
    # Its days of report hide what came after an origin. Nothing of it is nowcast.
    reported = as_leading(panel, period, settings.model_copy(update={"nowcast": False}), Messages())
    panel = reported.panel
    if period == WEEK:
        weekday = own_weekday(panel.table)
        ends = week_ends(
            panel.table, fitting_weekday(panel.table) if weekday is None else weekday, 0
        )
    else:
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
    return OlderArchive(panel.source, ends, reported.added_to(vintages, labels, ends))

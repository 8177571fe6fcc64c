"""Gives a table plain dates, however it names its periods. `read_periods` is the way in.

A period may be a date, a numbered week or month, a range, or a first and a last day; it may be
spread over several columns, or stand in the header.
"""

from dataclasses import dataclass, replace

import polars as pl

from epiroam.core.errors import InputError, counted, listed, quoted
from epiroam.core.results import Messages
from epiroam.inputs.parsing import vocabulary
from epiroam.inputs.parsing.bulk import is_stray
from epiroam.inputs.parsing.columns import DATE
from epiroam.inputs.parsing.numbers import is_missing
from epiroam.inputs.settings import SeriesSettings
from epiroam.inputs.tables.loading import LoadedTable
from epiroam.inputs.timeseries.dates import columns, named, pivots, spans
from epiroam.inputs.timeseries.dates.columns import Cells, PeriodColumns
from epiroam.inputs.timeseries.dates.labels import read_label
from epiroam.inputs.timeseries.dates.ranges import is_range
from epiroam.inputs.timeseries.dates.stated import Calendar
from epiroam.inputs.timeseries.dates.week_systems import are_first_days
from epiroam.inputs.timeseries.layouts import layout as layouts
from epiroam.inputs.timeseries.layouts.layout import Layout, find_layout

_MOST_WEEKS_OF_A_MONTH = 6


@dataclass(frozen=True)
class Dated:
    """A table with plain dates. Where it states its periods, they are the last day of each."""

    loaded: LoadedTable
    layout: Layout
    calendar: Calendar


def read_periods(loaded: LoadedTable, settings: SeriesSettings, messages: Messages) -> Dated:
    """Columns that only repeat the date, such as its year, are dropped."""
    headers = layouts.date_headers(loaded)
    if headers and not is_range(headers[0]):
        return Dated(loaded, find_layout(loaded), Calendar())
    cells = Cells(loaded)
    if settings.date_column is not None:
        return _as_given(loaded, cells, settings, messages)
    dates = plain_dates(loaded, cells)
    if len(dates) == 1:
        periods = _finer_than(loaded, cells, dates[0])
        if periods is None:
            return _of_dates(loaded, dates[0], settings, messages)
    else:
        periods = None if dates else cells.period_columns()
    if periods:
        return _of_names(loaded, periods, settings, messages)
    if len(dates) == 2 and (dated := _of_bounds(loaded, dates[0], settings, messages)):
        return dated
    if dated := _of_telling_dates(loaded, dates, settings, messages):
        return dated
    if not dates and (headers := columns.period_headers(loaded)):
        return _of_headers(loaded, headers, cells, settings, messages)
    return _of_dates(loaded, layouts.find_date_column(loaded, None), settings, messages)


def _of_telling_dates(
    loaded: LoadedTable, dates: list[str], settings: SeriesSettings, messages: Messages
) -> Dated | None:
    """Of several dates: the only one that varies, or a first and last day that imply the rest."""
    frame = loaded.frame
    varying = [name for name in dates if frame[name].n_unique() > 1]
    if len(dates) > len(varying) == 1:
        return _of_dates(loaded, varying[0], settings, messages)
    starts = list(filter(columns.says_start, dates))
    if len(dates) > 2 and len(starts) == 1 and frame.n_unique(dates) == frame.n_unique(starts):
        is_named = len(DATE.candidates(dates)) == 1
        return None if is_named else _of_bounds(loaded, starts[0], settings, messages)
    return None


def with_plain_dates(
    loaded: LoadedTable, messages: Messages, *, months: bool = False
) -> LoadedTable:
    """For covariates: numbered weeks, split dates and if asked `months` become their last days."""
    if layouts.date_headers(loaded) or plain_dates(loaded, Cells(loaded)):
        return loaded
    shared = {name: getattr(loaded.settings, name, None) for name in ("week_system", "first_year")}
    dated = read_periods(loaded, SeriesSettings(**shared), messages)
    period = dated.calendar.period
    return loaded if period and period.months > months else dated.loaded


def plain_dates(loaded: LoadedTable, cells: Cells, names: list[str] | None = None) -> list[str]:
    """Not 2024-W05, which would otherwise pass for its Sunday; nor 20245, for a day in 1955."""
    if names is None:
        dates = layouts.date_columns(loaded)
    else:
        dates = [name for name in names if layouts.holds_dates(loaded, name)]
    return [name for name in dates if not (name in cells.names and cells.are_whole_periods(name))]


def _as_given(
    loaded: LoadedTable, cells: Cells, settings: SeriesSettings, messages: Messages
) -> Dated:
    names = columns.names_given(loaded, settings.date_column or "")
    dates = plain_dates(loaded, cells, names)
    if not dates and (periods := cells.as_given(names)):
        return _of_names(loaded, periods, settings, messages)
    if len(names) == 1:
        return _of_dates(loaded, names[0], settings, messages)
    if len(dates) == len(names) == 2:
        rows = pl.DataFrame({"first": loaded.dates(names[0]), "date": loaded.dates(names[1])})
        return _of_spans(loaded, rows, names, settings, messages)
    raise InputError(
        f"The columns {listed(names)} make no period together.",
        'Give --date-column as "YEAR+WEEK", "YEAR+MONTH", "YEAR+MONTH+DAY" or "FIRST+LAST".',
        loaded.name,
    )


def _finer_than(loaded: LoadedTable, cells: Cells, date: str) -> PeriodColumns | None:
    """The columns of periods, if the only date is that on which the rows were issued."""
    try:
        periods = cells.period_columns()
    except InputError:
        return None
    if periods is None or not columns.ANY_PERIOD.are_all_of(periods.main):
        return None
    if not (periods.year or cells.are_whole_periods(periods.main)):
        return None
    more = loaded.frame.n_unique(periods.names) - loaded.frame[date].n_unique()
    is_issue = vocabulary.ISSUED.occur_in(date) or bool(layouts.AS_OF.candidates([date]))
    # A week at New Year may come under both years.
    is_finer = more > loaded.frame[periods.year].n_unique() if periods.year else more > 0
    return periods if is_finer or (is_issue and more >= 0) else None


def _of_dates(
    loaded: LoadedTable, date: str, settings: SeriesSettings, messages: Messages
) -> Dated:
    loaded = _without_undated(loaded, date, messages)
    if dated := _of_bounds(loaded, date, settings, messages):
        return dated
    spare = columns.spare_columns(loaded, date)
    by_start = None
    if columns.says_start(date) or columns.says_end(date):
        by_start = columns.says_start(date)
    elif vocabulary.MONTH.are_all_of(date):
        by_start = True
    elif weeks := [name for name in spare if vocabulary.WEEK.occur_in(name)]:
        rows = loaded.filter(loaded.frame[date].is_first_distinct())
        labels = [read_label(text or "") for text in rows.ids(weeks[0])]
        by_start = are_first_days(rows.dates(date, optional=True).to_list(), labels)
    return _finished(loaded, date, spare, Calendar(by_start=by_start), settings)


def _without_undated(loaded: LoadedTable, date: str, messages: Messages) -> LoadedTable:
    """A few rows may say that their date is unknown. An empty cell may mean "as above"."""
    cells = loaded.frame[date]
    if cells.dtype != pl.String:
        return loaded
    unknown = is_missing(cells) & loaded.ids(date).is_not_null()
    if not (count := int(unknown.sum())) or not is_stray(count, cells.len()):
        return loaded
    first = loaded.where(unknown.arg_true()[0])
    messages.warn(
        f"{loaded.name}: {counted(count, 'row')} without a {quoted(date)} left out; see {first}."
    )
    return loaded.filter(~unknown)


def _of_bounds(
    loaded: LoadedTable, date: str, settings: SeriesSettings, messages: Messages
) -> Dated | None:
    """If the column is the first or the last day of periods, and another column has the other."""
    is_start = columns.says_start(date)
    if not (is_start or columns.says_end(date)):
        return None
    is_other = columns.says_end if is_start else columns.says_start
    others = [n for n in loaded.frame.columns if is_other(n) and layouts.holds_dates(loaded, n)]
    if len(others) != 1:
        return None
    names = [date, *others] if is_start else [*others, date]
    try:
        rows = spans.of_two_columns(*(loaded.dates(name, optional=True) for name in names))
    except InputError:
        if settings.date_column is None:
            raise
        return None  # the column that was named may do alone
    if rows is None or rows["first"].has_nulls() or rows["date"].has_nulls():
        return None
    return _of_spans(loaded, rows, names, settings, messages)


def _of_spans(
    loaded: LoadedTable,
    rows: pl.DataFrame,
    names: list[str],
    settings: SeriesSettings,
    messages: Messages,
) -> Dated:
    first, last = names
    rows = spans.with_last_days_inside(rows)
    loaded, stated = spans.settle(loaded, rows, last, settings.counts_per, messages)
    spare = [first, *columns.spare_columns(loaded, last)]
    return _finished(loaded, last, spare, Calendar(stated), settings)


def _of_names(
    loaded: LoadedTable, periods: PeriodColumns, settings: SeriesSettings, messages: Messages
) -> Dated:
    years = [] if periods.year or periods.day else columns.year_headers(loaded)
    if years and not Cells(loaded).are_whole_periods(periods.main):
        return _of_pivot(loaded, years, replace(periods, year="year"), settings, messages)
    loaded = named.without_totals(loaded, periods, messages)
    _refuse_weeks_of_months(loaded, periods)
    rows, system = named.spans_of_rows(loaded, periods, settings, messages)
    date = periods.main
    if periods.day:
        loaded = replace(loaded, frame=loaded.frame.with_columns(rows["date"].alias(date)))
        calendar = Calendar()
    else:
        rows = spans.with_last_days_inside(rows)
        loaded, stated = spans.settle(loaded, rows, date, settings.counts_per, messages)
        calendar = Calendar(stated, system)
    loaded = _with_days_of_issue(loaded, settings.model_copy(update={"week_system": system}))
    spare = [name for name in periods.names if name != date] + columns.spare_columns(loaded, date)
    return _finished(loaded, date, spare, calendar, settings)


def _refuse_weeks_of_months(loaded: LoadedTable, periods: PeriodColumns) -> None:
    """Weeks that count from 1 in every month would all be laid on January."""
    frame = loaded.frame
    months = [n for n in frame.columns if n != periods.main and vocabulary.MONTH.are_all_of(n)]
    if periods.day or not months or frame[periods.main].n_unique() > _MOST_WEEKS_OF_A_MONTH:
        return
    if frame.n_unique([periods.main, months[0]]) > frame[periods.main].n_unique() + 2:
        raise InputError(
            f"The weeks in column {quoted(periods.main)} count from 1 in every month, which does "
            "not tell their days.",
            "Give each row the date of its last day.",
            loaded.name,
        )


def _with_days_of_issue(loaded: LoadedTable, settings: SeriesSettings) -> LoadedTable:
    """A vintage that is named by a week, as Delphi's are, counts from the last day of that week."""
    for name in layouts.AS_OF.candidates(loaded.frame.columns):
        label = read_label(str(loaded.frame[name][0]))
        if settings.week_system and label and label.year:
            weekly = settings.model_copy(update={"counts_per": "week"})
            rows, _ = named.spans_of_rows(loaded, PeriodColumns(name), weekly, Messages())
            loaded = replace(loaded, frame=loaded.frame.with_columns(rows["date"].alias(name)))
    return loaded


def _of_headers(
    loaded: LoadedTable,
    headers: list[str],
    cells: Cells,
    settings: SeriesSettings,
    messages: Messages,
) -> Dated:
    """A column a period. If the rows have the years, the table is made long."""
    if year := cells.year_for(None):
        return _of_pivot(loaded, headers, PeriodColumns("period", year), settings, messages)
    top = loaded.origins[[0] * len(headers)]
    header = replace(loaded, frame=pl.DataFrame({"header": headers, "name": headers}), origins=top)
    rows, system = named.spans_of_rows(header, PeriodColumns("header"), settings, messages)
    rows = spans.with_last_days_inside(rows)
    header, stated = spans.settle(header, rows, "header", settings.counts_per, messages)
    dates = header.frame["header"].cast(pl.String)
    header.refuse(~dates.is_first_distinct(), "name", "names a period again", "Remove the column.")
    renamed = dict(zip(header.frame["name"], dates, strict=True))
    frame = loaded.frame.drop(set(headers) - set(renamed)).rename(renamed)
    loaded = replace(loaded, frame=frame)
    return Dated(loaded, find_layout(loaded), Calendar(stated, system))


def _of_pivot(
    loaded: LoadedTable,
    headers: list[str],
    periods: PeriodColumns,
    settings: SeriesSettings,
    messages: Messages,
) -> Dated:
    """Weeks or months one way, and years the other."""
    long = pivots.lengthened(loaded, headers, periods)
    dated = _of_names(long, periods, settings, messages)
    return replace(dated, layout=replace(dated.layout, numbers=[pivots.VALUE]))


def _finished(
    loaded: LoadedTable, date: str, spare: list[str], calendar: Calendar, settings: SeriesSettings
) -> Dated:
    asked = {settings.count_column, getattr(settings, "region_column", None)}
    loaded = replace(loaded, frame=loaded.frame.drop(set(spare) - asked))
    return Dated(loaded, find_layout(loaded, date), calendar)

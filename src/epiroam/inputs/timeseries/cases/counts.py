"""The one reader of counts: new or cumulative, daily or weekly, long or wide, of one group or many.

Each step has a file of its own:

1. `from_line_list` counts the cases, if each row is one.
2. `dates/reading` gives the rows plain dates; and `layout` finds the labels and numbers.
3. `selection` keeps the rows of the region and the measure that were asked for.
4. `published_counts` adds what is known of a public file.
5. `cells` finds the groups and the counts, with `count_columns`, and gives each value a row.
   `suppressed` reads the likes of "<5", and `quantities` tells rates and shares from counts.
6. `strata/` tidies the regions, and leaves one value for each series and date.
7. `incidence` makes new cases of them, with `kinds`, `restarts`, `rolling` and `periods`.
8. `summary` says what was understood.

The result is a `Panel`, of which `weekly` makes weeks.
"""

from dataclasses import dataclass, replace
from functools import partial

from epiroam.core.errors import InputError, counted, quoted
from epiroam.core.results import Messages
from epiroam.inputs.formats.sources import Source
from epiroam.inputs.geo.region_codes import REGION
from epiroam.inputs.parsing.columns import ColumnSpec
from epiroam.inputs.settings import CountSettings, SeriesSettings, TableSettings
from epiroam.inputs.tables.loading import LoadedTable
from epiroam.inputs.timeseries.cases import cells, quantities, selection, summary
from epiroam.inputs.timeseries.cases.from_line_list import (
    as_line_list,
    counts_of_cases,
    label_of_cases,
    load_counts,
)
from epiroam.inputs.timeseries.cases.from_triangle import panel_of_triangle, with_reports_of_cases
from epiroam.inputs.timeseries.cases.incidence import to_incidence
from epiroam.inputs.timeseries.cases.published_counts import as_published
from epiroam.inputs.timeseries.cases.reading import Reading, regions_asked, wants_no_regions
from epiroam.inputs.timeseries.cases.strata import regions
from epiroam.inputs.timeseries.cases.strata.adding import one_count_each
from epiroam.inputs.timeseries.cases.strata.codes import with_codes_as_labels
from epiroam.inputs.timeseries.cases.suppressed import (
    with_ranges_as_numbers,
    without_codes_for_unknown,
)
from epiroam.inputs.timeseries.cases.triangle_cells import find_cells
from epiroam.inputs.timeseries.dates.reading import read_periods
from epiroam.inputs.timeseries.layouts import publishers
from epiroam.inputs.timeseries.layouts.exports import as_export
from epiroam.inputs.timeseries.layouts.layout import Layout
from epiroam.inputs.timeseries.layouts.region_rows import find_region, spelling_key
from epiroam.inputs.timeseries.line_lists.signs import event_of
from epiroam.inputs.timeseries.line_lists.tally import LineList
from epiroam.inputs.timeseries.panel import Panel, latest_vintage


@dataclass(frozen=True)
class _Request:
    """`by` and `usual` as for `counts_in`. `origin` tells of a line list."""

    by: ColumnSpec | None
    usual: str | None
    origin: str | None = None


def read_counts(
    source: Source,
    settings: SeriesSettings,
    table_settings: TableSettings,
    messages: Messages,
    *,
    by: ColumnSpec | None = REGION,
    usual: str | None = None,
) -> Panel:
    """Open a table of counts, and read it with `counts_in`."""
    loaded = load_counts(source, settings, table_settings, messages, by)
    return _of_regions_asked(loaded, settings, _Request(by, usual), messages)


def read_one_series(
    source: Source, settings: CountSettings, table_settings: TableSettings, messages: Messages
) -> Panel:
    """A panel of one, as last issued: the table's only series, or that of --region."""
    panel = read_counts(source, settings, table_settings, messages, by=None)
    return replace(panel, table=latest_vintage(panel.table))


def counts_in(
    loaded: LoadedTable,
    settings: SeriesSettings,
    messages: Messages,
    *,
    by: ColumnSpec | None = REGION,
    usual: str | None = None,
) -> Panel:
    """The new cases in a table.

    Args:
        settings: Those of a command. Options about regions are followed if it has them.
        by: What tells the series apart, such as the region or the age. None asks for one series.
        usual: The column or measure to take if none is named, and the table offers it.
    """
    cases = as_line_list(loaded, settings, messages, by)
    return _of_regions_asked(cases or loaded, settings, _Request(by, usual), messages)


def _of_regions_asked(
    loaded: LoadedTable, settings: SeriesSettings, request: _Request, messages: Messages
) -> Panel:
    if request.by is REGION and wants_no_regions(settings):
        request = replace(request, by=None)
        settings = settings.model_copy(update={"add_rows": True, "region_column": None})
    read = partial(_panel_in, loaded, request=request, messages=messages)
    asked = tuple({spelling_key(name): name for name in regions_asked(settings)}.values())
    if request.by is not None or len(asked) <= 1:
        return read(settings)
    panels = [read(settings.model_copy(update={"region": (name,)})) for name in asked]
    return regions.sum_of(panels, asked, messages)


def _panel_in(
    loaded: LoadedTable, settings: SeriesSettings, request: _Request, messages: Messages
) -> Panel:
    """Of counts, a reporting triangle or a line list."""
    if not isinstance(loaded, LineList):
        read = partial(_past_faults_of_others, request=request, messages=messages)
        if triangle := find_cells(loaded, settings):
            return panel_of_triangle(triangle, settings, read, messages)
        return read(loaded, settings)
    cases = loaded
    label = label_of_cases(cases, settings)
    found, settings = counts_of_cases(cases, settings, messages, request.by)
    origin = f"a line list of {counted(found.dated, 'case')} by {quoted(cases.date)}"
    origin += f" and {found.undated:,} without" if found.undated else ""
    panel = _panel_of(found.loaded, settings, _Request(request.by, None, origin), messages)
    if request.by is None and label and (asked := regions_asked(settings)):
        rows = find_region(cases, Layout(None, [], [], [label], []), asked[0])
        cases = (
            cases
            if rows is None
            else replace(cases, frame=cases.frame.filter(rows), origins=cases.origins.filter(rows))
        )
    return with_reports_of_cases(panel, cases, label, messages)


def _past_faults_of_others(
    loaded: LoadedTable, settings: SeriesSettings, request: _Request, messages: Messages
) -> Panel:
    """All regions together show best how a table is meant, but only those asked must be sound."""
    own = Messages()
    try:
        panel = _panel_of(loaded, settings, request, own)
    except InputError:
        if (narrowed := regions.only_those_asked(loaded, settings)) is None:
            raise
        own = Messages()
        panel = _panel_of(*narrowed, request, own)
        own.note(f"{loaded.name}: only the regions that were asked for could be read.")
    for text in own.notes:
        messages.note(text)
    for text in own.warnings:
        messages.warn(text)
    return panel


def _panel_of(
    loaded: LoadedTable, settings: SeriesSettings, request: _Request, messages: Messages
) -> Panel:
    publishers.refuse_an_index(loaded)
    usual = request.usual
    loaded, signed = quantities.without_percent_signs(loaded, settings)
    export = as_export(loaded, settings, usual, messages)
    dated = read_periods(export.loaded, export.settings, messages)
    reading = Reading(
        dated.loaded, dated.layout, export.settings, request.by, calendar=dated.calendar
    )
    reading = replace(reading, published_kind="new" if export.are_new else None)
    if usual and settings.count_column is None and selection.offers(loaded, usual):
        reading = reading.given(count_column=usual)
    reading = with_codes_as_labels(reading)
    reading = selection.select_rows(reading, messages)
    reading = as_published(reading, messages)
    reading = cells.find_columns(reading)
    reading = quantities.with_named_quantity(reading, signed)
    reading = with_ranges_as_numbers(reading, messages)
    values = without_codes_for_unknown(cells.cells_of(reading), loaded.name, messages)
    values = regions.tidied(values, reading, messages)
    reading = quantities.with_quantity(values, reading, messages)
    found = to_incidence(one_count_each(values, reading, messages), reading, messages)
    panel = Panel(
        table=found.table,
        name="cases" if request.origin else summary.name_of(reading),
        description="",
        source=loaded.name,
        paths=loaded.paths,
        earlier=found.earlier,
        dated_by=event_of(reading.layout.date or ""),
        rolling=found.rolling,
        period=found.period,
        is_line_list=bool(request.origin),
        values_are=reading.values_are,
    ).published_by(reading.public)
    kind = f"{found.period.name} {found.kind} counts" if found.rolling is None else "rolling sums"
    if reading.values_are != "counts":
        kind = f"{found.period.name} {found.kind} {reading.values_are}".replace(" new ", " ")
    what = f"{kind} from {request.origin or summary.origin_of(reading)}"
    publisher = export.publisher or panel.publisher
    return summary.described(panel, reading, f"{publisher}: {what}" if publisher else what)

"""Covariates and populations of many regions, from public files or a user's own."""

from dataclasses import dataclass, replace

import polars as pl

from epiroam.core import sums
from epiroam.core.errors import InputError, quoted, suggestion
from epiroam.core.results import Messages
from epiroam.inputs.formats.sources import Source
from epiroam.inputs.geo.populations import POPULATION
from epiroam.inputs.geo.region_codes import REGION, Region, regions_named
from epiroam.inputs.parsing.columns import normalise_name
from epiroam.inputs.settings import RegionalSettings
from epiroam.inputs.tables.keyed import amounts, key_column, unique_keys
from epiroam.inputs.tables.loading import LoadedTable, load_table
from epiroam.inputs.timeseries.cases.cells import find_group_column, read_cells, region_column
from epiroam.inputs.timeseries.cases.strata.repeats import one_value_each
from epiroam.inputs.timeseries.dates.reading import with_plain_dates
from epiroam.inputs.timeseries.drivers.covariates import (
    MOST_UNNAMED,
    family_members,
    load_tables_alike,
    too_many_covariates,
)
from epiroam.inputs.timeseries.layouts import gated
from epiroam.inputs.timeseries.layouts.layout import Layout, find_layout
from epiroam.inputs.timeseries.layouts.publishers import (
    REGION_COLUMN,
    Published,
    jhu_populations,
    recognise,
)
from epiroam.inputs.timeseries.panel import Panel, date_span, series_keys


def read_regional_covariates(
    source: Source, settings: RegionalSettings, messages: Messages, *, months: bool = False
) -> list[Panel]:
    """A panel for each covariate that --use names, or else for each that is found.

    With `months`, a value may be of a named month, and is dated by its last day.
    """
    found: dict[str, Panel] = {}
    offered: list[str] = []
    for loaded in load_tables_alike(source, settings, messages):
        table = _open(loaded, settings, messages, months)
        offered += table.columns
        for name in _wanted(table, settings.use):
            if name in found:
                cause = f"Two covariates are called {quoted(name)}."
                raise InputError(cause, "Give one of them.", loaded.name)
            found[name] = _panel(table, name, settings, messages)
    for asked in settings.use:
        if not any(_means(asked, name) for name in found):
            raise InputError(f"No covariate matches {quoted(asked)}.", suggestion(asked, offered))
    return list(found.values())


@dataclass(frozen=True)
class _Table:
    loaded: LoadedTable
    layout: Layout
    region_column: str | None
    public: Published | None
    columns: dict[str, list[str]]
    """By a covariate's name, the columns that add up to it. A wide table has one, with none."""
    usual: list[str]
    """The covariates to take if none is named."""


def _open(
    loaded: LoadedTable, settings: RegionalSettings, messages: Messages, months: bool
) -> _Table:
    public = recognise(loaded, settings.fine, messages)
    key = REGION_COLUMN if public else region_column(loaded, settings)
    loaded = public.loaded if public else with_plain_dates(loaded, messages, months=months)
    index = public.index if public else None
    layout = find_layout(loaded)
    stem = loaded.paths[0].name.partition(".")[0] if loaded.paths else "covariate"
    if layout.is_wide:
        return _Table(loaded, layout, key, public, {index or stem: []}, [index or stem])
    columns = _numeric_columns(loaded, layout, key, stem)
    gated.require_shown(loaded, settings.use or ("trips", "entrances"))
    families = {
        name: [column for part in parts for column in columns[part]]
        for name, parts in family_members(list(columns)).items()
    }
    usual = [index] if index else list(families or columns)
    return _Table(loaded, layout, key, public, columns | families, usual)


def _numeric_columns(
    loaded: LoadedTable, layout: Layout, region: str | None, stem: str
) -> dict[str, list[str]]:
    """A column that is called "value" goes by the name of its file."""
    keys = [region] if region else REGION.candidates(loaded.frame.columns)
    names = [name for name in layout.numbers if name not in keys]
    if not names:
        raise InputError("No column holds numbers.", "Give a date and a number a day.", loaded.name)
    return {stem if name == "value" else name: [name] for name in names}


def _wanted(table: _Table, use: tuple[str, ...]) -> list[str]:
    named = [name for name in table.columns if any(_means(asked, name) for asked in use)]
    names = named if use else table.usual
    if len(names) > MOST_UNNAMED:
        raise too_many_covariates(names, table.loaded.name)
    return names


def _means(asked: str, name: str) -> bool:
    return normalise_name(asked) in (
        normalise_name(name),
        normalise_name(name).removesuffix("percentchangefrombaseline"),
    )


def _panel(table: _Table, name: str, settings: RegionalSettings, messages: Messages) -> Panel:
    public = table.public
    loaded, columns = _in_one_column(table.loaded, name, table.columns[name], messages)
    group = find_group_column(loaded, table.layout, REGION, table.region_column)
    cells = read_cells(loaded, table.layout, group, columns, whole=False)
    if public:  # such as Apple's modes of transport
        cells = cells.group_by(*series_keys(cells), "date").agg(sums.mean("value"), pl.min("row"))
    values = one_value_each(loaded, cells.drop_nulls("value")).rename({"value": "count"})
    if values.is_empty():
        raise InputError(
            f"{quoted(name)} has no values.", "Choose another with --use.", loaded.name
        )
    if not public and (settings.percent_change or "percentchange" in normalise_name(name)):
        values = values.with_columns(pl.col("count") + 100)
    panel = Panel(values.with_columns(days=1), name, date_span(values), loaded.name, loaded.paths)
    return panel.published_by(public)


def _in_one_column(
    loaded: LoadedTable, name: str, parts: list[str], messages: Messages
) -> tuple[LoadedTable, list[str]]:
    """Adds up parts, such as entrances by country, and restores what our own gate withheld."""
    if len(parts) > 1:
        total = sum(map(loaded.numbers, parts[1:]), loaded.numbers(parts[0]))
        outages_unknown = total.replace(0, None).alias(name)
        loaded = replace(loaded, frame=loaded.frame.with_columns(outages_unknown))
        parts = [name]
    if parts and gated.states_of(loaded) is not None:
        least = gated.at_least(loaded, parts[0], messages)
        loaded = replace(loaded, frame=loaded.frame.with_columns(least))
    return loaded, parts


def read_regional_populations(
    source: Source, settings: RegionalSettings, messages: Messages
) -> tuple[list[Region], LoadedTable]:
    loaded = load_table(source, settings, messages)
    if (regions := jhu_populations(loaded)) is None:
        names = loaded.frame.columns
        key = REGION.find(names, region_column(loaded, settings), loaded.name) or key_column(
            loaded, None, ""
        )
        people = amounts(loaded, replace(POPULATION, flag="").require(names, None, loaded.name))
        named = regions_named(unique_keys(loaded, key).to_list())
        regions = [
            replace(region, population=count) for region, count in zip(named, people, strict=True)
        ]
    return [region for region in regions if region.population], loaded

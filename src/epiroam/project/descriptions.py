"""Reads each kind of file with the reader of the stages, and gives lines on it and a tidy table."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import polars as pl

from epiroam.core.errors import InputError, counted, listed
from epiroam.core.results import Messages, understood_among
from epiroam.forecast.scoring.omissions import Omissions
from epiroam.forecast.scoring.submissions import one_forecast_a_task, read_forecasts
from epiroam.inputs.delays.reading import delay_in, described
from epiroam.inputs.flows.days import DAY_ZERO
from epiroam.inputs.flows.reading import Flows, read_flows
from epiroam.inputs.formats.sources import Source
from epiroam.inputs.geo.antimeridian import mean_longitude
from epiroam.inputs.geo.cell_keys import parts_among
from epiroam.inputs.geo.cell_zones import zones_of_cells
from epiroam.inputs.geo.overlaps import check_overlaps
from epiroam.inputs.geo.populations import POPULATION, read_populations
from epiroam.inputs.geo.region_codes import chosen
from epiroam.inputs.geo.tower_table import open_towers
from epiroam.inputs.geo.towers import id_columns, read_towers
from epiroam.inputs.geo.zones import Zones, read_zones
from epiroam.inputs.settings import RegionalSettings
from epiroam.inputs.tables.loading import LoadedTable, load_table
from epiroam.inputs.tables.opening import Table
from epiroam.inputs.timeseries.cases.counts import read_counts
from epiroam.inputs.timeseries.cases.reading import regions_asked
from epiroam.inputs.timeseries.cases.strata.totals import whole_among
from epiroam.inputs.timeseries.drivers.covariates import read_covariates
from epiroam.inputs.timeseries.drivers.regional import read_regional_covariates
from epiroam.inputs.timeseries.layouts.publishers import layout_of
from epiroam.inputs.timeseries.panel import WHOLE, Panel, date_span, latest_vintage
from epiroam.project.file_kinds import are_stays
from epiroam.project.settings import CheckSettings, FileKind
from epiroam.records.ingest.describe import describe_records

_NO_REAL_DAY = 500_000  # from 1970; the reader puts open ends beyond it


@dataclass(frozen=True)
class Request:
    """The files of one table, and what else `check` was given."""

    paths: list[Path]
    first: Table | None
    """None for a file of shapes."""
    settings: CheckSettings
    zones: Source | None = None
    zone_lookup: Source | None = None
    messages: Messages = field(default_factory=Messages)

    def settings_as(self, table: str) -> CheckSettings:
        """Both --where and the twin that a stage has for this table hold."""
        twin = getattr(self.settings, f"{table}_where")
        return self.settings.model_copy(update={"where": (*self.settings.where, *twin)})


Description = tuple[list[str], pl.DataFrame | None]
"""Lines, of which the first says the most; and the tidy table, unless that would show people."""


def _records(request: Request) -> Description:
    table = request.first
    assert table is not None
    if table.sample.is_empty():
        raise InputError("There are no records below the header.", "Export it again.", table.name)
    lines = describe_records(table, request.settings, request.messages)
    return [*lines, *table.format.messages], None


def _any_table(request: Request) -> Description:
    if request.first and are_stays(request.first.columns):
        return ["stays of individuals, as `epiroam stays` writes them"], None
    frame = load_table(request.paths, request.settings, request.messages).frame
    unknown = "it is not recognised as records, towers, zones, flows or a dated series"
    return [f"{counted(frame.height, 'row')}; {unknown} (see --kind)"], frame


def _residents(zones: Zones, request: Request) -> pl.Series | None:
    column = zones.properties.find(POPULATION, request.settings.population_column)
    people = column and read_populations(zones, column, None, request.messages)
    return None if column is None else pl.Series("population", people)


def _zones(request: Request) -> Description:
    settings = request.settings_as("zones")
    zones = read_zones(request.paths, settings, settings, request.messages)
    middle = f"around latitude {zones.lat.mean():.2f}, longitude {mean_longitude(zones.lon):.2f}"
    lines = [f"{zones.description}, {middle}", f"ids {listed(zones.ids, 6)}"]
    table = pl.DataFrame(
        {"zone": zones.ids, "name": zones.names, "lat": zones.lat, "lon": zones.lon}
    )
    try:
        check_overlaps(zones, request.messages)
    except InputError as error:  # only records have to be placed in one
        request.messages.warn(f"{error.cause} {error.remedy}")
    try:
        if (people := _residents(zones, request)) is not None:
            return [*lines, f"{people.sum():,} people"], table.with_columns(people)
    except InputError as error:  # they still serve `measure`
        request.messages.warn(f"{error.cause} {error.remedy}")
    return lines, table


def _towers(request: Request) -> Description:
    settings = request.settings_as("towers")
    opened = open_towers(request.paths, settings, settings, request.messages)
    zones = None
    if request.zones is not None:
        zones = read_zones(request.zones, settings, settings.for_table("zones"), Messages())
    elif opened.position is None or settings.tower_zone:
        zones = zones_of_cells(opened, settings.tower_zone, request.messages)
    columns = id_columns(opened.table, settings.tower_id, "", None)
    if settings.tower_id is None and opened.table.ids(columns[0]).is_duplicated().any():
        columns = [*parts_among(opened.table.frame.drop(columns).columns), *columns]
    towers = read_towers(opened, columns, settings, request.messages, zones)
    spells = pl.Series(towers.first_spell).diff().drop_nulls()
    cells = pl.select(pl.lit(towers.cells).repeat_by(spells).explode()).to_series()
    days = (
        pl.when(pl.col(day).abs() < _NO_REAL_DAY).then(day).cast(pl.Int32).cast(pl.Date).alias(name)
        for day, name in [("first_day", "from"), ("last_day", "until")]
    )
    place = [towers.spells[axis] for axis in ("lat", "lon") if towers.has_positions]
    if zones and "zone" in towers.spells:
        place.append(pl.Series("zone", [*zones.ids, None]).gather(towers.spells["zone"]))
    return [towers.description], towers.spells.select(cells.alias("cell"), *place, *days)


def _flows(request: Request) -> Description:
    settings, messages = request.settings, request.messages
    zones = people = None
    if request.zones is not None:
        zones = read_zones(request.zones, settings, settings.for_table("zones"), messages)
        people = _residents(zones, request) if settings.flows_are == "shares" else None
    found = read_flows(
        request.paths,
        zones,
        settings,
        settings,
        messages,
        lookup=request.zone_lookup,
        residents=None if people is None else people.to_numpy(),
    )
    *others, own = understood_among(messages.notes)
    lines = own.partition("): ")[2].rstrip(".").split("; ")
    table = pl.concat(map(_tidy_flows, found.values()), how="vertical_relaxed")
    return ["; ".join(lines[:2]), *lines[2:], *others], table


def _tidy_flows(flows: Flows) -> pl.DataFrame:
    rows, ids = flows.table, pl.Series(flows.zone_ids)
    columns: dict[str, pl.Series | pl.Expr] = {}
    if flows.numbered:
        columns["day"] = pl.Series([(day - DAY_ZERO).days for day in flows.dates])[rows["day"]]
    elif flows.dates:
        columns["date"] = pl.Series(flows.dates)[rows["day"]]
    if flows.method:
        columns["method"] = pl.lit(flows.method)
    people = rows["people"]
    if (withheld := people.is_null() & (rows["suppressed"] > 0)).any():
        people = people.cast(pl.String).set(withheld, f"<{flows.suppressed_below}")
    ends = {end: ids[rows[end]] for end in ("origin", "destination")}
    return rows.select(**columns, **ends, people=people)


def _forecasts(request: Request) -> Description:
    submitted = read_forecasts(request.paths, request.settings, request.messages)
    rows = one_forecast_a_task(submitted.quantiles, Omissions())
    names = "model_id", "target", "reference_date"
    lines = [f"{name}: {listed(rows[name].unique().sort(), 6)}" for name in names]
    columns = [*names, "horizon", "location", "target_end_date"]
    return lines, rows.select(*columns, quantile="level", value="value")


def _delay(request: Request) -> Description:
    loaded = load_table(request.paths, request.settings, request.messages)
    delay = delay_in(loaded, request.messages)
    return [described(delay, 0)], pl.DataFrame({"day": range(len(delay.p)), "p": delay.p})


def _is_published(request: Request) -> bool:
    assert request.first is not None
    sample = LoadedTable(request.first.sample, pl.DataFrame(), [request.first], request.settings)
    return layout_of(sample) is not None


def _of_regions(panel: Panel, request: Request) -> tuple[pl.DataFrame, list[str]]:
    """The rows of --region, and a line that names the regions."""
    regions = panel.regions
    if [region.label for region in regions] == [WHOLE]:
        return panel.table, []
    regions = chosen(regions_asked(request.settings), regions, panel.source) or regions
    table = panel.table.filter(pl.col("group").is_in([region.label for region in regions]))
    return table, [f"{counted(len(regions), 'region')}: {listed((r.name for r in regions), 5)}"]


def _counts(request: Request) -> Description:
    """Of all regions, as `forecast` and `rt` read them; or else as `fit` reads one series."""
    settings, messages = request.settings, request.messages
    usual = "cases" if _is_published(request) else None
    if any("=" in region for region in regions_asked(settings)):
        panel = read_counts(request.paths, settings, settings, messages, by=None, usual=usual)
    else:
        panel = read_counts(request.paths, settings, settings, messages, usual=usual)
    table, regions = _of_regions(panel, request)
    counted_once = latest_vintage(table)
    if whole := whole_among(counted_once):
        counted_once = counted_once.filter(group=whole)
    earlier = sum(panel.earlier.get(group, 0) for group in counted_once["group"].unique())
    total = earlier + float(counted_once["count"].sum())
    order = [name for name in ("as_of", "location", "date") if name == "location" or name in table]
    tidy = table.rename({"group": "location"}).sort(order).select(*order, pl.exclude(order))
    if (tidy["count"] % 1 == 0).all():
        tidy = tidy.cast({"count": pl.Int64})
    return [panel.description, *regions, f"{total:,.0f} in all"], tidy


def _covariates(request: Request) -> Description:
    """As `fit` reads them, if they are of one place; or else as `forecast` does."""
    settings, messages = request.settings_as("covariates"), request.messages
    if _is_published(request):
        return _regional_covariates(request)
    region = next(iter(regions_asked(settings)), None)
    try:
        found = read_covariates(request.paths, settings, settings, region, messages)
    except InputError as error:
        if region or "--region" not in error.remedy:
            raise
        return _regional_covariates(request)
    series = {name: values for name, values in found.series.items() if values.height}
    if not series:
        return ["no day has a value"], pl.DataFrame(schema={"date": pl.Date})
    parts = (values.select("date", pl.col("value").alias(name)) for name, values in series.items())
    return [_summary(*each) for each in series.items()], pl.concat(parts, how="align")


def _regional_covariates(request: Request) -> Description:
    reading = RegionalSettings.picked_from(dict(request.settings_as("covariates")))
    panels = read_regional_covariates(request.paths, reading, request.messages)
    found = [_of_regions(panel, request) for panel in panels]
    parts = (
        latest_vintage(table).select(
            pl.col("group").alias("location"), "date", pl.col("count").alias(panel.name)
        )
        for panel, (table, _) in zip(panels, found, strict=True)
    )
    lines = [f"{panel.name}: {panel.description}" for panel in panels]
    return [*lines, *found[0][1]], pl.concat(parts, how="align")


def _summary(name: str, series: pl.DataFrame) -> str:
    value = pl.col("value")
    low, mean, high = series.select(low=value.min(), mean=value.mean(), high=value.max()).row(0)
    return (
        f"{name}: {counted(series.height, 'day')} from {date_span(series)}; "
        f"values from {low:,.6g} to {high:,.6g}, mean {mean:,.6g}"
    )


DESCRIBERS: dict[FileKind, Callable[[Request], Description]] = {
    "records": _records,
    "towers": _towers,
    "zones": _zones,
    "flows": _flows,
    "counts": _counts,
    "covariates": _covariates,
    "forecasts": _forecasts,
    "delay": _delay,
    "table": _any_table,
}

"""Reads the counts of zones, and the dates on which an outbreak was first seen in each."""

import datetime as dt
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl

from epiroam.core.arrays import Floats
from epiroam.core.errors import InputError, counted, listed, quoted
from epiroam.core.results import Messages
from epiroam.inputs.formats.sources import Source
from epiroam.inputs.geo.region_codes import REGION, Region, regions_named
from epiroam.inputs.parsing.cell_kinds import is_spelled_as_dates
from epiroam.inputs.parsing.columns import ColumnSpec, normalise_name
from epiroam.inputs.tables.loading import LoadedTable, load_table
from epiroam.inputs.timeseries.cases.counts import read_counts
from epiroam.inputs.timeseries.panel import Panel, latest_vintage
from epiroam.inputs.timeseries.zone_matching import zone_positions
from epiroam.metapop.settings import SpreadSettings
from epiroam.movement.places import Places
from epiroam.nowcast.late_reports import allow_for_late_reports

_FIRST_DATE = ColumnSpec(
    "the date of arrival", "--arrival-column", (".*(first|arriv|reached|introduc).*", "date|day")
)
_HIGHEST_DAY_NUMBER = 20_000
_SHARE_TO_SCALE = 0.3  # a count that is less complete says too little of its final size; assumed


@dataclass(frozen=True)
class ZoneCounts:
    table: pl.DataFrame
    """`zone` as a position, `date, days, count`: the new cases of the `days` that end on `date`."""
    earlier: Floats
    """By zone, the cases from before its first row, as running totals show them."""
    has_only_cases: bool
    """Whether a zone and date without a row had none."""
    source: str
    paths: tuple[Path, ...]

    @property
    def last_date(self) -> dt.date:
        return self.table["date"].sort().item(-1)  # type: ignore[no-any-return]


@dataclass(frozen=True)
class ObservedArrivals:
    table: pl.DataFrame
    """`day` for each zone, to put them in order, and `date`; null for zones never reached."""
    source: str
    paths: tuple[Path, ...]


def read_latest_counts(
    source: Source, places: Places, settings: SpreadSettings, messages: Messages
) -> ZoneCounts:
    """As they were known by --until, with the reports that were still to come."""
    panel = read_counts(source, settings, settings.for_table("counts"), messages)
    panel.require_days_or_weeks("starting from today")
    messages.understood("Counts", panel.source, panel.description)
    table = allow_for_late_reports(panel, settings, messages, until=settings.until).table
    table = table.filter(pl.col("share") > _SHARE_TO_SCALE)
    table = table.with_columns(pl.col("count") / pl.col("share"))
    return _by_zone(panel, table, places, settings, messages)


def _by_zone(
    panel: Panel, table: pl.DataFrame, places: Places, settings: SpreadSettings, messages: Messages
) -> ZoneCounts:
    zone_of = _zones_of(panel.regions, places, panel.source, settings, messages)
    has_only_cases = panel.is_line_list or settings.absent_days == "zero"
    if not has_only_cases and (absent := sorted({*range(len(places))} - {*zone_of.values()})):
        messages.warn(
            f"{panel.source} has nothing for {counted(len(absent), 'zone')}, which count as "
            f"having had no cases: {listed((places.zones.names[k] for k in absent), 8)}."
        )
    earlier = np.zeros(len(places))
    for label, zone in zone_of.items():
        earlier[zone] = 0 if settings.since else panel.earlier.get(label, 0)
    table = table.filter(pl.col("date") >= (settings.since or dt.date.min))
    zones = pl.col("group").replace_strict(zone_of, default=None, return_dtype=pl.Int64)
    rows = table.select("date", "days", "count", zone=zones).drop_nulls().sort("zone", "date")
    if not (rows["count"] > 0).any():
        remedy = "Check --count-column, --since and --until."
        raise InputError("No zone has a case on any date.", remedy, panel.source)
    return ZoneCounts(rows, earlier, has_only_cases, panel.source, panel.paths)


def _zones_of(
    regions: list[Region], places: Places, source: str, settings: SpreadSettings, messages: Messages
) -> dict[str, int]:
    found = dict(zip(regions, zone_positions(regions, places.zones, source), strict=True))
    if outside := [region.label for region, zone in found.items() if zone is None]:
        fact = (
            f"{places.zones.source} lacks {counted(len(outside), 'region')}: {listed(outside, 8)}."
        )
        if not settings.drop_outside:
            remedy = (
                f"Spell them as the zones do ({listed(places.zones.ids, 3)}), or add them there. "
                "To leave them out, set --drop-outside."
            )
            raise InputError(fact, remedy, source)
        messages.warn(f"{source}: {fact} They were left out.")
    return {region.label: zone for region, zone in found.items() if zone is not None}


def read_arrivals(
    source: Source, places: Places, settings: SpreadSettings, messages: Messages
) -> ObservedArrivals:
    """From a table with one row for each zone; or else from counts."""
    spelling = settings.for_table("arrivals")
    own = Messages()
    loaded = load_table(source, spelling, own)
    if columns := _columns_of_first_dates(loaded, places, settings):
        for text in own.notes:
            messages.note(text)
        for text in own.warnings:
            messages.warn(text)
        rows = _first_dates(loaded, *columns, places, settings, messages)
    else:
        panel = read_counts(source, settings, spelling, messages)
        counts = _by_zone(panel, latest_vintage(panel.table), places, settings, messages)
        rows = _first_counts(counts, settings.arrival_cases)
        cases = counted(settings.arrival_cases, "case")
        said = f"the date by which each zone had {cases}, from {panel.description}"
        messages.understood("Arrivals", panel.source, said)
    every = pl.DataFrame({"zone": range(len(places))}).join(
        rows, "zone", "left", maintain_order="left"
    )
    return ObservedArrivals(every["day", "date"], loaded.name, loaded.paths)


def _first_counts(counts: ZoneCounts, cases: int) -> pl.DataFrame:
    """Zones that had them before their first row tie for first, and have no date."""
    earlier = pl.lit(pl.Series(counts.earlier)).gather(pl.col("zone"))
    table = counts.table.with_columns(earlier=earlier)
    before = pl.col("earlier") >= cases
    return (
        table.filter(pl.col("count").cum_sum().over("zone") + pl.col("earlier") >= cases)
        .unique("zone", keep="first")
        .select(
            "zone",
            day=pl.when(before).then(-np.inf).otherwise(pl.col("date").cast(pl.Int32)),
            date=pl.when(~before).then("date"),
        )
    )


def _columns_of_first_dates(
    loaded: LoadedTable, places: Places, settings: SpreadSettings
) -> tuple[str, str] | None:
    """Those of the zones and their dates, if the table is of that kind."""
    plain = [column for column in loaded.frame if not column.dtype.is_nested()]
    dated = [c.name for c in plain if c.dtype.is_temporal() or is_spelled_as_dates(c)]
    others = [column.name for column in plain if column.name not in dated]
    zone = _column_of_zones(loaded, others, places, settings)
    rest = [name for name in loaded.frame.columns if name != zone]
    if settings.arrival_column:
        return zone or loaded.require(REGION), loaded.require(_FIRST_DATE, settings.arrival_column)
    if zone is None:
        return None
    if not rest:
        remedy = 'Add a column "first_date", or give counts.'
        raise InputError("The arrivals have zones, but no dates.", remedy, loaded.name)
    named = _FIRST_DATE.candidates(dated) or dated or _FIRST_DATE.candidates(rest)
    if not named or loaded.ids(zone).drop_nulls().is_duplicated().any():
        return None
    return zone, _FIRST_DATE.require_one(named, loaded.name)


def _column_of_zones(
    loaded: LoadedTable, columns: list[str], places: Places, settings: SpreadSettings
) -> str | None:
    known = set(map(normalise_name, [*places.zones.ids, *places.zones.names]))
    if settings.region_column in columns:
        return settings.region_column
    columns = [name for name in columns if name not in _FIRST_DATE.candidates(columns)]
    matched = {
        name: len(known.intersection(map(normalise_name, loaded.ids(name).drop_nulls().unique())))
        for name in columns
    }
    usual = REGION.candidates(columns)
    best = max(columns, key=lambda name: (matched[name], name in usual), default=None)
    return best if best and (matched[best] or best in usual) else None


def _first_dates(
    loaded: LoadedTable,
    zone_column: str,
    column: str,
    places: Places,
    settings: SpreadSettings,
    messages: Messages,
) -> pl.DataFrame:
    labels = loaded.ids(zone_column)
    loaded.refuse(labels.is_null(), zone_column, "names no zone", "Fill it in, or remove the row.")
    remedy = "Keep one row for each zone. For counts, leave out --arrival-column."
    loaded.refuse(~labels.is_first_distinct(), zone_column, "appears twice", remedy)
    if settings.arrival_cases > 1:
        cause = "--arrival-cases needs counts, and this table has one date for each zone."
        raise InputError(cause, "Leave it out.", loaded.name)
    cells = loaded.frame[column]
    if cells.dtype.is_temporal() or not loaded.holds_numbers(column) or _are_dates(loaded, column):
        dates = loaded.dates(column, optional=True)
        days = dates.cast(pl.Int32).cast(pl.Float64)
    elif settings.arrival_column or "day" in normalise_name(column):
        days = loaded.numbers(column)
        dates = pl.repeat(None, len(days), dtype=pl.Date, eager=True)
    else:
        raise InputError(
            f"The numbers in column {quoted(column)} are no dates.",
            f"If they put the zones in order, as days or weeks do, set --arrival-column="
            f"{quoted(column)}.",
            loaded.name,
        )
    zone_of = _zones_of(regions_named(labels.to_list()), places, loaded.name, settings, messages)
    zones = labels.replace_strict(zone_of, default=None, return_dtype=pl.Int64)
    rows = pl.DataFrame({"zone": zones, "day": days, "date": dates}).drop_nulls(["zone", "day"])
    messages.understood(
        "Arrivals",
        loaded.name,
        f"{counted(rows.height, 'zone')} in {quoted(zone_column)}, first reached as "
        f"{quoted(column)} says, and {len(places) - rows.height:,} never reached",
    )
    return rows


def _are_dates(loaded: LoadedTable, column: str) -> bool:
    """As 20200123 is, or a spreadsheet's 43853."""
    return bool((loaded.numbers(column) > _HIGHEST_DAY_NUMBER).any())

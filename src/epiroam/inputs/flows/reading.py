"""Flows between zones: edge lists, daily tables, matrices and undirected pairs."""

import datetime as dt
import math
from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path

import polars as pl

from epiroam.core.arrays import Floats, Ints
from epiroam.core.errors import InputError, counted, listed, quoted, suggestion
from epiroam.core.results import Messages, Result
from epiroam.inputs.flows import files, parts, shares, top_lists
from epiroam.inputs.flows.days import day_name, whole_days
from epiroam.inputs.flows.layout import FlowLayout, narrowed
from epiroam.inputs.flows.pooled import Pools
from epiroam.inputs.flows.rows import FlowFile, read_rows
from epiroam.inputs.flows.zoning import ZoneNames, Zoning
from epiroam.inputs.formats.sources import Source, paths_among
from epiroam.inputs.settings import FlowSettings, TableSettings
from epiroam.inputs.tables.loading import LoadedTable, load_each, load_table, name_of
from epiroam.inputs.tables.opening import open_tables

_OUR_METHODS = {"sequential", "all_pairs", "home_based"}

# All of these are assumed.
_HIGHEST_INFERRED_LIMIT = 1000
_LOWEST_SUSPECTED_LIMIT = 5
_NEAR_LIMIT_FACTOR = 1.5
_MANY_NEAR_LIMIT = 20
_FEWEST_ONE_WAY_PAIRS = 6


@dataclass(frozen=True)
class Flows:
    """One aggregation. A pair without a row is what `absent` says."""

    method: str
    table: pl.DataFrame
    """`day`, `origin`, `destination` as positions;
    `people`; and how many parts of that were `suppressed`."""
    dates: list[dt.date]
    """The dates with data, to which `day` points; empty for an undated table."""
    absent: str
    suppressed_below: int
    source: str
    paths: tuple[Path, ...]
    zone_ids: list[str]
    numbered: bool = False
    """Whether the file has day numbers, so that only the gaps between `dates` mean anything."""

    def day_name(self, date: dt.date) -> str:
        return day_name(date, numbered=self.numbered)

    def dated_from(self, first: dt.date) -> "Flows":
        """Numbered days get dates."""
        dates = [first + (date - self.dates[0]) for date in self.dates]
        return replace(self, dates=dates, numbered=False)

    @property
    def has_withheld(self) -> bool:
        lacking = self.absent == "suppressed" and self.suppressed_below > 1
        return lacking or bool(self.table["suppressed"].sum())


def read_flows(
    source: Source,
    zones: ZoneNames | None,
    settings: FlowSettings,
    table_settings: TableSettings,
    messages: Messages,
    *,
    lookup: Source | None = None,
    residents: Floats | Ints | None = None,
    file_each: bool = False,
    usually_absent: str = "missing",
) -> dict[str, Flows]:
    """By method, under "" if the table names none. With `file_each`, such files are one each.

    Without `zones`, every id is one. `lookup` gives the zone of each id, and `residents` the people
    of each zone. `usually_absent` is what a pair without a row means in a table that is not ours.
    """
    presence = None
    if isinstance(source, Result):
        if "flows" not in source.tables():
            raise InputError("This result has no measured flows.", "Give one of its tables.")
        presence = source.tables()["presence"]
        _warn_of_unobserved_zones(source, messages)
        source = source.tables()["flows"]
    opened = open_tables(source, table_settings, messages)
    tables = [narrowed(t, settings, table_settings.where) for t in opened if t.sample.height]
    if not tables:
        remedy = "If they come from `measure`, every pair was withheld: use larger zones."
        raise InputError("There are no flows.", remedy, opened[0].name)
    zoning = _zoning(zones, lookup, settings, table_settings, messages)
    read, pools = [], []
    for loaded in load_each(tables, table_settings, messages):
        pools.append(Pools.of(loaded))
        file = read_rows(loaded, zoning, settings, messages)
        _warn_of_lower_bounds(loaded, messages)
        rows = files.labelled_by_file(
            file.rows, loaded.tables[0], method=file_each, date=len(opened) > 1
        )
        read.append(replace(file, rows=rows))
    where = tables[0].name
    rows, remarks = _daily_between_zones(read, zoning, residents, where, messages)
    paths = paths_among(table.file for table in tables)
    ours = set(rows["method"].unique()) <= _OUR_METHODS and rows["date"].count() > 0
    # Days that are known to have data, whether or not they have a row.
    days = files.days_of_empty(opened)
    limits = [limit for file in read for limit in file.limits]
    if ours and (pooled := Pools.together(pools)):
        rows, days = pooled.by_day(rows, files.days_with_data(presence, paths))
        limits += pooled.limits
        remarks.append("pooled means, each taken for all the days of its period")
    elif ours:
        days = files.days_measured(presence, paths, rows, messages)
    if ours or settings.suppressed_below:
        usually_absent = "suppressed"
    absent = settings.absent or usually_absent
    paths += zoning.lookup.paths if zoning.lookup else ()
    ids = zones.ids if zones else zoning.labels
    found = {}
    for (key,), part in rows.partition_by("method", as_dict=True).items():
        method = str(key)
        limit = _suppression_limit(part["people"], settings.suppressed_below, limits, where)
        listing, dates = _by_day(part, days)
        flows = Flows(method, listing, dates, absent, limit, where, paths, ids, read[0].numbered)
        _warn_of_absent_pairs(flows, read[0].layout, settings, messages)
        if not ours:
            top_lists.warn_of_top_lists(listing, where, messages)
        found[method] = flows
    described = [read[0].layout.describe(), _extent(rows, found), *remarks]
    messages.understood("Flows", name_of(tables), "; ".join(described))
    return found


def _warn_of_unobserved_zones(measured: Result, messages: Messages) -> None:
    homes = measured.tables().get("homes")
    if homes is not None and "unobserved" in homes["status"]:
        zones = homes.filter(status="unobserved")["zone"].unique(maintain_order=True)
        messages.warn(
            f"No flow was measured for {listed(zones, 5)}, for want of a tower, and these count "
            "as small flows. Merge such zones with a neighbour, or measure with --voronoi and give "
            "allocated_flows.csv as the flows."
        )


def _zoning(
    zones: ZoneNames | None,
    lookup: Source | None,
    settings: FlowSettings,
    table_settings: TableSettings,
    messages: Messages,
) -> Zoning:
    if zones is None and (lookup is not None or settings.roll_up or settings.drop_outside):
        raise InputError("There are no zones to put the flows in.", "Give --zones.")
    if lookup is None:
        return Zoning(zones, None, settings)
    if settings.roll_up:
        raise InputError("--roll-up and --zone-lookup do the same job.", "Leave one out.")
    spelling = table_settings.for_table("zone_lookup", settings)
    return Zoning(zones, load_table(lookup, spelling, messages).called("the look-up"), settings)


def _daily_between_zones(
    read: list[FlowFile],
    zoning: Zoning,
    residents: Floats | Ints | None,
    where: str,
    messages: Messages,
) -> tuple[pl.DataFrame, list[str]]:
    """One row for each method, date and pair of zones; and what was done to get there."""
    settings, layout = zoning.settings, read[0].layout
    rows = _dated_alike(read, where)
    remarks = list(dict.fromkeys(text for file in read for text in file.remarks))
    if not settings.add_rows:
        parts.refuse_repeats(rows, pl.DataFrame(), [], zoning.labels)
    if settings.flows_are is None:
        shares.notice_shares(rows, layout.flow, where, messages)
    if (hours := rows["hour"].n_unique()) > 1 and parts.repeats(rows, parts.PAIR_AND_DAY).any():
        rows = whole_days(rows, where, messages, keep=settings.add_rows)
        remarks.append(f"{hours:,} times of day added into days")
    digits = layout.publisher.code_digits if layout.publisher else ()
    placed = zoning.in_zones(rows, (layout.origin, layout.destination), digits)
    if settings.flows_are == "shares":
        placed = shares.as_people(placed, residents, settings, where)
        remarks.append("shares multiplied by the people of each origin")
    rows = parts.added_up(zoning.without_outside(rows, placed), parts.PAIR_AND_DAY)
    if zoning.lookup:
        messages.understood("Look-up", zoning.lookup.name, zoning.lookup_description)
    if partial := rows.filter(pl.col("blank") > 0, pl.col("people").is_not_null()).height:
        messages.warn(f"{where}: {counted(partial, 'sum')} had an empty part, and may be too low.")
    if settings.undirected is None:
        _warn_if_one_way(rows, where, messages)
    return rows, [*remarks, *_not_travel(read), *zoning.remarks]


def _dated_alike(read: list[FlowFile], where: str) -> pl.DataFrame:
    rows = pl.concat(file.rows for file in read)
    if 0 < rows["date"].null_count() < rows.height or len({file.numbered for file in read}) > 1:
        remedy = "Give all a date, or none."
        raise InputError("Some flows have a date and others none.", remedy, where)
    return rows


def _not_travel(read: list[FlowFile]) -> list[str]:
    people = Counter[str]()
    for file in read:
        people.update(file.not_travel)
    each = ", ".join(f"{count:,.0f} {quoted(reason, 80)}" for reason, count in people.items())
    return [f"left out as no travel between zones: {each}"] if people else []


def _extent(rows: pl.DataFrame, found: dict[str, Flows]) -> str:
    pairs = rows.filter(pl.col("origin") != pl.col("destination")).n_unique(
        ["origin", "destination"]
    )
    zones = pl.concat([rows["origin"].unique(), rows["destination"].unique()]).n_unique()
    said = f"{counted(pairs, 'pair')} among {counted(zones, 'zone')}"
    if dates := sorted({date for flows in found.values() for date in flows.dates}):
        ends = map(next(iter(found.values())).day_name, dict.fromkeys([dates[0], dates[-1]]))
        said += f" on {counted(len(dates), 'day')}, {' to '.join(ends)}"
    return said + (f", by {listed(found, 4)}" if len(found) > 1 else "")


def _warn_if_one_way(rows: pl.DataFrame, where: str, messages: Messages) -> None:
    travel = rows.filter(pl.col("origin") != pl.col("destination"), pl.col("people") > 0)
    pairs = travel.select("origin", "destination").unique()
    back = pairs.select(origin="destination", destination="origin")
    if pairs.height >= _FEWEST_ONE_WAY_PAIRS and pairs.join(back, on=pairs.columns).is_empty():
        messages.warn(
            f"{where}: no pair has a flow both ways. If each row holds for both, set --undirected."
        )


def _suppression_limit(people: pl.Series, given: int | None, stated: list[int], where: str) -> int:
    """As given; or as marks such as <15 state it; or else the smallest flow that is shown."""
    smallest = people.filter(people > 0).min()
    if not isinstance(smallest, float):
        raise InputError("No flow is above zero.", "Check --flow.", where)
    return given or max(stated, default=min(math.ceil(smallest), _HIGHEST_INFERRED_LIMIT))


def _by_day(rows: pl.DataFrame, days: list[dt.date]) -> tuple[pl.DataFrame, list[dt.date]]:
    """The `table` and the `dates` of `Flows`."""
    dates = []
    day: pl.Series | pl.Expr = pl.lit(0, pl.Int64)
    if rows["date"].count():
        dates = sorted({*rows["date"].drop_nulls().unique(), *days})
        day = rows["date"].replace_strict(dates, range(len(dates)), return_dtype=pl.Int64)
    listing = rows.select("origin", "destination", "people", "suppressed", day=day)
    return listing.sort("day", "origin", "destination"), dates


def _warn_of_lower_bounds(table: LoadedTable, messages: Messages) -> None:
    """Our mean_flows.csv counts a withheld day as none, and has no row for a pair never shown."""
    means = {"people", "lower", "upper", "released_days"} <= set(table.frame.columns)
    if means and (table.numbers("lower") < table.numbers("upper")).any():
        messages.warn(
            f"The means in {table.name} leave out the flows that were withheld, so small ones are "
            "too low or absent. Give the daily flows, or filled_flows.csv."
        )


def _warn_of_absent_pairs(
    flows: Flows, layout: FlowLayout, settings: FlowSettings, messages: Messages
) -> None:
    """They are likely suppressed if many flows are just above a floor, and none below it."""
    table = flows.table
    floor = flows.suppressed_below
    if settings.absent is not None or flows.absent != "missing":
        return
    zones = pl.concat([table["origin"], table["destination"]]).n_unique()
    lacking = table.height < zones * (zones - 1) * max(len(flows.dates), 1)
    crowded = (table["people"] < _NEAR_LIMIT_FACTOR * floor).sum() >= _MANY_NEAR_LIMIT
    if lacking and layout.publisher and layout.publisher.lists_all_pairs:
        messages.warn(
            f"Pairs without a row were taken as missing. In a whole file of "
            f"{layout.publisher.name} they had nobody: if this is one, set --absent=zero."
        )
    elif floor >= _LOWEST_SUSPECTED_LIMIT and lacking and crowded:
        messages.warn(
            f"No flow is below {floor}, so smaller ones may have been suppressed. Pairs without a "
            "row were taken as missing. If they were suppressed, set --absent=suppressed."
        )


def choose_method(
    found: dict[str, Flows], asked: str | None, usual: str, messages: Messages
) -> Flows:
    first = next(iter(found.values()))
    if asked is not None and asked not in found:
        remedy = "Leave out --method." if "" in found else suggestion(asked, found)
        raise InputError(f"There are no flows of the method {quoted(asked)}.", remedy, first.source)
    if asked is None and len(found) == 1 and first.method in _OUR_METHODS - {usual}:
        messages.note(f"No flow of {quoted(usual)} is shown, so {quoted(first.method)} is used.")
    if asked is not None or len(found) == 1:
        return found[asked] if asked else first
    if usual not in found:
        raise InputError(
            f"There are flows of {listed(found)}.", "Choose one with --method.", first.source
        )
    messages.note(f"Of the methods in the flows, {quoted(usual)} is used; see --method.")
    return found[usual]

"""Flows between zones: edge lists, daily tables, matrices and undirected pairs."""

import datetime as dt
import re
from dataclasses import dataclass, replace
from pathlib import Path

import polars as pl

from epiroam.core.errors import InputError, counted, listed, quoted, suggestion
from epiroam.core.results import Remarks
from epiroam.inputs.columns import DATE, Role, as_ids, folded
from epiroam.inputs.settings import FlowSettings, TableSettings
from epiroam.inputs.sources import Source, plain_name
from epiroam.inputs.tables import Sheet, Table, open_tables, stack
from epiroam.inputs.zones import Zones

ORIGIN = Role(
    "the origin",
    "--origin",
    (
        "origin|from|source|orig|origen|origine|src|o",
        "(id|zone|code)(origin|from)|(origin|from)(id|zone|code)|home",
        "a|i",
    ),
)
DESTINATION = Role(
    "the destination",
    "--destination",
    (
        "destination|to|target|dest|destino|dst|d",
        "(id|zone|code)(destination|to)|(destination|dest|to)(id|zone|code)|work",
        "b|j",
    ),
)
_FLOW = Role(
    "the flow",
    "--flow",
    (
        "people|flows?|count|n|trips|ntrips|viajes|commuters|subscribers|travellers",
        "value|weight|total|.*count",
    ),
)
_METHOD = Role("the method", "", ("method|model|aggregation",))
_OUR_METHODS = {"sequential", "all_pairs", "home_based"}
_SUPPRESSED = r"(?i)^\s*(?:<\s*=?\s*\d+|≤\s*\d+|\*+|x|c|s|suppressed|redacted|withheld)\s*$"


@dataclass(frozen=True)
class Flows:
    """One aggregation. A pair without a row is what `absent` says."""

    method: str
    table: pl.DataFrame
    """`day`, `origin`, `destination` as positions; `people`, null if `suppressed` or missing."""
    dates: list[dt.date]
    """The dates with data, to which `day` points; empty for an undated table."""
    absent: str
    suppressed_below: int
    source: str
    paths: tuple[Path, ...]


def read_flows(
    source: Source,
    zones: Zones,
    settings: FlowSettings,
    spelling: TableSettings,
    remarks: Remarks,
    *,
    file_each: bool = False,
) -> dict[str, Flows]:
    """By method, under "" if the table names none. With `file_each`, such files are one each."""
    tables = open_tables(source, spelling, remarks)
    if not any(table.sample.height for table in tables):
        raise InputError(
            "There are no flows.",
            "If they come from `measure`, every pair was withheld: use larger zones.",
            tables[0].name,
        )
    tables = [table for table in tables if table.sample.height]
    named = [_stem(table) for table in tables]
    parts, limits = [], []
    for table, stem in zip(tables, named, strict=True):
        sheet = stack([table], spelling, remarks)
        part, limit = _read_rows(sheet, zones, settings, remarks)
        if file_each and part["method"][0] == "":
            part = part.with_columns(method=pl.lit(stem))
        parts.append(
            part.with_columns(
                pl.col("date").fill_null(
                    pl.lit(None if file_each or len(tables) == 1 else _date_in(table), pl.Date)
                )
            )
        )
        limits += limit
    rows = pl.concat(parts)
    if 0 < rows["date"].null_count() < rows.height:
        raise InputError(
            "Some flows have a date and others none.", "Give all a date, or none.", tables[0].name
        )
    rows = _one_row_a_pair(rows, zones, settings.add_rows)
    paths = tuple(table.path for table in tables if table.path)
    methods = rows.partition_by("method", as_dict=True)
    return {
        str(method): _as_flows(str(method), part, settings, limits, tables[0].name, paths)
        for (method,), part in methods.items()
    }


def choose_method(
    found: dict[str, Flows], asked: str | None, usual: str, remarks: Remarks
) -> Flows:
    first = next(iter(found.values()))
    if asked is not None and asked not in found:
        remedy = "Leave out --method." if "" in found else suggestion(asked, found)
        raise InputError(f"There are no flows of the method {quoted(asked)}.", remedy, first.source)
    if asked is not None or len(found) == 1:
        return found[asked] if asked else first
    if usual not in found:
        raise InputError(
            f"There are flows of {listed(found)}.", "Choose one with --method.", first.source
        )
    remarks.note(f"Of the methods in the flows, {quoted(usual)} is used; see --method.")
    return found[usual]


def _stem(table: Table) -> str:
    return plain_name(table.path).stem if table.path else "frame"


def _date_in(table: Table) -> dt.date | None:
    """Daily files often carry their date only in their name."""
    text = "/".join(table.path.parts[-2:]) if table.path else ""
    found = re.findall(r"(?<!\d)((?:19|20)\d\d)[-_]?(\d\d)[-_]?(\d\d)(?!\d)", text)
    try:
        return dt.date(*map(int, found[-1])) if found else None
    except ValueError:
        return None


def _read_rows(
    sheet: Sheet, zones: Zones, settings: FlowSettings, remarks: Remarks
) -> tuple[pl.DataFrame, list[int]]:
    """Rows in one form, and the limits that suppressed cells state."""
    names, where = sheet.frame.columns, sheet.name
    if not (settings.origin or DESTINATION.candidates(names)) or set(names[1:]) <= set(zones.ids):
        sheet, names = _unfolded(sheet, zones), ["origin", "destination", "flow"]
    origin = ORIGIN.require(names, settings.origin, where)
    destination = DESTINATION.require(names, settings.destination, where)
    rest = [name for name in names if name not in (origin, destination)]
    dated, method = DATE.find(rest, None, where), _METHOD.find(rest, None, where)
    numeric = [name for name in rest if name not in (dated, method) and sheet.holds_numbers(name)]
    column = _FLOW.find(names if settings.flow else rest, settings.flow, where)
    column = column or (numeric[0] if len(numeric) == 1 else _FLOW.require(rest, None, where))

    cells, limits = sheet.frame[column], []
    marked = pl.repeat(False, cells.len(), eager=True)
    if cells.dtype == pl.String:
        marked = cells.str.contains(_SUPPRESSED).fill_null(False)
        stated = (re.search(r"([=≤])?\s*(\d+)", text) for text in cells.filter(marked).unique())
        limits = [int(match[2]) + bool(match[1]) for match in stated if match]
    values = replace(sheet, frame=sheet.frame.with_columns(cells.set(marked, None))).numbers(column)
    ends = [_positions(sheet, name, zones) for name in (origin, destination)]
    if len(negative := (values < 0).fill_null(False).arg_true()):
        pairs = [f"{zones.ids[ends[0][k]]} to {zones.ids[ends[1][k]]}" for k in negative.head(50)]
        raise InputError(
            f"{counted(len(negative), 'flow')} below zero: {listed(pairs, 5)}.",
            'Correct them. If they mark suppressed cells, write "*" there.',
            sheet.where(negative[0]),
        )
    rows = sheet.origins.with_columns(
        method=as_ids(sheet.frame[method]).fill_null("") if method else pl.lit(""),
        date=sheet.dates(dated) if dated else pl.lit(None, pl.Date),
        origin=ends[0],
        destination=ends[1],
        people=values,
        suppressed=marked,
    )
    both_ways = settings.undirected
    if both_ways is None and (folded(origin), folded(destination)) == ("a", "b"):
        reverse = rows.select(origin="destination", destination="origin")
        both_ways = (
            rows.filter(pl.col("origin") != pl.col("destination"))
            .join(reverse, on=reverse.columns)
            .is_empty()
        )
    if both_ways:
        remarks.note(f"{where}: each row counts for both directions.")
        back = rows.with_columns(origin="destination", destination="origin")
        rows = pl.concat([rows, back.filter(pl.col("origin") != pl.col("destination"))])
    return rows, limits


def _unfolded(sheet: Sheet, zones: Zones) -> Sheet:
    """A square matrix as an edge list. Rows are origins."""
    frame, origins = sheet.frame, sheet.origins
    if not sheet.tables[0].format.has_header:  # a header of numeric ids looks like data
        header = [as_ids(column)[0] or f"column {k}" for k, column in enumerate(frame)]
        if len(set(header)) == len(header):
            frame, origins = (
                frame[1:].rename(dict(zip(frame.columns, header, strict=True))),
                origins[1:],
            )
    first, *others = frame.columns
    if len(others) < 2 or 2 * len(set(others) & {*zones.ids, *as_ids(frame[first])}) < len(others):
        raise InputError(
            f"The columns {listed(sheet.frame.columns)} are neither an edge list nor zones.",
            "Name them with --origin, --destination and --flow. In a matrix, the header and the "
            "first column hold the zone ids.",
            sheet.name,
        )
    text = frame.cast(dict.fromkeys(others, pl.String))
    long = pl.concat(
        pl.DataFrame({"origin": text[first], "destination": name, "flow": text[name]})
        for name in others
    )
    return replace(sheet, frame=long, origins=pl.concat([origins] * len(others)))


def _positions(sheet: Sheet, column: str, zones: Zones) -> pl.Series:
    ids = as_ids(sheet.frame[column])
    sheet.refuse(ids.is_null(), column, "names no zone", "Fill it in, or remove the row.")
    for labels in (zones.ids, zones.names):
        if not (positions := ids.cast(pl.Enum(labels), strict=False)).has_nulls():
            return positions.to_physical().cast(pl.Int64)
    unknown = ~ids.is_in(zones.ids)
    names = ids.filter(unknown).unique(maintain_order=True)
    raise InputError(
        f"{counted(len(names), 'zone')} in column {quoted(column)} missing from {zones.source}: "
        f"{listed(names)}. That file has {listed(zones.ids, 3)}.",
        "Add them or remove their flows. Check --zone-id, and that no leading zeros were lost.",
        sheet.where(unknown.arg_true()[0]),
    )


def _one_row_a_pair(rows: pl.DataFrame, zones: Zones, add: bool) -> pl.DataFrame:
    keys = ["method", "date", "origin", "destination"]
    again = rows.filter(~pl.struct(keys).is_first_distinct())
    if again.is_empty():
        return rows
    if add:
        total = pl.when(pl.col("people").count() > 0).then(pl.sum("people"))
        return rows.group_by(keys, maintain_order=True).agg(total, pl.col("suppressed").all())
    row = again.row(0, named=True)
    raise InputError(
        f"The flow from {quoted(zones.ids[row['origin']])} to "
        f"{quoted(zones.ids[row['destination']])} appears more than once.",
        "Keep one row a pair and date. If the rows are parts of a total, set --add-rows; if they "
        'are days, add a "date" column.',
        f"{row['file']} row {row['row']}",
    )


def _as_flows(
    method: str,
    rows: pl.DataFrame,
    settings: FlowSettings,
    limits: list[int],
    source: str,
    paths: tuple[Path, ...],
) -> Flows:
    smallest = rows.select(pl.col("people").filter(pl.col("people") > 0).min()).item()
    if smallest is None:
        raise InputError("No flow is above zero.", "Check --flow.", source)
    limit = settings.suppressed_below or max(limits, default=min(int(-(-smallest // 1)), 1000))
    ours = method in _OUR_METHODS and rows["date"].count() > 0
    absent = settings.absent or ("suppressed" if ours or settings.suppressed_below else "missing")
    day = pl.col("date").rank("dense").cast(pl.Int64).fill_null(1) - 1
    table = rows.select("origin", "destination", "people", "suppressed", day=day)
    dates = rows["date"].drop_nulls().unique().sort().to_list()
    return Flows(
        method, table.sort("day", "origin", "destination"), dates, absent, limit, source, paths
    )

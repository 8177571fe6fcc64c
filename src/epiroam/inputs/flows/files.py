"""What the names of flow files, and the files beside them, say of their days and methods."""

import datetime as dt
import re
from pathlib import Path

import polars as pl

from epiroam.core.errors import counted
from epiroam.core.results import Messages
from epiroam.inputs.formats.sources import Source, as_list, plain_name
from epiroam.inputs.settings import TableSettings
from epiroam.inputs.tables.loading import load_table
from epiroam.inputs.tables.opening import Table
from epiroam.inputs.timeseries.layouts import gated

_DATE_IN_NAME = re.compile(r"(?<!\d)((?:19|20)\d\d)[-_]?(\d\d)[-_]?(\d\d)(?!\d)")


def labelled_by_file(rows: pl.DataFrame, table: Table, *, method: bool, date: bool) -> pl.DataFrame:
    """Where the rows name no `method` or no `date`, the file's name may."""
    if method and rows["method"][0] == "":
        rows = rows.with_columns(method=pl.lit(_undated_stem(table)))
    if date:
        rows = rows.with_columns(pl.col("date").fill_null(pl.lit(_date_in(table), pl.Date)))
    return rows


def _undated_stem(table: Table) -> str:
    stem = plain_name(table.path).stem if table.path else "frame"
    return _DATE_IN_NAME.sub("", stem).strip("-_. ") or "flows"


def _date_in(table: Table) -> dt.date | None:
    """Daily files often carry their date only in their name."""
    text = "/".join(table.path.parts[-2:]) if table.path else ""
    found = _DATE_IN_NAME.findall(text)
    try:
        return dt.date(*map(int, found[-1])) if found else None
    except ValueError:
        return None


def days_of_empty(tables: list[Table]) -> list[dt.date]:
    return [date for table in tables if table.sample.is_empty() and (date := _date_in(table))]


def _presence_beside(flows: Path) -> Path | None:
    """By a like name, as scaled_presence.csv is to scaled_flows.csv; or else by our own."""
    names = flows.name.replace("flows", "presence"), "presence.csv"
    others = (flows.with_name(name) for name in names if name != flows.name)
    return next((path for path in others if path.is_file()), None)


def days_with_data(presence: Source | None, paths: tuple[Path, ...]) -> list[dt.date]:
    """By the presence that was measured with the flows; none if that is not at hand."""
    beside = list(map(_presence_beside, paths))
    if beside and all(beside):
        presence = beside
    tables = (load_table(each, TableSettings(), Messages()) for each in as_list(presence))
    known = [days for table in tables if (days := gated.days_with_data(table)) is not None]
    return [day for days in known for day in days]


def days_measured(
    presence: Source | None, paths: tuple[Path, ...], rows: pl.DataFrame, messages: Messages
) -> list[dt.date]:
    """Our own flows have no row for a day on which every pair was withheld, as in a lockdown."""
    seen, known = rows["date"].unique().sort(), days_with_data(presence, paths)
    if set(seen) <= set(known):
        return known
    every = pl.date_range(seen[0], seen[-1], eager=True)
    if gaps := every.len() - seen.len():
        messages.warn(
            f"The flows have no row on {counted(gaps, 'day')}, which were taken as all withheld. "
            "To tell outages from those, keep presence.csv beside flows.csv, or pass the whole "
            "result."
        )
    return every.to_list()

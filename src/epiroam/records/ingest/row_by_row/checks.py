"""Asks for an option where reading each row on its own would lose or misread many rows.

This can stop a private release, and never changes what it counts. A doubt takes several
subscribers, however many rows each has.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import polars as pl

from epiroam.core.errors import InputError
from epiroam.core.results import Messages
from epiroam.inputs.parsing.coordinates import find_position_columns
from epiroam.inputs.tables.opening import Table
from epiroam.records.ingest import schema
from epiroam.records.ingest.row_by_row.rows import SPELLINGS, RowByRowReader
from epiroam.records.ingest.row_by_row.times import CLOCK_DIGITS, NO_CLOCK, UNCLEAR_DATE

FEWEST_TO_JUDGE = 3
"""Subscribers in a sample, of whom one is then no majority."""

_SEVERAL = 2
_WHY = "A private release reads each row on its own, and "
_DATE_ORDER = (
    _WHY + "in dates such as 01/02/2020 the day could come first or second.",
    "Set --date-order=dmy, --date-order=mdy or --date-order=ymd.",
)
_CLOCK_DIGITS = (
    _WHY + "the clock times differ in length, so 930 could be 09:30 or 00:09:30.",
    "Set --clock-digits=4 for HHMM, --clock-digits=6 for HHMMSS, or --clock-digits=2 for HH. For "
    "seconds since midnight, set --clock-unit=seconds.",
)
_NO_CLOCK = (
    "The records hold dates without a time of day, so a day's records have no order.",
    "Name the column of clock times with --clock, or another --time.",
)


def refuse_ambiguous_rows(
    readers: Sequence[RowByRowReader], tables: Sequence[Table], messages: Messages
) -> None:
    where = tables[0].name
    for table in (table for table in tables if table.sample.height >= FEWEST_TO_JUDGE):
        schema.refuse_rounded_ids(table.sample["user"], table.name)
        find_position_columns(table.sample, table.name, crs=None, crs_flag="--crs")
    sampled = pl.concat(reader.sampled_spellings() for reader in readers)
    undated = sampled.group_by("user").agg(pl.col("clock").eq_missing(NO_CLOCK).all())["clock"]
    if 2 * undated.sum() > undated.len():
        if undated.sum() >= _SEVERAL:
            raise InputError(*_NO_CLOCK, where)
        messages.warn(" ".join(_NO_CLOCK))
    if sampled["date"].count() or sampled["clock"].is_in(list(CLOCK_DIGITS)).any():
        _check_spellings(tables, messages)


def _check_spellings(tables: Sequence[Table], messages: Messages) -> None:
    """Goes through all rows, as the first of the month or midnight may come late."""
    users = defaultdict[str, set[str]](set)
    for table, label, some in _users_by_label(tables):
        users[label] |= some
        if len(users[UNCLEAR_DATE]) >= _SEVERAL:
            raise InputError(*_DATE_ORDER, table.name)
        if sum(len(users[name]) >= _SEVERAL for name in CLOCK_DIGITS) > 1:
            raise InputError(*_CLOCK_DIGITS, table.name)
    if users[UNCLEAR_DATE]:
        messages.warn(" ".join(_DATE_ORDER))
    if sum(bool(users[name]) for name in CLOCK_DIGITS) > 1:
        messages.warn(" ".join(_CLOCK_DIGITS))


def _users_by_label(tables: Sequence[Table]) -> Iterator[tuple[Table, str, set[str]]]:
    for table in tables:
        for piece in table.pieces(SPELLINGS):
            labels = piece().frame.unpivot(index="user").drop_nulls()
            some = labels.group_by("value").agg(pl.col("user").unique().head(_SEVERAL))
            yield from ((table, label, set(users)) for label, users in some.rows())

"""--where for records, which are read in pieces, and whose values no message may show."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

import polars as pl

from epiroam.core.errors import InputError, listed, quoted
from epiroam.core.results import Messages
from epiroam.inputs.formats.base import ROWS_IN_SAMPLE, Batch, Piece
from epiroam.inputs.parsing.bulk import is_stray
from epiroam.inputs.parsing.columns import (
    EASTING,
    GEOMETRY,
    LATITUDE,
    LONGITUDE,
    NORTHING,
    column_named,
)
from epiroam.inputs.parsing.coordinates import PAIR
from epiroam.inputs.tables.opening import Table
from epiroam.inputs.tables.row_filter import Condition, RowFilter, kept_of, rows_meeting
from epiroam.records.ingest.schema import USER
from epiroam.records.settings import RecordSettings

_PERSONAL = USER, LATITUDE, LONGITUDE, NORTHING, EASTING, GEOMETRY, PAIR
_ROWS_SOUGHT = 200


def _conditions_of(table: Table, settings: RecordSettings) -> list[Condition]:
    return RowFilter.of(settings).conditions(table.columns, table.name)


def selected(table: Table, settings: RecordSettings, *, search: bool = True) -> Table:
    """The rows that meet --where.

    If the sample has next to none, `search` takes them from further on; or else it stays as it is.
    """
    if not settings.where:
        return table
    conditions = _conditions_of(table, settings)
    sample = table.sample.filter(rows_meeting(conditions, table.sample))
    pieces = partial(_pieces, table.format.pieces, conditions)
    if sample.is_empty() or is_stray(sample.height, table.sample.height):
        later = _first_rows(pieces(table.columns)) if search else None
        sample = table.sample if later is None or later.height < 2 else later
    return replace(table, format=replace(table.format, sample=sample, pieces=pieces))


def _first_rows(pieces: Iterator[Piece]) -> pl.DataFrame | None:
    frames: list[pl.DataFrame] = []
    while sum(map(len, frames)) < _ROWS_SOUGHT and (piece := next(pieces, None)):
        frames.append(piece().frame.head(ROWS_IN_SAMPLE))
    return pl.concat(frames) if frames else None


def _pieces(
    pieces: Callable[[Sequence[str]], Iterator[Piece]],
    conditions: list[Condition],
    columns: Sequence[str],
) -> Iterator[Piece]:
    needed = list(dict.fromkeys([*columns, *(each.column for each in conditions)]))
    for piece in pieces(needed):
        yield partial(_kept, piece, conditions, list(columns))


def _kept(piece: Piece, conditions: list[Condition], columns: list[str]) -> Batch:
    batch = piece()
    keep = rows_meeting(conditions, batch.frame)
    return kept_of(replace(batch, frame=batch.frame[columns]), keep)


def check_selection(
    tables: Sequence[Table], settings: RecordSettings, messages: Messages, *, may_stop: bool
) -> tuple[str, ...]:
    """Speaks up about a value that no row has. Returns --where as it may be saved."""
    if not settings.where:
        return ()
    for table in tables:
        _conditions_of(table, settings)  # names a lacking column
    shown = {text: _without_ids(text, tables, settings) for text in settings.where}
    for text, condition in _unmet(tables, settings).items():
        cause = f"No row has the value in --where={quoted(shown[text])}."
        if may_stop and not condition.negated:
            raise InputError(cause, "Check its spelling.", tables[0].name)
        messages.warn(cause)
    messages.note(f"Only the rows that meet {listed(shown.values())} were read.")
    return tuple(shown.values())


def _unmet(tables: Sequence[Table], settings: RecordSettings) -> dict[str, Condition]:
    """Reads only as far as it takes to find every value."""
    unmet = dict.fromkeys(settings.where)
    for table in tables:
        conditions = zip(settings.where, _conditions_of(table, settings), strict=True)
        sought = {text: each for text, each in conditions if text in unmet}
        pieces = table.pieces([each.column for each in sought.values()])
        while sought and (piece := next(pieces, None)):
            frame = piece().frame
            sought = {t: c for t, c in sought.items() if not c.is_met_by(frame[c.column]).any()}
        if not sought:
            return {}
        unmet = dict.fromkeys(sought)
    return sought


def _without_ids(text: str, tables: Sequence[Table], settings: RecordSettings) -> str:
    """A condition may name a subscriber, as one that leaves out a test phone does."""
    given = [name for name in (settings.user, settings.lat, settings.lon) if name]
    for table in tables:
        condition = Condition.parse(text, table.columns, table.name)
        personal = [name for role in _PERSONAL for name in role.candidates([condition.column])]
        for name in given:
            with suppress(InputError):
                personal.append(column_named(name, table.columns, table.name))
        if condition.column in personal or not table.format.has_header:
            return f"{condition.column}{'!=' if condition.negated else '='}(not saved)"
    return text

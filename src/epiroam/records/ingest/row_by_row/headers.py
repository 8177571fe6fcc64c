"""Finds the columns of records from their names and the options, without a look at any row."""

from collections.abc import Sequence
from dataclasses import dataclass

import polars as pl

from epiroam.inputs.geo.cell_keys import cell_columns
from epiroam.inputs.parsing.columns import (
    EASTING,
    GEOMETRY,
    LATITUDE,
    LONGITUDE,
    NORTHING,
    ColumnSpec,
    normalise_name,
)
from epiroam.inputs.parsing.coordinates import PAIR, PositionColumns
from epiroam.records.ingest import schema
from epiroam.records.ingest.schema import ACCURACY, CELL, CLOCK, DAY, TIME, USER
from epiroam.records.settings import RecordSettings

_PLACES = LATITUDE, LONGITUDE, NORTHING, EASTING, GEOMETRY, PAIR, CELL


@dataclass(frozen=True)
class Header:
    user: str | None
    time: str
    day: str | None
    """The date, for a row whose `time` is only a clock time."""
    clock: str | None
    """The clock time, for a row whose `time` is only a date."""
    position: PositionColumns | None
    cell: tuple[str, ...]
    accuracy: str | None
    has_recipient: bool
    names: tuple[str, ...] = ()
    """All its columns, used or not."""

    def columns(self) -> list[str]:
        place = self.position.columns() if self.position else self.cell
        names = [self.user, self.time, self.day, self.clock, *place, self.accuracy]
        return list(dict.fromkeys(name for name in names if name is not None))


def is_header(cells: Sequence[str], settings: RecordSettings) -> bool:
    """Whether these name a subscriber, a time and a place, as no title and no record does."""

    def names(roles: Sequence[ColumnSpec], given: str | None) -> bool:
        if given is None:
            return any(role.candidates(cells) for role in roles)
        parts = [given] if given in cells else given.split("+")
        return given.isdecimal() or normalise_name(parts[0]) in map(normalise_name, cells)

    return (
        len(cells) > 1
        and (bool(settings.user_from) or names([USER], settings.user))
        and names([TIME], settings.time)
        and names(_PLACES, settings.cell or settings.lat)
    )


def read_header(
    types: pl.Schema,
    settings: RecordSettings,
    with_towers: bool,
    where: str,
    crs: str | None = None,
) -> Header:
    names, no_rows = types.names(), pl.DataFrame(schema=types)
    parties = schema.parties_of(names, settings) if with_towers else None
    if parties:
        settings = settings.model_copy(update={"user": parties[0], "cell": parties[1]})
    time, day, clock = _time_columns(types, settings, where)
    position, cell = None, []
    if with_towers:
        cell = cell_columns(settings.cell or CELL.require(names, None, where), names, where)
    else:
        position = schema.position_columns(no_rows, settings, where, crs)
    filtered = settings.max_accuracy_m is not None
    return Header(
        user=None if settings.user_from else schema.user_column(no_rows, settings.user, where),
        time=time,
        day=day,
        clock=clock,
        position=position,
        cell=tuple(cell),
        accuracy=ACCURACY.require(names, settings.accuracy, where) if filtered else None,
        has_recipient=parties is not None,
        names=tuple(names),
    )


def _time_columns(
    types: pl.Schema, settings: RecordSettings, where: str
) -> tuple[str, str | None, str | None]:
    names = types.names()
    if settings.clock is not None:
        clock = CLOCK.require(names, settings.clock, where)
        return clock, DAY.require(names, settings.time, where), None
    time = TIME.require(names, settings.time, where)
    others = [name for name in names if name != time]
    days = DAY.candidates(others)
    if types[time] in (pl.Time, pl.Duration):
        return time, DAY.require(others, None, where), None
    if len(days) == 1 and not DAY.candidates([time]) and not types[time].is_temporal():
        return time, days[0], None
    clocks = CLOCK.candidates(others) or [name for name in others if types[name] == pl.Time]
    may_be_dates = DAY.candidates([time]) or CLOCK.candidates([time]) or settings.time
    return time, None, clocks[0] if len(clocks) == 1 and may_be_dates else None

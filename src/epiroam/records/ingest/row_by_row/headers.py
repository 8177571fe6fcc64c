"""Finds the columns of records from their names and the options, without a look at any row."""

from collections.abc import Sequence
from dataclasses import dataclass

import polars as pl

from epiroam.inputs.formats.base import Format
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
from epiroam.records.ingest.record_ends import RecordEnd, end_by_name
from epiroam.records.ingest.schema import ACCURACY, CELL, USER
from epiroam.records.ingest.stated_zones import StatedZone, stated_zone
from epiroam.records.ingest.time_columns import CLOCK, DAY, TIME, starts_among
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
    zone: StatedZone | None = None
    end: RecordEnd | None = None

    def time_columns(self) -> list[str]:
        return list(filter(None, [self.time, self.day, self.clock]))

    def columns(self) -> list[str]:
        place = self.position.columns() if self.position else self.cell
        names = [self.user, self.time, self.day, self.clock, *place, self.accuracy]
        names += [each.column for each in (self.zone, self.end) if each]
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
        and names([TIME, CLOCK], settings.time)
        and names(_PLACES, settings.cell or settings.lat)
    )


def read_header(
    types: pl.Schema,
    settings: RecordSettings,
    with_towers: bool,
    where: str,
    opened: Format,
) -> Header:
    names, no_rows = types.names(), pl.DataFrame(schema=types)
    parties = schema.parties_of(names, settings) if with_towers else None
    if parties:
        settings = settings.model_copy(update={"user": parties[0], "cell": parties[1]})
    time, day, clock = _time_columns(types, opened.folder_keys, settings, where)
    position, cell = None, []
    if with_towers:
        cell = cell_columns(settings.cell or CELL.require(names, None, where), names, where)
    else:
        position = schema.position_columns(no_rows, settings, where, opened.crs)
    filtered = settings.max_accuracy_m is not None
    own = list(filter(None, [time, day, clock]))
    # Without a look at its rows, a bare "offset" could be anything.
    zoned = [
        n
        for n in names
        if settings.utc_offset or (normalise_name(n) != "offset" and not types[n].is_nested())
    ]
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
        zone=stated_zone(zoned, own, opened.instants, settings, where),
        end=end_by_name(names, own, settings, where),
    )


def _time_columns(
    types: pl.Schema, folder_keys: Sequence[str], settings: RecordSettings, where: str
) -> tuple[str, str | None, str | None]:
    names = starts_among(types.names(), settings)
    if "date" in folder_keys:
        names = [name for name in names if name != "day" or name not in folder_keys]
    own = [name for name in names if name not in folder_keys]
    if settings.clock is not None:
        clock = CLOCK.require(names, settings.clock, where)
        return clock, DAY.require(names, settings.time, where), None
    time = TIME.require(
        own if TIME.candidates(own) and not settings.time else names, settings.time, where
    )
    others = [name for name in names if name != time]
    days = DAY.candidates(others)
    if types[time] in (pl.Time, pl.Duration):
        return time, DAY.require(others, None, where), None
    if len(days) == 1 and not DAY.candidates([time]) and not types[time].is_temporal():
        return time, days[0], None
    clocks = CLOCK.candidates(others) or [name for name in others if types[name] == pl.Time]
    may_be_dates = DAY.candidates([time]) or CLOCK.candidates([time]) or settings.time
    return time, None, clocks[0] if len(clocks) == 1 and may_be_dates else None

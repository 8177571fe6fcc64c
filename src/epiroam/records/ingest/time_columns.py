"""Finds the column of a record's time, or those of its date and its clock time."""

import polars as pl

from epiroam.core.errors import InputError, quoted
from epiroam.inputs.parsing import times
from epiroam.inputs.parsing.bulk import is_stray, mostly
from epiroam.inputs.parsing.columns import ColumnSpec
from epiroam.inputs.tables.opening import Table
from epiroam.records.ingest.record_ends import END
from epiroam.records.ingest.stated_zones import ABBREVIATIONS
from epiroam.records.ingest.unusual_layouts import SLOT, refuse_time_slots
from epiroam.records.settings import RecordSettings

_ZONE = f"(utc|gmt)\\d*|local|{ABBREVIATIONS}|(africa|america|asia|europe|australia|pacific)[a-z]+"
TIME = ColumnSpec(
    "the time",
    "--time",
    (
        "time|timestamp|datetime|trackedat|starttime|utctimestamp|unixts|unixtime|epoch|ts|t|utc",
        ".*(timestamp|datetime)(utc|local)?|(event|local|utc|call|record)time|time(utc|local)",
        "date|day|days|fecha|fechahora|datum|.*date",
        ".*time",
        f"(.*(time|timestamp)|ts|date|start|fechahora|datahora)({_ZONE})|(utc|event|start)(ts|dt)|startedat|"
        "(call|session)start|(time|ts)start",
        "dt|ds|start|firstseen",
    ),
)
DAY = ColumnSpec(
    "the date", "--time", ("date|day|days|fecha|datum", ".*date", f"dt|ds|date({_ZONE})")
)
CLOCK = ColumnSpec(
    "the clock time",
    "--clock",
    (
        "time|times|clock|hour|timeofday|hora|heure|uhrzeit|zeit",
        f"time({_ZONE})|(sec|second|min|minute)s?(ofday|sincemidnight)",
    ),
)
_ROWS_TRIED = 200


def time_columns(table: Table, settings: RecordSettings) -> tuple[str, str | None]:
    sample = table.sample.head(_ROWS_TRIED)
    names = starts_among(table.columns, settings)
    names = _with_needed_keys(names, table, settings)
    if settings.clock is not None:
        clock = CLOCK.require(table.columns, settings.clock, table.name)
        return DAY.require(names, settings.time, table.name), clock
    # Whole numbers could as well be durations, so only a telling name makes them clock times.
    clocks = [
        name
        for name in names
        if _holds_clock_times(
            sample[name], bool(CLOCK.candidates([name])), DAY.candidates(names), settings
        )
    ]
    others = [name for name in names if name not in clocks]
    if settings.time is None:
        others = _likeliest(others, sample, settings, table.name)
    stamp = TIME.require(table.columns if settings.time else others, settings.time, table.name)
    if stamp in clocks:
        return DAY.require(others, None, table.name), stamp
    if not _holds_dates(table.sample[stamp], settings):
        return stamp, None
    if clocks:
        own = [name for name in clocks if name not in table.format.folder_keys] or clocks
        return stamp, own[0] if len(own) == 1 else CLOCK.require(own, None, table.name)
    _refuse_dates_alone(table, stamp, settings)
    return stamp, None


def starts_among(names: list[str], settings: RecordSettings) -> list[str]:
    """Without the columns of a record's end, unless it has no other time."""
    starts = [name for name in names if not END.candidates([name])]
    return starts if TIME.candidates(starts) and not settings.time else names


def _with_needed_keys(names: list[str], table: Table, settings: RecordSettings) -> list[str]:
    """Folders count only where the file has no whole times; and their `day=12` is no date."""
    keys, sample = table.format.folder_keys, table.sample.head(_ROWS_TRIED)
    if not keys or settings.time or settings.clock:
        return names
    own = [name for name in names if name not in keys]
    timed = (name for name in own if TIME.candidates([name]) and not CLOCK.candidates([name]))
    if not all(_holds_dates(sample[name], settings) for name in timed):
        return own
    return [
        n for n in names if n in own or not DAY.candidates([n]) or _holds_times(sample[n], settings)
    ]


def _likeliest(
    names: list[str], sample: pl.DataFrame, settings: RecordSettings, where: str
) -> list[str]:
    """Content decides among equal names, and whole times outrank a better-named date."""
    matches = TIME.candidates(names)
    named = [name for name in names if TIME.candidates([name])]
    if (
        not SLOT.candidates(names)
        and len(matches) <= 1
        and not (named[1:] and DAY.candidates(matches))
    ):
        return names
    usable = [name for name in matches if _holds_times(sample[name], settings)]
    if usable and all(_holds_dates(sample[name], settings) for name in usable):
        whole = [n for n in named if not _holds_dates(sample[n], settings)]
        if len(whole) == 1 and not CLOCK.candidates([n for n in sample.columns if n not in whole]):
            return whole
    if not any(_holds_times(sample[name], settings) for name in named):
        refuse_time_slots(sample, where)
    return usable if len(usable) == 1 else names


def _refuse_dates_alone(table: Table, stamp: str, settings: RecordSettings) -> None:
    values = table.sample.head(_ROWS_TRIED)[stamp]
    if values.dtype.is_nested() or table.sample.height <= 1:
        return
    bare = values.dtype == pl.Date or not times.has_colons(values.cast(pl.String))
    if bare and mostly(values.drop_nulls().cast(pl.String).str.len_chars() <= 10):
        spelling = times.detect_time_format(values, settings.date_order, settings.time_format)
        if spelling and not spelling.name.startswith("epoch"):
            raise InputError(
                f"Column {quoted(stamp)} holds dates without a time of day, so a day's records "
                "have no order.",
                "Name the column of clock times with --clock, or another --time.",
                table.name,
            )


def _holds_times(values: pl.Series, settings: RecordSettings) -> bool:
    return times.detect_time_format(values, settings.date_order, settings.time_format) is not None


def _holds_clock_times(
    values: pl.Series, is_named: bool, days: list[str], settings: RecordSettings
) -> bool:
    if values.dtype.is_nested() or not (is_named or times.has_colons(values)):
        return False
    if (
        is_named
        and days
        and values.name not in days
        and mostly(times.parse_clock(values, 0, "seconds").is_not_null())
    ):
        return settings.time_format is None or not times.stated_format(values, settings.time_format)
    return 2 * times.parse_clock(values, 6).count() > values.len()


def _holds_dates(values: pl.Series, settings: RecordSettings) -> bool:
    """Whether none but stray values have a time of day."""
    if values.dtype.is_nested():
        return False
    order = settings.date_order or "dmy"
    spelling = times.detect_time_format(values, order, settings.time_format, clocks=False)
    if spelling is None:
        return True
    micros = times.parse_times(values, spelling)["micros"]
    return is_stray(int((micros % times.MICROSECONDS_A_DAY != 0).sum()), micros.count())

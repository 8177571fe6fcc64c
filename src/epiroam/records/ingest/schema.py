"""Works out which columns of a record file hold the subscriber, the time and the place."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import polars as pl

from epiroam.core.errors import InputError, listed, quoted
from epiroam.core.results import Messages
from epiroam.inputs.formats.sources import plain_name
from epiroam.inputs.geo.cell_keys import CELL_NAMES, cell_columns
from epiroam.inputs.parsing import times
from epiroam.inputs.parsing.bulk import is_stray, mostly
from epiroam.inputs.parsing.columns import ColumnSpec, shown
from epiroam.inputs.parsing.coordinates import PositionColumns, find_position_columns
from epiroam.inputs.parsing.numbers import to_measures
from epiroam.inputs.tables import time_formats
from epiroam.inputs.tables.opening import Table
from epiroam.records.ingest.subscribers import is_rounded
from epiroam.records.settings import RecordSettings

USER = ColumnSpec(
    "the subscriber",
    "--user",
    (
        "user|userid|uid|subscriber|subscriberid|subid|msisdn|imsi|caid|cuebiqid|gcidentifier",
        "(device|person|caller|recipient|callee|phone|customer|ad|individual|agent)(id)?|maid|imei",
        ".*(user|subscriber|msisdn|imsi)(id|hash)?",
        "id|identifier",
    ),
)
TIME = ColumnSpec(
    "the time",
    "--time",
    (
        "time|timestamp|datetime|trackedat|starttime|utctimestamp|unixts|unixtime|epoch|ts|t|utc",
        ".*(timestamp|datetime)(utc|local)?|(event|local|utc|call|record)time|time(utc|local)",
        "date|day|days|fecha|fechahora|datum|.*date",
        ".*time",
    ),
)
DAY = ColumnSpec("the date", "--time", ("date|day|days|fecha|datum", ".*date"))
CLOCK = ColumnSpec(
    "the clock time", "--clock", ("time|times|clock|hour|timeofday|hora|heure|uhrzeit|zeit",)
)
CELL = ColumnSpec("the cell", "--cell", CELL_NAMES)
_COUNTRY = ColumnSpec(
    "the SIM country", "--country", ("sim(country|mcc)|home(country|mcc)|imsimcc", "mcc", "country")
)
_PARTIES = [
    f"(?:{party})(?:{what})"
    for party in ("caller", "recipient|callee")
    for what in ("id|msisdn|", "(antenna|cell|tower)(id)?")
]
ACCURACY = ColumnSpec(
    "the accuracy", "--accuracy", ("acc|ha|(horizontal)?accuracy(m|meters|metres)?",)
)
_USUAL_ORDER = {"user": "1", "time": "2", "lat": "3", "lon": "4"}
_ROWS_TRIED = 200


@dataclass(frozen=True)
class RecordLayout:
    user: str | None
    sole_user: str | None
    time: str
    clock: str | None
    clock_digits: int
    time_format: times.TimeFormat
    position: PositionColumns | None
    cell: list[str]
    country: str | None
    accuracy: str | None
    other_party: tuple[str, str] | None = None
    """The columns of the subscriber who is called, and of their cell."""
    offset: str | None = None
    """If set, the times have been read: `time` holds microseconds, and this their offsets."""
    user_called: str | None = None
    """The name of `user` in the file, where the columns have been renamed."""

    def roles(self) -> dict[str, list[str]]:
        roles: dict[str, Sequence[str | None]] = {
            "subscriber": [self.user],
            "time": [self.time, self.clock, self.offset],
            "position": self.position.columns() if self.position else [],
            "cell": self.cell,
            "SIM country": [self.country],
            "accuracy": [self.accuracy],
            "the other party": self.other_party or (),
        }
        return {role: found for role, names in roles.items() if (found := [n for n in names if n])}

    def columns(self) -> list[str]:
        return [name for names in self.roles().values() for name in names]

    def describe(self) -> str:
        parts = [f"{role} in {listed(names)}" for role, names in self.roles().items()]
        return "; ".join(parts) + f"; times are {self.time_format.name}"


def find_layouts(
    tables: Sequence[Table], settings: RecordSettings, with_towers: bool, messages: Messages
) -> list[RecordLayout]:
    """Files are understood one by one, except for the order of dates and the digits of clocks."""
    largest = max(tables, key=lambda table: table.sample.height)
    judged = [_as_judged(table, largest) for table in tables]
    guesses = [_with_positions(table, settings, messages) for table in judged]
    stamps = [_time_columns(table, given) for table, given in zip(judged, guesses, strict=True)]
    dates = [(table, stamp[0]) for table, stamp in zip(tables, stamps, strict=True)]
    clocks = [(table, stamp[1]) for table, stamp in zip(tables, stamps, strict=True) if stamp[1]]
    formats = time_formats.time_formats(dates, settings)
    digits = settings.clock_digits or (time_formats.clock_digits(clocks) if clocks else 0)
    return [
        _layout(table, given, stamp, time_format, digits, with_towers)
        for table, given, stamp, time_format in zip(judged, guesses, stamps, formats, strict=True)
    ]


def _as_judged(table: Table, largest: Table) -> Table:
    """A file of a stray row or so is judged by the sample of a larger one with its columns."""
    alike = table.sample.schema == largest.sample.schema
    if alike and is_stray(table.sample.height, largest.sample.height):
        return replace(table, format=replace(table.format, sample=largest.sample))
    return table


def _with_positions(table: Table, settings: RecordSettings, messages: Messages) -> RecordSettings:
    if table.format.has_header:
        return settings
    sample = table.sample.head(_ROWS_TRIED)
    fits = (
        sample.width >= len(_USUAL_ORDER)
        and _holds_times(sample.to_series(1), settings)
        and all(_has_fractions(sample.to_series(j)) for j in (2, 3))
    )
    return without_header(settings, table.name, messages, fits=fits)


def _has_fractions(values: pl.Series) -> bool:
    return not is_stray(int((to_measures(values) % 1 != 0).sum()), values.len())


def without_header(
    settings: RecordSettings, where: str, messages: Messages, *, fits: bool
) -> RecordSettings:
    """The one common layout that has no header: id, time, latitude, longitude, as in Gowalla."""
    given = settings.model_dump(include=set(_USUAL_ORDER), exclude_none=True)
    usual = len(given) < len(_USUAL_ORDER) and given.items() <= _USUAL_ORDER.items()
    if fits and usual and settings.cell is None:
        messages.warn(
            "Records without a header were read as subscriber, time, latitude, longitude. If that "
            "is wrong, give their positions with --user, --time, --lat and --lon."
        )
        return settings.model_copy(update=_USUAL_ORDER)
    if "time" not in given:
        raise InputError(
            "The records have no header row.",
            "Give the columns by position, as in --user=1 --time=2 --lat=3 --lon=4.",
            where,
        )
    return settings


def _holds_times(values: pl.Series, settings: RecordSettings) -> bool:
    return times.detect_time_format(values, settings.date_order, settings.time_format) is not None


def _time_columns(table: Table, settings: RecordSettings) -> tuple[str, str | None]:
    names, sample = table.columns, table.sample.head(_ROWS_TRIED)
    if settings.clock is not None:
        clock = CLOCK.require(names, settings.clock, table.name)
        return DAY.require(names, settings.time, table.name), clock
    # Whole numbers could as well be durations, so only a telling name makes them clock times.
    clocks = [
        name
        for name in names
        if (CLOCK.candidates([name]) or times.has_colons(sample[name]))
        and _holds_clock_times(sample[name])
    ]
    others = [name for name in names if name not in clocks]
    if settings.time is None and len(matches := TIME.candidates(others)) > 1:
        usable = [n for n in matches if _holds_times(sample[n], settings)]
        others = usable if len(usable) == 1 else others
    stamp = TIME.require(names if settings.time else others, settings.time, table.name)
    if stamp in clocks:
        return DAY.require(others, None, table.name), stamp
    if not _holds_dates(table.sample[stamp], settings):
        return stamp, None
    if clocks:
        return stamp, clocks[0] if len(clocks) == 1 else CLOCK.require(clocks, None, table.name)
    bare = sample[stamp].dtype == pl.Date or not times.has_colons(sample[stamp].cast(pl.String))
    if (
        bare
        and mostly(sample[stamp].drop_nulls().cast(pl.String).str.len_chars() <= 10)
        and table.sample.height > 1
    ):
        spelling = times.detect_time_format(
            sample[stamp], settings.date_order, settings.time_format
        )
        if spelling and not spelling.name.startswith("epoch"):
            raise InputError(
                f"Column {quoted(stamp)} holds dates without a time of day, so a day's records "
                "have no order.",
                "Name the column of clock times with --clock, or another --time.",
                table.name,
            )
    return stamp, None


def _holds_clock_times(values: pl.Series) -> bool:
    return not values.dtype.is_nested() and 2 * times.parse_clock(values, 6).count() > values.len()


def _holds_dates(values: pl.Series, settings: RecordSettings) -> bool:
    """Whether none but stray values have a time of day."""
    if values.dtype.is_nested():
        return False
    spelling = times.detect_time_format(values, settings.date_order or "dmy", settings.time_format)
    if spelling is None:
        return True
    micros = times.parse_times(values, spelling)["micros"]
    return is_stray(int((micros % times.MICROSECONDS_A_DAY != 0).sum()), micros.count())


def parties_of(names: list[str], settings: RecordSettings) -> list[str] | None:
    """The columns of the caller, their cell, the recipient and theirs, if a call has all four."""
    if settings.user or settings.user_from or settings.cell:
        return None
    parties = [ColumnSpec("", "", (pattern,)).candidates(names) for pattern in _PARTIES]
    return [found[0] for found in parties] if all(len(found) == 1 for found in parties) else None


def _layout(
    table: Table,
    settings: RecordSettings,
    stamp: tuple[str, str | None],
    time_format: times.TimeFormat,
    clock_digits: int,
    with_towers: bool,
) -> RecordLayout:
    names, where = table.columns, table.name
    position, cell, other_party = None, [], None
    if with_towers and (parties := parties_of(names, settings)):
        settings = settings.model_copy(update={"user": parties[0], "cell": parties[1]})
        other_party = parties[2], parties[3]
    if with_towers:
        cell = cell_columns(settings.cell or CELL.require(names, None, where), names, where)
    else:
        position = position_columns(table.sample, settings, where, table.format.crs)
    spare = [name for name in names if name not in cell]
    ignored = (settings.country or "").lower() == "none"
    filtered = settings.max_accuracy_m is not None
    return RecordLayout(
        user=None if settings.user_from else user_column(table.sample, settings.user, where),
        sole_user=sole_user(table, settings.user_from) if settings.user_from else None,
        time=stamp[0],
        clock=stamp[1],
        clock_digits=clock_digits,
        time_format=time_format,
        position=position,
        cell=cell,
        country=None
        if ignored
        else _COUNTRY.find(names if settings.country else spare, settings.country, where),
        accuracy=ACCURACY.require(names, settings.accuracy, where) if filtered else None,
        other_party=other_party,
    )


def position_columns(
    sample: pl.DataFrame, settings: RecordSettings, where: str, stated_crs: str | None = None
) -> PositionColumns:
    given = settings.lat, settings.lon
    found = None
    if settings.cell is None:
        found = find_position_columns(
            sample,
            where,
            crs=settings.crs,
            crs_flag="--crs",
            given=given,
            axis_order=settings.axis_order,
            geometry_crs=stated_crs,
        )
    if found is not None:
        return found
    if settings.cell or CELL.candidates(sample.columns):
        raise InputError(
            "The records give cells, and no table says where these are.",
            "Give the tower table with --towers, or name coordinates with --lat and --lon.",
            where,
        )
    raise InputError(
        f"No columns were recognised as a place. The columns are {shown(sample.columns)}.",
        "Name coordinates with --lat and --lon, or cells with --cell and --towers.",
        where,
    )


def user_column(sample: pl.DataFrame, given: str | None, where: str) -> str:
    column = USER.find(sample.columns, given, where)
    if column is None:
        raise InputError(
            f"No column was recognised as the subscriber. The columns are {shown(sample.columns)}.",
            "Name it with --user. If each file is one person, set --user-from=file.",
            where,
        )
    if sample[column].dtype.is_nested():
        raise InputError(
            f"Column {quoted(column)} holds lists, not ids.", "Name another with --user.", where
        )
    refuse_rounded_ids(sample[column], where)
    return column


def refuse_rounded_ids(ids: pl.Series, where: str) -> None:
    """Stray ones are dropped with their rows."""
    if not is_stray(int(is_rounded(ids).sum()), ids.len()):
        raise InputError(
            f"The ids in {quoted(ids.name)} were stored as rounded numbers, which merges people.",
            "Export them again as text.",
            where,
        )


def sole_user(table: Table, user_from: str) -> str:
    if table.path is None:
        raise InputError("A frame has no file name to take the subscriber from.", "Use --user.")
    folder = table.path.absolute().parent
    folder = folder.parent if folder.name == "Trajectory" else folder  # as in GeoLife
    return plain_name(table.path).stem if user_from == "file" else folder.name

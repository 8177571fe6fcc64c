"""Works out which columns of a record file hold the subscriber, the time and the place."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import polars as pl

from epiroam.core.errors import InputError, listed, quoted
from epiroam.core.results import Messages
from epiroam.inputs.formats.sources import plain_name
from epiroam.inputs.geo.cell_keys import CELL_NAMES, cell_columns
from epiroam.inputs.parsing import times
from epiroam.inputs.parsing.bulk import is_stray
from epiroam.inputs.parsing.columns import ColumnSpec, as_ids, shown
from epiroam.inputs.parsing.coordinates import PositionColumns, find_position_columns
from epiroam.inputs.tables import time_formats
from epiroam.inputs.tables.opening import Table
from epiroam.records.ingest import stated_zones
from epiroam.records.ingest.record_ends import RecordEnd, find_end, warn_of_unused
from epiroam.records.ingest.subscribers import are_long, is_rounded
from epiroam.records.ingest.time_columns import time_columns
from epiroam.records.ingest.unusual_layouts import by_position, refuse_grid_cells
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
_DELETED = ColumnSpec(
    "", "", ("(hoodie|fivetran|peerdb|row)?(is)?deleted(flag)?|deleteflag|changetype",)
)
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
    clock_unit: str | None = None
    zone: stated_zones.StatedZone | None = None
    end: RecordEnd | None = None
    has_long_ids: bool = False
    """Then an id of 0 is nobody's."""

    def wall_times(self, frame: pl.DataFrame) -> pl.DataFrame:
        """`micros` as written, and any `offset` that is written with them."""
        if self.offset is not None:
            return frame.select(micros=frame[self.time], offset=frame[self.offset])
        if self.clock is None:
            return times.parse_times(frame[self.time], self.time_format)
        days = times.parse_dates(frame[self.time], self.time_format).cast(pl.Int64)
        micros = days * times.MICROSECONDS_A_DAY + self.clock_times(frame[self.clock])
        return pl.DataFrame({"micros": micros, "offset": micros.clear(micros.len())})

    def clock_times(self, values: pl.Series) -> pl.Series:
        return times.parse_clock(values, self.clock_digits, self.clock_unit)

    def roles(self) -> dict[str, list[str]]:
        roles: dict[str, Sequence[str | None]] = {
            "subscriber": [self.user],
            "time": [self.time, self.clock, self.offset],
            "time zone": [self.zone.column if self.zone else None],
            "duration" if self.end and self.end.kind == "duration" else "end": [
                self.end.column if self.end else None
            ],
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
        zone = f", {self.zone.describe()}" if self.zone else ""
        return "; ".join(parts) + f"; times are {self.time_format.name}{zone}"


def find_layouts(
    tables: Sequence[Table], settings: RecordSettings, with_towers: bool, messages: Messages
) -> list[RecordLayout]:
    """Files are understood one by one, except for the order of dates and the digits of clocks."""
    largest = max(tables, key=lambda table: table.sample.height)
    judged = [_as_judged(table, largest) for table in tables]
    guesses = [
        settings
        if t.format.has_header
        else by_position(t.sample, settings, with_towers, t.name, messages)
        for t in judged
    ]
    stamps = [time_columns(table, given) for table, given in zip(judged, guesses, strict=True)]
    dates = [(table, stamp[0]) for table, stamp in zip(tables, stamps, strict=True)]
    clocks = [(table, stamp[1]) for table, stamp in zip(tables, stamps, strict=True) if stamp[1]]
    formats = time_formats.time_formats(dates, settings)
    is_open = clocks and not settings.clock_unit
    digits = settings.clock_digits or (time_formats.clock_digits(clocks) if is_open else 0)
    return [
        _with_zone_and_end(
            _layout(table, given, stamp, spelling, digits, with_towers), table, given, messages
        )
        for table, given, stamp, spelling in zip(judged, guesses, stamps, formats, strict=True)
    ]


def _with_zone_and_end(
    layout: RecordLayout, table: Table, settings: RecordSettings, messages: Messages
) -> RecordLayout:
    sample, where = table.sample.head(_ROWS_TRIED), table.name
    own = list(filter(None, [layout.time, layout.clock]))
    zone = stated_zones.stated_zone(table.columns, own, table.format.instants, settings, where)
    zone = zone or stated_zones.zone_by_content(sample.drop(layout.columns()), settings)
    if zone is not None:
        zone = stated_zones.confirmed(zone, sample, layout.wall_times(sample), settings, where)
    stated_zones.tell_of_zone(zone, own, settings, messages)
    if zone is None and table.format.lines_above[1:]:
        titles = [
            line
            for line in table.format.lines_above
            if not all(name in line for name in table.columns[:2])
        ]
        stated_zones.tell_of_title(titles, layout.wall_times(sample), settings, messages)
    digits = layout.clock_digits if layout.clock else None
    end = find_end(
        sample,
        [*own[::-1], *layout.columns()],
        layout.time_format,
        digits,
        settings,
        where,
        messages,
    )
    if end is None and settings.end_time is None:
        spare = sample.drop(*layout.columns(), *table.format.folder_keys)
        warn_of_unused(spare, layout.wall_times(sample)["micros"], layout.time_format, messages)
    _warn_of_deleted_rows(sample, settings, messages)
    return replace(layout, zone=zone, end=end)


def _warn_of_deleted_rows(
    sample: pl.DataFrame, settings: RecordSettings, messages: Messages
) -> None:
    """Exports of a table's changes keep its deleted rows, and mark them."""
    for name in _DELETED.candidates(sample.select(~pl.selectors.nested()).columns):
        if not any(name.lower() in condition.lower() for condition in settings.where):
            values = as_ids(sample[name]).drop_nulls()
            marks = values.filter(values.str.contains("(?i)^(true|t|1|yes|y|d|deleted?)$"))
            leave_out = quoted(f"{name}!={marks[0] if len(marks) else 'true'}")
            messages.warn(
                f"Column {quoted(name)} seems to mark deleted rows, and all rows were read. Export "
                f"the current ones, or leave the marked ones out with --where={leave_out}."
            )


def _as_judged(table: Table, largest: Table) -> Table:
    """A file of a stray row or so is judged by the sample of a larger one with its columns."""
    alike = table.sample.schema == largest.sample.schema
    if alike and is_stray(table.sample.height, largest.sample.height):
        return replace(table, format=replace(table.format, sample=largest.sample))
    return table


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
    spare = [name for name in names if name not in (*cell, *table.format.folder_keys)]
    ignored = (settings.country or "").lower() == "none"
    filtered = settings.max_accuracy_m is not None
    user = None if settings.user_from else user_column(table.sample, settings.user, where)
    return RecordLayout(
        user=user,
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
        clock_unit=settings.clock_unit,
        has_long_ids=user is not None and are_long(table.sample[user].head(_ROWS_TRIED)),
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
    if settings.cell is None:
        refuse_grid_cells(sample, where)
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

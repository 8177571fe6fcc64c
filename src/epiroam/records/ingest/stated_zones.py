"""A time zone that a file states outside its times: in a name, in a column, or by their type."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import polars as pl

from epiroam.core.errors import InputError, quoted
from epiroam.core.results import Messages
from epiroam.inputs.parsing import timezones
from epiroam.inputs.parsing.bulk import mostly
from epiroam.inputs.parsing.columns import ColumnSpec, as_ids, normalise_name
from epiroam.inputs.parsing.numbers import is_missing, to_measures
from epiroam.inputs.parsing.vocabulary import words_of
from epiroam.records.settings import RecordSettings

ABBREVIATIONS = (
    "wat|cat|eat|sast|wet|west|bst|cet|cest|mez|mesz|eet|eest|msk|gst|pkt|ist|npt|ict|wib|wita|wit|"
    "sgt|myt|hkt|pht|jst|kst|awst|acst|aest|aedt|nzst|nzdt|brt|art|clt|cot|pet|ast|est|edt|cst|cdt|"
    "mst|mdt|pst|pdt"
)
_OFFSET = ColumnSpec(
    "the offset from UTC",
    "--utc-offset",
    (
        ".*(utc|gmt|tz|timezone)(time)?(offset|diff)[a-z]*|(time|zone|local)offset[a-z]*|"
        "offset(from)?((utc|gmt)[a-z]*|h|hours?|mins?|minutes|s|secs?|seconds)|(utc|gmt)off",
        "(local|device|user|start|event|record)?(tz|timezone)(name|id|code|info|str)?|"
        "fuseau(horaire)?|zeitzone|(zona|huso|fuso)horari[ao]|时区",
        "offset",
    ),
)
_SPELLED = (
    r"^(?:UTC|GMT|Z)? ?(?:(?<sign>[+-])(?<hours>[01]?[0-9]):?(?<minutes>[0-5][0-9])?(?::00)?)?$"
)
_IN_NAME = r"(?i)(?:utc|gmt)[ _]*([+\u2212-]|plus|minus)?[ _]*([01]?\d(?::?[0-5]\d)?)(?!\d)"
_LIKE_A_ZONE = r"^(UTC|GMT|[+-]\d\d:\d\d$|[A-Z][a-z]+/[A-Z])"
_CITY = r"(?:Africa|America|Asia|Europe)/(\w+)"
_OF_ZONES = {"tz", "timezone", "utc", "gmt"}
_PLACE_NAMES = {
    "beijing": "Asia/Shanghai",
    "北京时间": "Asia/Shanghai",
    "eastern": "America/New_York",
    "pacific": "America/Los_Angeles",
}
_MINUTE, _MOST_MINUTES = 60_000_000, 14 * 60
_SAY_WHICH = "Name their zone with --source-timezone, such as UTC or Africa/Accra."


@dataclass(frozen=True)
class StatedZone:
    """One `label` for all rows, such as UTC, UTC+8 or Asia/Tokyo; or a `column` of such."""

    label: str | None = None
    column: str | None = None

    def describe(self) -> str:
        return f"in {self.label}" if self.label else f"local, by {quoted(self.column)}"

    def applied(self, read: pl.DataFrame, frame: pl.DataFrame) -> pl.DataFrame:
        """Fills in `offset`. A time whose zone is stated and unreadable is unreadable too."""
        wall, own = read["micros"], read["offset"]
        if self.column is None:
            offsets = _offsets(pl.Series([self.label]), wall)
        else:
            offsets = _offsets(frame[self.column], wall)
            wall = wall.set(
                offsets.is_null() & own.is_null() & ~is_missing(frame[self.column]), None
            )
        return read.with_columns(micros=wall, offset=pl.coalesce(own, offsets))


def _offsets(labels: pl.Series, wall: pl.Series) -> pl.Series:
    """In microseconds, each from its own label and time."""
    if labels.dtype == pl.Duration:
        return labels.dt.total_microseconds()
    distinct = labels.drop_nulls().unique()
    texts = as_ids(distinct)
    offsets = labels.replace_strict(distinct, _fixed(texts), default=None, return_dtype=pl.Int64)
    if offsets.len() != wall.len():
        offsets = offsets.new_from_index(0, wall.len())
    for label, name in zip(distinct, texts, strict=True) if texts.str.contains("/").any() else ():
        if name in timezones.names():
            ahead = wall - timezones.to_utc(wall, name)[0]
            offsets = pl.select(pl.when(labels == label).then(ahead).otherwise(offsets)).to_series()
    return offsets


def _fixed(labels: pl.Series) -> pl.Series:
    """+09:00, +0900 or UTC+9; or hours, minutes, seconds or milliseconds, which differ in size."""
    text = labels.str.to_uppercase().str.replace("\u2212", "-").str.strip_chars("()")
    table = (
        text.str.extract_groups(_SPELLED)
        .struct.unnest()
        .with_columns(
            number=to_measures(text),
            spelled=text.str.contains(_SPELLED),
            padded=text.str.contains(r"^[+-]\d{4}$"),
        )
    )
    hours, minutes = (pl.col(name).cast(pl.Int64).fill_null(0) for name in ("hours", "minutes"))
    spelled = (hours * 60 + minutes) * pl.when(pl.col("sign") == "-").then(-1).otherwise(1)
    number = pl.col("number")
    # -3600 is seconds, and -0330 is three and a half hours.
    readings = [
        pl.when(pl.col("spelled") & (number.is_null() | pl.col("padded"))).then(spelled),
        *(number * minutes_a_unit for minutes_a_unit in (60.0, 1.0)),
        *(number / units_a_minute for units_a_minute in (60.0, 60_000.0)),
    ]
    rounded = (each.cast(pl.Float64).round(6) for each in readings)
    sound = (
        pl.when((each.abs() <= _MOST_MINUTES) & (each % 15 == 0)).then(each) for each in rounded
    )
    return table.select(pl.coalesce(sound).cast(pl.Int64) * _MINUTE).to_series()


def stated_zone(
    names: list[str],
    time_columns: Sequence[str],
    instants: Sequence[str],
    settings: RecordSettings,
    where: str,
) -> StatedZone | None:
    """By names, types and options alone. --source-timezone outranks them all."""
    if settings.utc_offset not in (None, "none"):
        return StatedZone(column=_OFFSET.require(names, settings.utc_offset, where))
    if settings.source_timezone:
        return None
    for name in time_columns:
        if (fixed := re.search(_IN_NAME, name)) and not fixed[1] and fixed[2].strip("0:"):
            cause = f"The name {quoted(name)} has an offset from UTC, but not its sign."
            raise InputError(cause, _SAY_WHICH, where)
        if label := _label_in(name):
            return StatedZone(label)
        _refuse_abbreviation(name, settings, where)
    if time_columns[0] in instants:
        return StatedZone("UTC")
    if settings.utc_offset is None and (column := _OFFSET.candidates(names)):
        return StatedZone(column=column[0])
    return None


def zone_by_content(spare: pl.DataFrame, settings: RecordSettings) -> StatedZone | None:
    """A column of any name that spells out zones; or of numbers, if its name hints at them."""
    if settings.source_timezone or settings.utc_offset:
        return None
    for column in spare.select(pl.selectors.string(), pl.selectors.numeric()):
        if _OF_ZONES & set(words_of(column.name)) or (
            column.dtype == pl.String and mostly(column.str.contains(_LIKE_A_ZONE))
        ):
            labels = as_ids(column)
            if mostly(_fixed(labels).is_not_null() | labels.is_in(list(timezones.names()))):
                return StatedZone(column=column.name)
    return None


@cache
def _place_in(name: str) -> str | None:
    """The zone of a city in a name, as in `time_nairobi`."""
    words = f"_{'_'.join(words_of(name))}_"
    cities = (re.fullmatch(_CITY, zone) for zone in sorted(timezones.names()))
    known = {city[1].lower(): city[0] for city in cities if city} | _PLACE_NAMES
    return next((zone for city, zone in known.items() if f"_{city}_" in words), None)


def _label_in(name: str) -> str | None:
    if (fixed := re.search(_IN_NAME, name)) and fixed[1]:
        return f"UTC{'+' if fixed[1].lower() in ('+', 'plus') else '-'}{fixed[2]}"
    if (place := re.search(r"[A-Z][a-z]+(/[A-Z][\w-]+)+", name)) and place[0] in timezones.names():
        return place[0]
    is_universal = {"utc", "gmt", "zulu", "z"} & set(words_of(name))
    return (
        "UTC"
        if is_universal or re.search("^utc|(utc|(time|stamp)gmt)$|^gmt", normalise_name(name))
        else None
    )


def _refuse_abbreviation(name: str, settings: RecordSettings, where: str) -> None:
    """CST and IST each stand for three zones, so an abbreviation can only confirm --timezone."""
    for word in words_of(name):
        if re.fullmatch(ABBREVIATIONS, word) and word.upper() not in timezones.abbreviations(
            settings.timezone or "UTC"
        ):
            cause = f"By its name, column {quoted(name)} holds times in {word.upper()}."
            raise InputError(cause, _SAY_WHICH, where)


def confirmed(
    zone: StatedZone, sample: pl.DataFrame, read: pl.DataFrame, settings: RecordSettings, where: str
) -> StatedZone | None:
    """None if the sample shows that its times need no zone, or that the column holds none."""
    if mostly(read["offset"].is_not_null()):
        return None
    if zone.column is None:
        return zone
    cells = sample[zone.column]
    if cells.dtype.is_nested():
        return None
    given = ~is_missing(cells) & read["micros"].is_not_null()
    cells, wall = cells.filter(given), read["micros"].filter(given)
    offsets = _offsets(cells, wall)
    # A bare "offset" is as likely to be a place in a queue of messages.
    if (
        normalise_name(zone.column) == "offset"
        and not settings.utc_offset
        and (offsets.has_nulls() or offsets.n_unique() > 2)
    ):
        return None
    usual = wall - timezones.to_utc(wall, settings.timezone or "UTC")[0]
    if mostly(offsets.is_null()):
        if mostly(as_ids(cells).is_in(timezones.abbreviations(settings.timezone or "UTC"))):
            return None
        cause = (
            f"Column {quoted(zone.column)} states the zone of the times, in a way that is unclear."
        )
        raise InputError(cause, _SAY_WHICH, where)
    if mostly((offsets == -usual) & (usual != 0)) and not settings.utc_offset:
        raise InputError(
            f"The offsets in {quoted(zone.column)} are the opposite of those of --timezone, so "
            "they may count from local time to UTC.",
            f"If the times are local, set --utc-offset=none. Otherwise: {_SAY_WHICH}",
            where,
        )
    return zone


def tell_of_zone(
    zone: StatedZone | None,
    time_columns: Sequence[str],
    settings: RecordSettings,
    messages: Messages,
) -> None:
    """Warns where the file's word leaves a doubt, or was overruled."""
    name, named = quoted(time_columns[0]), next(filter(None, map(_label_in, time_columns)), None)
    if zone is None:
        if named and settings.source_timezone not in (None, named):
            messages.warn(f"By its name, {name} is in {named}, but --source-timezone was followed.")
        place = None if settings.source_timezone else _place_in(time_columns[0])
        if place and place != settings.timezone:
            messages.warn(
                f"By its name, {name} may be in the time of {place}, but it was read in that of "
                f"--timezone. If it is, set --source-timezone={place}."
            )
    elif zone.column is None and not named:
        messages.warn(
            f"The times in {name} are of Parquet's old type INT96, which Spark and Hive write in "
            "UTC, and were read so. Confirm that with --source-timezone=UTC, or name another zone."
        )
    elif (
        zone.column
        and not settings.utc_offset
        and not re.search("(?i)lo[ck]al", " ".join(time_columns))
    ):
        messages.warn(
            f"The times in {name} were taken as local, in the zone that {quoted(zone.column)} "
            f"gives. Confirm that with --utc-offset={quoted(zone.column)}; or if they are in UTC, "
            "set --source-timezone=UTC."
        )


def tell_of_title(
    lines: Sequence[str], read: pl.DataFrame, settings: RecordSettings, messages: Messages
) -> None:
    """A zone in a title may be that of the export, so it is only pointed out."""
    found = (re.search(r"\b(UTC|GMT)\b[+\d:-]*|[A-Z][a-z]+(/[A-Z][\w-]+)+", each) for each in lines)
    label = next((label for each in found if each and (label := _label_in(each[0]))), None)
    if label is None or settings.source_timezone or mostly(read["offset"].is_not_null()):
        return
    wall = read["micros"].drop_nulls()
    usual = wall - timezones.to_utc(wall, settings.timezone or "UTC")[0]
    if (_offsets(pl.Series([label]), wall) != usual).any():
        example = label if label in timezones.names() else "UTC"
        messages.warn(
            f"A line above the table names {label}, but the times were read in --timezone. If "
            f"they are not local, name their zone, as in --source-timezone={example}."
        )

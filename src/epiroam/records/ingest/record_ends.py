"""Records that last, as data sessions do. Their end is a second sighting at the same place."""

import re
from dataclasses import dataclass
from difflib import SequenceMatcher
from typing import Literal

import polars as pl

from epiroam.core.errors import InputError, quoted
from epiroam.core.results import Messages
from epiroam.inputs.parsing import times
from epiroam.inputs.parsing.bulk import is_decisive, mostly
from epiroam.inputs.parsing.columns import ColumnSpec, normalise_name
from epiroam.inputs.parsing.numbers import to_measures
from epiroam.inputs.parsing.vocabulary import words_of
from epiroam.records.settings import RecordSettings

_OF = "(?:call|session|record|event|connection|conn|visit|stay|datasession|acct|utc|local)*"
_TIME = (
    "(?:date|time|stamp|ts|dt|at|t|tm|epoch|unix|ms|utc|gmt|local|"
    "fecha|hora|heure|data|zeit|waktu|de)"
)
_END = (
    "(?:end|ended|stop|finish|finished|release|disconnect|close|closing|closure|exit|leave|"
    "termination|fin|fim|ende|selesai)"
)
END = ColumnSpec(
    "the end of a record",
    "--end-time",
    (f"{_OF}{_TIME}*{_END}{_TIME}*|etime|until|lastseen|结束时间|終了時刻",),
)
_DURATION = ColumnSpec(
    "the duration",
    "--duration",
    (
        ".*(duration|duracion|duree|duracao|dauer|dwell|elapsed).*|(call|session)?dur(s|secs?|mins?)?|"
        "(call|session|stay)(length|len|seconds|secs|minutes|mins)|acctsessiontime",
    ),
)
_ELSEWHERE = re.compile(
    "(end|last|stop|final|exit)(lat|latitude|cell|cellid|ci)|(lat|cell|cellid)(end|last)"
)
_SECONDS_IN = {"ms|millis|milliseconds": 0.001, "min|mins|minutes": 60, "h|hrs|hours": 3600}
_LONG_SECONDS = 600  # the shortest stay by default
_LONGEST_SECONDS = 31 * 86_400
_NO_END = "load|insert|creat|updat|modif|process|ingest|bill|receiv|export|etl|file|local|utc|gmt"


@dataclass(frozen=True)
class RecordEnd:
    column: str
    kind: Literal["time", "clock", "duration"]


def end_by_name(
    names: list[str], used: list[str], settings: RecordSettings, where: str
) -> RecordEnd | None:
    """A record that names another place for its end says nothing of the time between."""
    if settings.duration:
        return RecordEnd(_DURATION.require(names, settings.duration, where), "duration")
    if settings.end_time == "none" or (not settings.end_time and _ends_elsewhere(names)):
        return None
    if settings.end_time:
        return RecordEnd(END.require(names, settings.end_time, where), "time")
    found = END.candidates([name for name in names if name not in used])
    found = [name for name in found if not normalise_name(name).endswith("date")] or found
    # Of `end_utc` and `end_local`, the one that is named as the start is.
    found.sort(key=lambda name: -SequenceMatcher(None, name, used[0]).ratio())
    return RecordEnd(found[0], "time") if found else None


def _ends_elsewhere(names: list[str]) -> bool:
    return any(_ELSEWHERE.fullmatch(normalise_name(name)) for name in names)


def find_end(
    sample: pl.DataFrame,
    used: list[str],
    time_format: times.TimeFormat,
    clock_digits: int | None,
    settings: RecordSettings,
    where: str,
    messages: Messages,
) -> RecordEnd | None:
    """`clock_digits` is None unless the start has its clock time in a column apart."""
    end = end_by_name(sample.columns, used, settings, where)
    if end is None or end.kind == "duration":
        return end
    cells = sample[end.column].drop_nulls()
    if not settings.end_time and (cells.dtype == pl.Date or _are_dates(cells)):
        return None
    if clock_digits is not None and mostly(times.parse_clock(cells, clock_digits).is_not_null()):
        return RecordEnd(end.column, "clock")
    if mostly(times.parse_times(cells, time_format)["micros"].is_not_null()) or cells.is_empty():
        return end
    if mostly(times.parse_clock(cells, 0).is_not_null()):
        return RecordEnd(end.column, "clock")
    cause = f"Column {quoted(end.column)} does not hold times that are spelled as the starts are."
    if settings.end_time:
        raise InputError(cause, "Name another with --end-time, or seconds with --duration.", where)
    messages.warn(f"{cause} It was not used as the end of each record.")
    return None


def _are_dates(cells: pl.Series) -> bool:
    return cells.dtype == pl.String and mostly(cells.str.contains(r"^\d+[-/.]\d+[-/.]\d+$"))


def warn_of_unused(
    spare: pl.DataFrame, starts: pl.Series, time_format: times.TimeFormat, messages: Messages
) -> None:
    """For records that were given no end. `spare` are their columns that have no use."""
    spare = spare.select(~pl.selectors.nested())
    others = spare.columns
    if _ends_elsewhere(others) and (ends := END.candidates(others)):
        messages.warn(
            f"Records end at a place of their own, so only their start was used. To have them "
            f"last where they began, set --end-time={quoted(ends[0])}."
        )
        return
    for column in spare:
        if _DURATION.candidates([column.name]):
            flag, seconds = "--duration", seconds_in(column)
        elif _may_hold_ends(column):
            flag = "--end-time"
            seconds = (times.parse_times(column, time_format)["micros"] - starts) / 1e6
        else:
            continue
        is_sound = seconds.drop_nulls().is_between(0, _LONGEST_SECONDS)
        if mostly(is_sound) and is_decisive(int((seconds > _LONG_SECONDS).sum()), spare.height):
            name = quoted(column.name)
            messages.warn(
                f"By {name}, many records last over 10 minutes, and each was taken as one "
                f"moment. To have them last, set {flag}={name}; or else --end-time=none."
            )


def _may_hold_ends(column: pl.Series) -> bool:
    """Not the times of bookkeeping, nor the start again in another zone."""
    if re.search(_NO_END, normalise_name(column.name)):
        return False
    if column.dtype == pl.String or column.dtype.is_numeric():
        return mostly(column.drop_nulls().cast(pl.String).str.contains(r"\d:\d\d|\d{9}"))
    return column.dtype == pl.Datetime


def seconds_in(values: pl.Series) -> pl.Series:
    """Of H:MM:SS; or of numbers, which are seconds unless the column's name says otherwise."""
    if values.dtype == pl.Duration:
        return values.dt.total_milliseconds() / 1000
    words = words_of(values.name)
    units = (size for names, size in _SECONDS_IN.items() if set(names.split("|")) & set(words))
    seconds = to_measures(values) * next(units, 1)
    if values.dtype == pl.String and seconds.null_count() > values.null_count():
        parts = values.str.extract_groups(r"^\s*(\d+):(\d\d):(\d\d(?:\.\d+)?)\s*$").struct.unnest()
        hours, minutes, rest = parts.cast(pl.Float64, strict=False)
        seconds = seconds.fill_null(hours * 3600 + minutes * 60 + rest)
    return seconds

"""The one source of time-zone rules: the newer of the `tzdata` package and the system's files.

Polars has rules built in, which lag behind both, so no conversion is left to it.
"""

import datetime as dt
import re
import zoneinfo
from bisect import bisect_left
from dataclasses import dataclass
from functools import cache
from importlib import resources
from pathlib import Path

import numpy as np
import polars as pl
import tzdata  # type: ignore[import-untyped]

from epiroam.core.arrays import Ints

_DAY = 86_400
_MICROS = 1_000_000
# December 1989 to January 2100; beyond, the nearest offset holds. No zone changes twice in a step.
_PROBES = range(7_274 * _DAY, 47_513 * _DAY, 4 * _DAY)
_FARTHEST = 2**62


@cache
def _source() -> tuple[str, Path | None]:
    """The newest release of the rules, and its folder if it is the system's."""
    newest: tuple[str, Path | None] = tzdata.IANA_VERSION, None
    for folder in map(Path, zoneinfo.TZPATH):
        for name in ("tzdata.zi", "+VERSION"):
            try:
                with (folder / name).open("rb") as file:
                    found = re.search(rb"\d{4}[a-z]", file.readline(100))
            except OSError:
                continue
            if found and found[0].decode() > newest[0]:
                newest = found[0].decode(), folder
    return newest


@cache
def names() -> frozenset[str]:
    packaged = resources.files("tzdata").joinpath("zones").read_text("utf-8").split()
    return frozenset(packaged) | zoneinfo.available_timezones()


@cache
def zone(name: str) -> zoneinfo.ZoneInfo:
    """As `ZoneInfo(name)`, which would take the system's rules however old they are."""
    parts = name.split("/")
    file = (_source()[1] or resources.files("tzdata.zoneinfo")).joinpath(*parts)
    if not all(re.fullmatch(r"[\w+-]+", part) for part in parts) or not file.is_file():
        return zoneinfo.ZoneInfo(name)
    with file.open("rb") as stream:
        return zoneinfo.ZoneInfo.from_file(stream, key=name)


@dataclass(frozen=True)
class _Transitions:
    """In microseconds. `offsets[k]` holds before `instants[k]`, and the last one ever after."""

    instants: Ints
    offsets: Ints


@cache
def _transitions(name: str) -> _Transitions:
    rules = zone(name)

    def offset(second: int) -> dt.timedelta:
        return dt.datetime.fromtimestamp(second, rules).utcoffset() or dt.timedelta()

    def transition_in(step: int) -> int:
        seconds = range(_PROBES[step], _PROBES[step + 1] + 1)
        return seconds[bisect_left(seconds, True, key=lambda s: offset(s) != probed[step])]

    probed = list(map(offset, _PROBES))
    steps = [k for k in range(len(probed) - 1) if probed[k] != probed[k + 1]]
    offsets = [probed[0], *(probed[step + 1] for step in steps)]
    return _Transitions(
        np.array(list(map(transition_in, steps)), np.int64) * _MICROS,
        np.array([each.total_seconds() for each in offsets], np.int64) * _MICROS,
    )


def _spans(edges: Ints, micros: pl.Series) -> Ints:
    """How many of `edges` each time has reached; a single number if it is the same for all."""
    ends = np.array([micros.min() or 0, micros.max() or 0], np.int64)
    first, last = np.searchsorted(edges, ends, "right")
    if first == last:
        return np.array([first], np.int64)
    filled = micros.fill_null(int(ends[0])).to_numpy()
    spans: Ints = first + np.searchsorted(edges[first:last], filled, "right")
    return spans


def to_utc(wall: pl.Series, timezone: str) -> tuple[pl.Series, int, int]:
    """UTC microseconds for wall-clock ones; and how many fell in a repeated or a skipped hour.

    Both take the offset that held before the clocks changed.
    """
    if timezone == "UTC":
        return wall, 0, 0
    transitions = _transitions(timezone)
    before = transitions.offsets[:-1]
    after = transitions.offsets[1:]
    # On the wall, a change has two edges. The odd spans lie between them, and are unclear.
    edges = np.sort(np.concatenate([transitions.instants + before, transitions.instants + after]))
    wall = wall.clip(-_FARTHEST, _FARTHEST)
    spans = _spans(edges, wall)
    utc = wall - pl.Series(transitions.offsets[spans // 2])
    if not (spans & 1).any():
        return utc, 0, 0
    spans = np.broadcast_to(spans, wall.len())[wall.is_not_null().to_numpy()]
    unclear = np.bincount(spans, minlength=len(edges))[1::2]
    return utc, int(unclear[after < before].sum()), int(unclear[after > before].sum())


def as_text(times: pl.Series) -> pl.Series:
    """Zoned times in ISO 8601, each with the clock and the offset of its own zone."""
    transitions = _transitions(getattr(times.dtype, "time_zone", None) or "UTC")
    utc = times.dt.epoch("us")
    spans = np.broadcast_to(_spans(transitions.instants, utc), times.len())
    wall = (utc + pl.Series(transitions.offsets[spans])).cast(pl.Datetime("us"))
    suffixes = pl.Series([_suffix(offset) for offset in transitions.offsets.tolist()])
    return wall.dt.to_string("%Y-%m-%dT%H:%M:%S%.f") + suffixes.gather(spans)


def _suffix(offset: int) -> str:
    hours, minutes = divmod(abs(offset) // (60 * _MICROS), 60)
    return f"{'-' if offset < 0 else '+'}{hours:02}:{minutes:02}"


def as_zoned(utc: pl.Series, timezone: str) -> pl.Series:
    """UTC microseconds as times that carry `timezone`, or UTC if Polars has not heard of it."""
    times = utc.cast(pl.Datetime("us", "UTC"))
    try:
        return times.dt.convert_time_zone(timezone)
    except pl.exceptions.PolarsError:
        return times


def abbreviations(timezone: str) -> list[str]:
    """Its own, in winter and in summer. The rules have only numbers for many zones."""
    return [dt.datetime(2024, month, 1, tzinfo=zone(timezone)).tzname() or "" for month in (1, 7)]

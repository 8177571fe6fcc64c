"""One shard in memory: its subscribers' cleaned tracks, and their stays."""

from dataclasses import dataclass

import numpy as np

from epiroam.core.arrays import BoolArray, Floats, Ints, SmallInts, reused
from epiroam.records.local_days import Calendar
from epiroam.records.settings import StayRule
from epiroam.records.shuffle.grouping import Grouped
from epiroam.records.tracks import stay_kernels, track_kernels
from epiroam.records.tracks.shared_ids import is_busiest_shared

_MICROSECONDS_A_MINUTE = 60_000_000
MERGED_AT_ONCE = 500_000


@dataclass(frozen=True)
class Tracks:
    """Subscriber k has records `bounds[k]` to `bounds[k + 1]`, in time order.

    The record arrays are this thread's buffers, and last until it builds its next tracks.
    """

    keys: Ints
    countries: Ints
    bounds: Ints
    time: Ints
    lat: Floats
    lon: Floats
    day: SmallInts
    changes: dict[str, int]
    ends: BoolArray | None
    """Which are no rows of the input, but the ends of earlier ones, set a microsecond early."""


@dataclass(frozen=True)
class ShardStays:
    fields: Ints
    """By stay, then by the field numbers of `stay_kernels`; in the order of the tracks."""
    lat: Floats
    lon: Floats
    rows: Ints | None = None
    """The record at which each lies, if that is the rule."""


def _microseconds(minutes: float) -> int:
    return round(minutes * _MICROSECONDS_A_MINUTE)


def build_tracks(
    shard: Grouped, calendar: Calendar, max_speed_kmh: float | None, ping_pong_minutes: float | None
) -> Tracks:
    bounds, time, lat, lon = shard.bounds, shard.time, shard.lat, shard.lon
    day = reused("day", len(time), np.int32)
    track_kernels.sort_tracks(bounds, time, lat, lon, MERGED_AT_ONCE)
    duplicates, too_fast = track_kernels.clean_tracks(
        bounds,
        time,
        lat,
        lon,
        day,
        calendar.starts,
        calendar.left_out,
        (max_speed_kmh or np.inf) / 3.6,
        shard.has_ends,
    )
    changes = {
        "duplicate": duplicates,
        "impossible_speed": too_fast,
        "folded_ping_pong": 0,
        "subscribers": len(shard.keys),
        "shared_ids": int(is_busiest_shared(bounds, time, lat, lon)),
    }
    if ping_pong_minutes:
        within = _microseconds(ping_pong_minutes)
        changes["folded_ping_pong"] = track_kernels.fold_ping_pong(bounds, time, lat, lon, within)
    kept = slice(bounds[-1])
    ends = time[kept] % 1000 == track_kernels.END_MARK if shard.has_ends else None
    return Tracks(
        shard.keys,
        shard.countries,
        bounds,
        time[kept],
        lat[kept],
        lon[kept],
        day[kept],
        changes,
        ends,
    )


def find_shard_stays(tracks: Tracks, rule: StayRule) -> ShardStays:
    daily = rule.rule == "daily"
    fields = reused("stays", 4 * len(tracks.time), np.int64).reshape(-1, 4)
    found = stay_kernels.detect_stays(
        tracks.bounds,
        tracks.time,
        tracks.lat,
        tracks.lon,
        tracks.day,
        daily,
        rule.radius_m,
        _microseconds(rule.min_minutes) + daily,  # the daily rule wants strictly longer
        rule.end == "next_record",
        _microseconds(rule.max_gap_minutes) if rule.max_gap_minutes else 2**62,
        rule.at_gap == "close",
        rule.keep_last,
        fields,
    )
    fields = fields[:found]
    if daily:
        middle = (fields[:, stay_kernels.FIRST] + fields[:, stay_kernels.LAST]) // 2
        return ShardStays(fields, tracks.lat[middle], tracks.lon[middle], middle)
    stays = ShardStays(fields, np.empty(found), np.empty(found))
    stay_kernels.average_distinct_points(fields, tracks.lat, tracks.lon, stays.lat, stays.lon)
    return stays

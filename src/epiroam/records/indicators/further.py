"""The counts of one shard that are made only when they are asked for."""

from collections.abc import Iterator

import numpy as np

from epiroam.core.arrays import BoolArray, Floats, Ints, SmallInts
from epiroam.core.distance import EARTH_RADIUS_M
from epiroam.records.indicators import indicator_kernels as kinds
from epiroam.records.indicators.periods import Periods, Span
from epiroam.records.indicators.plan import TallyPlan
from epiroam.records.indicators.subscribers import Subscribers
from epiroam.records.indicators.tally import (
    KIND_SHIFT,
    Counted,
    once_each,
    packed,
    starts_of_runs,
    summed,
    unpacked,
)

_CLEAR_RISE = 0.5  # chosen on the island of seed 1 in `benchmarks/sparse_records.py`


def by_hour(shard: Subscribers, hour_starts: Ints) -> Ints:
    rows = np.flatnonzero(shard.zones >= 0)
    hours = np.searchsorted(hour_starts, shard.tracks.time[rows], "right") - 1
    keys = packed(kinds.IN_HOUR, hours // 24, hours % 24, shard.zones[rows])
    return once_each(keys, shard.user[rows])


def since_baseline(
    shard: Subscribers, homes: SmallInts, residents: BoolArray, baseline: Span
) -> Iterator[Ints]:
    """By home in the baseline: who lived there, where they live later, and their days seen."""
    plan, day = shard.plan, shard.tracks.day
    before_in_after = np.digitize(np.arange(plan.calendar.days), [baseline[0], baseline[1] + 1])
    then = shard.homes(before_in_after, plan.settings.min_nights)[:, 1]
    yield packed(kinds.BASELINE_HOME, 0, then[then >= 0])
    later = plan.home_periods.first > baseline[1]
    user, period = np.nonzero((homes >= 0) & later & (then >= 0)[:, None])
    old, new = then[user], homes[user, period]
    yield packed(kinds.RELOCATION, period, old, new)
    if plan.rules.home_rule == "last_location":
        new = np.where(_is_clear(shard, before_in_after == 1, user, period, old, new), new, old)
    yield packed(kinds.CLEAR_RELOCATION, period, old, new)
    if plan.settings.weighted:
        yield packed(kinds.RESIDENT_RELOCATION, period, old, new)[residents[user]]
    days = starts_of_runs(shard.user, day)
    home = then[shard.user[days]]
    yield packed(kinds.ACTIVE, day[days][home >= 0], home[home >= 0])


def _is_clear(
    shard: Subscribers,
    in_baseline: BoolArray,
    user: Ints,
    period: Ints,
    old: SmallInts,
    new: SmallInts,
) -> BoolArray:
    """Whether the new home's share of the days that end in either has risen by `_CLEAR_RISE`.

    Who ends some days at home and some at work, as light users do, changes home by chance.
    """
    plan, day = shard.plan, shard.tracks.day
    last = starts_of_runs(shard.user[::-1], day[::-1])
    last = len(day) - 1 - last[shard.zones[::-1][last] >= 0]
    span = np.where(in_baseline, 0, plan.home_periods.of_day + 1)[day[last]]
    shape = len(shard), len(plan.home_periods) + 1, plan.zone_count
    ends = np.sort(np.ravel_multi_index((shard.user[last], span, shard.zones[last]), shape))

    def days_in(zone: SmallInts, when: Ints) -> Ints:
        keys = np.ravel_multi_index((user, when, zone), shape)
        return np.searchsorted(ends, keys, "right") - np.searchsorted(ends, keys)

    def share_of_new(when: Ints) -> Floats:
        there = days_in(new, when)
        return np.asarray(there / (there + days_in(old, when)))

    return share_of_new(period + 1) - share_of_new(0 * period) > _CLEAR_RISE + 1e-9


def distances(shard: Subscribers, homes: SmallInts) -> tuple[Ints, Counted]:
    """By day and home zone: those seen in the zones, and the millimetres between their records."""
    tracks, rows = shard.tracks, np.flatnonzero(shard.zones >= 0)
    user, day = shard.user[rows], tracks.day[rows]
    linked = (np.diff(user) == 0) & (np.diff(tracks.time[rows]) < shard.plan.longest_link)
    steps = np.zeros(len(rows), np.int64)
    steps[1:] = (
        np.round(1000 * np.nan_to_num(_steps_m(tracks.lat[rows], tracks.lon[rows]))) * linked
    )
    days = starts_of_runs(user, day)
    home = homes[user[days], shard.plan.home_periods.of_day[day[days]]]
    travelled = np.add.reduceat(steps, days)[home >= 0]
    day, home = day[days][home >= 0], home[home >= 0]
    return (
        packed(kinds.DISTANCE, day, home, travelled > 0),
        summed(packed(kinds.DISTANCE_MM, day, home), travelled),
    )


def _steps_m(lat: Floats, lon: Floats) -> Floats:
    north, east = np.radians(lat), np.radians(lon)
    shrink = np.cos(north)
    half = (
        np.sin(np.diff(north) / 2) ** 2 + shrink[1:] * shrink[:-1] * np.sin(np.diff(east) / 2) ** 2
    )
    return np.asarray(2 * EARTH_RADIUS_M * np.arcsin(np.sqrt(np.minimum(half, 1))))


def pooled_and_weighted(
    plan: TallyPlan, keys: Ints, ends: Ints, homes: SmallInts
) -> tuple[list[Ints], list[Counted]]:
    """The keys of `count_days`, with flows by the plan's pools; and the sums of their weights."""
    user = np.repeat(np.arange(len(ends)), np.diff(ends, prepend=0))
    kind = keys >> KIND_SHIFT
    is_flow = kind <= kinds.HOME_BASED
    flows, travellers = keys[is_flow], user[is_flow]
    home = homes[travellers, plan.home_periods.of_day[unpacked(flows)[0]]]
    lists = [keys[~is_flow]]
    if plan.pools:
        flows = _by_period(flows, kind[is_flow], plan.pools)
        in_zone = kind == kinds.IN_ZONE
        seen = _by_period(keys[in_zone], kinds.POOLED_IN_ZONE, plan.pools)
        lists.append(once_each(seen, user[in_zone]))
        lists.append(once_each(flows, travellers) + (kinds.DISTINCT << KIND_SHIFT))
    if plan.weights is None:
        return [*lists, flows], []
    return [*lists, flows], [summed(flows + (kinds.WEIGHT << KIND_SHIFT), plan.weights[home])]


def _by_period(keys: Ints, kind: Ints | int, periods: Periods) -> Ints:
    day, one, other = unpacked(keys)
    return packed(kind, periods.of_day[day], one, other)

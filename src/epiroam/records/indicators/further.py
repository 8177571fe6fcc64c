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
    yield packed(kinds.RELOCATION, period, then[user], homes[user, period])
    if plan.settings.weighted:
        user, period = user[residents[user]], period[residents[user]]
        yield packed(kinds.RESIDENT_RELOCATION, period, then[user], homes[user, period])
    days = starts_of_runs(shard.user, day)
    home = then[shard.user[days]]
    yield packed(kinds.ACTIVE, day[days][home >= 0], home[home >= 0])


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

"""The second pass of `measure`: what one shard counts, and the sum over shards."""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from epiroam.core.arrays import BoolArray, Ints, SmallInts, reused
from epiroam.records.indicators import further
from epiroam.records.indicators import indicator_kernels as kernels
from epiroam.records.indicators.leavers import Windows
from epiroam.records.indicators.plan import ContributionBound, TallyPlan
from epiroam.records.indicators.subscribers import Subscribers
from epiroam.records.indicators.tally import KIND_SHIFT, Counted, Tally, add_up, packed
from epiroam.records.ingest.subscribers import scrambled
from epiroam.records.shuffle.grouping import Grouped
from epiroam.records.shuffle.shard_reader import ShardBatch, SpillStore, shards_in
from epiroam.records.tracks.tracks import build_tracks, find_shard_stays

KEYS_AT_FIRST = 1 << 20
_ROWS_IN_SAMPLE = 30_000


def tally_batch(plan: TallyPlan, store: SpillStore, batch: ShardBatch) -> Tally:
    return add_up(_tally_shard(plan, shard) for shard in shards_in(store, batch))


def tally_sample(plan: TallyPlan, store: SpillStore, batch: ShardBatch) -> Tally:
    """Of the batch's first subscribers, whose order is as good as random."""
    shard = next(shards_in(store, replace(batch, bounds=batch.bounds[:, :2])))
    users = min(int(np.searchsorted(shard.bounds, _ROWS_IN_SAMPLE)), len(shard.keys))
    keys, countries, bounds = shard.keys[:users], shard.countries[:users], shard.bounds[: users + 1]
    return _tally_shard(plan, replace(shard, keys=keys, countries=countries, bounds=bounds))


def _tally_shard(plan: TallyPlan, grouped: Grouped) -> Tally:
    settings = plan.settings
    tracks = build_tracks(
        grouped, plan.calendar, settings.max_speed_kmh, settings.ping_pong_minutes
    )
    stays = find_shard_stays(tracks, settings)
    zones = plan.locate(tracks.lat, tracks.lon)
    stay_zones = plan.locate(stays.lat, stays.lon) if stays.rows is None else zones[stays.rows]
    shard = Subscribers(plan, tracks, stays, zones, stay_zones)
    sums = np.zeros((plan.calendar.days, len(kernels.SUMS)), np.int64)
    if tracks.ends is not None:  # they are no rows of the input
        outside = tracks.ends & (zones < 0)
        for column, rows in [(kernels.RECORDS, tracks.ends), (kernels.OUTSIDE_ZONES, outside)]:
            sums[:, column] -= np.bincount(tracks.day[rows], minlength=len(sums))
    lists = []
    if plan.activity:
        active, left_out = shard.leave_out_inactive(plan.activity)
        lists.append(packed(kernels.FILTERED, 0, active))
        sums[:, kernels.OUTSIDE_ZONES] -= np.bincount(tracks.day[left_out], minlength=len(sums))
    kernels.sum_days(tracks.bounds, tracks.lat, tracks.lon, tracks.day, zones, sums)
    homes = shard.homes(plan.home_periods.of_day, settings.min_nights)
    daily, amounts = _of_days(shard, homes)
    lists += [*_of_presence(shard, homes), *daily]
    if plan.hour_starts is not None:
        lists.append(further.by_hour(shard, plan.hour_starts))
    if settings.distances:
        people, millimetres = further.distances(shard, homes)
        lists.append(people)
        amounts.append(millimetres)
    tally = Tally(
        *np.unique(np.concatenate(lists), return_counts=True), sums, Counter(tracks.changes)
    )
    return sum((Tally(*each, 0 * sums, Counter()) for each in amounts), tally)


def _of_presence(shard: Subscribers, homes: SmallInts) -> list[Ints]:
    """Trips and spells of presence; and what else depends on the days observed."""
    plan, tracks = shard.plan, shard.tracks
    spans = plan.windows.spans if plan.windows else np.empty((0, 2), np.int64)
    residents, sightings = np.zeros(len(shard), bool), np.zeros((len(shard), len(spans)), np.int64)
    stays, any_record = shard.stays.fields, plan.rules.presence_from == "records"
    bounds, zones, day, countries = tracks.bounds, shard.zones, tracks.day, tracks.countries
    rules = any_record, plan.days_before, plan.settings.window_days, plan.resident_days, spans

    def count_presence(keys: Ints) -> int:
        sightings[:] = 0
        return kernels.count_presence(
            stays,
            shard.stay_zones,
            bounds,
            zones,
            day,
            countries,
            *rules,
            residents,
            sightings,
            keys,
        )

    lists = [_keys_from("presence keys", count_presence)]
    user, period = np.nonzero(homes >= 0)
    lists.append(packed(kernels.HOME, period, homes[user, period], residents[user]))
    if plan.windows:
        lists.append(_leavers(shard, plan.windows, sightings))
    if plan.baseline:
        lists += further.since_baseline(shard, homes, residents, plan.baseline)
    return lists


def _leavers(shard: Subscribers, windows: Windows, sightings: Ints) -> Ints:
    settings = shard.plan.settings
    min_nights = max(settings.min_nights, settings.leaver_min_nights)
    home = shard.homes(windows.month_of, min_nights)[:, windows.month]
    early, late, in_month = sightings.T
    counts = (home >= 0) & (early > 0) & (in_month >= settings.leaver_min_days)
    return packed(kernels.LEAVER, 0, home[counts], late[counts] == 0)


def _of_days(shard: Subscribers, homes: SmallInts) -> tuple[list[Ints], list[Counted]]:
    plan, tracks, settings = shard.plan, shard.tracks, shard.plan.settings
    records = tracks.bounds, tracks.time, tracks.day, shard.zones
    link = plan.longest_link if settings.across_days else 0
    rules = plan.home_periods.of_day, plan.zone_count, settings.diagonal, link
    seen, ends = np.zeros(homes.shape, bool), np.zeros(len(shard), np.int64)
    keys = _keys_from("day keys", partial(kernels.count_days, *records, homes, *rules, seen, ends))
    if plan.bound:
        return [_bounded(keys, ends, tracks.keys, plan.bound)], []
    coverage = _coverage(shard, homes, seen)
    if plan.pools is None and plan.weights is None:
        return [keys, coverage], []
    lists, amounts = further.pooled_and_weighted(plan, keys, ends, homes)
    return [*lists, coverage], amounts


def _coverage(shard: Subscribers, homes: SmallInts, seen: BoolArray) -> Ints:
    plan, by_nights = shard.plan, homes
    if plan.rules.home_rule != "nights":
        by_nights = shard.homes(plan.home_periods.of_day, plan.settings.min_nights, "nights")
    return packed(kernels.SEEN, np.nonzero(seen)[1], homes[seen] >= 0, by_nights[seen] >= 0)


def _bounded(keys: Ints, ends: Ints, subscribers: Ints, bound: ContributionBound) -> Ints:
    """Which of someone's flows are kept looks random, and depends on nobody else."""
    places = np.flatnonzero(keys >> KIND_SHIFT == bound.kind)
    keys, user = keys[places], np.searchsorted(ends, places, "right")
    order = np.lexsort((scrambled(scrambled(subscribers).view(np.int64)[user] ^ keys), user))
    rank = np.arange(len(user)) - np.searchsorted(user, user)
    over = np.full(np.count_nonzero(rank == bound.most), kernels.AT_BOUND << KIND_SHIFT)
    return np.append(keys[order][rank < bound.most], over)


def _keys_from(buffer: str, fill: Callable[[Ints], int]) -> Ints:
    keys = reused(buffer, KEYS_AT_FIRST, np.int64)
    if (needed := fill(keys)) > len(keys):
        keys = reused(buffer, needed, np.int64)
        fill(keys)
    return keys[:needed]

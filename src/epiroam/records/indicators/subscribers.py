"""One shard's subscribers with their records in zones, and where they live."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from epiroam.core.arrays import BoolArray, Ints, SmallInts
from epiroam.records.indicators import home_kernels
from epiroam.records.indicators.plan import ActivityFilter, TallyPlan
from epiroam.records.indicators.tally import starts_of_runs
from epiroam.records.tracks.stay_kernels import USER
from epiroam.records.tracks.tracks import ShardStays, Tracks


@dataclass(frozen=True)
class Subscribers:
    plan: TallyPlan
    tracks: Tracks
    stays: ShardStays
    zones: SmallInts
    """Of each record; -1 is outside."""
    stay_zones: SmallInts

    def __len__(self) -> int:
        return len(self.tracks.keys)

    @cached_property
    def user(self) -> Ints:
        """Of each record."""
        return np.repeat(np.arange(len(self)), np.diff(self.tracks.bounds))

    def homes(self, period_of: Ints, min_nights: int, rule: str | None = None) -> SmallInts:
        """`[user, period]`; -1 is none. By the plan's rule, unless another is named."""
        tracks, frame = self.tracks, (period_of, self.plan.zone_count, min_nights)
        homes = np.full((len(self), period_of[-1] + 1), -1, np.int32)
        if (rule or self.plan.rules.home_rule) == "nights":
            starts, ends = self.plan.nights
            home_kernels.find_night_homes(
                self.stays.fields,
                self.stay_zones,
                tracks.time,
                tracks.day,
                starts,
                ends,
                *frame,
                homes,
            )
        else:
            records = tracks.bounds, tracks.day, self.zones
            home_kernels.find_last_location_homes(*records, *frame, homes)
        return homes

    def leave_out_inactive(self, rule: ActivityFilter) -> tuple[BoolArray, Ints]:
        """Their records and stays get no zone, and so count in no indicator.

        Returns whether each of those seen in the zones is active, and the records so left out.
        """
        rows = np.flatnonzero(self.zones >= 0)
        days = rows[starts_of_runs(self.user[rows], self.tracks.day[rows])]
        user, week = self.user[days], rule.week_of[self.tracks.day[days]]
        weeks = starts_of_runs(user, week)
        enough = (np.diff(weeks, append=len(days)) >= rule.days) & (week[weeks] >= 0)
        active = np.bincount(user[weeks[enough]], minlength=len(self)) >= rule.weeks
        left_out = rows[~active[self.user[rows]]]
        self.zones[left_out] = -1
        self.stay_zones[~active[self.stays.fields[:, USER]]] = -1
        return active[np.unique(user)], left_out

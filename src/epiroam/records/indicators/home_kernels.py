"""Compiled rules for homes. A period is a run of days, such as a month."""

import numpy as np

from epiroam.core.arrays import Ints, SmallInts
from epiroam.core.jit import allocating_kernel, kernel
from epiroam.records.tracks.stay_kernels import END, FIRST, LAST, USER


@allocating_kernel
def find_night_homes(
    stays: Ints,
    zones: SmallInts,
    time: Ints,
    day: SmallInts,
    night_starts: Ints,
    night_ends: Ints,
    period_of: Ints,
    zone_count: int,
    min_nights: int,
    homes: SmallInts,
) -> None:
    """Fill `homes[user, period]` with the zone of most night time; a tie goes to the first zone.

    A stay counts for the nights that end on a day when it has a record, or on the day after.
    """
    spent, nights = np.zeros(zone_count, np.int64), np.zeros(zone_count, np.int64)
    last_night, slept_in = np.zeros(zone_count, np.int64), np.empty(zone_count, np.int64)
    places, user, period = 0, -1, -1
    for stay in range(len(stays)):
        zone, first, night = zones[stay], stays[stay, FIRST], -1
        last = stays[stay, LAST] if day[first] != day[stays[stay, LAST]] else first
        for row in range(first, last + 1):
            while zone >= 0 and night < min(day[row] + 1, len(period_of) - 1):
                night = max(night + 1, day[row])
                overlap = min(stays[stay, END], night_ends[night]) - max(
                    time[first], night_starts[night]
                )
                if overlap <= 0:
                    continue
                if stays[stay, USER] != user or period_of[night] != period:
                    if places:
                        homes[user, period] = _best_home(
                            slept_in[:places], spent, nights, min_nights
                        )
                    places, user, period = 0, stays[stay, USER], period_of[night]
                if spent[zone] == 0:
                    slept_in[places] = zone
                    places += 1
                nights[zone] += spent[zone] == 0 or last_night[zone] != night
                spent[zone] += overlap
                last_night[zone] = night
    if places:
        homes[user, period] = _best_home(slept_in[:places], spent, nights, min_nights)


@kernel
def _best_home(slept_in: Ints, spent: Ints, nights: Ints, min_nights: int) -> int:
    """Also clears the counts, for the next person or period."""
    best = slept_in[0]
    for zone in slept_in:
        if spent[zone] > spent[best] or (spent[zone] == spent[best] and zone < best):
            best = zone
    enough = nights[best] >= min_nights
    for zone in slept_in:
        spent[zone] = nights[zone] = 0
    return int(best) if enough else -1


@allocating_kernel
def find_last_location_homes(
    bounds: Ints,
    day: SmallInts,
    zones: SmallInts,
    period_of: Ints,
    zone_count: int,
    min_days: int,
    homes: SmallInts,
) -> None:
    """Fill `homes[user, period]` with the commonest zone of each day's last record.

    A tie goes to the latest (Flowminder). All that lies outside the zones is one more place, so
    that someone who only works in them gets no home there.
    """
    days_in = np.zeros(zone_count + 1, np.int64)
    ended_in = np.empty(len(period_of), np.int64)
    for user in range(len(bounds) - 1):
        end, days, best = bounds[user + 1], 0, 0
        for row in range(bounds[user], end):
            if row + 1 < end and day[row + 1] == day[row]:
                continue
            place = zones[row] + 1
            days_in[place] += 1
            ended_in[days] = place
            days += 1
            if days_in[place] >= days_in[best]:
                best = place
            if row + 1 == end or period_of[day[row + 1]] != period_of[day[row]]:
                homes[user, period_of[day[row]]] = best - 1 if days_in[best] >= min_days else -1
                for k in range(days):
                    days_in[ended_in[k]] = 0
                days = 0

"""Compiled indicators of one shard.

Most are counts of distinct people, so a kernel lists one packed key for each person and thing
counted, and equal keys are added up afterwards. Kernels return how many keys they had, and write
only those that fit.
"""

import math

import numpy as np

from epiroam.core.arrays import BoolArray, Floats, Ints, SmallInts
from epiroam.core.distance import METRES_PER_DEGREE, RADIANS, wrapped
from epiroam.core.jit import allocating_kernel, inlined, kernel
from epiroam.records.tracks.stay_kernels import FIRST, LAST, USER

# What a key counts; and the meaning of its two numbers after the day.
SEQUENTIAL, ALL_PAIRS, HOME_BASED = 0, 1, 2  # origin, destination
IN_ZONE = 3  # zone
FROM_HOME = 4  # home zone, whether seen nowhere else
TRIPS = 5  # number of trips
FROM_THE_START, ENTRANCE, DEPARTURE, SUBSCRIBER = 6, 7, 8, 9  # country, resident
HOME = 10  # zone, resident; a period in place of the day
LEAVER = 11  # home zone, whether gone; no day
AT_BOUND = 12  # nothing
SEEN = 13  # whether with a home, whether with one by nights; a period
IN_HOUR = 14  # hour, zone
RELOCATION = 15  # home in the baseline, home now; a period
ACTIVE = 16  # home in the baseline
BASELINE_HOME = 17  # zone; no day
DISTANCE, DISTANCE_MM = 18, 19  # home zone, whether moved
FILTERED = 20  # whether active; no day
POOLED_IN_ZONE = 21  # zone; a period
CLEAR_RELOCATION, RESIDENT_RELOCATION = 22, 23  # where a move is not clear, the home is as before
# Added to a kind of flow: the distinct people of a pooled one, and the sum of weights.
DISTINCT, WEIGHT = 32, 64

FIELD_BITS, DAY_BITS = 20, 16
RECORDS, PEOPLE, OUTSIDE_ZONES, LOCATED, GYRATION_MM, MOVERS, SPARSE = SUMS = range(7)
"""Columns of the sums per day."""
DENSE_FROM = 5
"""Records of a subscriber on a day. See `benchmarks/sparse_records.py` for either side of it."""


@inlined
def _emit(keys: Ints, used: int, kind: int, day: int, one: int, other: int) -> int:
    if used < len(keys):
        keys[used] = ((kind << DAY_BITS | day) << FIELD_BITS | one) << FIELD_BITS | other
    return used + 1


@kernel
def _days_observed(
    stays: Ints,
    stay: int,
    user: int,
    zones: SmallInts,
    day: SmallInts,
    observed: Ints,
    stays_then: Ints,
) -> tuple[int, int]:
    """Lists the days on which a person has a stay in a zone, and their stays on each.

    Returns the next person's first stay, and the number of days.
    """
    seen = 0
    while stay < len(stays) and stays[stay, USER] == user:
        first, last = stays[stay, FIRST], stays[stay, LAST]
        if day[first] == day[last]:
            last = first
        for row in range(first, last + 1):
            if zones[stay] >= 0 and (row == first or day[row] != day[row - 1]):
                if seen == 0 or observed[seen - 1] != day[row]:
                    observed[seen], stays_then[seen] = day[row], 0
                    seen += 1
                stays_then[seen - 1] += 1
        stay += 1
    return stay, seen


@kernel
def _days_recorded(start: int, end: int, zones: SmallInts, day: SmallInts, observed: Ints) -> int:
    """Lists the days on which these records are in a zone, and returns how many they are."""
    seen = 0
    for row in range(start, end):
        if zones[row] >= 0 and (seen == 0 or observed[seen - 1] != day[row]):
            observed[seen] = day[row]
            seen += 1
    return seen


@kernel
def _emit_spells(
    keys: Ints, used: int, observed: Ints, days_before: Ints, window: int, country: int, group: int
) -> int:
    for k in range(len(observed)):
        today = observed[k]
        earlier = days_before[observed[k - 1]] if k else 0
        later = days_before[observed[k + 1]] if k + 1 < len(observed) else days_before[-1]
        if days_before[today] - earlier > window:
            used = _emit(keys, used, ENTRANCE, today, country, group)
        elif k == 0:
            used = _emit(keys, used, FROM_THE_START, 0, country, group)
        if later - days_before[today] > window:
            used = _emit(keys, used, DEPARTURE, today, country, group)
    return used


@allocating_kernel
def count_presence(
    stays: Ints,
    stay_zones: SmallInts,
    bounds: Ints,
    zones: SmallInts,
    day: SmallInts,
    countries: Ints,
    any_record: bool,
    days_before: Ints,
    window: int,
    resident_days: int,
    spans: Ints,
    residents: BoolArray,
    sightings: Ints,
    keys: Ints,
) -> int:
    """Trips, and spells of presence. `days_before[d]` counts the days with data before day d.

    A stay counts on each day on which it has a record: silence is no evidence of being here.
    `sightings[user, span]` gets the number of such days in each of `spans[span, first last]`.
    """
    days = len(days_before) - 1
    observed, stays_then = np.empty(days, np.int64), np.empty(days, np.int64)
    used = stay = 0
    for user in range(len(bounds) - 1):
        stay, seen = _days_observed(stays, stay, user, stay_zones, day, observed, stays_then)
        for k in range(seen):
            used = _emit(keys, used, TRIPS, observed[k], stays_then[k] - 1, 0)
        if any_record:
            seen = _days_recorded(bounds[user], bounds[user + 1], zones, day, observed)
        if seen == 0:
            continue
        residents[user] = seen >= resident_days
        country, resident = countries[user], int(residents[user])
        used = _emit(keys, used, SUBSCRIBER, 0, country, resident)
        used = _emit_spells(keys, used, observed[:seen], days_before, window, country, resident)
        for span in range(len(spans)):
            for today in observed[:seen]:
                sightings[user, span] += spans[span, 0] <= today <= spans[span, 1]
    return used


@allocating_kernel
def count_days(
    bounds: Ints,
    time: Ints,
    day: SmallInts,
    zones: SmallInts,
    homes: SmallInts,
    period_of: Ints,
    zone_count: int,
    diagonal: bool,
    longest_link: int,
    seen: BoolArray,
    ends: Ints,
    keys: Ints,
) -> int:
    """Each person's day: zones seen, staying at home, and the three kinds of flow.

    A sequential flow also comes from an earlier day's last record, if that is under `longest_link`
    old. `seen[user, period]` is set for those in a zone, and `ends` gets the place after each
    person's last key.
    """
    place_of = np.zeros(zone_count, np.int64)  # 1 + position among today's zones; 0 if unseen
    visited = np.empty(zone_count, np.int64)
    first_seen, last_seen = np.empty(zone_count, np.int64), np.empty(zone_count, np.int64)
    latest_move = np.empty(zone_count, np.int64)  # moves out of each zone form a linked list
    move_to, move_before = np.empty(len(time), np.int32), np.empty(len(time), np.int32)
    used = 0
    for user in range(len(bounds) - 1):
        row, end, previous, then = bounds[user], bounds[user + 1], -1, 0
        while row < end:
            today, places, moves, went_outside = day[row], 0, 0, False
            overnight = -1, -1
            while row < end and day[row] == today:
                zone, now = zones[row], time[row]
                row += 1
                if zone < 0:
                    went_outside = True
                    continue
                moved = previous >= 0 and (previous != zone or diagonal)
                if places and moved and (previous, zone) != overnight:
                    before, origin = moves, place_of[previous] - 1
                    moves = _list_move(origin, zone, moves, latest_move, move_to, move_before)
                    if moves > before:
                        used = _emit(keys, used, SEQUENTIAL, today, previous, zone)
                elif moved and not places and now - then < longest_link:
                    overnight = previous, int(zone)
                    used = _emit(keys, used, SEQUENTIAL, today, previous, zone)
                if place_of[zone] == 0:
                    visited[places], first_seen[places], latest_move[places] = zone, now, -1
                    places += 1
                    place_of[zone] = places
                last_seen[place_of[zone] - 1] = now
                previous, then = zone, now
            home = homes[user, period_of[today]]
            seen[user, period_of[today]] |= places > 0
            if home >= 0:
                only_there = places == 1 and visited[0] == home and not went_outside
                used = _emit(keys, used, FROM_HOME, today, home, only_there)
            used = _emit_visits(
                keys, used, today, home, diagonal, places, visited, first_seen, last_seen, place_of
            )
        ends[user] = used
    return used


@kernel
def _list_move(
    origin: int, zone: int, moves: int, latest: Ints, move_to: SmallInts, move_before: SmallInts
) -> int:
    """Adds a move to the day's, unless it is among them. Returns how many there then are."""
    move = latest[origin]
    while move >= 0 and move_to[move] != zone:
        move = move_before[move]
    if move >= 0:
        return moves
    move_to[moves], move_before[moves], latest[origin] = zone, latest[origin], moves
    return moves + 1


@kernel
def _emit_visits(
    keys: Ints,
    used: int,
    day: int,
    home: int,
    diagonal: bool,
    places: int,
    visited: Ints,
    first_seen: Ints,
    last_seen: Ints,
    place_of: Ints,
) -> int:
    """Presence and flows in the `places` zones visited. Clears `place_of` for the next day."""
    for i in range(places):
        place_of[visited[i]] = 0
        used = _emit(keys, used, IN_ZONE, day, visited[i], 0)
        if home >= 0 and (visited[i] != home or diagonal):
            used = _emit(keys, used, HOME_BASED, day, home, visited[i])
        for j in range(places):
            if i != j and first_seen[i] < last_seen[j]:
                used = _emit(keys, used, ALL_PAIRS, day, visited[i], visited[j])
    return used


@kernel
def sum_days(
    bounds: Ints, lat: Floats, lon: Floats, day: SmallInts, zones: SmallInts, sums: Ints
) -> None:
    """Add to `sums[day, column]`. Whole millimetres add up the same in any order."""
    for user in range(len(bounds) - 1):
        row, end = bounds[user], bounds[user + 1]
        while row < end:
            today, start, origin = day[row], row, -1
            located, north, east, north_squared, east_squared = 0, 0.0, 0.0, 0.0, 0.0
            while row < end and day[row] == today:
                if zones[row] >= 0:
                    origin = row if origin < 0 else origin
                    up, across = lat[row] - lat[origin], wrapped(lon[row] - lon[origin])
                    located, north, east = located + 1, north + up, east + across
                    north_squared, east_squared = north_squared + up**2, east_squared + across**2
                row += 1
            sums[today, RECORDS] += row - start
            sums[today, PEOPLE] += 1
            sums[today, OUTSIDE_ZONES] += row - start - located
            if located:
                north, east = north / located, east / located
                shrink = math.cos((lat[origin] + north) * RADIANS)
                spread = north_squared / located - north**2
                spread += (east_squared / located - east**2) * shrink**2
                sums[today, LOCATED] += 1
                sums[today, SPARSE] += row - start < DENSE_FROM
                sums[today, MOVERS] += spread > 0
                sums[today, GYRATION_MM] += int(
                    math.sqrt(max(spread, 0.0)) * METRES_PER_DEGREE * 1000 + 0.5
                )

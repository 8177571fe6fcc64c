"""Compiled steps that turn a shard's rows into one clean track per subscriber."""

import numpy as np

from epiroam.core.arrays import BoolArray, Floats, Ints, SmallInts
from epiroam.core.distance import haversine_m
from epiroam.core.jit import allocating_kernel, inlined, kernel
from epiroam.records.ingest.key_kernels import scrambled
from epiroam.records.ingest.screen_kernels import day_of

END_MARK = 999
"""The microseconds, past a millisecond, of the end of a record."""


@inlined
def _precedes(time: Ints, lat: Floats, lon: Floats, one: int, other: int) -> bool:
    """Equal times go south to north, then west to east, so that row order never matters."""
    if time[one] != time[other]:
        return bool(time[one] < time[other])
    return bool(lat[one] < lat[other] or (lat[one] == lat[other] and lon[one] < lon[other]))


@allocating_kernel
def _merge_sort(time: Ints, lat: Floats, lon: Floats) -> None:
    size = len(time)
    times, lats, lons = np.empty(size, np.int64), np.empty(size), np.empty(size)
    width = 1
    while width < size:
        for start in range(0, size - width, 2 * width):
            middle, end = start + width, min(start + 2 * width, size)
            if not _precedes(time, lat, lon, middle, middle - 1):
                continue
            left, right = start, middle
            for slot in range(start, end):
                if left == middle or (right < end and _precedes(time, lat, lon, right, left)):
                    taken, right = right, right + 1
                else:
                    taken, left = left, left + 1
                times[slot], lats[slot], lons[slot] = time[taken], lat[taken], lon[taken]
            for slot in range(start, end):
                time[slot], lat[slot], lon[slot] = times[slot], lats[slot], lons[slot]
        width *= 2


@allocating_kernel
def _sort(time: Ints, lat: Floats, lon: Floats, most: int) -> None:
    """Merging needs a copy, so a track longer than `most` is first parted where it lies."""
    stretches = [(0, len(time))]
    while stretches:
        start, end = stretches.pop()
        if end - start <= most:
            _merge_sort(time[start:end], lat[start:end], lon[start:end])
            continue
        chosen = start + np.int64(scrambled(start + end) % np.uint64(end - start - 1))
        pivot, low, high = (time[chosen], lat[chosen], lon[chosen]), start, end - 1
        while True:
            while (time[low], lat[low], lon[low]) < pivot:
                low += 1
            while (time[high], lat[high], lon[high]) > pivot:
                high -= 1
            if low >= high:
                break
            time[low], time[high] = time[high], time[low]
            lat[low], lat[high] = lat[high], lat[low]
            lon[low], lon[high] = lon[high], lon[low]
            low, high = low + 1, high - 1
        stretches.append((start, high + 1))
        stretches.append((high + 1, end))


@allocating_kernel
def sort_tracks(bounds: Ints, time: Ints, lat: Floats, lon: Floats, most: int) -> None:
    for user in range(len(bounds) - 1):
        start, end = bounds[user], bounds[user + 1]
        for row in range(start + 1, end):
            if _precedes(time, lat, lon, row, row - 1):
                _sort(time[start:end], lat[start:end], lon[start:end], most)
                break


@inlined
def _prolongs(time: Ints, lat: Floats, lon: Floats, first: int, kept: int, row: int) -> bool:
    """Whether a row is later than the last one kept, and at its place."""
    last = kept - 1
    return bool(
        last >= first and time[last] < time[row] and lat[last] == lat[row] and lon[last] == lon[row]
    )


@kernel
def clean_tracks(
    bounds: Ints,
    time: Ints,
    lat: Floats,
    lon: Floats,
    day: SmallInts,
    day_starts: Ints,
    left_out: BoolArray,
    max_metres_a_second: float,
    has_ends: bool,
) -> tuple[int, int]:
    """Drop rows in place, and fill in `day`. Returns how many were duplicates, and too fast.

    The end of a record counts only if nothing elsewhere came between, so it never makes a move.
    """
    kept = duplicates = too_fast = end = 0
    for user in range(len(bounds) - 1):
        start, end = end, bounds[user + 1]
        before = (-1, 0.0, 0.0)
        today = since = 0
        for row in range(start, end):
            here = (time[row], lat[row], lon[row])
            if not day_starts[today] <= here[0] < day_starts[today + 1]:
                if not day_starts[0] <= here[0] < day_starts[-1]:
                    continue
                today = day_of(here[0], day_starts)
            is_end = has_ends and here[0] % 1000 == END_MARK
            if left_out[today] or (
                is_end and not _prolongs(time, lat, lon, bounds[user], kept, row)
            ):
                continue
            if here == before:
                duplicates += 1
                continue
            before = here
            if (
                max_metres_a_second < np.inf
                and kept > bounds[user]
                and (
                    haversine_m(lat[kept - 1], lon[kept - 1], here[1], here[2])
                    > max_metres_a_second * (here[0] - since) / 1e6
                )
            ):
                too_fast += 1
                continue
            since = since if is_end else here[0]
            time[kept], lat[kept], lon[kept] = here
            day[kept] = today
            kept += 1
        bounds[user + 1] = kept
    return duplicates, too_fast


@kernel
def fold_ping_pong(bounds: Ints, time: Ints, lat: Floats, lon: Floats, within: int) -> int:
    """Move records at B to A where the track goes A, B, A within the time. Returns how many."""
    moved = 0
    for user in range(len(bounds) - 1):
        here, end = bounds[user], bounds[user + 1]
        while here + 2 < end:
            away = back = here + 1
            if lat[away] != lat[here] or lon[away] != lon[here]:
                while back < end and lat[back] == lat[away] and lon[back] == lon[away]:
                    back += 1
                returned = back < end and lat[back] == lat[here] and lon[back] == lon[here]
                if returned and time[back] - time[here] <= within:
                    for row in range(away, back):
                        lat[row], lon[row] = lat[here], lon[here]
                    moved += back - away
            here += 1
    return moved

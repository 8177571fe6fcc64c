"""Compiled steps that place each record, and find the reason to drop it, if there is one."""

from epiroam.core.arrays import Bytes, Floats, Ints, SmallInts
from epiroam.core.jit import inlined, kernel
from epiroam.inputs.parsing.times import MICROSECONDS_A_DAY
from epiroam.records.ingest.key_kernels import ABSENT, is_placeholder, shard_of

KEPT, NO_USER, NO_TIME, IMPOSSIBLE_DATE, OUTSIDE_PERIOD, NO_CELL, NO_POSITION, INACCURATE = range(8)
ANYBODY = 8

SLOT_MICROSECONDS, SLOTS = 600_000_000, 156
"""Rows are counted by ten minutes, in days of up to 26 hours."""

COUNTRY_BITS = 11
"""The bits that the time of a record leaves free for the number of its country."""


@inlined
def day_of(micros: int, day_starts: Ints) -> int:
    day = min((micros - day_starts[0]) // MICROSECONDS_A_DAY, len(day_starts) - 2)
    while micros < day_starts[day]:
        day -= 1
    while micros >= day_starts[day + 1]:
        day += 1
    return int(day)


@kernel
def place_cells(
    cells: Ints,
    micros: Ints,
    day_starts: Ints,
    first_spell: Ints,
    service: Ints,
    positions: Floats,
    lat: Floats,
    lon: Floats,
    faults: Bytes,
) -> None:
    """Give each record the position of its cell on that day. `cells` is -1 where unknown."""
    for row in range(len(cells)):
        faults[row] = NO_CELL
        if cells[row] < 0 or not day_starts[0] <= micros[row] < day_starts[-1]:
            continue
        day = day_of(micros[row], day_starts)
        for spell in range(first_spell[cells[row]], first_spell[cells[row] + 1]):
            if service[spell, 0] <= day <= service[spell, 1]:
                lat[row], lon[row] = positions[spell, 0], positions[spell, 1]
                faults[row] = KEPT
                break


@kernel
def screen(
    keys: Ints,
    micros: Ints,
    lat: Floats,
    lon: Floats,
    day_starts: Ints,
    first_day: int,
    last_day: int,
    has_long_ids: bool,
    faults: Bytes,
    days: SmallInts,
    per_day: Ints,
    per_slot: SmallInts,
    per_shard: Ints,
) -> None:
    """Complete `faults`, so that each row has the first one that applies; count the sound rows."""
    day = 0
    for row in range(len(keys)):
        if keys[row] == ABSENT or is_placeholder(keys[row], has_long_ids):
            faults[row] = NO_USER if keys[row] == ABSENT else ANYBODY
        elif micros[row] == ABSENT:
            faults[row] = NO_TIME
        elif not day_starts[0] <= micros[row] < day_starts[-1]:
            faults[row] = IMPOSSIBLE_DATE
        else:
            if not day_starts[day] <= micros[row] < day_starts[day + 1]:
                day = day_of(micros[row], day_starts)
            days[row] = day
            north, east = lat[row], lon[row]
            placeholder = north == east and (north == 0 or north == -1)
            if not first_day <= day <= last_day:
                faults[row] = OUTSIDE_PERIOD
            elif faults[row] == NO_CELL:
                continue
            elif placeholder or not (abs(north) <= 90 and abs(east) <= 180):
                faults[row] = NO_POSITION
            elif faults[row] == KEPT:
                per_day[day] += 1
                per_slot[
                    day, min((micros[row] - day_starts[day]) // SLOT_MICROSECONDS, SLOTS - 1)
                ] += 1
                per_shard[shard_of(keys[row], len(per_shard))] += 1

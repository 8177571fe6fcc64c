"""Compiled steps that give each subscriber a 64-bit key."""

import numpy as np

from epiroam.core.arrays import BoolArray, Bytes, Ints, SmallInts
from epiroam.core.jit import inlined, kernel

ABSENT = -(2**63)
"""Stands for a missing subscriber key or time."""
PLACEHOLDER = ABSENT + 1
"""The key of an id that stands for anybody."""

_ZERO, _NINE = b"09"
_TEN_NINES, _LARGEST = 10**10 - 1, 2**63 - 1
_NA = -1_295_930_644_329_415_213  # what `key_texts` makes of R's word for a missing value
_MOST_DIGITS = 19  # of a number that may fit in 63 bits


@inlined
def scrambled(key: int | np.int64) -> np.uint64:
    """A one-to-one mix of the bits (the SplitMix64 finaliser)."""
    bits = np.uint64(key)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@inlined
def shard_of(key: int, shards: int) -> int:
    """Shards are ranges of the scrambled key, so people come in one order for any shard count."""
    return int(np.int64(scrambled(key) >> np.uint64(32)) * shards >> 32)


@inlined
def is_placeholder(key: int, has_long_ids: bool) -> bool:
    """Also a number of ten nines or more, or one that overflowed; and among long ids, 0 or NA."""
    if key == PLACEHOLDER or (key in (0, _NA) and has_long_ids):
        return True
    if key in (2**31 - 1, 2**32 - 1, _LARGEST):
        return True
    if key < _TEN_NINES or key % (_TEN_NINES + 1) != _TEN_NINES:
        return False
    while key % 10 == 9:
        key //= 10
    return key == 0


@kernel
def mark_placeholders(keys: Ints, has_long_ids: bool, marks: BoolArray) -> None:
    for row in range(len(keys)):
        marks[row] = is_placeholder(keys[row], has_long_ids)


@kernel
def key_texts(offsets: Ints, text: Bytes, keys: Ints) -> None:
    """A plain number keeps its value, as in a typed file; other ids get a negative hash."""
    for row in range(len(keys)):
        start, end = offsets[row], offsets[row + 1]
        if start == end:
            keys[row] = ABSENT
            continue
        at, value = start, np.uint64(0)
        if end - start <= _MOST_DIGITS and (text[start] != _ZERO or end - start == 1):
            while at < end and _ZERO <= text[at] <= _NINE:
                value = value * np.uint64(10) + np.uint64(text[at] - _ZERO)
                at += 1
        if at == end and value < np.uint64(2**63):
            keys[row] = np.int64(value)
            continue
        at, value = start, scrambled(end - start)
        while at < end:
            word = np.uint64(0)
            for byte in range(min(end - at, 8)):
                word |= np.uint64(text[at + byte]) << np.uint64(8 * byte)
            value = scrambled(np.int64(value ^ word))
            at += 8
        keys[row] = max(int(np.int64(value | np.uint64(2**63))), PLACEHOLDER + 1)


@kernel
def number_keys(
    keys: Ints, table: SmallInts, number_of: SmallInts, distinct: Ints, first: Ints
) -> int:
    """Number keys as they first appear, and return how many differ.

    `table` has a power-of-two size and holds -1. Returns -1 if it gets more than half full.
    """
    found = 0
    for row in range(len(keys)):
        key = keys[row, 0]
        slot = np.int64(scrambled(key)) & (len(table) - 1)
        while table[slot] >= 0 and distinct[table[slot]] != key:
            slot = (slot + 1) & (len(table) - 1)
        if table[slot] < 0:
            if 2 * found > len(table):
                return -1
            table[slot], distinct[found], first[found] = found, key, row
            found += 1
        number_of[row] = table[slot]
    return found


@kernel
def scramble_all(keys: Ints, mixed: Ints) -> None:
    for row in range(len(keys)):
        mixed[row] = np.int64(scrambled(keys[row]))

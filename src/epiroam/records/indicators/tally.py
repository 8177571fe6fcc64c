"""Counts under packed keys: a kind, a day or period, and two numbers such as zones."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from epiroam.core.arrays import Ints
from epiroam.records.indicators.indicator_kernels import DAY_BITS, FIELD_BITS
from epiroam.records.indicators.tally_kernels import merge_counts

_FIELD = 2**FIELD_BITS - 1
_DAY_SHIFT = 2 * FIELD_BITS
KIND_SHIFT = _DAY_SHIFT + DAY_BITS

Field = NDArray[Any] | int
Counted = tuple[Ints, Ints]
"""Distinct keys in order, and the count of each."""


def packed(kind: Field, day: Field, one: Field, other: Field = 0) -> Ints:
    kind, day, one, other = (np.asarray(each, np.int64) for each in (kind, day, one, other))
    return np.asarray(kind << KIND_SHIFT | day << _DAY_SHIFT | one << FIELD_BITS | other)


def unpacked(keys: Ints) -> tuple[Ints, Ints, Ints]:
    """The day and the two numbers."""
    return keys >> _DAY_SHIFT & (2**DAY_BITS - 1), keys >> FIELD_BITS & _FIELD, keys & _FIELD


def summed(keys: Ints, amounts: Ints) -> Counted:
    """Amounts are whole numbers, so that they add up the same in any order."""
    distinct, which = np.unique(keys, return_inverse=True)
    totals = np.zeros(len(distinct), np.int64)
    np.add.at(totals, which, amounts)
    return distinct, totals


def once_each(keys: Ints, user: Ints) -> Ints:
    """Without a person's repeats of a key. `user` must be in order."""
    order = np.argsort(keys, kind="stable")
    return keys[order][starts_of_runs(keys[order], user[order])]


def starts_of_runs(*columns: NDArray[Any]) -> Ints:
    """The rows that differ from the one before."""
    differs = np.zeros(len(columns[0]), bool)
    differs[:1] = True
    for column in columns:
        differs[1:] |= column[1:] != column[:-1]
    return np.flatnonzero(differs)


@dataclass(frozen=True)
class Tally:
    """Counts that have not passed the release gate."""

    keys: Ints
    counts: Ints
    sums: Ints
    changes: Counter[str]

    def __add__(self, other: "Tally") -> "Tally":
        keys, counts = (np.empty(len(self.keys) + len(other.keys), np.int64) for _ in range(2))
        used = merge_counts(self.keys, self.counts, other.keys, other.counts, keys, counts)
        return Tally(
            keys[:used], counts[:used], self.sums + other.sums, self.changes + other.changes
        )

    def of_kind(self, kind: int) -> tuple[Ints, Ints, Ints, Ints]:
        """The day, the two numbers and the count of each key of one kind."""
        part = slice(*np.searchsorted(self.keys, [kind << KIND_SHIFT, (kind + 1) << KIND_SHIFT]))
        return *unpacked(self.keys[part]), self.counts[part]

    def as_grid(self, kind: int, shape: tuple[int, int, int]) -> Ints:
        grid = np.zeros(shape, np.int64)
        day, one, other, count = self.of_kind(kind)
        grid[day, one, other] = count
        return grid

    def as_frame(self, kind: int, names: tuple[str, str, str, str]) -> pl.DataFrame:
        return pl.DataFrame(dict(zip(names, self.of_kind(kind), strict=True)))


def add_up(tallies: Iterable[Tally]) -> Tally:
    """Merges tallies of like size first, so that the large total is rewritten seldom."""
    pending: list[Tally] = []
    for tally in tallies:
        while pending and len(pending[-1].keys) <= 2 * len(tally.keys):
            tally = pending.pop() + tally
        pending.append(tally)
    return sum(reversed(pending[:-1]), pending[-1])

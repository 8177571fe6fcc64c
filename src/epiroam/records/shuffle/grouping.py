"""Puts each subscriber's rows of a shard together."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from epiroam.core.arrays import Floats, Ints, reused
from epiroam.core.parallel.memory import require_memory
from epiroam.records.ingest.subscribers import number_keys, scrambled
from epiroam.records.shuffle import spill_kernels

_BYTES_A_RECORD = 50


@dataclass(frozen=True)
class Grouped:
    """Subscriber k has records `bounds[k]` to `bounds[k + 1]`, in any order."""

    keys: Ints
    countries: Ints
    bounds: Ints
    time: Ints
    lat: Floats
    lon: Floats
    has_ends: bool = False
    """Whether a time a microsecond short of a millisecond is the end of an earlier record."""


def grouped(rows: Ints) -> Grouped:
    """The record arrays are this thread's buffers, and last until it groups again."""
    time = reused("time", len(rows), np.int64)
    lat, lon = (reused(name, len(rows), np.float64) for name in ("lat", "lon"))
    numbering = number_keys(rows)
    keys, order = numbering.distinct, np.argsort(scrambled(numbering.distinct))
    bounds, countries = np.empty(len(keys) + 1, np.int64), np.zeros(len(keys), np.int64)
    spill_kernels.group_rows(
        rows,
        numbering.of_row,
        order,
        bounds,
        countries,
        time,
        lat.view(np.int64),
        lon.view(np.int64),
    )
    return Grouped(keys[order], countries[order], bounds, time, lat, lon)


def grouped_in_parts(parts: Callable[[], Iterator[Ints]]) -> Grouped:
    """The same in two readings, so that the rows themselves are never all in memory."""
    tallies = [np.unique(rows[:, 0], return_counts=True) for rows in parts()]
    seen, counts = map(np.concatenate, zip(*tallies, strict=True))
    ranks, first, which = np.unique(scrambled(seen), return_index=True, return_inverse=True)
    sizes = np.bincount(which, counts).astype(np.int64)
    require_memory(
        _BYTES_A_RECORD * sizes.sum(),
        f"The {sizes.max():,} records of one subscriber",
        "It is a machine, or a placeholder for unknown ids. Remove its rows.",
    )
    bounds, size = np.append(0, sizes.cumsum()), int(sizes.sum())
    whole = Grouped(
        seen[first],
        np.zeros(len(sizes), np.int64),
        bounds,
        np.empty(size, np.int64),
        np.empty(size),
        np.empty(size),
    )
    filled = bounds[:-1].copy()
    for part in map(grouped, parts()):
        users, lengths = np.searchsorted(ranks, scrambled(part.keys)), np.diff(part.bounds)
        slots = np.repeat(filled[users] - part.bounds[:-1], lengths) + np.arange(len(part.time))
        whole.time[slots], whole.lat[slots], whole.lon[slots] = part.time, part.lat, part.lon
        filled[users] += lengths
        known = whole.countries[users]
        is_first = (known == 0) | ((part.countries > 0) & (part.countries < known))
        whole.countries[users] = np.where(is_first, part.countries, known)
    return whole

"""Reads scratch files back for the second pass, a shard of whole subscribers at a time."""

import uuid
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from epiroam.core.arrays import Ints, read_only, reused
from epiroam.records.ingest.subscribers import scrambled
from epiroam.records.shuffle import spill_kernels
from epiroam.records.shuffle.grouping import Grouped, grouped, grouped_in_parts
from epiroam.records.shuffle.scratch import scratch_errors
from epiroam.records.shuffle.spill import FIELDS, SpillFile

# A shard of this size is worked on within the processor's cache.
ROWS_IN_SHARD = 200_000
MOST_ROWS_AT_ONCE = 1_500_000
_ROWS_WORTH_A_READ, _MOST_PARTS = 4096, 4096


@dataclass(frozen=True)
class SpillStore:
    """All scratch files of a run. Arrays are by file."""

    folder: Path
    buckets: int
    paths: list[str]
    fields: Ints
    origins: Ints
    countries: NDArray[np.int16]
    """From each file's numbers of countries to the common ones."""
    has_ends: bool

    @classmethod
    def of(
        cls, folder: Path, files: Sequence[SpillFile], numbers: dict[str, int], *, has_ends: bool
    ) -> "SpillStore":
        """`numbers` are those of the countries, from 1."""
        common = np.zeros((len(files), 1 + max(len(file.countries) for file in files)), np.int16)
        for row, file in zip(common, files, strict=True):
            row[1 : 1 + len(file.countries)] = [numbers[label] for label in file.countries]
        fields, origins = np.array(
            [(file.fields, file.origin) for file in files], np.int64
        ).T.copy()
        return cls(
            folder,
            len(files[0].bounds) - 1,
            [str(file.path) for file in files],
            fields,
            origins,
            common,
            has_ends,
        )


@dataclass(frozen=True)
class ShardBatch:
    """One task's share: adjacent shards, so that each file is read once for all of them."""

    bounds: Ints
    """`[file, shard]`: shard k is rows `bounds[:, k]` to `bounds[:, k + 1]`."""
    id_bounds: Ints
    """`[file, first or last]`, in bytes."""


def shard_batches(files: Sequence[SpillFile], workers: int) -> tuple[int, Iterator[ShardBatch]]:
    """How many there are, and each in turn."""
    bounds = np.array([file.bounds for file in files])
    ids = (
        np.array([file.id_bounds for file in files])
        if any(f.id_bounds[-1] for f in files)
        else None
    )
    before = bounds.sum(axis=0)
    shards = _cuts(before, ROWS_IN_SHARD * 1.4)
    wanted = min(len(files) * _ROWS_WORTH_A_READ, before[-1] / (4 * workers), MOST_ROWS_AT_ONCE)
    cuts = _cuts(before[shards], wanted)

    def batch(edges: Ints) -> ShardBatch:
        return ShardBatch(
            bounds[:, edges], np.zeros((0, 2), np.int64) if ids is None else ids[:, edges[[0, -1]]]
        )

    return len(cuts) - 1, (batch(shards[first : last + 1]) for first, last in pairwise(cuts))


def _cuts(before: Ints, most: float) -> Ints:
    """Joins adjacent items while they stay within `most`. `before` is their running total."""
    cuts = [0]
    while cuts[-1] < len(before) - 1:
        cuts.append(
            max(int(np.searchsorted(before, before[cuts[-1]] + most, "right")) - 1, cuts[-1] + 1)
        )
    return np.array(cuts)


def shards_in(store: SpillStore, batch: ShardBatch) -> Iterator[Grouped]:
    """In the order of the subscribers. Each is valid until the next is asked for."""
    return (replace(shard, has_ends=store.has_ends) for shard in _shards_in(store, batch))


def _shards_in(store: SpillStore, batch: ShardBatch) -> Iterator[Grouped]:
    if (batch.bounds[:, -1] - batch.bounds[:, 0]).sum() <= MOST_ROWS_AT_ONCE:
        yield from map(grouped, _rows(store, batch.bounds))
        return
    parts, bounds = _split_again(store, batch.bounds)
    try:
        for k in range(bounds.shape[1] - 1):
            own = bounds[:, k : k + 2]
            if np.diff(own).sum() <= MOST_ROWS_AT_ONCE:
                yield from map(grouped, _rows(parts, own))
            else:  # such as a machine with millions of records
                yield grouped_in_parts(_in_parts(parts, own))
    finally:
        for path in parts.paths:
            Path(path).unlink(missing_ok=True)


def _rows(store: SpillStore, bounds: Ints) -> Iterator[Ints]:
    """`[row, field]` for each shard."""
    words = (bounds[:, -1] - bounds[:, 0]) * store.fields
    starts, stored = np.cumsum(words) - words, reused("stored", words.sum(), np.int64)
    spans = np.column_stack([np.arange(len(words)), starts, words, 8 * bounds[:, 0] * store.fields])
    with scratch_errors(store.folder.parent):
        for file, start, size, position in spans[words > 0].tolist():
            _read_into(stored.data[start : start + size], store.paths[file], position)
    for first, last in pairwise(bounds.T):
        sizes, places = last - first, starts + (first - bounds[:, 0]) * store.fields
        rows = reused("rows", FIELDS * sizes.sum(), np.int64).reshape(-1, FIELDS)
        layout = read_only(store.fields), read_only(store.origins), read_only(store.countries)
        spill_kernels.gather(
            stored, read_only(places), read_only(sizes), *layout, rows, rows.view(np.float64)
        )
        yield rows


def _in_parts(store: SpillStore, bounds: Ints) -> Callable[[], Iterator[Ints]]:
    """The rows of one shard, a few files at a time."""

    def parts() -> Iterator[Ints]:
        before = np.append(0, np.cumsum(bounds[:, -1] - bounds[:, 0]))
        for first, last in pairwise(_cuts(before, MOST_ROWS_AT_ONCE / 2)):
            some = np.zeros((len(bounds), 2), np.int64)
            some[first:last] = bounds[first:last][:, [0, -1]]
            yield from _rows(store, some)

    return parts


def _split_again(store: SpillStore, bounds: Ints) -> tuple[SpillStore, Ints]:
    """Deals one bucket that is too large for memory into shards, by the next bits of the keys."""
    count = min(int((bounds[:, -1] - bounds[:, 0]).sum()) // ROWS_IN_SHARD + 1, _MOST_PARTS)
    paths, found = [], []
    for rows in _in_parts(store, bounds)():
        within = (scrambled(rows[:, 0]) >> np.uint64(32)).astype(
            np.int64
        ) * store.buckets & 0xFFFFFFFF
        shard = (within * count >> 32).astype(np.uint16)
        paths.append(str(store.folder / uuid.uuid4().hex))
        with scratch_errors(store.folder.parent):
            Path(paths[-1]).write_bytes(rows[np.argsort(shard, kind="stable")].data)
        found.append(np.append(0, np.bincount(shard, minlength=count).cumsum()))
    same = np.tile(np.arange(store.countries.max() + 1, dtype=np.int16), (len(paths), 1))
    wide = np.full(len(paths), FIELDS)
    return replace(store, paths=paths, fields=wide, origins=0 * wide, countries=same), np.array(
        found
    )


def packed_ids(store: SpillStore, batch: ShardBatch) -> bytes:
    """Of the batch's subscribers whose ids are not plain numbers."""
    packed = []
    with scratch_errors(store.folder.parent):
        for path, (first, last) in zip(store.paths, batch.id_bounds.tolist(), strict=False):
            if last > first:
                packed.append(bytearray(last - first))
                _read_into(memoryview(packed[-1]), path, first)
    return b"".join(packed)


def _read_into(target: memoryview, path: str, position: int) -> None:
    with open(path, "rb", buffering=0) as stream:  # noqa: PTH123
        stream.seek(position)
        left = target.cast("B")
        while left.nbytes:
            if not (size := stream.readinto(left)):
                raise OSError("one was cut short")
            left = left[size:]

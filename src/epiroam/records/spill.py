"""The first pass: each piece of input becomes one scratch file, ordered by shard."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl

from epiroam.core.arrays import Ints, reused
from epiroam.core.errors import InputError
from epiroam.inputs.batches import Piece
from epiroam.inputs.towers import cell_ids
from epiroam.records import parsing, subscribers
from epiroam.records import spill_kernels as kernels
from epiroam.records.calendar import DAYS
from epiroam.records.layout import RecordLayout
from epiroam.records.ledger import REASON_BY_FAULT, Ledger
from epiroam.records.unmatched import Unmatched

FIELDS, NARROW_FIELDS = 4, 2
ROW_BYTES = 8 * FIELDS


@dataclass(frozen=True)
class SpillPlan:
    shards: int
    day_starts: Ints
    first_day: int
    last_day: int
    source_timezone: str
    cells: parsing.CellIndex | None
    max_accuracy_m: float | None
    keep_ids: bool
    min_people: int


@dataclass(frozen=True)
class SpillTask:
    piece: Piece
    layout: RecordLayout
    source: str
    path: Path


@dataclass(frozen=True)
class SpillFile:
    path: Path
    bounds: Ints
    """Shard k is rows `bounds[k]` to `bounds[k + 1]`."""
    fields: int
    origin: int
    """The time from which narrow rows count their seconds."""
    countries: list[str]
    id_bounds: Ints | None
    """The same in bytes for the ids, which follow the rows."""


@contextmanager
def scratch_errors(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as failure:
        raise InputError(
            f"Scratch files could not be used: {failure.strerror or failure}.",
            f"They take up to {ROW_BYTES} bytes a record. Free space there, or point the "
            "TMPDIR variable at a larger disk.",
            str(path.parent.parent),
        ) from None


def _buffer(name: str, rows: int, fields: int) -> Ints:
    return reused(name, rows * fields, np.int64).reshape(-1, fields)


def spill(plan: SpillPlan, task: SpillTask) -> tuple[SpillFile, Ledger]:
    batch, layout = task.piece(), task.layout
    frame = batch.frame
    keys, named = subscribers.subscriber_keys(parsing.users(frame, layout))
    when = parsing.instants(frame, layout, plan.source_timezone)
    lat, lon, faults = parsing.places(
        frame, layout, plan.cells, when.micros, plan.day_starts, plan.max_accuracy_m
    )
    countries, labels = parsing.countries(frame, layout, task.source)

    days = reused("days", frame.height, np.int32)
    per_day, per_shard = np.zeros(DAYS, np.int64), np.zeros(plan.shards, np.int64)
    period = plan.day_starts, plan.first_day, plan.last_day
    kernels.screen(keys, when.micros, lat, lon, *period, faults, days, per_day, per_shard)
    bounds = np.append(0, np.cumsum(per_shard))
    # Writing scratch files is the dearest step, so rows are halved where nothing is lost by it.
    origin = int(plan.day_starts[np.argmax(per_day > 0)])
    rows = _buffer("rows", bounds[-1], NARROW_FIELDS)
    if labels or not kernels.deal_narrow(
        keys, when.micros, lat, lon, faults, origin, bounds[:-1].copy(), rows
    ):
        rows = _buffer("rows", bounds[-1], FIELDS)
        places = lat.view(np.int64), lon.view(np.int64)
        kernels.deal(keys, when.micros, countries, *places, faults, bounds[:-1].copy(), rows)
    id_bounds = None
    with scratch_errors(task.path), task.path.open("wb") as stream:
        stream.write(rows.ravel().data)
        if plan.keep_ids and named is not None and named.height:
            packed, id_bounds = subscribers.pack_ids(named, plan.shards)
            stream.write(packed.data)

    ledger = Ledger(
        read=frame.height + len(batch.malformed),
        per_day=per_day,
        zoned_times=when.zoned,
        altered=Counter(repeated_hour=when.repeated, skipped_hour=when.skipped),
    )
    for row, cause in batch.malformed:
        ledger.drop("malformed_row", 1, f"{task.source} row {row} ({cause})")
    if bounds[-1] < frame.height:
        for fault, reason in REASON_BY_FAULT.items():
            if len(faulty := np.flatnonzero(faults == fault)):
                ledger.drop(reason, len(faulty), f"{task.source} row {batch.rows[faulty[0]]}")
        if len(lost := np.flatnonzero(faults == kernels.NO_CELL)):
            cells = cell_ids(frame[lost], layout.cell)
            ledger.unmatched = Unmatched.of(cells, days[lost], keys[lost], plan.min_people)
    return SpillFile(task.path, bounds, rows.shape[1], origin, labels, id_bounds), ledger


def read_shard(files: list[SpillFile], shard: int, countries: list[str]) -> Ints:
    """The shard's rows from every file, with countries renumbered to the common list."""
    sizes = [int(file.bounds[shard + 1] - file.bounds[shard]) for file in files]
    rows = _buffer("rows", sum(sizes), FIELDS)
    numbers = {label: number for number, label in enumerate(countries, 1)}
    filled = 0
    for file, size in zip(files, sizes, strict=True):
        if size:
            part = rows[filled : filled + size]
            stored = part if file.fields == FIELDS else _buffer("narrow rows", size, file.fields)
            _read_into(stored.data, file.path, file.bounds[shard] * 8 * file.fields)
            if stored is not part:
                kernels.widen(stored, file.origin, part, part.view(np.float64))
            if file.countries and file.countries != countries:
                common = np.array([0, *(numbers[label] for label in file.countries)])
                own = part[:, 1] & parsing.MAX_COUNTRIES
                part[:, 1] += common[own] - own
            filled += size
    return rows


def read_ids(files: list[SpillFile], shard: int, keys: Ints) -> pl.Series:
    """The ids of these subscribers of one shard."""
    packed = []
    for file in files:
        if file.id_bounds is not None:
            first, last = file.id_bounds[shard : shard + 2]
            packed.append(bytearray(last - first))
            _read_into(memoryview(packed[-1]), file.path, file.bounds[-1] * 8 * file.fields + first)
    return subscribers.unpack_ids(b"".join(packed), keys)


def _read_into(target: memoryview, path: Path, position: int) -> None:
    with scratch_errors(path), path.open("rb") as stream:
        stream.seek(position)
        if stream.readinto(target) != target.nbytes:
            raise OSError("one was cut short")

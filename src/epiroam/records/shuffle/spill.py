"""The first pass: each piece of input becomes one scratch file, ordered by bucket."""

from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from epiroam.core.arrays import Ints, reused
from epiroam.inputs.formats.base import Batch
from epiroam.inputs.geo.cell_keys import cell_ids
from epiroam.records.ingest import parsing, screen_kernels, subscribers
from epiroam.records.ingest.row_counts import REASON_BY_FAULT, RowCounts
from epiroam.records.ingest.schema import RecordLayout
from epiroam.records.ingest.unmatched import Unmatched
from epiroam.records.local_days import DAYS
from epiroam.records.shuffle import spill_kernels
from epiroam.records.shuffle.scratch import scratch_errors

FIELDS, NARROW_FIELDS = 4, 2


@dataclass(frozen=True)
class SpillPlan:
    buckets: int
    """Ranges of the subscribers' keys. A shard is one bucket, or a few small ones."""
    day_starts: Ints
    first_day: int
    last_day: int
    source_timezone: str
    cells: parsing.CellIndex | None
    max_accuracy_m: float | None
    keep_ids: bool
    min_people: int


@dataclass(frozen=True)
class SpillFile:
    path: Path
    bounds: Ints
    """Bucket k is rows `bounds[k]` to `bounds[k + 1]`."""
    fields: int
    origin: int
    """The time from which narrow rows count their seconds."""
    countries: list[str]
    id_bounds: Ints
    """The same in bytes for the ids, which follow the rows."""


def _buffer(name: str, rows: int, fields: int) -> Ints:
    return reused(name, rows * fields, np.int64).reshape(-1, fields)


def spill(
    plan: SpillPlan, batch: Batch, layout: RecordLayout, source: str, path: Path
) -> tuple[SpillFile, RowCounts]:
    batch = parsing.with_both_parties(batch, layout)
    frame = batch.frame
    keys, named = subscribers.subscriber_keys(parsing.users(frame, layout))
    when = parsing.instants(frame, layout, plan.source_timezone)
    lat, lon, faults = parsing.places(
        frame, layout, plan.cells, when.micros, plan.day_starts, plan.max_accuracy_m
    )
    countries, labels = parsing.countries(frame, layout, source)

    days = reused("days", frame.height, np.int32)
    per_day, per_bucket = np.zeros(DAYS, np.int64), np.zeros(plan.buckets, np.int64)
    period = plan.day_starts, plan.first_day, plan.last_day
    screen_kernels.screen(keys, when.micros, lat, lon, *period, faults, days, per_day, per_bucket)
    bounds = np.append(0, np.cumsum(per_bucket))
    # Writing scratch files is the dearest step, so rows are halved where nothing is lost by it.
    origin = int(plan.day_starts[np.argmax(per_day > 0)])
    rows = _buffer("rows", bounds[-1], NARROW_FIELDS)
    if labels or not spill_kernels.deal_narrow(
        keys, when.micros, lat, lon, faults, origin, bounds[:-1].copy(), rows
    ):
        rows = _buffer("rows", bounds[-1], FIELDS)
        places = lat.view(np.int64), lon.view(np.int64)
        spill_kernels.deal(keys, when.micros, countries, *places, faults, bounds[:-1].copy(), rows)
    id_bounds = np.zeros(plan.buckets + 1, np.int64)
    with scratch_errors(path.parent.parent), path.open("wb") as stream:
        stream.write(rows.ravel().data)
        if plan.keep_ids and named is not None and named.height:
            packed, id_bounds = subscribers.pack_ids(named, plan.buckets)
            stream.write(packed.data)
            id_bounds += rows.nbytes

    row_counts = RowCounts(
        read=frame.height + len(batch.malformed),
        per_day=per_day,
        zoned_times=when.zoned,
        altered=Counter(repeated_hour=when.repeated, skipped_hour=when.skipped),
    )
    for row, cause in batch.malformed:
        row_counts.drop("malformed_row", 1, f"{source} row {row} ({cause})")
    if bounds[-1] < frame.height:
        for fault, reason in REASON_BY_FAULT.items():
            if len(faulty := np.flatnonzero(faults == fault)):
                row_counts.drop(reason, len(faulty), f"{source} row {batch.rows[faulty[0]]}")
        if len(lost := np.flatnonzero(faults == screen_kernels.NO_CELL)):
            cells = cell_ids(frame[lost], layout.cell)
            row_counts.unmatched = Unmatched.of(cells, days[lost], keys[lost], plan.min_people)
    return SpillFile(path, bounds, rows.shape[1], origin, labels, id_bounds), row_counts

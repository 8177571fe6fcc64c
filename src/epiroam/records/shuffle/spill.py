"""The first pass: each piece of input becomes one scratch file, ordered by bucket."""

from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from epiroam.core.arrays import Bytes, Floats, Ints, read_only, reused
from epiroam.inputs.formats.base import Batch
from epiroam.inputs.geo.cell_keys import cell_ids
from epiroam.records.ingest import parsing, screen_kernels, subscribers
from epiroam.records.ingest.key_kernels import ABSENT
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
    has_ends: bool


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


class _Sightings(NamedTuple):
    keys: Ints
    micros: Ints
    countries: Ints
    """No rows if the file has none."""
    lat: Floats
    lon: Floats
    faults: Bytes


def _whole_milliseconds(micros: Ints) -> Ints:
    return read_only(np.where(micros == ABSENT, ABSENT, micros // 1000 * 1000))


def _with_ends(starts: _Sightings, ends: Ints, plan: SpillPlan, per_bucket: Ints) -> _Sightings:
    """An end is set a microsecond early. That marks it, and puts it before the next start."""
    lasting = (starts.faults == screen_kernels.KEPT) & (ends > starts.micros)
    lasting &= ends < plan.day_starts[-1]
    more = _Sightings(*(each[lasting[: len(each)]] for each in starts._replace(micros=ends - 1)))
    shard = (subscribers.scrambled(more.keys) >> np.uint64(32)).astype(
        np.int64
    ) * plan.buckets >> 32
    per_bucket += np.bincount(shard, minlength=plan.buckets)
    *columns, faults = (np.concatenate([starts[k], more[k]]) for k in range(len(more)))
    return _Sightings._make([*map(read_only, columns), faults])


def _dealt(sightings: _Sightings, bounds: Ints, origin: int) -> Ints:
    """Writing scratch files is the dearest step, so rows are halved where nothing is lost by it."""
    keys, micros, countries, lat, lon, faults = sightings
    rows = _buffer("rows", bounds[-1], NARROW_FIELDS)
    if len(countries) or not spill_kernels.deal_narrow(
        keys, micros, lat, lon, faults, origin, bounds[:-1].copy(), rows
    ):
        rows = _buffer("rows", bounds[-1], FIELDS)
        places = lat.view(np.int64), lon.view(np.int64)
        spill_kernels.deal(keys, micros, countries, *places, faults, bounds[:-1].copy(), rows)
    return rows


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
    micros = _whole_milliseconds(when.micros) if plan.has_ends else when.micros

    days = reused("days", frame.height, np.int32)
    per_day, per_bucket = np.zeros(DAYS, np.int64), np.zeros(plan.buckets, np.int64)
    per_slot = np.zeros((DAYS, screen_kernels.SLOTS), np.int32)
    rules = plan.day_starts, plan.first_day, plan.last_day, layout.has_long_ids
    screen_kernels.screen(
        keys, micros, lat, lon, *rules, faults, days, per_day, per_slot, per_bucket
    )
    sightings = _Sightings(keys, micros, countries, lat, lon, faults)
    if layout.end is not None:
        ends = parsing.ends(frame, layout, when.micros, plan.source_timezone)
        sightings = _with_ends(sightings, _whole_milliseconds(ends), plan, per_bucket)
    bounds = np.append(0, np.cumsum(per_bucket))
    origin = int(plan.day_starts[np.argmax(per_day > 0)])
    rows = _dealt(sightings, bounds, origin)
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
        per_slot={int(day): per_slot[day].astype(np.int64) for day in np.flatnonzero(per_day)},
        zoned_times=when.zoned,
        altered=Counter(repeated_hour=when.repeated, skipped_hour=when.skipped),
    )
    for row, cause in batch.malformed:
        row_counts.drop("malformed_row", 1, f"{source} row {row} ({cause})")
    if per_day.sum() < frame.height:
        row_counts.placeholders = int(np.count_nonzero(faults == screen_kernels.ANYBODY))
        for fault, reason in REASON_BY_FAULT.items():
            if len(faulty := np.flatnonzero(faults == fault)):
                row_counts.drop(reason, len(faulty), f"{source} row {batch.rows[faulty[0]]}")
        if len(lost := np.flatnonzero(faults == screen_kernels.NO_CELL)):
            cells = cell_ids(frame[lost], layout.cell)
            row_counts.unmatched = Unmatched.of(cells, days[lost], keys[lost], plan.min_people)
    return SpillFile(path, bounds, rows.shape[1], origin, labels, id_bounds), row_counts

"""Stays of individual subscribers: the one kind of result that does not pass the release gate."""

import os
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Unpack

import numpy as np
import polars as pl

from epiroam.core.arrays import Ints
from epiroam.core.errors import InputError
from epiroam.core.files.atomic import staged
from epiroam.core.files.output import parquet_writer, write_csv
from epiroam.core.results import Messages, public
from epiroam.inputs.formats.sources import Source
from epiroam.inputs.parsing import timezones
from epiroam.records.ingest.files import RecordFiles, open_records, without_file_names
from epiroam.records.ingest.subscribers import unpack_ids
from epiroam.records.local_days import Calendar
from epiroam.records.options import StayOptions
from epiroam.records.quality.closing import finish_row_counts
from epiroam.records.settings import IndicatorSettings, StaySettings
from epiroam.records.shuffle.grouping import Grouped
from epiroam.records.shuffle.shard_reader import ShardBatch, SpillStore, packed_ids, shards_in
from epiroam.records.shuffle.shards import sharded
from epiroam.records.tracks.stay_kernels import END, FIRST, LAST, USER
from epiroam.records.tracks.tracks import build_tracks, find_shard_stays


@dataclass(frozen=True, eq=False)
class Stays:
    """Where individuals stayed. This is personal data, and not safe to publish.

    Attributes:
        table: `user, start, end, lat, lon, records, last_seen`; None if written to a file.
        count: The number of stays.
        people: The number of subscribers who have one.
        rows_read: Equal to `rows_kept` plus all of `rows_dropped`.
        rows_dropped: By reason.
    """

    table: pl.DataFrame | None
    count: int
    people: int
    rows_read: int
    rows_kept: int
    rows_dropped: dict[str, int]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    def __repr__(self) -> str:
        return f"Stays({self.count:,} stays of {self.people:,} people)"


@public(StaySettings)
def find_stays(
    records: Source,
    *,
    towers: Source | None = None,
    out: str | os.PathLike[str] | None = None,
    **options: Unpack[StayOptions],
) -> Stays:
    """Find where each subscriber stayed. The result shows individuals.

    Args:
        records: Files, folders, patterns or frames with a subscriber, a time and a place.
        towers: The positions of cells, if the records give cells.
        out: A `.parquet` or `.csv` file to stream the stays to, instead of holding them in memory.
    """
    settings, messages = StaySettings.checked(options), Messages()
    if out is not None and Path(out).suffix.lower() not in (".parquet", ".csv"):
        raise InputError(
            "Stays are written as Parquet or CSV.", "End --out with .parquet or .csv.", str(out)
        )
    parts: list[pl.DataFrame] = []
    count = people = 0
    changes: Counter[str] = Counter()
    # Messages end up in logs, so they name a cell only if the default gate would.
    min_people = IndicatorSettings.model_fields["min_people"].default
    with ExitStack() as opened:
        opened.enter_context(without_file_names(records, settings))
        files = open_records(records, towers, settings, messages)
        write = opened.enter_context(_writer(out, files, parts))
        folder = None if out is None else Path(out).expanduser().parent
        shards = opened.enter_context(
            sharded(files, settings, messages, min_people=min_people, keep_ids=True, results=folder)
        )
        for found in shards.map(
            partial(_stays_of_batch, shards.calendar, settings), "Finding stays"
        ):
            for part, users, changed in found:
                write(part)
                count, people = count + part.height, people + users
                changes.update(changed)
        row_counts = shards.row_counts
        finish_row_counts(
            row_counts, changes, files, settings, messages, uses_days=settings.rule == "daily"
        )
    if not count:
        messages.warn("No stay was found. Check the times, or loosen --radius-m or --min-minutes.")
    return Stays(
        table=None if out else pl.concat(parts).sort("user", maintain_order=True),
        count=count,
        people=people,
        rows_read=row_counts.read,
        rows_kept=row_counts.kept,
        rows_dropped=row_counts.dropped_by_reason(),
        notes=tuple(messages.notes),
        warnings=tuple(messages.warnings),
    )


_Found = tuple[pl.DataFrame, int, dict[str, int]]


def _stays_of_batch(
    calendar: Calendar, settings: StaySettings, store: SpillStore, batch: ShardBatch
) -> list[_Found]:
    ids_of = unpack_ids(packed_ids(store, batch))
    return [_stays_of_shard(shard, ids_of, calendar, settings) for shard in shards_in(store, batch)]


def _stays_of_shard(
    shard: Grouped, ids_of: Callable[[Ints], pl.Series], calendar: Calendar, settings: StaySettings
) -> _Found:
    tracks = build_tracks(shard, calendar, settings.max_speed_kmh, settings.ping_pong_minutes)
    stays = find_shard_stays(tracks, settings)
    user, first, last, end = (stays.fields[:, field].copy() for field in (USER, FIRST, LAST, END))

    records, start, last_seen = last - first + 1, tracks.time[first], tracks.time[last]
    if tracks.ends is not None:
        before = np.append(0, tracks.ends.cumsum())
        records -= before[last + 1] - before[first]
        start, end, last_seen = (-(-each // 1000) * 1000 for each in (start, end, last_seen))

    def local(micros: Ints) -> pl.Series:
        return timezones.as_zoned(pl.Series(micros), calendar.timezone)

    table = pl.DataFrame(
        {
            "user": ids_of(tracks.keys).gather(user),
            "start": local(start),
            "end": local(end),
            "lat": stays.lat,
            "lon": stays.lon,
            "records": records,
            "last_seen": local(last_seen),
        }
    )
    return table, int(np.count_nonzero(np.bincount(user))), tracks.changes


@contextmanager
def _writer(
    out: str | os.PathLike[str] | None, files: RecordFiles, parts: list[pl.DataFrame]
) -> Iterator[Callable[[pl.DataFrame], object]]:
    if out is None:
        yield parts.append
        return
    path = Path(out).expanduser()
    with staged(path.parent, protect=files.paths) as stage:
        (stage / path.name).touch(mode=0o600)
        with (stage / path.name).open("wb") as stream:
            if path.suffix.lower() == ".csv":
                yield lambda part: write_csv(
                    _times_as_text(part), stream, header=stream.tell() == 0
                )
            else:
                with parquet_writer(stream) as write:
                    yield write


def _times_as_text(stays: pl.DataFrame) -> pl.DataFrame:
    names = "start", "end", "last_seen"
    return stays.with_columns(timezones.as_text(stays[name]).alias(name) for name in names)

"""Stays of individual subscribers: the one kind of result that does not pass the release gate."""

import os
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from epiroam.core.arrays import Ints
from epiroam.core.errors import InputError
from epiroam.core.output import parquet_writer, staged, write_csv
from epiroam.core.results import Remarks, public
from epiroam.inputs.sources import Source
from epiroam.records.settings import IndicatorSettings, StaySettings
from epiroam.records.shards import RecordFiles, Shards, close_ledger, open_records, sharded
from epiroam.records.spill import read_ids, read_shard
from epiroam.records.stay_kernels import END, FIRST, LAST, USER
from epiroam.records.tracks import build_tracks, find_shard_stays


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
    **options: Any,
) -> Stays:
    """Find where each subscriber stayed. The result shows individuals.

    Args:
        records: Files, folders, patterns or frames with a subscriber, a time and a place.
        towers: The positions of cells, if the records give cells.
        out: A `.parquet` or `.csv` file to stream the stays to, instead of holding them in memory.
    """
    settings, remarks = StaySettings.checked(options), Remarks()
    if out is not None and Path(out).suffix.lower() not in (".parquet", ".csv"):
        raise InputError(
            "Stays are written as Parquet or CSV.", "End --out with .parquet or .csv.", str(out)
        )
    files = open_records(records, towers, settings, remarks)
    parts: list[pl.DataFrame] = []
    count = people = 0
    changes: Counter[str] = Counter()
    # Messages end up in logs, so they name a cell only if the default gate would.
    min_people = IndicatorSettings.model_fields["min_people"].default
    with (
        _writer(out, files, parts) as write,
        sharded(files, settings, settings.threads, keep_ids=True, min_people=min_people) as opened,
    ):
        shards, executor = opened
        work = partial(_stays_of_shard, shards, settings)
        for part, users, changed in executor.map(
            work, range(shards.count), label="Finding stays", expected=shards.count
        ):
            write(part)
            count, people = count + part.height, people + users
            changes.update(changed)
        ledger = shards.ledger
        close_ledger(ledger, changes, files, settings, remarks, uses_days=settings.rule == "daily")
    if not count:
        remarks.warn("No stay was found. Check the times, or loosen --radius-m or --min-minutes.")
    return Stays(
        table=None if out else pl.concat(parts).sort("user", maintain_order=True),
        count=count,
        people=people,
        rows_read=ledger.read,
        rows_kept=ledger.kept,
        rows_dropped=ledger.dropped_by_reason(),
        notes=tuple(remarks.notes),
        warnings=tuple(remarks.warnings),
    )


def _stays_of_shard(
    shards: Shards, settings: StaySettings, shard: int
) -> tuple[pl.DataFrame, int, dict[str, int]]:
    rows = read_shard(shards.files, shard, shards.countries)
    tracks = build_tracks(rows, shards.calendar, settings.max_speed_kmh, settings.ping_pong_minutes)
    stays = find_shard_stays(tracks, settings)
    user, first, last, end = (stays.fields[:, field].copy() for field in (USER, FIRST, LAST, END))

    def local(micros: Ints) -> pl.Series:
        utc = pl.Series(micros).cast(pl.Datetime("us", "UTC"))
        return utc.dt.convert_time_zone(shards.calendar.timezone)

    table = pl.DataFrame(
        {
            "user": read_ids(shards.files, shard, tracks.keys).gather(user),
            "start": local(tracks.time[first]),
            "end": local(end),
            "lat": stays.lat,
            "lon": stays.lon,
            "records": last - first + 1,
            "last_seen": local(tracks.time[last]),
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
                yield lambda part: write_csv(part, stream, header=stream.tell() == 0)
            else:
                with parquet_writer(stream) as write:
                    yield write

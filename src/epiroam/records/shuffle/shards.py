"""Splits the records into shards of whole subscribers on disk, for the second pass to work on."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TypeVar

import numpy as np

from epiroam.core.arrays import read_only
from epiroam.core.parallel.executor import Executor
from epiroam.core.results import Messages
from epiroam.records import local_days
from epiroam.records.ingest.files import RecordFiles
from epiroam.records.ingest.parsing import CellIndex, check_country_count, one_spelling_each
from epiroam.records.ingest.row_counts import RowCounts
from epiroam.records.settings import MeasureSettings, StaySettings
from epiroam.records.shuffle import shard_reader
from epiroam.records.shuffle.first_pass import run_first_pass
from epiroam.records.shuffle.scratch import scratch_folder, work_folder
from epiroam.records.shuffle.shard_reader import ShardBatch, SpillStore
from epiroam.records.shuffle.spill import SpillFile, SpillPlan

MOST_BUCKETS = 1024
Part = TypeVar("Part")


@dataclass(frozen=True)
class Shards:
    """All records on disk. Each subscriber is in exactly one shard, so shards' counts add up."""

    store: SpillStore
    files: list[SpillFile]
    countries: list[str]
    calendar: local_days.Calendar
    row_counts: RowCounts
    executor: Executor

    def map(self, work: Callable[[SpillStore, ShardBatch], Part], label: str) -> Iterator[Part]:
        count, parts = shard_reader.shard_batches(self.files, self.executor.workers.slots)
        return self.executor.map(partial(work, self.store), parts, label=label, expected=count)


@contextmanager
def sharded(
    files: RecordFiles,
    settings: StaySettings | MeasureSettings,
    messages: Messages,
    *,
    min_people: int,
    keep_ids: bool = False,
    results: Path | None = None,
    whole_period: bool = False,
) -> Iterator[Shards]:
    """The calendar covers the days with records, or with `whole_period` all that were asked for."""
    timezone = settings.timezone or "UTC"
    # Kept files must fit with those that come later, however many that will be.
    buckets = (
        MOST_BUCKETS if settings.work else files.expected_rows // shard_reader.ROWS_IN_SHARD + 1
    )
    plan = SpillPlan(
        buckets=min(buckets, MOST_BUCKETS),
        day_starts=read_only(local_days.local_hours(0, local_days.DAYS + 1, 0, timezone)),
        first_day=local_days.day_number(settings.start or local_days.FIRST_DATE),
        last_day=local_days.day_number(settings.until or local_days.LAST_DATE),
        source_timezone=settings.source_timezone or timezone,
        cells=CellIndex.of(files.towers, settings.hex_cells) if files.towers else None,
        max_accuracy_m=settings.max_accuracy_m,
        keep_ids=keep_ids,
        min_people=min_people,
        has_ends=any(layout.end for layout in files.layouts),
    )
    with (
        scratch_folder(settings.scratch or settings.work, results) as folder,
        work_folder(settings.work) as work,
        Executor(settings.threads, settings.cluster) as executor,
    ):
        for path in filter(None, [folder, work]):
            executor.workers.require_shared(
                path, "Name a folder that all workers share as --scratch, and as --work."
            )
        if first_file := files.tables[0].path:
            executor.workers.require_shared(
                first_file.parent, "Put the records in a folder that all workers share."
            )
        spilled, row_counts = run_first_pass(
            files, plan, settings, folder, work, executor, messages
        )
        row_counts.require_usable(settings.max_dropped, files.towers, files.tables[0].name)
        spellings = one_spelling_each({label for file in spilled for label in file.countries})
        countries = sorted(set(spellings.values()))
        check_country_count(len(countries), files.tables[0].name)
        numbers = {label: countries.index(usual) + 1 for label, usual in spellings.items()}

        first, end = local_days.find_period(
            row_counts.per_day, not settings.start, not settings.until
        )
        if whole_period:
            first, end = plan.first_day, plan.last_day + 1
        per_day = row_counts.per_day[first:end]
        row_counts.drop("far_off_date", row_counts.per_day.sum() - per_day.sum())
        starts = plan.day_starts[first : end + 1]
        calendar = local_days.Calendar(
            first, timezone, starts, per_day, np.zeros(end - first, bool)
        )
        yield Shards(
            SpillStore.of(folder, spilled, numbers, has_ends=plan.has_ends),
            spilled,
            countries,
            calendar,
            row_counts,
            executor,
        )

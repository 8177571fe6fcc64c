"""Opens a set of record files, and runs the first pass that splits them into shards on disk."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from itertools import count
from pathlib import Path

import numpy as np

from epiroam.core.arrays import read_only
from epiroam.core.errors import InputError, counted, quoted
from epiroam.core.executor import Executor
from epiroam.core.results import Remarks
from epiroam.inputs.columns import folded
from epiroam.inputs.sources import Source, paths_among
from epiroam.inputs.tables import Table, open_tables
from epiroam.inputs.towers import Towers, cell_ids, read_towers
from epiroam.records import calendar as days
from epiroam.records.layout import RecordLayout, find_layouts
from epiroam.records.ledger import Ledger
from epiroam.records.parsing import CellIndex, check_country_count
from epiroam.records.settings import RecordSettings
from epiroam.records.spill import SpillFile, SpillPlan, SpillTask, spill

# A shard of this size is worked on within the processor's cache.
ROWS_IN_SHARD = 200_000
MOST_SHARDS = 4096


@dataclass(frozen=True)
class RecordFiles:
    """Record files whose columns are understood, and of which only samples have been read."""

    tables: list[Table]
    layouts: list[RecordLayout]
    towers: Towers | None

    @property
    def paths(self) -> tuple[Path, ...]:
        return paths_among(t.path for t in self.tables) + (self.towers.paths if self.towers else ())

    @property
    def personal_paths(self) -> tuple[Path, ...]:
        """Those whose names are ids."""
        return paths_among(t.path for t in self.tables) if self.layouts[0].sole_user else ()


def open_records(
    records: Source, towers: Source | None, settings: RecordSettings, remarks: Remarks
) -> RecordFiles:
    said = Remarks() if settings.user_from else remarks  # such remarks name files
    opened = open_tables(records, settings, said, skip_empty=True)
    if settings.user_from:
        if said.warnings:
            remarks.warn(
                "Some record files were skipped or are not UTF-8. Run `epiroam check` on them."
            )
        # The files' names are the subscribers' ids.
        opened = [
            replace(table, name=f"file {k} of {len(opened)}") for k, table in enumerate(opened, 1)
        ]
    tables = [table for table in opened if table.sample.height]
    if not tables:
        raise InputError(
            "There are no records below the header.", "Export it again.", opened[0].name
        )
    if empty := [table.name for table in opened if not table.sample.height]:
        remarks.warn(f"No records were found in {counted(len(empty), 'file')}, such as {empty[0]}.")
    layouts = find_layouts(tables, settings, towers is not None, remarks)
    for table, layout in zip(tables, layouts, strict=True):
        remarks.note("; ".join([f"Records: {layout.describe()}", *table.format.remarks]) + ".")
    if towers is None:
        return RecordFiles(tables, layouts, None)
    read = read_towers(
        towers,
        settings,
        remarks,
        id_column=settings.tower_id,
        called_in_records="+".join(layouts[0].cell),
        in_use=cell_ids(tables[0].sample, layouts[0].cell),
        crs=settings.crs,
    )
    remarks.note(f"Towers: {read.description}.")
    return RecordFiles(tables, layouts, read)


@dataclass(frozen=True)
class Shards:
    """All records on disk. Each subscriber is in exactly one shard, so shards' counts add up."""

    count: int
    files: list[SpillFile]
    countries: list[str]
    calendar: days.Calendar
    ledger: Ledger


@contextmanager
def sharded(
    files: RecordFiles,
    settings: RecordSettings,
    threads: int | None,
    *,
    keep_ids: bool,
    min_people: int,
) -> Iterator[tuple[Shards, Executor]]:
    """The shards, in a folder that only its owner can read and that is removed on leaving."""
    timezone = settings.timezone or "UTC"
    expected_rows = sum(table.format.expected_rows for table in files.tables)
    plan = SpillPlan(
        shards=min(expected_rows // ROWS_IN_SHARD + 1, MOST_SHARDS),
        day_starts=read_only(days.local_hours(0, days.DAYS + 1, 0, timezone)),
        first_day=days.day_number(settings.start or days.FIRST_DATE),
        last_day=days.day_number(settings.until or days.LAST_DATE),
        source_timezone=settings.source_timezone or timezone,
        cells=CellIndex.of(files.towers) if files.towers else None,
        max_accuracy_m=settings.max_accuracy_m,
        keep_ids=keep_ids,
        min_people=min_people,
    )
    with tempfile.TemporaryDirectory(prefix="epiroam-") as scratch, Executor(threads) as executor:
        names = count()
        tasks = (
            SpillTask(piece, layout, table.name, Path(scratch, str(next(names))))
            for table, layout in zip(files.tables, files.layouts, strict=True)
            for piece in table.pieces(layout.columns())
        )
        ledger, spilled = Ledger(), []
        for file, entries in executor.map(
            partial(spill, plan),
            tasks,
            label="Reading records",
            expected=expected_rows,
            size=lambda result: result[1].read,
        ):
            spilled.append(file)
            ledger.add(entries)
        ledger.require_usable(settings.max_dropped, files.towers, files.tables[0].name)
        countries = sorted({label for file in spilled for label in file.countries})
        check_country_count(len(countries), files.tables[0].name)

        first, end = days.find_period(ledger.per_day, not settings.start, not settings.until)
        per_day = ledger.per_day[first:end]
        ledger.drop("far_off_date", ledger.per_day.sum() - per_day.sum())
        starts = plan.day_starts[first : end + 1]
        calendar = days.Calendar(first, timezone, starts, per_day, np.zeros(end - first, bool))
        yield Shards(plan.shards, spilled, countries, calendar, ledger), executor


def close_ledger(
    ledger: Ledger,
    changes: dict[str, int],
    files: RecordFiles,
    settings: RecordSettings,
    remarks: Remarks,
    *,
    uses_days: bool,
) -> None:
    """Enter what the second pass changed, and say what deserves saying."""
    ledger.drop("duplicate", changes["duplicate"])
    ledger.drop("impossible_speed", changes["impossible_speed"])
    ledger.altered["folded_ping_pong"] += changes["folded_ping_pong"]
    column = files.layouts[0].user or ""
    guessed = settings.user is None and folded(column) in ("id", "identifier")
    if guessed and changes["subscribers"] > max(0.9 * ledger.kept, 5):
        raise InputError(
            f"Column {quoted(column)} differs on nearly every row, so it seems not to name "
            "subscribers.",
            f"Name the subscriber column with --user, or confirm with --user={quoted(column)}.",
            files.tables[0].name,
        )
    ledger.warn_of_faults(files.towers, remarks)
    if settings.timezone is None and uses_days and (ledger.zoned_times or settings.source_timezone):
        remarks.warn("Days and nights follow UTC. Set --timezone to the zone where people live.")
    elif settings.timezone is None and not ledger.zoned_times and not settings.source_timezone:
        remarks.warn(
            "The times carry no zone, so they were taken as written and called UTC. Set "
            "--timezone, and --source-timezone if the file does not use local time."
        )
    if (
        settings.source_timezone
        and ledger.zoned_times >= ledger.read - ledger.dropped["malformed_row"]
    ):
        remarks.warn("--source-timezone has no effect, as every time carries its own zone.")

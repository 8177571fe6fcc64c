"""Runs the first pass over all files, and takes from the work folder what was parsed before."""

import json
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import count
from pathlib import Path

import numpy as np
import xxhash

from epiroam.core.errors import InputError, counted
from epiroam.core.files.output import digest_of
from epiroam.core.parallel.executor import Executor
from epiroam.core.results import Messages
from epiroam.core.version import software_fingerprint
from epiroam.inputs.formats.base import Piece
from epiroam.inputs.tables.opening import Table
from epiroam.records.ingest.files import RecordFiles
from epiroam.records.ingest.row_counts import RowCounts
from epiroam.records.ingest.schema import RecordLayout
from epiroam.records.settings import RecordSettings
from epiroam.records.shuffle import scratch
from epiroam.records.shuffle.spill import SpillFile, SpillPlan, spill

# These act only in the second pass, or are weighed for each piece.
_NOT_IN_PARSING = {"max_speed_kmh", "max_dropped", "work", "scratch", "start", "until"}


@dataclass(frozen=True)
class InputFile:
    name: str
    layout: RecordLayout
    path: Path | None
    stamp: tuple[int, int] | None
    stem: Path
    """Its pieces become the scratch files `stem-0`, `stem-1` and so on."""
    is_kept: bool


@dataclass(frozen=True)
class ParseTask:
    source: InputFile
    pieces: Callable[[], Iterable[Piece]]
    first: int = 0
    known_pieces: int | None = None
    """How many the whole file has, if an earlier run got through it."""


@dataclass(frozen=True)
class Spilled:
    files: list[SpillFile]
    row_counts: RowCounts
    parsed: int
    stem: Path


def run_first_pass(
    files: RecordFiles,
    plan: SpillPlan,
    settings: RecordSettings,
    folder: Path,
    work: Path | None,
    executor: Executor,
    messages: Messages,
) -> tuple[list[SpillFile], RowCounts]:
    stamps = [_stamp(table.path) for table in files.tables]
    keys = _keys(files, plan, settings, executor) if work else [None] * len(stamps)
    inputs = [
        InputFile(
            table.name,
            layout,
            table.path and table.path.absolute(),
            stamp,
            work / key if work and key else folder / str(k),
            key is not None,
        )
        for k, (table, layout, stamp, key) in enumerate(
            zip(files.tables, files.layouts, stamps, keys, strict=True)
        )
    ]
    if work:
        scratch.prune(work, filter(None, keys))
    # With enough files each worker reads its own, which also shares out the unpacking.
    by_file = len(inputs) >= 2 * executor.workers.slots
    tasks = (
        task
        for table, source in zip(files.tables, inputs, strict=True)
        for task in _tasks(table, source, by_file)
    )
    row_counts, spilled, pieces, parsed = RowCounts(), [], Counter[Path](), Counter[Path]()
    for done in executor.map(
        partial(_parse, plan),
        tasks,
        label="Reading records",
        expected=files.expected_rows,
        size=lambda done: done.row_counts.read,
    ):
        spilled += done.files
        row_counts.add(done.row_counts)
        pieces[done.stem] += len(done.files)
        parsed[done.stem] += done.parsed
    if work:
        with scratch.scratch_errors(work):
            for source in (each for each in inputs if each.is_kept):
                source.stem.write_text(str(pieces[source.stem]), encoding="utf-8")
                scratch.keep(source.stem, {"pieces": pieces[source.stem]})
        anew = sum(parsed[source.stem] > 0 for source in inputs)
        messages.note(
            f"Of {counted(len(inputs), 'file')}, {anew:,} had to be parsed. The work folder holds "
            "individuals' records: keep it as private as they are."
        )
    return spilled, row_counts


def _stamp(path: Path | None) -> tuple[int, int] | None:
    try:
        return (status := path.stat()).st_size, status.st_mtime_ns  # type: ignore[union-attr]
    except (OSError, AttributeError):
        return None


def _keys(
    files: RecordFiles, plan: SpillPlan, settings: RecordSettings, executor: Executor
) -> list[str | None]:
    """A name for each file that changes with anything that its scratch files depend on."""
    options = settings.model_dump(
        mode="json", include=RecordSettings.model_fields.keys() - _NOT_IN_PARSING
    )
    towers = files.towers and [files.towers.cells.to_list(), files.towers.spells.write_json()]
    shared = xxhash.xxh3_128_hexdigest(
        json.dumps(
            [
                software_fingerprint(),
                options,
                towers,
                plan.buckets,
                plan.keep_ids,
                plan.min_people,
                plan.has_ends,
            ],
            sort_keys=True,
        ).encode()
    )
    tasks = [
        (t.path and t.path.absolute(), f"{shared}{layout}")
        for t, layout in zip(files.tables, files.layouts, strict=True)
    ]
    keys, seen = list[str | None](), Counter[str | None]()
    for key in executor.map(
        _key, tasks, label="Comparing with the work folder", expected=len(tasks)
    ):
        seen[key] += 1  # two copies of one file must not share their scratch files
        keys.append(key and f"{key}x{seen[key]}")
    return keys


def _key(task: tuple[Path | None, str]) -> str | None:
    return None if task[0] is None else digest_of(task[0], task[1])


def _tasks(table: Table, source: InputFile, by_file: bool) -> Iterator[ParseTask]:
    earlier = scratch.kept(source.stem) if source.is_kept else None
    columns = list(dict.fromkeys(source.layout.columns()))
    if earlier or (by_file and table.path):
        known_pieces = earlier["pieces"] if earlier else None
        yield ParseTask(source, partial(table.format.pieces, columns), 0, known_pieces)
    else:
        for number, piece in enumerate(table.pieces(columns)):
            yield ParseTask(source, partial(list, [piece]), number)


def _parse(plan: SpillPlan, task: ParseTask) -> Spilled:
    source, files, row_counts, parsed = task.source, [], RowCounts(), 0

    def path_of(number: int) -> Path:
        return source.stem.with_name(f"{source.stem.name}-{number}")

    if task.known_pieces is not None:
        found = (
            _cached_spill(source, path_of(number), plan) for number in range(task.known_pieces)
        )
        for each in found:
            if each is None:
                return _parse(plan, ParseTask(source, task.pieces))
            files.append(each[0])
            row_counts.add(each[1])
        return Spilled(files, row_counts, 0, source.stem)
    for number, piece in zip(count(task.first), task.pieces(), strict=False):
        if (each := _cached_spill(source, path_of(number), plan)) is None:
            each, parsed = (
                spill(plan, piece(), source.layout, source.name, path_of(number)),
                parsed + 1,
            )
            if _stamp(source.path) != source.stamp:
                raise InputError(
                    "The file changed while it was read.",
                    "Run again once it is complete.",
                    source.name,
                )
            if source.is_kept:
                _keep(source, *each, plan)
        files.append(each[0])
        row_counts.add(each[1])
    return Spilled(files, row_counts, parsed, source.stem)


def _keep(source: InputFile, file: SpillFile, row_counts: RowCounts, plan: SpillPlan) -> None:
    facts = {
        name: value.tolist() if isinstance(value, np.ndarray) else value
        for name, value in vars(file).items()
        if name != "path"
    }
    period = [plan.first_day, plan.last_day]
    scratch.keep(
        file.path, {"file": facts, "row_counts": row_counts.as_json(source.name), "period": period}
    )


def _cached_spill(
    source: InputFile, path: Path, plan: SpillPlan
) -> tuple[SpillFile, RowCounts] | None:
    if not source.is_kept or (found := scratch.kept(path)) is None:
        return None
    first, last = found["period"]
    # A longer period changes nothing for a piece that the shorter one did not cut.
    is_whole = not found["row_counts"]["dropped"].get("outside_period")
    if (first, last) != (plan.first_day, plan.last_day) and not (
        is_whole and plan.first_day <= first and last <= plan.last_day
    ):
        return None
    facts = found["file"] | {
        name: np.array(found["file"][name]) for name in ("bounds", "id_bounds")
    }
    return SpillFile(path, **facts), RowCounts.from_json(found["row_counts"], source.name)

"""What `check` says of a record file. It shows counts and dates, never an id or a position."""

from collections import Counter

import numpy as np
import polars as pl

from epiroam.core.arrays import BoolArray
from epiroam.core.errors import counted
from epiroam.core.results import Messages
from epiroam.inputs.parsing.coordinates import find_position_columns, is_position
from epiroam.inputs.tables.opening import Table
from epiroam.records import local_days
from epiroam.records.ingest import parsing
from epiroam.records.ingest.key_kernels import ABSENT, mark_placeholders
from epiroam.records.ingest.row_counts import REASONS
from epiroam.records.ingest.schema import CELL, RecordLayout, find_layouts
from epiroam.records.ingest.selection import check_selection, selected
from epiroam.records.ingest.subscribers import subscriber_keys
from epiroam.records.ingest.unusual_layouts import gives_cells
from epiroam.records.settings import RecordSettings

_ROWS_CHECKED = 1_000_000


def describe_records(table: Table, settings: RecordSettings, messages: Messages) -> list[str]:
    check_selection([table], settings, messages, may_stop=True)
    table = selected(table, settings)
    by_cell = settings.cell is not None or (
        bool(CELL.candidates(table.columns))
        and not find_position_columns(
            table.sample,
            table.name,
            crs=settings.crs,
            crs_flag="--crs",
            given=(settings.lat, settings.lon),
            axis_order=settings.axis_order,
            geometry_crs=table.format.crs,
        )
    )
    by_cell |= not table.format.has_header and gives_cells(table.sample, settings)
    (layout,) = find_layouts([table], settings, by_cell, messages)
    timezone = settings.timezone or "UTC"
    starts = local_days.local_hours(0, local_days.DAYS + 1, 0, timezone)
    faults: Counter[str] = Counter()
    first_rows: dict[str, int] = {}
    rows, zoned, days, whole = 0, 0, set(), True
    for piece in table.pieces(layout.columns()):
        if rows >= _ROWS_CHECKED:
            whole = False
            break
        batch = piece()
        when = parsing.instants(batch.frame, layout, settings.source_timezone or timezone)
        possible = (when.micros >= starts[0]) & (when.micros < starts[-1])
        wrong = {
            "no_subscriber": _is_nobody(parsing.users(batch.frame, layout), layout),
            "unreadable_time": when.micros == ABSENT,
            "impossible_date": ~possible & (when.micros != ABSENT),
        }
        if layout.position is not None:
            wrong["invalid_position"] = ~is_position(*layout.position.read(batch.frame))
        found = {
            reason: [batch.rows[k] for k in np.flatnonzero(flags).tolist()]
            for reason, flags in wrong.items()
        }
        for reason, numbers in (
            found | {"malformed_row": [row for row, _ in batch.malformed]}
        ).items():
            if numbers:
                faults[reason] += len(numbers)
                first_rows.setdefault(reason, numbers[0])
        days |= set(np.unique(np.searchsorted(starts, when.micros[possible], "right") - 1))
        rows, zoned = rows + batch.frame.height + len(batch.malformed), zoned + when.zoned
    for reason, count in faults.items():
        messages.warn(
            f"{counted(count, 'row')} would be dropped ({REASONS[reason][0]}); the first is row "
            f"{first_rows[reason]}."
        )
    span = (
        f", from {local_days.date_of(min(days))} to {local_days.date_of(max(days))}" if days else ""
    )
    zone = (
        "carry their zone"
        if zoned
        else f"carry no zone, and are taken as {settings.source_timezone or timezone}"
    )
    return [
        layout.describe() + ("" if layout.zone else f", and {zone}"),
        f"{'' if whole else 'the first '}{counted(rows, 'row')} checked{span}",
        *(["needs a tower table (--towers)"] if by_cell else []),
    ]


def _is_nobody(users: pl.Series, layout: RecordLayout) -> BoolArray:
    keys, marks = subscriber_keys(users)[0], np.empty(users.len(), bool)
    mark_placeholders(keys, layout.has_long_ids, marks)
    return np.asarray(marks | (keys == ABSENT))

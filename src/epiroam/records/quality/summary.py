"""The account of the input that goes into `quality.json`. Figures about people pass the gate."""

from typing import Any

import numpy as np
import polars as pl

from epiroam.core.arrays import BoolArray, Ints
from epiroam.core.version import FORMAT_VERSION
from epiroam.records.indicators import indicator_kernels as kinds
from epiroam.records.indicators.tally import Tally
from epiroam.records.ingest.row_counts import RowCounts
from epiroam.records.local_days import DAYS, Calendar, usual_records
from epiroam.records.privacy.suppression import Gate, where

_THIN_SHARE = 0.5
_CELLS_LISTED = 20


def describe_quality(
    row_counts: RowCounts, calendar: Calendar, tally: Tally, gate: Gate, presence: pl.DataFrame
) -> dict[str, Any]:
    dates = calendar.dates().cast(pl.String)
    people, records = tally.sums[:, kinds.PEOPLE], tally.sums[:, kinds.RECORDS]
    lost_records, lost_cells, lost_people = _unmatched_per_day(row_counts, calendar)
    # The totals of both kinds of record are given, so a day cannot be withheld alone.
    shown = gate.suppress_secondary(gate.passes(people)[None], people[None])[0]
    lost_shown = gate.passes(np.where(lost_records > 0, lost_people, people))
    lost_shown = gate.suppress_secondary(lost_shown[None], lost_people[None])[0]
    thin = ~calendar.left_out & (calendar.records < _THIN_SHARE * usual_records(calendar.records))
    figures = {
        "records": where(shown, gate.total(records, people)),
        "people": gate.rounded_count(people),
        "unmatched_records": where(lost_shown, lost_records),
        "unmatched_cells": where(lost_shown, lost_cells),
    }
    outage = pl.Series(calendar.left_out)
    days = pl.DataFrame({"date": dates} | {k: v.set(outage, None) for k, v in figures.items()})
    _, _, resident, count = tally.of_kind(kinds.SUBSCRIBER)
    groups = np.bincount(resident, count, 2).astype(np.int64)[None, :]
    visitors, residents = gate.pair(*groups.T)
    kept, outside = row_counts.kept, int(tally.sums[:, kinds.OUTSIDE_ZONES].sum())
    with_data = presence.filter(~outage)["present"]
    in_part = 0 < with_data.null_count() < with_data.len()
    rows_rounded = in_part and _is_regular(records, people, gate)
    if rows_rounded:
        kept = _rounded_total(records, people, shown, gate)
        outside = round(kept * round(outside / row_counts.kept, 2))
    return {
        "format_version": FORMAT_VERSION,
        "rows_read": kept + row_counts.dropped.total(),
        "rows_kept": kept,
        "rows_rounded": rows_rounded,
        "rows_dropped": row_counts.dropped_by_reason(),
        "first_dropped": row_counts.examples,
        "rows_altered": {
            reason: rows for reason, rows in sorted(row_counts.altered.items()) if rows
        },
        "rows_outside_zones": outside,
        "people": gate.rounded_count(groups.sum(axis=1))[0],
        "residents": residents[0],
        "visitors": visitors[0],
        "timezone": calendar.timezone,
        "outages": dates.filter(outage).to_list(),
        "thin_days": dates.filter(pl.Series(thin)).to_list(),
        "partial_days": row_counts.partial_days,
        "unmatched_cells": _unmatched_cells(row_counts, gate),
        "days": days.to_dicts(),
    }


def _is_regular(records: Ints, people: Ints, gate: Gate) -> bool:
    """Whether most days' records tell their people to within one, as those of a timer do.

    The total of the records, less the days on which presence is shown, then tells the others.
    """
    busy = gate.passes(people) & (people > 0)
    if not busy.any():
        return False
    usual = np.median(records[busy] / people[busy])
    return bool(np.mean(np.abs(records[busy] / usual - people[busy]) <= 1) > 0.5)


def _rounded_total(records: Ints, people: Ints, shown: BoolArray, gate: Gate) -> int:
    """The sum of the days as they are shown, and of the others taken as one."""
    pooled = (np.append(each[shown], each[~shown].sum()) for each in (records, people))
    return int(gate.total(*pooled).sum())


def _unmatched_per_day(row_counts: RowCounts, calendar: Calendar) -> tuple[Ints, Ints, Ints]:
    """Records, cells, and subscribers (counted up to the gate's limit)."""
    if row_counts.unmatched is None:
        none = np.zeros(calendar.days, np.int64)
        return none, none, none

    def per_day(table: pl.DataFrame, weight: str | None = None) -> Ints:
        counts = np.bincount(table["day"], table[weight] if weight else None, DAYS)
        return counts[calendar.first : calendar.first + calendar.days].astype(np.int64)

    lost = row_counts.unmatched.records
    return per_day(lost, "records"), per_day(lost), per_day(row_counts.unmatched.daily_users)


def _unmatched_cells(row_counts: RowCounts, gate: Gate) -> dict[str, Any]:
    cells = row_counts.unmatched.by_cell() if row_counts.unmatched else None
    named = [] if cells is None else gate.rows(cells).drop("people").head(_CELLS_LISTED).to_dicts()
    return {
        "cells": 0 if cells is None else cells.height,
        "records": row_counts.dropped["unmatched_cell"],
        "commonest": named,
    }

"""Days of which some hours were never delivered, and which would pass for days of less travel."""

import numpy as np
import polars as pl

from epiroam.core.arrays import BoolArray, Floats, Ints
from epiroam.core.errors import counted
from epiroam.core.results import Messages
from epiroam.inputs.parsing import timezones
from epiroam.records.ingest.row_counts import RowCounts
from epiroam.records.ingest.screen_kernels import SLOT_MICROSECONDS, SLOTS
from epiroam.records.local_days import Calendar

# All assumed. An hour is silent below a share of its usual records, and a silence counts if it
# stands for a share of the day and for too many records to be chance.
_SILENT_SHARE, _LOST_SHARE, _FEWEST_LOST = 0.03, 0.1, 30
# Or some records still come, as when one of several feeds goes on, and more of the day is lost.
_FAINT_SHARE, _FAINT_LOST_SHARE = 0.15, 0.25
_NEARBY_DAYS, _A_CROWD = 14, 20
_SLOTS_AN_HOUR = 6


def find_partial_days(
    row_counts: RowCounts, calendar: Calendar, people: Ints, min_people: int, messages: Messages
) -> list[dict[str, str]]:
    """`date`, and the clock times `silent_from` and `silent_until`, to ten minutes.

    Only of days whose `people` pass the gate, as a few people's hours would tell of them.
    """
    slots = np.zeros((calendar.days, SLOTS), np.int64)
    for day in np.flatnonzero(calendar.records).tolist():
        slots[day] = row_counts.per_slot[calendar.first + day]
    hours = slots.reshape(calendar.days, -1, _SLOTS_AN_HOUR).sum(axis=2)
    used = np.flatnonzero(~calendar.left_out & (calendar.records > 0))
    found = {}
    for rank, day in enumerate(used.tolist()):
        nearby = used[max(rank - _NEARBY_DAYS, 0) : rank + _NEARBY_DAYS + 1]
        if len(nearby) > 1 and people[day] >= min_people:
            usual = np.median(hours[nearby[nearby != day]], axis=0)
            if silence := _longest_silence(hours[day], usual) or _faint_hours(hours[day], usual):
                found[day] = _as_clock_times(slots[day], silence, calendar, day)
    # A few people's phones fall silent on many days, and that is no fault of the delivery.
    if len(found) > max(2, len(used) / 5):
        found = {day: each for day, each in found.items() if people[day] >= _A_CROWD}
    if found:
        messages.warn(_described(list(found.values())))
    return list(found.values())


def _faint_hours(hours: Ints, usual: Floats) -> tuple[int, int] | None:
    """On a day whose other hours are about as busy as usual."""
    if found := _longest_silence(hours, usual, _FAINT_SHARE, _FAINT_LOST_SHARE):
        others = np.r_[: found[0], found[1] : len(hours)]
        return found if 2 * hours[others].sum() > usual[others].sum() else None
    return None


def _longest_silence(
    hours: Ints, usual: Floats, level: float = _SILENT_SHARE, lost_share: float = _LOST_SHARE
) -> tuple[int, int] | None:
    """Its first hour, and the one after its last."""
    silent: BoolArray = (hours <= level * usual) | (usual == 0)
    if not usual[silent].any():
        return None
    runs = np.flatnonzero(np.diff(np.r_[False, silent, False])).reshape(-1, 2).tolist()
    lost, first, end = max(((usual[a:b].sum(), a, b) for a, b in runs), default=(0, 0, 0))
    # Records that come at another hour than usual, as when clocks change, are not lost.
    lost = min(lost, 2 * (usual.sum() - hours.sum()))
    return (first, end) if lost >= max(lost_share * usual.sum(), _FEWEST_LOST) else None


def _as_clock_times(
    slots: Ints, silence: tuple[int, int], calendar: Calendar, day: int
) -> dict[str, str]:
    first, end = (hour * _SLOTS_AN_HOUR for hour in silence)
    filled = np.flatnonzero(slots)
    edges = filled[filled < first][-1:], filled[filled >= end][:1]

    def clock(slot: Ints, otherwise: str) -> str:
        instants = pl.Series(calendar.starts[day] + slot * SLOT_MICROSECONDS)
        texts = timezones.as_text(timezones.as_zoned(instants, calendar.timezone))
        return str(texts[0][11:16]) if len(slot) else otherwise

    return {
        "date": str(calendar.dates()[day]),
        "silent_from": clock(edges[0], "00:00"),
        "silent_until": clock(edges[1], "24:00"),
    }


def _described(days: list[dict[str, str]]) -> str:
    date, since, until = days[0].values()
    if until == "24:00":
        gap = f"stop at about {since}"
    else:
        gap = f"begin at about {until}" if since == "00:00" else f"lapse from {since} to {until}"
    more = f", and {counted(len(days) - 1, 'more day')} had such a gap" if days[1:] else ""
    return (
        f"The records of {date} {gap}{more}. A day that was delivered in part looks like a day of "
        f"less travel. Get the rest, or leave it out with --outages={date}."
    )

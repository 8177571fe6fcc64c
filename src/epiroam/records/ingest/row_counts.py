"""Accounts for every row: read = kept + dropped, by reason."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from epiroam.core.arrays import Ints
from epiroam.core.errors import InputError, counted
from epiroam.core.results import Messages
from epiroam.inputs.geo.towers import Towers
from epiroam.records.ingest import screen_kernels
from epiroam.records.ingest.unmatched import Unmatched
from epiroam.records.local_days import DAYS

REASON_BY_FAULT = {
    screen_kernels.NO_USER: "no_subscriber",
    screen_kernels.ANYBODY: "no_subscriber",
    screen_kernels.NO_TIME: "unreadable_time",
    screen_kernels.IMPOSSIBLE_DATE: "impossible_date",
    screen_kernels.OUTSIDE_PERIOD: "outside_period",
    screen_kernels.NO_CELL: "unmatched_cell",
    screen_kernels.NO_POSITION: "invalid_position",
    screen_kernels.INACCURATE: "poor_accuracy",
}

# Reason: (what is wrong with such a row, and for a fault in the file, what to do about it).
REASONS = {
    "malformed_row": ("cannot be split into the columns", "Export the file again."),
    "no_subscriber": (
        "no subscriber id, or a placeholder",
        "Check that --user names the right column.",
    ),
    "unreadable_time": ("no readable time", "Use one spelling of times, or check --time."),
    "impossible_date": ("a date before 1990 or after 2099", "Check the unit of the times."),
    "outside_period": ("before --start or after --until", ""),
    "unmatched_cell": ("a cell that is not in the tower table", "Check --cell and --tower-id."),
    "invalid_position": (
        "a missing or impossible position",
        "Check --lat, --lon and --crs. For longitudes from 0 to 360, set --crs=EPSG:4326.",
    ),
    "poor_accuracy": ("a position error above --max-accuracy-m", ""),
    "far_off_date": ("a date far from all others", "To keep such rows, set --start and --until."),
    "outage_day": ("on a day of outage", ""),
    "duplicate": ("the same subscriber, time and place as another", ""),
    "impossible_speed": ("a speed above --max-speed-kmh", ""),
}
_EXAMPLES = 3


@dataclass
class RowCounts:
    read: int = 0
    per_day: Ints = field(default_factory=lambda: np.zeros(DAYS, np.int64))
    """Rows that passed the first pass."""
    per_slot: dict[int, Ints] = field(default_factory=dict)
    """The same within each day."""
    placeholders: int = 0
    """Rows whose id stands for anybody. However many, they show no mistake in reading."""
    zoned_times: int = 0
    dropped: Counter[str] = field(default_factory=Counter)
    altered: Counter[str] = field(default_factory=Counter)
    examples: dict[str, list[str]] = field(default_factory=dict)
    unmatched: Unmatched | None = None
    partial_days: list[dict[str, str]] = field(default_factory=list)

    @property
    def kept(self) -> int:
        return self.read - self.dropped.total()

    def drop(self, reason: str, rows: int, *where: str) -> None:
        if rows:
            self.dropped[reason] += int(rows)
        if where:
            self.examples[reason] = [*self.examples.get(reason, []), *where][:_EXAMPLES]

    def add(self, other: "RowCounts") -> None:
        self.read += other.read
        self.per_day += other.per_day
        for day, slots in other.per_slot.items():
            self.per_slot[day] = slots + self.per_slot.get(day, 0)
        self.placeholders += other.placeholders
        self.zoned_times += other.zoned_times
        self.altered += other.altered
        for reason, rows in other.dropped.items():
            self.drop(reason, rows, *other.examples.get(reason, []))
        if other.unmatched:
            self.unmatched = self.unmatched + other.unmatched if self.unmatched else other.unmatched

    def as_json(self, source: str) -> dict[str, Any]:
        """Without the name of the file, which may be another when this is read."""
        days, lost = np.flatnonzero(self.per_day), self.unmatched
        return vars(self) | {
            "read": int(self.read),
            "per_day": [days.tolist(), self.per_day[days].tolist()],
            "per_slot": {str(day): slots.tolist() for day, slots in self.per_slot.items()},
            "examples": {
                k: [text.removeprefix(source) for text in v] for k, v in self.examples.items()
            },
            "unmatched": lost and lost.as_json(),
        }

    @classmethod
    def from_json(cls, facts: dict[str, Any], source: str) -> "RowCounts":
        row_counts = cls(
            facts["read"],
            per_slot={int(day): np.array(slots) for day, slots in facts["per_slot"].items()},
            placeholders=facts["placeholders"],
            zoned_times=facts["zoned_times"],
            dropped=Counter(facts["dropped"]),
            altered=Counter(facts["altered"]),
        )
        row_counts.per_day[facts["per_day"][0]] = facts["per_day"][1]
        row_counts.examples = {
            k: [source + text for text in v] for k, v in facts["examples"].items()
        }
        row_counts.unmatched = facts["unmatched"] and Unmatched.from_json(facts["unmatched"])
        return row_counts

    def dropped_by_reason(self) -> dict[str, int]:
        return {reason: self.dropped[reason] for reason in REASONS if self.dropped[reason]}

    def require_usable(self, max_dropped: float, towers: Towers | None, where: str) -> None:
        """Stop if nothing is left, or if faults in the files cost too many rows."""
        if not self.read:
            raise InputError(
                "There are no records, or none that meets --where.",
                "Export the file again, or select other rows.",
                where,
            )
        faults = {reason: rows for reason, rows in self.dropped.items() if REASONS[reason][1]}
        if self.kept and sum(faults.values()) - self.placeholders <= max_dropped * self.read:
            return
        reason = max(faults or self.dropped, key=self.dropped.__getitem__) if self.kept else None
        reason = reason or self.dropped.most_common(1)[0][0]
        meaning, remedy = REASONS[reason]
        allow = " To go on without these rows, raise --max-dropped." if self.kept else ""
        raise InputError(
            f"{self.read - self.kept:,} of {counted(self.read, 'row')} cannot be used; for "
            f"{self.dropped[reason]:,}, such as this one, the cause is: {meaning}."
            + self._about_cells(reason, towers),
            (remedy or "Loosen that option.") + allow,
            self.examples[reason][0],
        )

    def warn_of_faults(self, towers: Towers | None, messages: Messages) -> None:
        for reason, rows in self.dropped_by_reason().items():
            meaning, remedy = REASONS[reason]
            if remedy:
                first = self.examples.get(reason)
                ending = f"The first is {first[0]}." if first else remedy
                messages.warn(
                    f"{counted(rows, 'row')} dropped ({meaning}). {ending}"
                    + self._about_cells(reason, towers)
                )

    def _about_cells(self, reason: str, towers: Towers | None) -> str:
        if reason == "unmatched_cell" and self.unmatched and towers:
            return " " + self.unmatched.explain(towers)
        return ""

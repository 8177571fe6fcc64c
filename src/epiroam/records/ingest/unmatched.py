"""Records whose cell the tower table does not have."""

import re
from dataclasses import dataclass
from typing import Any

import polars as pl

from epiroam.core.arrays import Ints, SmallInts
from epiroam.core.errors import listed
from epiroam.inputs.geo.cell_keys import plainly_written
from epiroam.inputs.geo.towers import Towers
from epiroam.inputs.parsing.bulk import mostly


@dataclass(frozen=True)
class Unmatched:
    records: pl.DataFrame
    """`day`, `cell`, `records`."""
    users: pl.DataFrame
    """`cell`, `key`: just enough subscribers of each cell to tell whether it may be named."""
    daily_users: pl.DataFrame
    """`day`, `key`: the same for each day."""
    min_people: int

    @classmethod
    def of(cls, cells: pl.Series, days: SmallInts, keys: Ints, min_people: int) -> "Unmatched":
        rows = pl.DataFrame({"day": days, "cell": cells.fill_null(""), "key": keys})
        counted = rows.select("day", "cell", records=pl.lit(1, pl.Int64))
        return cls._condensed(counted, rows["cell", "key"], rows["day", "key"], min_people)

    def __add__(self, other: "Unmatched") -> "Unmatched":
        return self._condensed(
            pl.concat([self.records, other.records]),
            pl.concat([self.users, other.users]),
            pl.concat([self.daily_users, other.daily_users]),
            self.min_people,
        )

    @classmethod
    def _condensed(
        cls, records: pl.DataFrame, users: pl.DataFrame, daily: pl.DataFrame, min_people: int
    ) -> "Unmatched":
        return cls(
            records.group_by("day", "cell").agg(pl.col("records").sum()),
            users.unique().group_by("cell").head(min_people),
            daily.unique().group_by("day").head(min_people),
            min_people,
        )

    def as_json(self) -> list[Any]:
        tables = self.records, self.users, self.daily_users
        return [*(table.to_dict(as_series=False) for table in tables), self.min_people]

    @classmethod
    def from_json(cls, facts: list[Any]) -> "Unmatched":
        records, users, daily = (
            pl.DataFrame(t).cast({"day": pl.Int32} if "day" in t else {}) for t in facts[:3]
        )
        return cls(records, users, daily, facts[3])

    def by_cell(self) -> pl.DataFrame:
        """`cell`, `records` and `people` (counted up to `min_people`), the commonest first."""
        totals = self.records.group_by("cell").agg(pl.col("records").sum())
        cells = totals.join(self.users.group_by("cell").len("people"), on="cell")
        return cells.sort("records", "cell", descending=[True, False])

    def explain(self, towers: Towers) -> str:
        """Examples from both sides, and the likely cause. A rare cell shows only its shape."""
        cells = self.by_cell().head(1000)
        examples = [
            cell if people >= self.min_people else re.sub(r"[1-9]|[^\W\d]", "#", cell)
            for cell, _, people in cells.head(3).rows()
        ]
        return (
            f"The records have cells like {listed(dict.fromkeys(examples))}, and {towers.source} "
            f"has {listed(towers.cells.head(3))}.{_likely_cause(cells['cell'], towers.cells)}"
        )


def _likely_cause(unknown: pl.Series, known: pl.Series) -> str:
    ours, theirs = plainly_written(unknown), plainly_written(known)
    causes = {
        "The ids match, but the dates of service do not cover the records.": (
            ours,
            theirs.filter(theirs.is_unique() | known.is_in(unknown.implode())),
        ),
        "Several of the towers differ only in how their number is written.": (ours, theirs),
        "The records' ids seem to be hexadecimal: set --hex-cells=records.": (
            plainly_written(unknown, in_hex=True),
            theirs,
        ),
        "The towers' ids seem to be hexadecimal: set --hex-cells=towers.": (
            ours,
            plainly_written(known, in_hex=True),
        ),
    }
    for cause, (sought, among) in causes.items():
        if mostly(sought.is_in(among.implode())):
            return f" {cause}"
    return ""

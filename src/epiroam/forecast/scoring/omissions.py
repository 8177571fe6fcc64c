"""The account of every forecast that was given and is not scored."""

from dataclasses import dataclass, field

import polars as pl

from epiroam.core.errors import counted, listed
from epiroam.core.results import Messages

_LABELS = "model_id", "file", "target", "location", "reference_date"
_MOST_NAMED = 8


@dataclass
class Omissions:
    _parts: list[pl.DataFrame] = field(default_factory=list)
    _warning_reasons: set[str] = field(default_factory=set)

    def add(self, rows: pl.DataFrame, reason: str, *, warn: bool = False) -> None:
        if warn:
            self._warning_reasons.add(reason)
        if rows.height:
            labels = rows.select(_LABELS).unique().sort(_LABELS)
            self._parts.append(labels.select(pl.lit(reason).alias("reason"), pl.all()))

    def keep(
        self, rows: pl.DataFrame, wanted: pl.Expr, reason: str, *, warn: bool = False
    ) -> pl.DataFrame:
        """The rows that are `wanted`. The others are left out as `reason` holds of them."""
        self.add(rows.filter(~wanted), reason, warn=warn)
        return rows.filter(wanted)

    def extend(self, other: "Omissions") -> None:
        self._parts += other._parts
        self._warning_reasons |= other._warning_reasons

    def table(self) -> pl.DataFrame | None:
        return pl.concat(self._parts) if self._parts else None

    def report(self, scored: pl.Series, messages: Messages) -> None:
        """`scored` holds the models that have a score."""
        if (table := self.table()) is None:
            return
        for (reason,), rows in table.group_by("reason", maintain_order=True):
            say = messages.warn if reason in self._warning_reasons else messages.note
            say(f"Forecasts are left out as {reason}: {_described(rows)}. See left_out.csv.")
        gone = table.filter(~pl.col("model_id").is_in(scored.unique().implode()))
        reasons = gone.group_by("model_id", maintain_order=True).agg(
            pl.col("reason").unique(maintain_order=True).str.join(", or ")
        )
        for (reason,), rows in reasons.group_by("reason", maintain_order=True):
            models = listed(rows["model_id"], rows.height)
            messages.warn(f"No forecast of {models} is scored, as {reason}.")


def distinct(values: pl.Series) -> list[str]:
    """Sorted, and without nulls."""
    return values.drop_nulls().unique().sort().to_list()


def _described(rows: pl.DataFrame) -> str:
    nouns = "model", "file", "target", "location", "reference date"
    parts = []
    for column, noun in zip(_LABELS, nouns, strict=True):
        values = distinct(rows[column].cast(pl.String).replace("", None))
        if values:
            names = "" if column == "file" else f" ({listed(values, _MOST_NAMED)})"
            parts.append(counted(len(values), noun) + names)
    return ", ".join(parts)

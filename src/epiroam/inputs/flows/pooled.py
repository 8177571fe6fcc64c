"""Our own flows when they are pooled: a row is the mean day from its `date` to its `until`."""

import datetime as dt
from dataclasses import dataclass

import polars as pl

from epiroam.core.errors import InputError
from epiroam.inputs.tables.loading import LoadedTable


@dataclass(frozen=True)
class Pools:
    spans: pl.DataFrame
    """`date, until`"""
    limits: list[int]
    """No pair without a row had this many subscribers, in a period and so on any of its days."""

    @classmethod
    def of(cls, table: LoadedTable) -> "Pools | None":
        if not {"date", "method", "until"} <= set(table.frame.columns):
            return None
        spans = pl.DataFrame({name: table.dates(name) for name in ("date", "until")}).unique()
        counts = table.numbers("distinct") if "distinct" in table.frame else pl.Series([])
        return cls(spans, [int(fewest) for fewest in counts.drop_nulls().sort().head(1)])

    @classmethod
    def together(cls, files: "list[Pools | None]") -> "Pools | None":
        """A row of a file that is not pooled would have no period, so all must be."""
        if not (pooled := [each for each in files if each]):
            return None
        if len(pooled) < len(files):
            raise InputError("Some flows are pooled and others daily.", "Give one kind.")
        spans = pl.concat(each.spans for each in pooled).unique()
        return cls(spans, [limit for each in pooled for limit in each.limits])

    def by_day(self, rows: pl.DataFrame, days: list[dt.date]) -> tuple[pl.DataFrame, list[dt.date]]:
        """The rows on each of the `days` with data, so that a period weighs as much as it is long.

        One period that holds them all is one day, dated when it was known.
        """
        each = self.spans.select("date", day=pl.date_ranges("date", "until")).explode("day")
        if not each["day"].is_in(days).any():  # no presence is at hand, or that of another run
            days = pl.date_range(*each["day"].sort()[[0, -1]], eager=True).to_list()
        each = each.filter(pl.col("day").is_in(days))
        if self.spans.height == 1 and each.height == len(days):
            return rows.with_columns(date=self.spans["until"][0]), self.spans["until"].to_list()
        return rows.join(each, "date").with_columns(date="day").drop("day"), days

"""The tidy form of dated values: one series for each group. One series is a panel of one."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import polars as pl

from epiroam.core.errors import InputError
from epiroam.core.results import Messages
from epiroam.inputs.geo.region_codes import Region, matched_labels, regions_named
from epiroam.inputs.settings import ValuesAre
from epiroam.inputs.timeseries.dates.stated import DAY, WEEK, Period
from epiroam.inputs.timeseries.layouts.publishers import Published

WHOLE = "all"
"""The group of a table that has none."""


@dataclass(frozen=True)
class Panel:
    """Counts, or one covariate, of groups such as regions or ages.

    Attributes:
        table: `group, date, days, count`: the new cases of the `days` that end on `date`, or a
            covariate's value on that day. Gaps have no row. A table of vintages also has `as_of`.
        name: What is counted or measured, as far as the source says.
        description: How the source was understood, in a line.
        source: Its name, for messages.
        paths: The files that were read.
        publisher: Who publishes this layout; empty for a user's own table.
        published_regions: What the publisher tells of its regions.
        earlier: By group, the cases from before its first row, if running totals show them.
        dated_by: "onset", "test" or "report", if the column of dates is called so.
        rolling: If the source has rolling sums, all of them, laid out as `table` is.
        period: How often the source reports.
        reports: `group, date, as_of, count`: what was added to a date's count on the day `as_of`,
            if a line list or a triangle tells; and the `file` and `row` that say so.
        is_line_list: Whether each row was a case, so that a group without any had none.
        values_are: A rate or a share holds on each of its `days`, where a count is their sum.
    """

    table: pl.DataFrame
    name: str
    description: str
    source: str
    paths: tuple[Path, ...]
    publisher: str = ""
    published_regions: list[Region] = field(default_factory=list)
    earlier: dict[str, float] = field(default_factory=dict)
    dated_by: str = ""
    rolling: pl.DataFrame | None = None
    period: Period = DAY
    reports: pl.DataFrame | None = None
    is_line_list: bool = False
    values_are: ValuesAre = "counts"

    @cached_property
    def regions(self) -> list[Region]:
        """The groups, with the names and codes by which other sources may know them."""
        labels = self.table["group"].unique().sort().to_list()
        if not self.publisher:
            return regions_named(labels)
        present = set(labels)
        return [region for region in self.published_regions if region.label in present]

    @property
    def earlier_total(self) -> float:
        """The cases of all groups from before their first rows."""
        return float(sum(self.earlier.values()))

    def require_days_or_weeks(self, purpose: str) -> None:
        """Spreading a month's cases over its weeks would make up their course."""
        if self.period.days > WEEK.days:
            raise InputError(
                f"These are {self.period.name} counts, {date_span(self.table)}, and {purpose} "
                f"needs daily or weekly ones: {self.period.name} counts are not supported.",
                "Export the counts by day or by week.",
                self.source,
            )

    def published_by(self, public: Published | None) -> "Panel":
        """With what a publisher tells, if there is one."""
        if public is None:
            return self
        return replace(
            self,
            description=f"{public.publisher}: {self.description}",
            publisher=public.publisher,
            published_regions=public.regions,
        )

    def labels_for(
        self, wanted: list[Region], messages: Messages, *, shared: bool = False
    ) -> list[str | None]:
        """The group of each wanted region. With `shared`, a series without one holds for all."""
        unnamed = WHOLE in (self.regions[0].label, wanted[0].label)
        if unnamed and len(self.regions) == 1 and (shared or len(wanted) == 1):
            return [self.regions[0].label] * len(wanted)
        return matched_labels(wanted, self.regions, self.source, messages)


def latest_vintage(table: pl.DataFrame) -> pl.DataFrame:
    """Each value of a panel's table as it was last issued, in order of group and date."""
    if "as_of" not in table:
        return table
    latest = table.filter(pl.col("as_of") == pl.col("as_of").max().over("group", "date"))
    return latest.drop("as_of").sort("group", "date")


def series_keys(table: pl.DataFrame) -> list[str]:
    """The columns that tell one series from another. Each vintage is a series of its own."""
    return [name for name in ("as_of", "group") if name in table]


def date_span(table: pl.DataFrame) -> str:
    return f"{table['date'].min()!s} to {table['date'].max()!s}"

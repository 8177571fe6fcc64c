"""The state that the steps of the reader of counts hand on to each other."""

from dataclasses import dataclass, field, replace
from typing import Literal

from epiroam.inputs.parsing.columns import ColumnSpec
from epiroam.inputs.settings import SeriesSettings, ValuesAre
from epiroam.inputs.tables.loading import LoadedTable
from epiroam.inputs.timeseries.dates.stated import Calendar
from epiroam.inputs.timeseries.layouts.layout import Layout
from epiroam.inputs.timeseries.layouts.publishers import Published

Kind = Literal["new", "cumulative"]


def regions_asked(settings: SeriesSettings) -> tuple[str, ...]:
    """Those of --region, if the command has that flag."""
    asked = getattr(settings, "region", None) or ()
    return (asked,) if isinstance(asked, str) else tuple(asked)


def wants_no_regions(settings: SeriesSettings) -> bool:
    return getattr(settings, "region_column", None) == "none"


@dataclass(frozen=True)
class Reading:
    """A table of counts, and what has been settled about it so far.

    Attributes:
        loaded: The rows that are still in play.
        layout: Their columns, by part.
        settings: The user's, with what earlier steps have filled in.
        by: What tells the series apart; None if one series is wanted.
        measure: What the rows count, if a column says so.
        public: What is known of the layout, if it is a publisher's.
        published_kind: Whether that publisher gives new counts or running totals.
        group_column: The column that tells the series apart, if there is one.
        count_columns: One, or one for each series; none in a wide table.
        calendar: What the columns of dates tell of the periods.
        values_are: Always counts, unless the command takes rates and shares too.
    """

    loaded: LoadedTable
    layout: Layout
    settings: SeriesSettings
    by: ColumnSpec | None
    measure: str | None = None
    public: Published | None = None
    published_kind: Kind | None = None
    group_column: str | None = None
    count_columns: list[str] = field(default_factory=list)
    calendar: Calendar = field(default_factory=Calendar)
    values_are: ValuesAre = "counts"

    @property
    def count_column(self) -> str | None:
        """None unless all counts stand in one column."""
        return self.count_columns[0] if len(self.count_columns) == 1 else None

    def given(self, **options: object) -> "Reading":
        """As if the user had set these options."""
        return replace(self, settings=self.settings.model_copy(update=options))

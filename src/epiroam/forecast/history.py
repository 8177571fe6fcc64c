"""What a forecaster knew on each date. Nothing later gets past this file."""

import datetime as dt
from bisect import bisect_right
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import polars as pl

from epiroam.core.arrays import Floats, Ints
from epiroam.core.parallel.memory import require_memory
from epiroam.forecast.series.months import require_fit
from epiroam.forecast.series.period import WEEK, Period
from epiroam.forecast.series.quantity import COUNT, Quantity
from epiroam.inputs.timeseries.dates.weekly import EPOCH, Weeks
from epiroam.inputs.timeseries.panel import Panel
from epiroam.nowcast.weeks import WeeklyReports, WeekNowcast

DAYS_TO_SUBMIT = 2
_ALWAYS = -(2**31)
"""The day of issue of a table without vintages."""


@dataclass(frozen=True, eq=False)
class History:
    """What was known at one origin. Arrays are `[region, week]`, and NaN where nothing was.

    A member is a function `(history, weeks)` that returns medians as `[region, horizon]`, or the 23
    quantiles as `[region, horizon, level]`, with NaN for the regions that it cannot forecast.

    Attributes:
        origin: The last day of the last week.
        regions: Their labels.
        counts: Weekly counts as they were reported, with any negative ones. If the input has the
            history of its reports, the latest weeks are nowcast.
        leading: The weekly counts of the leading series, or None.
        covariates: Weekly means, by name.
    """

    origin: dt.date
    regions: Sequence[str]
    counts: Floats
    leading: Floats | None
    covariates: dict[str, Floats]
    _derived: dict[Any, Any] = field(default_factory=dict, repr=False)
    _nowcast_error: Floats | float = field(default=0.0, repr=False)
    """`[region]`: the relative standard deviation of the last week's count."""
    _quantity: Quantity = field(default=COUNT, repr=False)
    _period: Period = field(default=WEEK, repr=False)
    _leading_are_counts: bool = field(default=True, repr=False)

    @property
    def _ends(self) -> Ints:
        """The last day of each period, counted from 1970."""
        back = np.arange(1 - self.counts.shape[1], 1)
        return self._period.shifted((self.origin - EPOCH).days, back)

    def _once(self, derive: Callable[["History"], Any]) -> Any:
        if derive not in self._derived:
            self._derived[derive] = derive(self)
        return self._derived[derive]


Member = Callable[[History, int], Floats]


@dataclass(frozen=True)
class OlderSeries:
    """One table of --history, as it was known on some day."""

    values: Floats
    """`[region, period]`."""
    ends: Ints
    are_counts: bool


@dataclass(frozen=True)
class Vintages:
    """One series by week, as each vintage had it. Days count from 1970."""

    issued: list[int]
    values: list[Floats]
    rests_on: list[Ints]
    """The last day whose report a week needs: later than its end, if a count spans both."""
    are_counts: bool = True
    reports: WeeklyReports | None = None
    """Those of a line list or a triangle stand in for the vintages that it does not have."""
    is_nowcast: bool = False
    nowcasts: dict[int, WeekNowcast] = field(default_factory=dict)
    """By the day on which they could have been made."""

    @property
    def has_daily_reports(self) -> bool:
        return self.reports is not None and not self.reports.history.reports.are_vintages

    def completed(self, weeks: int, origin: int, deadline: int) -> Floats:
        """As `known`, with the reports that were still expected."""
        values = self.known(weeks, origin, deadline)
        if made := self.nowcasts.get(deadline):
            values[:, made.weeks[made.weeks < weeks]] += made.to_come[:, made.weeks < weeks]
        return values

    def known(self, weeks: int, origin: int, deadline: int) -> Floats:
        """The first `weeks`, from reports dated by the day `origin` and issued by `deadline`."""
        latest = bisect_right(self.issued, deadline) - 1
        values, rests_on = (
            each[max(latest, 0)][:, :weeks] for each in (self.values, self.rests_on)
        )
        if self.reports and self.has_daily_reports:
            values = values - self.reports.reported_after(deadline)[:, :weeks]
            latest = -1 if deadline < self.reports.history.reports.as_of[0] else latest
        return np.where((rests_on <= origin) & (latest >= 0), values, np.nan)


def weekly_vintages(
    series: Panel, labels: Sequence[str | None], ends: Ints, *, mean: bool, period: Period = WEEK
) -> Vintages:
    """Rows follow `labels`, and columns the periods that end on the days `ends`.

    Counts are added up, and rates and shares averaged. `mean` is for covariates.
    """
    if not mean:
        require_fit(series, period)
    # No group has an empty label, so its row stays unknown.
    groups = sorted({label or "" for label in labels})
    place = {label: k for k, label in enumerate(groups)}
    rows = [place[label or ""] for label in labels]
    issued = pl.col("as_of").cast(pl.Int64) if "as_of" in series.table else pl.lit(_ALWAYS)
    table = series.table.filter(pl.col("group").is_in(groups)).with_columns(as_of=issued)
    parts = table.sort("as_of", maintain_order=True).partition_by("as_of")
    # A value and a day of 8 bytes each: for each week of each vintage, and twice for each day.
    needed = 16.0 * len(ends) * (len(labels) * len(parts) + 2 * period.days * len(groups))
    require_memory(
        needed, f"The vintages of {series.source}", "Give fewer, or choose with --region."
    )
    weeks = Weeks(groups, ends, int(period.shifted(int(ends[0]), np.array(-1))) + 1)
    are_counts = series.values_are == "counts"
    by_period = weeks.means if mean else weeks.totals if are_counts else weeks.whole_means
    found = Vintages([], [], [], are_counts)
    for part in parts:
        weeks.enter(part, spread=are_counts)
        found.issued.append(part["as_of"][0])
        found.values.append(by_period()[rows])
        found.rests_on.append(weeks.rests_on()[rows])
    return found


@dataclass(frozen=True)
class OlderArchive:
    """One table of --history, with periods and regions of its own."""

    source: str
    ends: Ints
    vintages: Vintages

    def known(self, origin: int, deadline: int) -> OlderSeries:
        ends = self.ends[self.ends <= origin]
        values = self.vintages.known(len(ends), origin, deadline)
        return OlderSeries(values, ends, self.vintages.are_counts)


@dataclass(frozen=True)
class Archive:
    """Every input of a forecast in all its vintages, from which each `History` is cut."""

    regions: list[str]
    ends: Ints
    """The last day of each week."""
    counts: Vintages
    leading: Vintages | None
    covariates: dict[str, Vintages]
    days_to_submit: int = DAYS_TO_SUBMIT
    quantity: Quantity = COUNT
    period: Period = WEEK
    """Where it is the month, each "week" here and in the ensemble is a month."""
    older: tuple[OlderArchive, ...] = ()

    def date(self, week: int) -> dt.date:
        return self.period.after(EPOCH + dt.timedelta(int(self.ends[0])), int(week))

    def deadline(self, week: int) -> int:
        """Some days after the week; or the day in the next week on which it was first issued."""
        origin = int(self.ends[week])
        counts = self.counts
        first = (
            issued
            for issued, values in zip(counts.issued, counts.values, strict=True)
            if origin <= issued < origin + self.period.days and not np.isnan(values[:, week]).all()
        )
        return max(next(first, origin), origin + self.days_to_submit)

    def reported(self, week: int) -> Floats:
        """The counts that were known by the deadline, without any nowcast."""
        return self.counts.known(week + 1, int(self.ends[week]), self.deadline(week))

    def older_series(self, week: int) -> list[OlderSeries]:
        origin, deadline = int(self.ends[week]), self._hindcast_deadline(week)
        return [each.known(origin, deadline) for each in self.older]

    def hindcast_history(self, week: int, *, covariates: bool = True) -> History:
        """Before the first vintage, that one is cut short to show how members would have done."""
        return self.history(week, deadline=self._hindcast_deadline(week), covariates=covariates)

    def _hindcast_deadline(self, week: int) -> int:
        """No forecast is made before the first vintage, so all of them may know it."""
        return max(self.deadline(week), self.counts.issued[0])

    def history(
        self, week: int, *, deadline: int | None = None, covariates: bool = True
    ) -> History:
        cut = week + 1, int(self.ends[week]), deadline or self.deadline(week)
        counts = self.counts.completed(*cut)
        error = np.zeros(len(counts))
        if made := self.counts.nowcasts.get(cut[2]):
            deviation = made.deviation[:, made.weeks == week].sum(axis=1)
            error = deviation / (np.fmax(counts[:, -1], 0) + 1)
        return History(
            self.date(week),
            self.regions,
            counts,
            self.leading.completed(*cut) if self.leading else None,
            {name: each.known(*cut) for name, each in self.covariates.items() if covariates},
            _nowcast_error=error,
            _quantity=self.quantity,
            _period=self.period,
            _leading_are_counts=self.leading is None or self.leading.are_counts,
        )

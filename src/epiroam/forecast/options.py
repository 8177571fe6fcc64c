"""Keyword options for editors and mypy, by `make generated` from settings.py."""

import datetime as dt
from collections.abc import Sequence
from typing import Literal, TypedDict

from epiroam.core.options import ClusterOptions, RandomOptions
from epiroam.coupling.options import GeographyOptions
from epiroam.inputs.options import (
    QuantityOptions,
    RegionalCountOptions,
    RegionalOptions,
    RegionChoiceOptions,
)
from epiroam.nowcast.options import LateReportOptions


class ScoringOptions(TypedDict, total=False):
    levels: float | Sequence[float]
    """The quantile levels to score on; all that the models share if unset."""


class TargetOptions(TypedDict, total=False):
    weeks: int
    """How far ahead to forecast. Unit: weeks. Default: 4."""
    months: int | None
    """Forecast so many calendar months, from daily or monthly values. If unset, monthly values get
    as many months as `weeks` says."""
    until: dt.date | str | None
    """Forecast from the last week that ends by this day; from the last with data if unset."""
    week_ends: (
        Literal["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"] | None
    )
    """The last day of a week. If unset: that of weekly counts; or else Saturday, unless the latest
    reports skip it."""
    leading_column: str | None
    """The column of `leading` that holds its counts."""
    leading_are: Literal["new", "cumulative"] | None
    """As `counts_are`, for the leading series."""
    leading_values_are: Literal["counts", "rates", "proportions", "percentages"] | None
    """As `values_are`, for the leading series."""
    leading_where: str | Sequence[str]
    """As `where`, for the leading series."""
    history_column: Sequence[str]
    """The column of `history` that holds its values. Repeat it for files that differ."""
    history_region_column: Sequence[str]
    """Likewise, the one that holds its regions."""
    history_date_column: Sequence[str]
    """Likewise, the one that holds its dates."""
    history_are: Literal["new", "cumulative"] | None
    """As `counts_are`, for the history."""
    history_where: str | Sequence[str]
    """As `where`, for the history."""
    members: (
        Sequence[
            Literal[
                "baseline", "trend", "leading", "renewal", "learner", "neural", "boosted", "coupled"
            ]
        ]
        | None
    )
    """The built-in members to combine; all that apply if unset."""
    target: str | None
    """What the files call the target; "wk inc" or "month inc", and the column if unset."""
    first_horizon: int | None
    """What the hubverse files call the first week ahead. Their dates move to match. If unset: as
    `hub` has it, or else 1."""
    model_id: str
    """TEAM-MODEL, for the files. Default: epiroam-ensemble."""


class OutlookOptions(TypedDict, total=False):
    total: str | None
    """Also forecast the sum of the regions' counts, under this name."""
    threshold: Sequence[str]
    """Give the chance of passing this value; "REGION=VALUE" for one region. Repeatable."""
    thresholds_where: str | Sequence[str]
    """As `where`, for the thresholds."""
    change: float
    """A rise or a fall is a change from the latest value by more than this. Unit: per cent.
    Default: 0.0."""


class HubOptions(TypedDict, total=False):
    round_lag: int | None
    """From the end of the last week of counts to the date of the hub's round. Found if unset. Unit:
    days."""
    hub_task: str | Sequence[str]
    """What the counts are of in a further column of the hub, as in "age_group=65+"."""
    output_types: (
        Literal["quantile", "median", "mean", "sample", "cdf", "pmf"]
        | Sequence[Literal["quantile", "median", "mean", "sample", "cdf", "pmf"]]
    )
    """Further output types to write, beside quantiles and those that the hub requires."""


class PastOptions(TypedDict, total=False):
    check_weeks: int
    """Also score the forecasts of this many earlier weeks or months; 0 skips that. Default: 16."""


class OriginOptions(TypedDict, total=False):
    start: dt.date | str | None
    """The first origin. If unset: 52 weeks or 36 months are taken."""
    truth_are: Literal["new", "cumulative"] | None
    """As `counts_are`, for the truth."""
    truth_where: str | Sequence[str]
    """As `where`, for the truth."""


class SharedOptions(
    TargetOptions,
    OutlookOptions,
    HubOptions,
    LateReportOptions,
    ScoringOptions,
    RegionChoiceOptions,
    QuantityOptions,
    RegionalOptions,
    GeographyOptions,
    RandomOptions,
    ClusterOptions,
    total=False,
):
    pass


class ForecastOptions(PastOptions, SharedOptions, total=False):
    pass


class BacktestOptions(OriginOptions, SharedOptions, total=False):
    pass


class SubmissionOptions(TypedDict, total=False):
    target: str | None
    """The one target to score. If unset, each is scored apart."""
    baseline: str | None
    """The model that relative WIS is against. If unset: the one named so, or else ours."""
    first_horizon: int | None
    """What the files call the first week that was not yet reported. If unset: 0 where they have
    that horizon and it ends on or after the reference date, or else 1."""
    start: dt.date | str | None
    """The first reference date that counts."""
    until: dt.date | str | None
    """The last."""
    truth_where: str | Sequence[str]
    """As `where`, for the truth."""


class ScoreOptions(
    SubmissionOptions,
    ScoringOptions,
    RegionChoiceOptions,
    QuantityOptions,
    RegionalCountOptions,
    total=False,
):
    pass

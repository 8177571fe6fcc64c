"""Options of `forecast`, `backtest` and `score`."""

import datetime as dt
import re
from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from epiroam.core.settings import ClusterSettings, RandomSettings, Settings, option
from epiroam.coupling.settings import GeographySettings
from epiroam.inputs.settings import (
    Conditions,
    OneOrSeveral,
    QuantitySettings,
    RegionalCountSettings,
    RegionalSettings,
    RegionChoice,
    TextsOrNone,
    ValuesAre,
    where_option,
)
from epiroam.nowcast.settings import LateReportSettings

Weekday = Literal["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"]
Kind = Literal["new", "cumulative"]
OutputType = Literal["quantile", "median", "mean", "sample", "cdf", "pmf"]
MemberName = Literal[
    "baseline", "trend", "leading", "renewal", "learner", "neural", "boosted", "coupled"
]


class ScoringSettings(Settings):
    """Scoring."""

    levels: Annotated[tuple[Annotated[float, Field(gt=0, lt=1)], ...], OneOrSeveral] = option(
        (), "The quantile levels to score on; all that the models share if unset."
    )


class TargetSettings(Settings):
    """Forecast."""

    weeks: int = option(4, "How far ahead to forecast.", unit="weeks", ge=1, le=12)
    months: int | None = option(
        None,
        "Forecast so many calendar months, from daily or monthly values. If unset, monthly values "
        "get as many months as --weeks says.",
        ge=1,
        le=12,
    )
    until: dt.date | None = option(
        None, "Forecast from the last week that ends by this day; from the last with data if unset."
    )
    week_ends: Weekday | None = option(
        None,
        "The last day of a week. If unset: that of weekly counts; or else Saturday, unless the "
        "latest reports skip it.",
    )
    leading_column: str | None = option(None, "The column of --leading that holds its counts.")
    leading_are: Kind | None = option(None, "As --counts-are, for the leading series.")
    leading_values_are: ValuesAre | None = option(None, "As --values-are, for the leading series.")
    leading_where: Conditions = where_option("the leading series")
    history_column: TextsOrNone = option(
        (), "The column of --history that holds its values. Repeat it for files that differ."
    )
    history_region_column: TextsOrNone = option((), "Likewise, the one that holds its regions.")
    history_date_column: TextsOrNone = option((), "Likewise, the one that holds its dates.")
    history_are: Kind | None = option(None, "As --counts-are, for the history.")
    history_where: Conditions = where_option("the history")
    members: Annotated[tuple[MemberName, ...], OneOrSeveral] | None = option(
        None, "The built-in members to combine; all that apply if unset."
    )
    target: str | None = option(
        None, 'What the files call the target; "wk inc" or "month inc", and the column if unset.'
    )
    first_horizon: int | None = option(
        None,
        "What the hubverse files call the first week ahead. Their dates move to match. If unset: "
        "as --hub has it, or else 1.",
        ge=-4,
        le=1,
    )
    model_id: str = option(
        "epiroam-ensemble",
        "TEAM-MODEL, for the files.",
        pattern=r"^[A-Za-z0-9_]+-[A-Za-z0-9_]+$",
        max_length=100,
    )

    @property
    def horizons(self) -> int:
        return self.months or self.weeks


def _as_thresholds(given: Any) -> list[str]:
    """From Python or a project, also a number, or a mapping from regions to numbers."""
    if isinstance(given, Mapping):
        given = [f"{region}={value}" for region, value in given.items()]
    texts = list(map(str, given if isinstance(given, list | tuple) else [given]))
    if not all(re.fullmatch(r"(.+=)? *(\d+\.?\d*|\.\d+)(e[-+]?\d\d?)?%?", text) for text in texts):
        raise ValueError("it takes a number such as 1200 or 2.5, or REGION=NUMBER")
    return texts


class OutlookSettings(Settings):
    """Totals and chances."""

    total: str | None = option(
        None, "Also forecast the sum of the regions' counts, under this name.", min_length=1
    )
    threshold: Annotated[tuple[str, ...], BeforeValidator(_as_thresholds)] = option(
        (), 'Give the chance of passing this value; "REGION=VALUE" for one region. Repeatable.'
    )
    thresholds_where: Conditions = where_option("the thresholds")
    change: float = option(
        0.0,
        "A rise or a fall is a change from the latest value by more than this.",
        unit="per cent",
        ge=0,
        lt=100,
    )


class HubSettings(Settings):
    """Submitting to a hub."""

    round_lag: int | None = option(
        None,
        "From the end of the last week of counts to the date of the hub's round. Found if unset.",
        unit="days",
        ge=-31,
        le=120,
    )
    hub_task: Annotated[tuple[Annotated[str, Field(pattern="^[^=]+=.+")], ...], OneOrSeveral] = (
        option((), 'What the counts are of in a further column of the hub, as in "age_group=65+".')
    )
    output_types: Annotated[tuple[OutputType, ...], OneOrSeveral] = option(
        (), "Further output types to write, beside quantiles and those that the hub requires."
    )


class PastSettings(Settings):
    """Forecast."""

    check_weeks: int = option(
        16,
        "Also score the forecasts of this many earlier weeks or months; 0 skips that.",
        ge=0,
        le=520,
    )


class OriginSettings(Settings):
    """Forecast."""

    start: dt.date | None = option(
        None, "The first origin. If unset: 52 weeks or 36 months are taken."
    )
    truth_are: Kind | None = option(None, "As --counts-are, for the truth.")
    truth_where: Conditions = where_option("the truth")


class SharedSettings(
    TargetSettings,
    OutlookSettings,
    HubSettings,
    LateReportSettings,
    ScoringSettings,
    RegionChoice,
    QuantitySettings,
    RegionalSettings,
    GeographySettings,
    RandomSettings,
    ClusterSettings,
):
    """What `forecast` and `backtest` share."""


class ForecastSettings(PastSettings, SharedSettings):
    """Everything that `forecast` takes."""


class BacktestSettings(OriginSettings, SharedSettings):
    """Everything that `backtest` takes."""


class SubmissionSettings(Settings):
    """Scoring."""

    target: str | None = option(None, "The one target to score. If unset, each is scored apart.")
    baseline: str | None = option(
        None,
        "The model that relative WIS is against. If unset: the one named so, or else ours.",
    )
    first_horizon: int | None = option(
        None,
        "What the files call the first week that was not yet reported. If unset: 0 where they have "
        "that horizon and it ends on or after the reference date, or else 1.",
        ge=-4,
        le=4,
    )
    start: dt.date | None = option(None, "The first reference date that counts.")
    until: dt.date | None = option(None, "The last.")
    truth_where: Conditions = where_option("the truth")


class ScoreSettings(
    SubmissionSettings, ScoringSettings, RegionChoice, QuantitySettings, RegionalCountSettings
):
    """Everything that `score` takes."""

"""Options of `sources`, and of the forecasts that use its model."""

import datetime as dt
from typing import Literal

from epiroam.core.settings import RandomSettings, Settings, WorkSettings, option
from epiroam.inputs.delays.presets import DISEASES
from epiroam.inputs.settings import Conditions, RegionalCountSettings, RegionChoice, where_option
from epiroam.movement.settings import MethodChoice, NetworkSettings
from epiroam.nowcast.settings import LateReportSettings


class DirectionSettings(Settings):
    """Flows."""

    one_way: bool = option(
        False,
        "Infection only follows the flows' direction, as in an exodus. Otherwise travellers also "
        "bring it home, as commuters do.",
    )
    flows_where: Conditions = where_option("the flows")


class GeographySettings(DirectionSettings, MethodChoice, NetworkSettings):
    """All that reading the zones and their flows takes."""


class ModelSettings(Settings):
    """Sources."""

    period: Literal["day", "week"] | None = option(
        None, "The model's step. If unset: days for daily counts of under 16 weeks, or else weeks."
    )
    since: dt.date | None = option(
        None, "The first date to fit and to score. Earlier counts still infect later ones."
    )
    until: dt.date | None = option(
        None, "The last; and as the counts were known then, if they say."
    )
    disease: str | None = option(None, f"Take a published generation time: {', '.join(DISEASES)}.")
    generation_time_where: Conditions = where_option("a file of --generation-time")
    absent_zones: Literal["unknown", "zero"] | None = option(
        None,
        "Whether a zone that the counts never name is left out, or had no cases. If unset: zero "
        "for a line list and with --absent-days=zero.",
    )
    coupling: Literal["distance", "flows"] | None = option(
        None, "The coupling to report on. If unset: flows, unless they predict worse than distance."
    )
    cutoffs: int = option(
        156, "At most how many of the last periods to predict unseen; 0 skips that.", ge=0, le=2000
    )
    weeks: int = option(2, "How far ahead to give the chance of a first case.", ge=1, le=8)
    quiet_weeks: int | None = option(
        None,
        "Rank the zones without a case in so many weeks. If unset: those that never had one, or "
        "with --seasonal, 8.",
        ge=1,
    )


class SeasonSettings(Settings):
    """Seasonal diseases."""

    seasonal: bool = option(
        False, "Fit the endemic-epidemic form: constant rates, and a background by season."
    )
    harmonics: int | None = option(
        None, "Sine waves in the season. If unset: 3 from three years on, or else 1.", ge=1, le=6
    )
    trend: bool | None = option(
        None, "Whether the background has a trend. If unset: from two years on."
    )
    season_weeks: float = option(52.18, "The length of a year.", unit="weeks", ge=8, le=320)


class SourcesSettings(
    ModelSettings,
    SeasonSettings,
    LateReportSettings,
    RegionChoice,
    RegionalCountSettings,
    GeographySettings,
    RandomSettings,
    WorkSettings,
):
    """Everything that `sources` takes."""

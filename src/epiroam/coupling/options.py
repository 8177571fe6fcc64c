"""Keyword options for editors and mypy, by `make generated` from settings.py."""

import datetime as dt
from collections.abc import Sequence
from typing import Literal, TypedDict

from epiroam.core.options import RandomOptions, WorkOptions
from epiroam.inputs.options import RegionalCountOptions, RegionChoiceOptions
from epiroam.movement.options import MethodChoiceOptions, NetworkOptions
from epiroam.nowcast.options import LateReportOptions


class DirectionOptions(TypedDict, total=False):
    one_way: bool
    """Infection only follows the flows' direction, as in an exodus. Otherwise travellers also bring
    it home, as commuters do. Default: False."""
    flows_where: str | Sequence[str]
    """As `where`, for the flows."""


class GeographyOptions(DirectionOptions, MethodChoiceOptions, NetworkOptions, total=False):
    pass


class ModelOptions(TypedDict, total=False):
    period: Literal["day", "week"] | None
    """The model's step. If unset: days for daily counts of under 16 weeks, or else weeks."""
    since: dt.date | str | None
    """The first date to fit and to score. Earlier counts still infect later ones."""
    until: dt.date | str | None
    """The last; and as the counts were known then, if they say."""
    disease: str | None
    """Take a published generation time: cholera, covid-19, dengue, ebola, influenza, measles, mpox,
    sars."""
    generation_time_where: str | Sequence[str]
    """As `where`, for a file of `generation_time`."""
    absent_zones: Literal["unknown", "zero"] | None
    """Whether a zone that the counts never name is left out, or had no cases. If unset: zero for a
    line list and with `absent_days="zero"`."""
    coupling: Literal["distance", "flows"] | None
    """The coupling to report on. If unset: flows, unless they predict worse than distance."""
    cutoffs: int
    """At most how many of the last periods to predict unseen; 0 skips that. Default: 156."""
    weeks: int
    """How far ahead to give the chance of a first case. Default: 2."""
    quiet_weeks: int | None
    """Rank the zones without a case in so many weeks. If unset: those that never had one, or with
    `seasonal`, 8."""


class SeasonOptions(TypedDict, total=False):
    seasonal: bool
    """Fit the endemic-epidemic form: constant rates, and a background by season. Default: False."""
    harmonics: int | None
    """Sine waves in the season. If unset: 3 from three years on, or else 1."""
    trend: bool | None
    """Whether the background has a trend. If unset: from two years on."""
    season_weeks: float
    """The length of a year. Unit: weeks. Default: 52.18."""


class SourcesOptions(
    ModelOptions,
    SeasonOptions,
    LateReportOptions,
    RegionChoiceOptions,
    RegionalCountOptions,
    GeographyOptions,
    RandomOptions,
    WorkOptions,
    total=False,
):
    pass

"""Options of `spread` and `sensitivity`."""

import datetime as dt
from typing import Annotated, Literal

from pydantic import Field, field_validator

from epiroam.core.settings import ClusterSettings, RandomSettings, Settings, option
from epiroam.inputs.delays.presets import DISEASES
from epiroam.inputs.settings import (
    Conditions,
    OneOrSeveral,
    RegionSettings,
    SeriesSettings,
    Texts,
    where_option,
)
from epiroam.metapop.changes import FORMS
from epiroam.movement.settings import LikelihoodSettings, MethodChoice, ModelName, NetworkSettings
from epiroam.nowcast.settings import LateReportSettings

_GHANA = "Gibbs et al. 2023"


class EngineSettings(Settings):
    """Simulation."""

    days: int = option(2000, "The longest that a run lasts.", source=_GHANA, ge=1, le=20_000)
    engine: Literal["fast", "exact", "sparse"] = option(
        "fast",
        "exact simulates every event and traveller; fast leaps, and agrees with it. sparse is fast "
        "without a matrix of all pairs, and runs in its place on large networks.",
    )
    disease: str | None = option(
        None, f"Sets --latent-days and --infectious-days: {', '.join(DISEASES)}."
    )
    latent_days: float = option(
        5.2, "Mean time from infection to infectiousness.", unit="days", source=_GHANA, ge=0.1
    )
    infectious_days: float = option(
        12.39, "Mean infectious period.", unit="days", source=_GHANA, ge=0.1
    )
    first_cases: int = option(
        10, "Infectious people who are added to the first zone.", source=_GHANA, ge=0, le=10**7
    )
    travel: Literal["migration", "commuting"] = option(
        "migration",
        "migration: pairs of zones swap people, who stay. commuting: people return home each day.",
        source=_GHANA,
    )
    away_share: float = option(
        0.35,
        "The share of a commuter's contacts made at the destination.",
        source="assumed",
        gt=0,
        le=1,
    )
    rounding: Literal["stochastic", "floor"] = option(
        "stochastic",
        "For migration. stochastic: 0.3 people a day travel on 3 days in 10. floor: they never do.",
    )
    people_per_subscriber: float = option(
        1.0, "How many people each one counted in the flows stands for.", gt=0
    )
    cap_outflow: bool = option(False, "Scale down flows that exceed their zone's population.")


class OutbreakSettings(Settings):
    """Outbreak."""

    r0: float = option(..., "The basic reproduction number.", ge=0, le=100)
    start: str | None = option(
        None,
        "The zone of the first cases, by id or name.",
    )
    immune: float = option(
        0.0, "The share of people who are immune at the start, apart from the cases.", ge=0, lt=1
    )
    runs: int = option(100, "How many times to simulate.", ge=1, le=100_000)
    first_date: dt.date | None = option(
        None,
        "The date of day 0, and of the first of numbered flows; the flows' first if unset. "
        "With --counts, those give day 0.",
    )
    daily: bool = option(True, "Follow dated flows day by day, and not their mean.")
    change: Texts = option(
        (), f'Dated changes, each written as {FORMS}. WHEN is a date or "day 30".'
    )
    baseline: tuple[dt.date, ...] = option(
        (),
        "The first and last date of the usual flows, for the runs that changes and daily flows are "
        "set against. If unset: the flows as they are if there are changes, or else their busiest "
        "four weeks.",
    )

    @field_validator("baseline")
    @classmethod
    def _is_a_window(cls, days: tuple[dt.date, ...]) -> tuple[dt.date, ...]:
        if days and (len(days) != 2 or days[0] > days[1]):
            raise ValueError("it takes a first and a last date")
        return days


class TodaySettings(Settings):
    """Starting from counts."""

    since: dt.date | None = option(
        None, "Leave out earlier counts, as of past seasons: they give no immunity and no arrival."
    )
    until: dt.date | None = option(None, "Start from the counts up to this date; all if unset.")
    reporting_rate: float = option(
        1.0, "The share of infections that is reported.", source="assumed", ge=0.001, le=1
    )
    reporting_days: int = option(
        0,
        "How long before its date a case became infectious. Day 0 is that long before the last.",
        unit="days",
        source="assumed",
        ge=0,
        le=60,
    )
    counts_where: Conditions = where_option("--counts")


class ArrivalSettings(Settings):
    """Observed arrivals."""

    arrival_column: str | None = option(
        None, "The column of --arrivals with each zone's first date or day number; found if unset."
    )
    arrival_cases: int = option(
        1, "If --arrivals are counts: a zone is reached once it has had so many cases.", ge=1
    )
    arrivals_where: Conditions = where_option("--arrivals")


class SpreadSettings(
    OutbreakSettings,
    EngineSettings,
    TodaySettings,
    ArrivalSettings,
    MethodChoice,
    NetworkSettings,
    LateReportSettings,
    RegionSettings,
    SeriesSettings,
    RandomSettings,
    ClusterSettings,
):
    """Everything that `spread` takes."""


class GridSettings(Settings):
    """Grid."""

    methods: Texts = option(
        (), "The aggregations. Differences are the first less each other. If unset: sequential and "
        "all_pairs, or else all that there are."
    )  # fmt: skip
    models: Annotated[tuple[ModelName | Literal["observed"], ...], OneOrSeveral] = option(
        ("gravity_exp", "gravity_power", "radiation"),
        "The movement models.",
        source=_GHANA,
        min_length=1,
    )
    r0: Annotated[tuple[Annotated[float, Field(gt=0, le=100)], ...], OneOrSeveral] = option(
        (1.25, 1.5, 3.0), "The reproduction numbers.", source=_GHANA, min_length=1
    )
    start: Texts = option(
        (), "The zones of the first cases. If unset: five, from largest to smallest."
    )
    runs: int = option(20, "Runs for each combination.", ge=2, le=100_000)
    map_runs: int = option(
        0, "Runs from every other zone, to fill the map of peak-day differences.", ge=0, le=10_000
    )
    map_all: bool = option(False, "Make those for every model and R0, not the first and highest.")


class SensitivitySettings(
    GridSettings,
    EngineSettings,
    LikelihoodSettings,
    NetworkSettings,
    RandomSettings,
    ClusterSettings,
):
    """Everything that `sensitivity` takes."""

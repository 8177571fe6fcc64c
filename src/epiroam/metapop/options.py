"""Keyword options for editors and mypy, by `make generated` from settings.py."""

import datetime as dt
from collections.abc import Sequence
from typing import Literal, Required, TypedDict

from epiroam.core.options import ClusterOptions, RandomOptions
from epiroam.inputs.options import RegionOptions, SeriesOptions
from epiroam.movement.options import LikelihoodOptions, MethodChoiceOptions, NetworkOptions
from epiroam.nowcast.options import LateReportOptions


class EngineOptions(TypedDict, total=False):
    days: int
    """The longest that a run lasts. Default: 2000."""
    engine: Literal["fast", "exact", "sparse"]
    """exact simulates every event and traveller; fast leaps, and agrees with it. sparse is fast
    without a matrix of all pairs, and runs in its place on large networks. Default: fast."""
    disease: str | None
    """Sets `latent_days` and `infectious_days`: cholera, covid-19, dengue, ebola, influenza,
    measles, mpox, sars."""
    latent_days: float
    """Mean time from infection to infectiousness. Unit: days. Default: 5.2."""
    infectious_days: float
    """Mean infectious period. Unit: days. Default: 12.39."""
    first_cases: int
    """Infectious people who are added to the first zone. Default: 10."""
    travel: Literal["migration", "commuting"]
    """migration: pairs of zones swap people, who stay. commuting: people return home each day.
    Default: migration."""
    away_share: float
    """The share of a commuter's contacts made at the destination. Default: 0.35."""
    rounding: Literal["stochastic", "floor"]
    """For migration. stochastic: 0.3 people a day travel on 3 days in 10. floor: they never do.
    Default: stochastic."""
    people_per_subscriber: float
    """How many people each one counted in the flows stands for. Default: 1.0."""
    cap_outflow: bool
    """Scale down flows that exceed their zone's population. Default: False."""


class OutbreakOptions(TypedDict, total=False):
    r0: Required[float]
    """The basic reproduction number."""
    start: str | None
    """The zone of the first cases, by id or name."""
    immune: float
    """The share of people who are immune at the start, apart from the cases. Default: 0.0."""
    runs: int
    """How many times to simulate. Default: 100."""
    first_date: dt.date | str | None
    """The date of day 0, and of the first of numbered flows; the flows' first if unset. With
    `counts`, those give day 0."""
    daily: bool
    """Follow dated flows day by day, and not their mean. Default: True."""
    change: str | Sequence[str]
    """Dated changes, each written as "scale travel by 0.2 [in ZONES] from WHEN [until WHEN]", the
    same for "transmission", "import 5 cases in ZONES on WHEN" or "import 0.5 cases a day in ZONES
    from WHEN [until WHEN]". WHEN is a date or "day 30"."""
    baseline: Sequence[dt.date | str]
    """The first and last date of the usual flows, for the runs that changes and daily flows are set
    against. If unset: the flows as they are if there are changes, or else their busiest four
    weeks."""


class TodayOptions(TypedDict, total=False):
    since: dt.date | str | None
    """Leave out earlier counts, as of past seasons: they give no immunity and no arrival."""
    until: dt.date | str | None
    """Start from the counts up to this date; all if unset."""
    reporting_rate: float
    """The share of infections that is reported. Default: 1.0."""
    reporting_days: int
    """How long before its date a case became infectious. Day 0 is that long before the last. Unit:
    days. Default: 0."""
    counts_where: str | Sequence[str]
    """As `where`, for `counts`."""


class ArrivalOptions(TypedDict, total=False):
    arrival_column: str | None
    """The column of `arrivals` with each zone's first date or day number; found if unset."""
    arrival_cases: int
    """If `arrivals` are counts: a zone is reached once it has had so many cases. Default: 1."""
    arrivals_where: str | Sequence[str]
    """As `where`, for `arrivals`."""


class SpreadOptions(
    OutbreakOptions,
    EngineOptions,
    TodayOptions,
    ArrivalOptions,
    MethodChoiceOptions,
    NetworkOptions,
    LateReportOptions,
    RegionOptions,
    SeriesOptions,
    RandomOptions,
    ClusterOptions,
    total=False,
):
    pass


class GridOptions(TypedDict, total=False):
    methods: str | Sequence[str]
    """The aggregations. Differences are the first less each other. If unset: sequential and
    all_pairs, or else all that there are."""
    models: (
        Literal[
            "gravity_power",
            "gravity_exp",
            "radiation",
            "radiation_finite",
            "departure_power",
            "departure_exp",
            "departure_radiation",
            "production_power",
            "production_exp",
            "doubly_power",
            "doubly_exp",
        ]
        | Literal["observed"]
        | Sequence[
            Literal[
                "gravity_power",
                "gravity_exp",
                "radiation",
                "radiation_finite",
                "departure_power",
                "departure_exp",
                "departure_radiation",
                "production_power",
                "production_exp",
                "doubly_power",
                "doubly_exp",
            ]
            | Literal["observed"]
        ]
    )
    """The movement models. Default: ('gravity_exp', 'gravity_power', 'radiation')."""
    r0: float | Sequence[float]
    """The reproduction numbers. Default: (1.25, 1.5, 3.0)."""
    start: str | Sequence[str]
    """The zones of the first cases. If unset: five, from largest to smallest."""
    runs: int
    """Runs for each combination. Default: 20."""
    map_runs: int
    """Runs from every other zone, to fill the map of peak-day differences. Default: 0."""
    map_all: bool
    """Make those for every model and R0, not the first and highest. Default: False."""


class SensitivityOptions(
    GridOptions,
    EngineOptions,
    LikelihoodOptions,
    NetworkOptions,
    RandomOptions,
    ClusterOptions,
    total=False,
):
    pass

"""Forecasts from the latest week, and backtests from many."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, Unpack

import numpy as np
import polars as pl

from epiroam.core.arrays import Floats
from epiroam.core.errors import InputError
from epiroam.core.parallel.executor import Executor
from epiroam.core.parallel.memory import require_memory
from epiroam.core.results import Messages, Provenance, Result, public
from epiroam.forecast.choice import chosen_members
from epiroam.forecast.data import Inputs, read_inputs, with_history, with_total_and_thresholds
from epiroam.forecast.ensemble.combining import EnsembleForecast
from epiroam.forecast.ensemble.rolling import RollingOrigin, weeks_needed
from epiroam.forecast.ensemble.roster import WAVE_MEMBERS, training_week
from epiroam.forecast.history import Member
from epiroam.forecast.hub.files import Submission
from epiroam.forecast.hub.plan import plan_for
from epiroam.forecast.hub.submission import submission_of
from epiroam.forecast.hubverse import as_hubverse, long_table, tasks_of
from epiroam.forecast.late_reports import nowcast_origins, nowcast_rows, outcomes_among
from epiroam.forecast.older_series import remark_on_older_series
from epiroam.forecast.options import BacktestOptions, ForecastOptions
from epiroam.forecast.origins import (
    backtest_origins,
    gaps_at,
    possible_origins,
    remark_on_gaps,
    remark_on_last_origin,
    warn_of_flaws,
    warn_of_new_units,
    with_latest_reports,
)
from epiroam.forecast.outlook.chances import Events
from epiroam.forecast.outlook.outlook import Outlook
from epiroam.forecast.series.period import WEEK, Period
from epiroam.forecast.series.quantity import COUNT, Quantity
from epiroam.forecast.settings import BacktestSettings, ForecastSettings, SharedSettings
from epiroam.forecast.track_record import (
    WITHOUT_COVARIATES,
    outcomes_of,
    score_rows,
    score_tables,
    scored_levels,
)
from epiroam.forecast.zones import with_zones
from epiroam.inputs.formats.sources import Source

_BYTES_A_FORECAST = 4500


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Forecasts(Result):
    """A week or a month is dated by its last day. The score tables are as in `Scores`, and are
    None while no outcome is known.

    Attributes:
        forecasts: `model_id, reference_date, target, horizon, location, target_end_date,
            output_type, output_type_id, value`: 23 quantiles, in the hubverse layout.
        members: `reference_date, location, horizon, target_end_date, member, median, weight`.
        weekly: `location, date, count`: the counts as last known.
        weekly_nowcasts: `reference_date, location, date, reported, nowcast, lower, upper`: the
            weeks that were completed before each forecast, with 90% intervals. None if none was.
        chances: `reference_date, location, horizon, target_end_date, event, threshold, chance`:
            that the value is below the threshold for the event `fall`, and above it for `rise`,
            `threshold` (your own), and past seasons' `epidemic`, `medium`, `high` and `very_high`.
        chance_scores: `event, forecasts, chance, happened, brier, baseline_brier`: the mean
            chance, the share that came true, and the Brier score beside the baseline's.
        chance_calibration: `event, forecasts, chance, happened`, for each tenth of the chances.
        forecast_gaps: `reference_date, location, has_forecast, reason, last_date, periods_behind`:
            each region that had no forecast from an origin, or lacked its value. None if none did.
        covariate_effect: `wis_with, wis_without, difference, lower, upper, origins`: what the
            covariates did to the mean WIS, with a 90% interval. None without covariates.
    """

    forecasts: pl.DataFrame
    members: pl.DataFrame
    weekly: pl.DataFrame
    weekly_nowcasts: pl.DataFrame | None = None
    chances: pl.DataFrame = field(default_factory=pl.DataFrame)
    chance_scores: pl.DataFrame | None = None
    chance_calibration: pl.DataFrame | None = None
    forecast_gaps: pl.DataFrame | None = None
    scores: pl.DataFrame | None
    scores_by_horizon: pl.DataFrame | None
    scores_by_region: pl.DataFrame | None
    scores_by_date: pl.DataFrame | None
    scores_by_phase: pl.DataFrame | None = None
    coverage: pl.DataFrame | None
    covariate_effect: pl.DataFrame | None
    _names: dict[str, str]
    _counted: str
    _has_vintages: bool
    _looks_incomplete: bool = False
    _totals: tuple[str, ...] = ()
    _quantity: Quantity = COUNT
    _period: Period = WEEK
    _submission: Submission | None = None


@public(ForecastSettings)
def forecast_counts(
    counts: Source,
    *,
    history: Source | None = None,
    leading: Source | None = None,
    covariates: Source | None = None,
    thresholds: Source | None = None,
    hub: str | Path | None = None,
    zones: Source | None = None,
    flows: Source | None = None,
    population_raster: Source | None = None,
    zone_lookup: Source | None = None,
    extra_members: Mapping[str, Member] | None = None,
    **options: Unpack[ForecastOptions],
) -> Forecasts:
    """Forecast the next weeks or months, and score the same method on earlier ones.

    Args:
        counts: Counts, rates or shares by day, week or month, of one region or many, with or
            without `as_of`.
        history: Older series of like epidemics, on any scale and of any regions, to learn from.
        leading: Counts that move earlier, such as cases for deaths.
        covariates: Mobility or other daily series, by region or for all.
        thresholds: A table with a region and a threshold in each row.
        hub: A hub's `tasks.json`, or its repository. The saved files then meet its rules.
        zones: The regions' polygons or points, with populations. They add the member `coupled`.
        flows: Travel between those, with `population_raster` and `zone_lookup` as in `sources`.
        extra_members: Your own members by name; see `History`.
    """
    began = time.perf_counter()
    settings = ForecastSettings.checked(options)
    messages = Messages()
    inputs = read_inputs(counts, leading, covariates, None, settings, messages)
    inputs = with_history(inputs, history, settings, messages)
    inputs = with_zones(inputs, zones, flows, population_raster, zone_lookup, settings, messages)
    inputs = with_total_and_thresholds(inputs, thresholds, settings, messages)
    origins = possible_origins(inputs, settings.until)
    origins = [week for week in origins if week >= origins[-1] - settings.check_weeks]
    inputs = with_latest_reports(inputs, origins[-1], settings.until)
    remark_on_last_origin(inputs, origins[-1], settings.until, messages)
    known = inputs.archive.reported(origins[-1])
    return _run(
        "forecast",
        inputs,
        origins,
        origins[-1:],
        known,
        extra_members,
        hub,
        settings,
        messages,
        began,
    )


@public(BacktestSettings)
def backtest_forecasts(
    counts: Source,
    *,
    history: Source | None = None,
    leading: Source | None = None,
    covariates: Source | None = None,
    thresholds: Source | None = None,
    truth: Source | None = None,
    hub: str | Path | None = None,
    zones: Source | None = None,
    flows: Source | None = None,
    population_raster: Source | None = None,
    zone_lookup: Source | None = None,
    extra_members: Mapping[str, Member] | None = None,
    **options: Unpack[BacktestOptions],
) -> Forecasts:
    """Forecast from each past week with what was known then, and score every member.

    Args:
        counts: As for `forecast_counts`, like all the others but `truth`.
        truth: The counts to score against; the latest vintage of `counts` if unset.
    """
    began = time.perf_counter()
    settings = BacktestSettings.checked(options)
    messages = Messages()
    inputs = read_inputs(counts, leading, covariates, truth, settings, messages)
    inputs = with_history(inputs, history, settings, messages)
    inputs = with_zones(inputs, zones, flows, population_raster, zone_lookup, settings, messages)
    inputs = with_total_and_thresholds(inputs, thresholds, settings, messages)
    origins = backtest_origins(inputs, settings, messages)
    remark_on_last_origin(inputs, origins[-1], inputs.archive.date(origins[-1]), messages)
    return _run(
        "backtest",
        inputs,
        origins,
        origins,
        inputs.truth,
        extra_members,
        hub,
        settings,
        messages,
        began,
    )


def _run(
    step: str,
    inputs: Inputs,
    origins: Sequence[int],
    published: Sequence[int],
    truth: Floats,
    extra: Mapping[str, Member] | None,
    hub: str | Path | None,
    settings: SharedSettings,
    messages: Messages,
    began: float,
) -> Forecasts:
    """Forecasts from all `origins` are scored against `truth`; the `published` ones are kept."""
    archive = inputs.archive
    members = chosen_members(inputs, extra or {}, settings, messages)
    levels = scored_levels(settings)
    plan = plan_for(hub, archive, inputs.regions, published, settings, messages)
    needed = _BYTES_A_FORECAST * len(archive.regions) * settings.horizons * len(origins)
    require_memory(needed, "These forecasts", "Take fewer origins, or choose with --region.")
    target = (
        settings.target or f"{'wk' if archive.period == WEEK else 'month'} inc {inputs.counts.name}"
    )
    forecasts = []
    medians = []
    scored = []
    gaps = []
    with Executor(settings.threads, settings.cluster) as executor:
        archive = nowcast_origins(archive, weeks_needed(archive, origins), executor, messages)
        outcomes = truth
        if inputs.truth_is_own:
            outcomes = outcomes_among(truth, archive, origins[-1] if step == "forecast" else None)
        score = partial(score_rows, archive, outcomes, levels)
        roll = RollingOrigin(archive, origins, members, settings.horizons, executor).forecasts
        outlook = Outlook(archive, Events(settings.change / 100, inputs.thresholds), settings.total)
        for made in map(outlook.finished, roll(each_member=len(origins) > 1)):
            outlook.add_chances(made, outcomes_of(made, outcomes))
            models = {f"epiroam-{name}": quantiles for name, quantiles in made.members.items()}
            scored += score(made, {settings.model_id: made.quantiles} | models)
            if made.week in published:
                regions = np.array(archive.regions)[made.regions]
                tasks = tasks_of(
                    archive.date(made.week), regions.tolist(), settings.horizons, archive.period
                )
                quantiles = archive.quantity.rounded(made.quantiles[made.regions])
                forecasts.append(as_hubverse(tasks, quantiles, settings.model_id, target))
                medians += _member_rows(tasks, made, list(members), archive.quantity)
                gaps.append(gaps_at(archive, made.week, made.regions))
        if archive.covariates and len(origins) > 1:
            for made in map(outlook.finished, roll(covariates=False, each_member=False)):
                scored += score(made, {WITHOUT_COVARIATES: made.quantiles})
    if not sum(part.height for part in forecasts):
        raise InputError("No member gave a forecast for any region.", "Add members that do.")
    if members.keys() & WAVE_MEMBERS:
        remark_on_older_series(archive, training_week(archive, origins[-1]), messages)
        warn_of_flaws(inputs, archive.history(origins[-1]), messages)
    warn_of_new_units(inputs, origins, messages)
    remark_on_gaps(pl.concat(gaps), inputs, published, settings.absent_days, messages)
    skill = score_tables(pl.concat(scored), archive, truth, outlook.totals, settings, messages)
    chance_tables: dict[str, Any] = outlook.tables(published, messages)
    shortfall = inputs.shortfall
    submission = None
    if plan:
        submission = submission_of(
            plan,
            pl.concat(forecasts),
            archive,
            list(members),
            inputs.counts.name,
            settings,
            messages,
        )
    paths = inputs.paths + (plan.hub.paths if plan else ())
    return Forecasts(
        forecasts=pl.concat(forecasts),
        members=pl.concat(medians),
        weekly=long_table(archive.regions, archive.ends, truth),
        weekly_nowcasts=nowcast_rows(archive, published),
        forecast_gaps=pl.concat(gaps) if any(part.height for part in gaps) else None,
        **skill,
        **chance_tables,
        notes=tuple(messages.notes),
        warnings=tuple(messages.warnings),
        _names={region.label: region.name for region in inputs.regions},
        _counted=inputs.counts.name,
        _totals=tuple(sorted(outlook.totals)),
        _quantity=archive.quantity,
        _period=archive.period,
        _has_vintages="as_of" in inputs.counts.table or archive.counts.has_daily_reports,
        _looks_incomplete=bool(shortfall and shortfall.first <= archive.date(origins[-1])),
        _submission=submission,
        _provenance=Provenance(step, settings, paths, time.perf_counter() - began),
    )


def _member_rows(
    tasks: pl.DataFrame, made: EnsembleForecast, names: Sequence[str], quantity: Quantity
) -> list[pl.DataFrame]:
    return [
        tasks.with_columns(
            member=pl.lit(name),
            median=pl.Series(
                quantity.rounded(made.medians[k, made.regions].ravel()), nan_to_null=True
            ),
            weight=np.tile(made.weights[:, k].round(4), made.regions.sum()),
        ).drop_nulls("median")
        for k, name in enumerate(names)
    ]

"""Scores the forecasts of past origins against what came about."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import polars as pl

from epiroam.core.arrays import Floats
from epiroam.core.errors import InputError, listed
from epiroam.core.results import Messages
from epiroam.core.scores import LEVELS, score_each
from epiroam.forecast.ensemble.combining import EnsembleForecast
from epiroam.forecast.history import Archive
from epiroam.forecast.hubverse import long_table, tasks_of
from epiroam.forecast.scoring import metrics
from epiroam.forecast.settings import SharedSettings

BASELINE = "epiroam-baseline"
WITHOUT_COVARIATES = "epiroam-without_covariates"


def scored_levels(settings: SharedSettings) -> list[float]:
    levels = sorted(set(settings.levels)) or LEVELS.tolist()
    if not set(levels) <= set(LEVELS) or metrics.symmetric_levels(levels) != levels:
        raise InputError(
            f"These levels cannot be scored: {listed(levels, 30)}.",
            f"Choose pairs among {listed(LEVELS, 30)}.",
        )
    return levels


def outcomes_of(made: EnsembleForecast, truth: Floats) -> Floats:
    """`[region, horizon]`, and NaN where they are not known."""
    weeks = made.quantiles.shape[1]
    later = truth[:, made.week + 1 : made.week + 1 + weeks]
    return np.pad(later, ((0, 0), (0, weeks - later.shape[1])), constant_values=np.nan)


def score_rows(
    archive: Archive,
    truth: Floats,
    levels: list[float],
    made: EnsembleForecast,
    models: Mapping[str, Floats],
) -> list[pl.DataFrame]:
    """For each model, a row for each of its forecasts whose outcome is known."""
    weeks = made.quantiles.shape[1]
    observed = outcomes_of(made, truth)
    tasks = tasks_of(archive.date(made.week), archive.regions, weeks, archive.period)
    tasks = tasks.with_columns(observed=observed.ravel())
    scored = []
    for name, quantiles in models.items():
        kept = (made.regions[:, None] & np.isfinite(observed + quantiles[:, :, 0])).ravel()
        chosen = quantiles.reshape(-1, len(LEVELS))[kept][:, np.isin(LEVELS, levels)]
        own_tasks = tasks.filter(kept).with_columns(model_id=pl.lit(name))
        scored.append(score_each(own_tasks, chosen, levels))
    return scored


def score_tables(
    each: pl.DataFrame,
    archive: Archive,
    truth: Floats,
    totals: Collection[str],
    settings: SharedSettings,
    messages: Messages,
) -> dict[str, Any]:
    """By their names in `Forecasts`."""
    if each.is_empty():
        return dict.fromkeys([*metrics.Skill.__annotations__, "covariate_effect"])
    apart = sorted(totals)
    if archive.quantity.is_count and not apart:
        apart = metrics.set_totals_apart(archive.regions, truth, messages)
    outcomes = long_table(archive.regions, archive.ends, truth)
    skill = metrics.summarise(each, BASELINE, apart, outcomes)
    _note_abstentions(skill.scores, messages)
    metrics.warn_of_rank_reversals(each, skill.scores, apart, messages)
    effect = None
    if archive.covariates:
        most = each.filter(~pl.col("location").is_in(apart))
        effect = metrics.paired_difference(
            most, settings.model_id, WITHOUT_COVARIATES, settings.seed
        )
    return vars(skill) | {"covariate_effect": effect}


def _note_abstentions(summary: pl.DataFrame, messages: Messages) -> None:
    if len(fewer := summary.filter(pl.col("forecasts") < pl.max("forecasts"))["model_id"]):
        messages.note(
            f"{listed(fewer)} made fewer forecasts than the others, and each is scored on its own. "
            "Compare their relative WIS, and not their WIS."
        )

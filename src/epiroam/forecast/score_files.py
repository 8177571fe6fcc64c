"""Scores forecast files against what happened."""

import datetime as dt
import time
from dataclasses import dataclass
from typing import Unpack

import numpy as np
import polars as pl

from epiroam.core.arrays import Floats, Ints
from epiroam.core.errors import InputError, counted, listed, quoted, suggestion
from epiroam.core.results import Messages, Provenance, Result, public
from epiroam.core.scores import LEVELS, score_each
from epiroam.forecast.history import History, weekly_vintages
from epiroam.forecast.hubverse import long_table
from epiroam.forecast.members.baseline import baseline_quantiles
from epiroam.forecast.options import ScoreOptions
from epiroam.forecast.scoring import metrics, targets
from epiroam.forecast.scoring.metrics import TASK
from epiroam.forecast.scoring.omissions import Omissions, distinct
from epiroam.forecast.scoring.submissions import Submissions, one_forecast_a_task, read_forecasts
from epiroam.forecast.settings import ScoreSettings
from epiroam.forecast.track_record import BASELINE
from epiroam.inputs.formats.sources import Source
from epiroam.inputs.geo.region_codes import chosen_regions, regions_named
from epiroam.inputs.timeseries.dates.weekly import EPOCH, own_weekday, week_ends
from epiroam.inputs.timeseries.panel import Panel

_KEYS = "model_id", "reference_date", *TASK


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Scores(Result):
    """Lower scores are better. Relative WIS is against the baseline, on the same forecasts.

    Attributes:
        scores: `model_id, forecasts, wis, relative_wis, dispersion, overprediction,
            underprediction, mae, coverage_50, coverage_95`. The three parts add up to the WIS.
        scores_by_horizon: Likewise, with `horizon`.
        scores_by_region: Likewise, with `location`.
        scores_by_date: Likewise, with `reference_date`.
        coverage: `model_id, interval, coverage`: how often each central interval held the outcome.
        left_out: `reason, model_id, file, target, location, reference_date`: what was not scored;
            None if all was.
    """

    scores: pl.DataFrame
    scores_by_horizon: pl.DataFrame
    scores_by_region: pl.DataFrame
    scores_by_date: pl.DataFrame
    scores_by_phase: pl.DataFrame
    coverage: pl.DataFrame
    left_out: pl.DataFrame | None
    _baseline: str
    _names: dict[str, str]


@public(ScoreSettings)
def score_forecasts(forecasts: Source, *, truth: Source, **options: Unpack[ScoreOptions]) -> Scores:
    """Score quantile forecasts of weekly counts, on the tasks and levels that all models share.

    Args:
        forecasts: Files or folders in the hubverse layout or the older hub's, or frames of them.
        truth: Daily or weekly counts. Of several vintages, the latest is used.
    """
    began = time.perf_counter()
    settings = ScoreSettings.checked(options)
    messages = Messages()
    submitted = read_forecasts(forecasts, settings, messages)
    omissions = Omissions()
    rows = _chosen_rows(submitted, settings, omissions, messages)
    counts = targets.read_truth(truth, rows, settings, messages)
    offered = regions_named(distinct(rows["location"]))
    regions = chosen_regions(offered, settings, "the forecasts")
    labels = [region.label for region in regions]
    ends = _weeks_of(rows, counts)
    vintages = weekly_vintages(counts, counts.labels_for(regions, messages), ends, mean=False)
    weekly = vintages.values[-1]
    rows = omissions.keep(
        rows, pl.col("location").is_in(labels), "their location was not asked for"
    )
    _warn_of_unlike_horizons(rows, messages)
    levels = _shared_levels(rows, settings, messages)
    tasks, quantiles = _with_outcomes(rows, levels, labels, ends, weekly, omissions)
    every = score_each(tasks, quantiles, levels)
    baseline = _baseline_among(
        every["model_id"].unique(maintain_order=True).to_list(), settings.baseline
    )
    each = _comparable(every, omissions, messages)
    if baseline is None:
        baseline = BASELINE
        # All that it would have said, so as to see whether leaving some out turns a comparison.
        reach = every.filter(pl.col("horizon") >= each["horizon"].min())
        own = _own_baseline(reach, levels, labels, ends, weekly)
        _warn_of_lacking_baseline(each, own, messages)
        every = pl.concat([every, own])
        each = pl.concat([each, own.join(each, TASK, "semi", maintain_order="left")])
        messages.note(
            "No model is a baseline, so ours was made from the truth. It sees revisions that the "
            "others did not."
        )
    apart = metrics.set_totals_apart(labels, weekly, messages)
    skill = metrics.summarise(each, baseline, apart, long_table(labels, ends, weekly))
    metrics.warn_of_rank_reversals(every, skill.scores, apart, messages)
    omissions.report(each["model_id"], messages)
    return Scores(
        **vars(skill),
        left_out=omissions.table(),
        notes=tuple(messages.notes),
        warnings=tuple(messages.warnings),
        _baseline=baseline,
        _names={region.label: region.name for region in regions},
        _provenance=Provenance(
            "score", settings, (*submitted.paths, *counts.paths), time.perf_counter() - began
        ),
    )


def _chosen_rows(
    submitted: Submissions, settings: ScoreSettings, omissions: Omissions, messages: Messages
) -> pl.DataFrame:
    for (kind,), part in submitted.others.group_by("kind", maintain_order=True):
        omissions.add(part, f"they are of the kind {quoted(kind)}, and no weekly quantiles")
    rows = targets.one_target(submitted, settings.target, omissions, messages)
    asked = pl.col("reference_date").is_between(
        settings.start or dt.date.min, settings.until or dt.date.max
    )
    rows = omissions.keep(rows, asked, "their date was not asked for")
    if rows.is_empty():
        raise InputError("No forecast lies between --start and --until.", "Widen them.")
    return one_forecast_a_task(rows, omissions)


def _warn_of_unlike_horizons(rows: pl.DataFrame, messages: Messages) -> None:
    firsts = rows.group_by("model_id").agg(pl.min("horizon"))["horizon"].unique().sort()
    if len(firsts) > 1:
        messages.warn(
            f"The models' horizons start at {listed(firsts)}. If they count weeks differently, "
            "forecasts of different origins are being compared."
        )


def _weeks_of(rows: pl.DataFrame, counts: Panel) -> Ints:
    weekdays = set(rows["target_end_date"].dt.weekday().unique() - 1)
    if len(weekdays) > 1 or own_weekday(counts.table) not in (None, *weekdays):
        raise InputError(
            "The weeks of the forecasts and of the truth do not all end on one weekday.",
            "Give daily truth, or check --week-dated.",
            counts.source,
        )
    return week_ends(counts.table, weekdays.pop(), 1)


def _shared_levels(rows: pl.DataFrame, settings: ScoreSettings, messages: Messages) -> list[float]:
    offered = rows.group_by("model_id", maintain_order=True).agg(pl.col("level").unique())
    by_model = {model: set(levels) for model, levels in offered.rows()}
    shared = set.intersection(*by_model.values())
    every = set.union(*by_model.values())
    if lacking := sorted(set(settings.levels) - shared):
        raise InputError(
            f"Not every model has the levels {listed(lacking)}.",
            f"They share {listed(sorted(shared), 30)}.",
        )
    levels = metrics.symmetric_levels(settings.levels or list(shared))
    messages.note(f"Scores are on {counted(len(levels), 'level')}: {', '.join(map(str, levels))}.")
    if not settings.levels and every - shared:
        short = [model for model, own in by_model.items() if own != every]
        messages.warn(
            f"The levels {listed(sorted(every - shared), 30)} are scored for no model, as some are "
            f"lacking from {listed(short, len(short))}."
        )
    return levels


def _with_outcomes(
    rows: pl.DataFrame,
    levels: list[float],
    labels: list[str],
    ends: Ints,
    weekly: Floats,
    omissions: Omissions,
) -> tuple[pl.DataFrame, Floats]:
    forecasts = rows.group_by(_KEYS, maintain_order=True).agg(
        pl.first("file", "target"), pl.col("value").filter(pl.col("level").is_in(levels))
    )
    has_all = pl.col("value").list.len() == len(levels)
    whole = omissions.keep(forecasts, has_all, "they lack some of the levels", warn=True)
    if whole.is_empty():
        raise InputError("No forecast has all the levels.", "Choose fewer, with --levels.")
    outcomes = long_table(labels, ends, weekly).rename(
        {"date": "target_end_date", "count": "observed"}
    )
    tasks = omissions.keep(
        whole.join(outcomes, ["location", "target_end_date"], "left", maintain_order="left"),
        pl.col("observed").is_not_null(),
        "their outcome is not in the truth",
        warn=True,
    )
    if tasks.is_empty():
        raise InputError(
            "The truth has none of the weeks that were forecast.", "Give counts that reach them."
        )
    return tasks.drop("value"), tasks["value"].list.to_array(len(levels)).to_numpy()


def _baseline_among(models: list[str], asked: str | None) -> str | None:
    if asked is not None and asked not in models:
        raise InputError(f"There is no model {quoted(asked)}.", suggestion(asked, models))
    found = [asked] if asked else [model for model in models if "baseline" in model.casefold()]
    if len(found) > 1:
        raise InputError(
            f"Several models could be the baseline: {listed(found)}.", "Name one with --baseline."
        )
    return next(iter(found), None)


def _comparable(each: pl.DataFrame, omissions: Omissions, messages: Messages) -> pl.DataFrame:
    by_all = pl.len().over(TASK) == pl.n_unique("model_id")
    shared = each.filter(by_all)
    fewest = each.group_by("model_id").len().select(pl.min("len")).item()
    if 2 * shared.height < fewest * each["model_id"].n_unique():
        messages.warn(
            "The models share few tasks, so each is scored on its own. Compare only their relative "
            "WIS."
        )
        return each
    return omissions.keep(each, by_all, "not every model made them")


def _warn_of_lacking_baseline(each: pl.DataFrame, own: pl.DataFrame, messages: Messages) -> None:
    if len(dates := each.join(own, TASK, "anti")["reference_date"].unique().sort()):
        messages.warn(
            f"The truth has too little history for a baseline from {listed(dates)}, so relative "
            "WIS leaves out some or all of those forecasts."
        )


def _own_baseline(
    each: pl.DataFrame, levels: list[float], labels: list[str], ends: Ints, weekly: Floats
) -> pl.DataFrame:
    tasks = (
        each.unique(TASK, maintain_order=True)
        .select(*_KEYS, "file", "target", "observed")
        .with_columns(model_id=pl.lit(BASELINE))
    )
    # Some hubs count horizons from 0 or -1, for weeks that had not been reported yet.
    ahead = pl.col("horizon") - pl.min("horizon").clip(upper_bound=1) + 1
    week = (pl.col("target_end_date").cast(pl.Int64) - int(ends[0])) // 7
    parts = [each.clear()]
    tasks = tasks.with_columns(ahead=ahead, origin=week - ahead)
    for (origin,), part in tasks.group_by("origin", maintain_order=True):
        if origin >= 0:
            history = History(EPOCH, labels, weekly[:, : origin + 1], None, {})
            found = baseline_quantiles(history, part.select(pl.max("ahead")).item())
            found = found[part["location"].cast(pl.Enum(labels)).to_physical(), part["ahead"] - 1]
            quantiles = np.array([np.interp(levels, LEVELS, row) for row in found])
            scored = score_each(part.drop("ahead", "origin"), quantiles, levels)
            parts.append(scored.filter(pl.col("wis").is_not_nan()))
    return pl.concat(parts)

"""Scores forecast files against what happened."""

import datetime as dt
import time
from dataclasses import dataclass, field
from typing import Unpack

import polars as pl

from epiroam.core.errors import InputError, counted, listed, quoted, suggestion
from epiroam.core.results import Messages, Provenance, Result, public, understood_among
from epiroam.core.scores import LEVELS
from epiroam.forecast.history import weekly_vintages
from epiroam.forecast.options import ScoreOptions
from epiroam.forecast.scoring import horizons, metrics, targets
from epiroam.forecast.scoring.metrics import TASK
from epiroam.forecast.scoring.omissions import Omissions, distinct
from epiroam.forecast.scoring.outcomes import Outcomes, own_baseline, scored
from epiroam.forecast.scoring.submissions import Submissions, one_forecast_a_task, read_forecasts
from epiroam.forecast.series.period import Period
from epiroam.forecast.series.quantity import QUANTITIES
from epiroam.forecast.settings import ScoreSettings
from epiroam.forecast.track_record import BASELINE
from epiroam.inputs.formats.sources import Source
from epiroam.inputs.geo.region_codes import chosen_regions, regions_named
from epiroam.inputs.tables.loading import LoadedTable
from epiroam.inputs.timeseries.cases.from_line_list import load_counts

_OTHER_UNIT = 30
"""Forecasts that all miss by this factor are taken to be in another unit. Assumed."""


@dataclass(frozen=True)
class TargetScores:
    skill: metrics.Skill
    baseline: str
    names: dict[str, str]
    period: Period


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Scores(Result):
    """Lower scores are better. Relative ones are against the baseline, on the same forecasts.

    Several targets are scored apart, and each table then starts with `target`.

    Attributes:
        scores: `model_id, forecasts, wis, relative_wis, dispersion, overprediction,
            underprediction, mae, coverage_50, coverage_95, log_wis, relative_log_wis,
            relative_mae`; and `crps` if there are samples. The three parts add up to the WIS.
        scores_by_horizon: Likewise, with `horizon`.
        scores_by_region: Likewise, with `location`.
        scores_by_date: Likewise, with `reference_date`.
        scores_by_phase: Likewise, with the origin's `phase`: rising, near a peak, falling or quiet.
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
    _by_target: dict[str, TargetScores] = field(default_factory=dict)
    """Under the empty name, if the forecasts have only one."""


@public(ScoreSettings)
def score_forecasts(forecasts: Source, *, truth: Source, **options: Unpack[ScoreOptions]) -> Scores:
    """Score quantiles or samples of weeks or months, on the tasks and levels that all models share.

    Args:
        forecasts: Files or folders in the hubverse layout or the older hub's, or frames of them.
        truth: Counts, rates or shares by day, week or month. Of several vintages, the latest is
            used. For several targets, it has a column `target`, or a column for each.
    """
    began = time.perf_counter()
    settings = ScoreSettings.checked(options)
    messages = Messages()
    submitted = read_forecasts(forecasts, settings, messages)
    omissions = Omissions()
    groups = _chosen_rows(submitted, settings, omissions, messages)
    table = load_counts(truth, settings, settings.for_table("truth"), messages)
    if "" in groups:
        found = {"": _score_target(groups[""], table, settings, omissions, messages)}
    else:
        found = _score_apart(groups, table, settings, omissions, messages)
    tables = {
        name: pl.concat(
            [
                each if not target else each.select(pl.lit(target).alias("target"), pl.all())
                for target, own in found.items()
                for each in [getattr(own.skill, name)]
            ],
            how="diagonal",
        )
        for name in metrics.Skill.__annotations__
    }
    omissions.report(tables["scores"]["model_id"], messages)
    return Scores(
        **tables,
        left_out=omissions.table(),
        notes=tuple(messages.notes),
        warnings=tuple(messages.warnings),
        _by_target=found,
        _provenance=Provenance(
            "score", settings, (*submitted.paths, *table.paths), time.perf_counter() - began
        ),
    )


def _chosen_rows(
    submitted: Submissions, settings: ScoreSettings, omissions: Omissions, messages: Messages
) -> dict[str, pl.DataFrame]:
    """As `targets.by_target`."""
    for (kind,), part in submitted.others.group_by("kind", maintain_order=True):
        omissions.add(part, f"they are of the kind {quoted(kind)}, which is not scored")
    asked = pl.col("reference_date").is_between(
        settings.start or dt.date.min, settings.until or dt.date.max
    )
    groups = {}
    for target, rows in targets.by_target(submitted, settings.target, omissions, messages).items():
        if (kept := omissions.keep(rows, asked, "their date was not asked for")).height:
            groups[target] = one_forecast_a_task(kept, omissions)
    if not groups:
        raise InputError("No forecast lies between --start and --until.", "Widen them.")
    return groups


def _score_apart(
    groups: dict[str, pl.DataFrame],
    truth: LoadedTable,
    settings: ScoreSettings,
    omissions: Omissions,
    messages: Messages,
) -> dict[str, TargetScores]:
    """A target that cannot be scored is reported, and does not stop the others."""
    found = {}
    failures = []
    known = targets.those_in_truth(list(groups), truth, settings)
    for target, rows in groups.items():
        if target not in known:
            omissions.add(rows, "the truth does not have their target", warn=True)
            continue
        own, left_out = Messages(), Omissions()
        try:
            chosen = settings.model_copy(update={"target": target})
            found[target] = _score_target(rows, truth, chosen, left_out, own)
        except InputError as error:
            failures.append(
                InputError(f"{quoted(target)}: {error.cause}", error.remedy, error.where)
            )
            omissions.add(rows, "their target could not be scored")
            messages.warn(f"{quoted(target)} is not scored. {error.cause} {error.remedy}")
            continue
        omissions.extend(left_out)
        for text in own.notes:
            messages.note(text if understood_among([text]) else f"{quoted(target)}: {text}")
        for text in own.warnings:
            messages.warn(f"{quoted(target)}: {text}")
    if not found:
        raise failures[0]
    return found


def _score_target(
    rows: pl.DataFrame,
    truth: LoadedTable,
    settings: ScoreSettings,
    omissions: Omissions,
    messages: Messages,
) -> TargetScores:
    counts = targets.read_truth(truth, rows, settings, messages)
    regions = chosen_regions(regions_named(distinct(rows["location"])), settings, "the forecasts")
    labels = [region.label for region in regions]
    period = horizons.period_scored(rows, counts)
    ends = horizons.ends_of(rows, counts, period)
    theirs = counts.labels_for(regions, messages)
    values = weekly_vintages(counts, theirs, ends, mean=False, period=period).values[-1]
    outcomes = Outcomes(labels, ends, values, period, QUANTITIES[counts.values_are])
    is_asked = pl.col("location").is_in(labels)
    rows = omissions.keep(rows, is_asked, "their location was not asked for")
    rows = horizons.with_origins(rows, period, settings.first_horizon, messages)
    levels = _shared_levels(rows, settings, messages)
    every = scored(rows, levels, outcomes, omissions)
    _warn_of_other_unit(rows, every, messages)
    models = every["model_id"].unique(maintain_order=True).to_list()
    baseline = _baseline_among(models, settings.baseline)
    each = _comparable(every, omissions, messages)
    if baseline is None:
        baseline = BASELINE
        # All that it would have said, so as to see whether leaving some out turns a comparison.
        own = own_baseline(every, baseline, levels, outcomes)
        _warn_of_lacking_baseline(each, own, messages)
        every = pl.concat([every, own])
        each = pl.concat([each, own.join(each, TASK, "semi", maintain_order="left")])
        messages.note(
            "No model is a baseline, so ours was made from the truth. It sees revisions that the "
            "others did not."
        )
    apart = metrics.set_totals_apart(labels, values, messages) if outcomes.quantity.is_count else []
    skill = metrics.summarise(each, baseline, apart, outcomes.table(), pl.col("origin"))
    metrics.warn_of_rank_reversals(every, skill.scores, apart, messages)
    return TargetScores(skill, baseline, {region.label: region.name for region in regions}, period)


def _warn_of_other_unit(rows: pl.DataFrame, each: pl.DataFrame, messages: Messages) -> None:
    keys = "model_id", *TASK
    middles = rows.group_by(keys).agg(pl.median("value"))
    ratios = (
        middles.join(each.filter(pl.col("observed") > 0), keys)
        .group_by("model_id")
        .agg(ratio=(pl.col("value") / pl.col("observed")).median())
        .filter(pl.col("ratio") > 0, ~pl.col("ratio").is_between(1 / _OTHER_UNIT, _OTHER_UNIT))
        .sort("model_id")
    )
    if ratios.height:
        messages.warn(
            f"The forecasts of {listed(ratios['model_id'])} are about {ratios['ratio'][0]:.2g} "
            "times the outcomes. Check that both are in one unit."
        )


def _shared_levels(rows: pl.DataFrame, settings: ScoreSettings, messages: Messages) -> list[float]:
    """Samples have any level."""
    given = rows.drop_nulls("level").group_by("model_id", maintain_order=True)
    by_model = {model: set(levels) for model, levels in given.agg(pl.col("level").unique()).rows()}
    by_model = by_model or {"": set(settings.levels or LEVELS.tolist())}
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

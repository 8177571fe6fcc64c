"""The weighted interval score (WIS; Bracher et al. 2021), coverage, and their summaries."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from epiroam.core import sums
from epiroam.core.arrays import Floats, Ints
from epiroam.core.errors import InputError, listed, quoted
from epiroam.core.random import INTERVAL, stream
from epiroam.core.results import Messages
from epiroam.forecast.scoring.phases import with_phases

TASK = "location", "target_end_date", "horizon"
_RESAMPLES = 2000
_MOST_PAIRS_NAMED = 5
# Assumed.
_CLEAR_WIS_RATIO = 1.02
_FEWEST_PARTS = 5
_TOTAL_TOLERANCE = 0.05


@dataclass(frozen=True)
class Skill:
    scores: pl.DataFrame
    scores_by_horizon: pl.DataFrame
    scores_by_region: pl.DataFrame
    scores_by_date: pl.DataFrame
    scores_by_phase: pl.DataFrame
    coverage: pl.DataFrame


def symmetric_levels(levels: Sequence[float]) -> list[float]:
    """The median, and the levels that bound a central interval."""
    given = {round(level, 6) for level in levels}
    kept = sorted(level for level in given if round(1 - level, 6) in given)
    if not kept:
        raise InputError(
            f"The quantile levels in common ({listed(sorted(given))}) hold no median and no "
            "central interval.",
            "Score forecasts that share levels such as 0.025, 0.5 and 0.975.",
        )
    return kept


def _relative(score: str) -> pl.Expr:
    """The sum of a score over the baseline's, on the forecasts that both made."""
    theirs = f"baseline_{score}"
    ours = pl.col(score).filter(pl.col(theirs).is_not_null()).sort().sum()
    return pl.when(pl.sum(theirs) > 0).then(ours / sums.total(theirs)).alias(f"relative_{score}")


def summarise(
    each: pl.DataFrame,
    baseline: str,
    apart: Sequence[str],
    outcomes: pl.DataFrame,
    origin: pl.Expr | None = None,
) -> Skill:
    """The tables of rows from `score_each`. Regions in `apart` count only in their own rows.

    Args:
        outcomes: `location, date, count`, for the phases.
        origin: The last week that a forecast knew, if that is not its `reference_date`.
    """
    reference = each.filter(model_id=baseline).select(
        *TASK, pl.col("wis", "log_wis", "mae").name.prefix("baseline_")
    )
    each = each.join(reference, TASK, "left", maintain_order="left")
    each = with_phases(each, outcomes, pl.col("reference_date") if origin is None else origin)
    held = [name for name in each.columns if name.startswith("held_")]
    figures = [
        pl.len().alias("forecasts"),
        sums.mean("wis"),
        _relative("wis"),
        sums.mean("dispersion", "overprediction", "underprediction", "mae"),
        *(
            (pl.mean(f"held_{n}") if f"held_{n}" in held else pl.lit(None, pl.Float64)).alias(
                f"coverage_{n}"
            )
            for n in (50, 95)
        ),
        sums.mean("log_wis"),
        _relative("log_wis"),
        _relative("mae"),
    ]
    if "crps" in each:
        figures.append(pl.when(pl.count("crps") == pl.len()).then(sums.mean("crps")))
    most = each.filter(~pl.col("location").is_in(list(apart)))

    def by(table: pl.DataFrame, *keys: str) -> pl.DataFrame:
        found = table.group_by("model_id", *keys, maintain_order=True).agg(figures)
        ordered = found.sort(
            pl.col("model_id").cast(pl.Enum(each["model_id"].unique(maintain_order=True))), *keys
        )
        return ordered.with_columns(pl.selectors.float().round_sig_figs(9))

    coverage = (
        most.group_by("model_id", maintain_order=True)
        .agg(pl.mean(*held) if held else [])
        .unpivot(index="model_id", variable_name="interval", value_name="coverage")
        .with_columns(pl.col("interval").str.strip_prefix("held_").cast(pl.Float64) / 100)
    )
    return Skill(
        by(most),
        by(most, "horizon"),
        by(each, "location"),
        by(most, "reference_date"),
        by(most, "phase").with_columns(pl.col("phase").cast(pl.String)),
        coverage.sort("model_id", "interval"),
    )


def warn_of_rank_reversals(
    each: pl.DataFrame, summary: pl.DataFrame, apart: Sequence[str], messages: Messages
) -> None:
    """Where models skip tasks, the summary can rank two against their order on all they share."""
    ranked = summary.drop_nulls("relative_wis").sort("relative_wis", "model_id")
    models = ranked["model_id"].to_list()
    relative = ranked["relative_wis"].to_numpy()
    most = each.filter(~pl.col("location").is_in(list(apart)), pl.col("model_id").is_in(models))
    if len(models) < 2:
        return
    wis = most.pivot("model_id", index=TASK, values="wis").select(models).to_numpy()
    made = (~np.isnan(wis)).astype(float)
    # [one, other]: the sum of one's scores over the tasks that the other made too.
    totals = np.nan_to_num(wis).T @ made
    shared = made.T @ made
    reversals = np.argwhere((relative[:, None] < relative) & (totals > _CLEAR_WIS_RATIO * totals.T))
    told = [
        f"{quoted(models[ahead])} ranks above {quoted(models[behind])}, but on all "
        f"{shared[ahead, behind]:,.0f} forecasts that both made, its mean WIS is "
        f"{totals[ahead, behind] / shared[ahead, behind]:.4g} against "
        f"{totals[behind, ahead] / shared[ahead, behind]:.4g}"
        for ahead, behind in reversals[:_MOST_PAIRS_NAMED]
    ]
    if told:
        untold = len(reversals) - len(told)
        more = f" So it is for {untold:,} more pairs." if untold else ""
        messages.warn(
            f"The order of the models hangs on forecasts that some did not make: {'; '.join(told)}."
            f"{more}"
        )


def set_totals_apart(labels: Sequence[str], counts: Floats, messages: Messages) -> list[str]:
    """The region, if any, that is the sum of the others, such as a nation beside its states."""
    counts = np.nan_to_num(counts)
    rest = counts.sum(axis=0) - counts
    gaps = np.abs(counts - rest).sum(axis=1)
    found = np.flatnonzero(gaps < _TOTAL_TOLERANCE * np.abs(counts).sum(axis=1))
    if len(found) != 1 or len(labels) <= _FEWEST_PARTS:
        return []
    total = labels[found[0]]
    messages.note(
        f"{quoted(total)} is the sum of the other regions, so it is scored only in its own rows."
    )
    return [total]


def paired_difference(each: pl.DataFrame, model: str, other: str, seed: int) -> pl.DataFrame:
    """The change in mean WIS from `other` to `model`, with a 90% interval.

    Regions move together and horizons overlap, so origins are resampled whole and in blocks.
    """
    ours, theirs = (each.filter(model_id=name) for name in (model, other))
    both = ours.join(theirs.select(*TASK, other="wis"), TASK, maintain_order="left")
    by_origin = (
        both.group_by("reference_date")
        .agg(sums.total("wis", "other"), pl.len())
        .sort("reference_date")
    )
    values = by_origin.drop("reference_date").to_numpy()
    block = both.select(pl.max("horizon")).item() or 1
    own, without, forecasts = values.sum(axis=0)
    ends: Sequence[float | None] = None, None
    if len(values) > 2 * block:
        drawn = values[_circular_blocks(len(values), block, stream(seed, "blocks"))].sum(axis=1)
        ends = np.quantile((drawn[:, 0] - drawn[:, 1]) / drawn[:, 2], INTERVAL).tolist()
    row = [own / forecasts, without / forecasts, (own - without) / forecasts, *ends, len(values)]
    names = "wis_with", "wis_without", "difference", "lower", "upper"
    return pl.DataFrame(
        [row], dict.fromkeys(names, pl.Float64) | {"origins": pl.Int64}, orient="row"
    )


def _circular_blocks(size: int, block: int, rng: np.random.Generator) -> Ints:
    """Indices `[resample, size]` of the circular block bootstrap (Politis and Romano 1992)."""
    starts = rng.integers(size, size=(_RESAMPLES, math.ceil(size / block), 1))
    return ((starts + np.arange(block)) % size).reshape(_RESAMPLES, -1)[:, :size]

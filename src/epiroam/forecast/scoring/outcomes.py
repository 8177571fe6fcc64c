"""Sets the outcome beside each forecast, and makes a baseline from the outcomes."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from epiroam.core.arrays import Floats, Ints
from epiroam.core.errors import InputError
from epiroam.core.scores import LEVELS, score_each
from epiroam.forecast.history import History
from epiroam.forecast.hubverse import long_table
from epiroam.forecast.members.baseline import baseline_quantiles
from epiroam.forecast.scoring import samples
from epiroam.forecast.scoring.metrics import TASK
from epiroam.forecast.scoring.omissions import Omissions
from epiroam.forecast.series.period import Period
from epiroam.forecast.series.quantity import Quantity

_KEYS = "model_id", "reference_date", *TASK
_LABELS = "file", "target", "origin", "ahead"


@dataclass(frozen=True)
class Outcomes:
    labels: list[str]
    ends: Ints
    values: Floats
    """`[region, period]`."""
    period: Period
    quantity: Quantity

    def table(self) -> pl.DataFrame:
        return long_table(self.labels, self.ends, self.values)


def scored(
    rows: pl.DataFrame, levels: list[float], outcomes: Outcomes, omissions: Omissions
) -> pl.DataFrame:
    """A row of scores for each forecast. Those of samples have a `crps` too."""
    are_samples = pl.col("level").is_null()
    observed = outcomes.table().rename({"date": "target_end_date", "count": "observed"})
    forecasts = (
        rows.join(observed, ["location", "target_end_date"], "left", maintain_order="left")
        .group_by(_KEYS, maintain_order=True)
        .agg(
            pl.first(*_LABELS, "observed"),
            pl.col("value").filter(are_samples | pl.col("level").is_in(levels)),
            crps=pl.when(are_samples.first()).then(samples.crps())
            if rows["level"].has_nulls()
            else None,
            are_samples=are_samples.first(),
        )
    )
    has_all = pl.col("are_samples") | (pl.col("value").list.len() == len(levels))
    whole = omissions.keep(forecasts, has_all, "they lack some of the levels", warn=True)
    if whole.is_empty():
        raise InputError("No forecast has all the levels.", "Choose fewer, with --levels.")
    is_known = pl.col("observed").is_not_null()
    tasks = omissions.keep(whole, is_known, "their outcome is not in the truth", warn=True)
    if tasks.is_empty():
        raise InputError(
            f"The truth has none of the {outcomes.period.name}s that were forecast.",
            "Give counts that reach them.",
        )
    drawn = tasks["are_samples"]
    quantiles = np.empty((tasks.height, len(levels)))
    given = tasks["value"].filter(~drawn).list.to_array(len(levels))
    quantiles[~drawn.to_numpy()] = given.to_numpy().reshape(-1, len(levels))
    if drawn.any():
        quantiles[drawn.to_numpy()] = samples.sample_quantiles(tasks["value"].filter(drawn), levels)
    tasks = tasks.drop("value", "are_samples", *([] if drawn.any() else ["crps"]))
    return score_each(tasks, quantiles, levels)


def own_baseline(
    each: pl.DataFrame, name: str, levels: list[float], outcomes: Outcomes
) -> pl.DataFrame:
    """Its scores on the tasks of `each`, as far as the outcomes have a history before them."""
    tasks = each.unique(TASK, maintain_order=True).select(*_KEYS, *_LABELS, "observed")
    tasks = tasks.with_columns(model_id=pl.lit(name))
    labels = outcomes.labels
    dates = pl.Series(outcomes.ends).cast(pl.Date)
    parts = [each.clear()]
    for (origin,), part in tasks.group_by("origin", maintain_order=True):
        if known := int((dates <= origin).sum()):
            history = History(
                origin,
                labels,
                outcomes.values[:, :known],
                None,
                {},
                _quantity=outcomes.quantity,
                _period=outcomes.period,
            )
            found = baseline_quantiles(history, part.select(pl.max("ahead")).item())
            found = found[part["location"].cast(pl.Enum(labels)).to_physical(), part["ahead"] - 1]
            quantiles = np.array([np.interp(levels, LEVELS, row) for row in found])
            rows = score_each(part, outcomes.quantity.bounded(quantiles), levels)
            parts.append(rows.filter(pl.col("wis").is_not_nan()))
    return pl.concat(parts, how="diagonal")

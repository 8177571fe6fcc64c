"""Scores forecasts that come as samples."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from epiroam.core.arrays import Floats


def sample_quantiles(samples: pl.Series, levels: Sequence[float]) -> Floats:
    """`[forecast, level]`, of lists of sorted values.

    They are those of the samples' own distribution (type 2 of Hyndman and Fan 1996), so that the
    WIS tends to the samples' CRPS as the levels get dense.
    """
    sizes = samples.list.len().to_numpy().astype(np.int64)[:, None]
    values = samples.explode(empty_as_null=False).to_numpy()
    starts = np.cumsum(sizes)[:, None] - sizes
    ranks = (sizes * np.array(levels)).round(6)
    below, above = np.ceil(ranks) - 1, np.floor(ranks)
    picks = (starts + each.astype(np.int64).clip(0, sizes - 1) for each in (below, above))
    return np.asarray(np.mean([values[each] for each in picks], axis=0))


def crps() -> pl.Expr:
    """Of the sorted `value`s of one forecast against `observed`: E|X - y| - E|X - X'| / 2."""
    value = pl.col("value")
    weight = 2 * pl.int_range(pl.len()) + 1 - pl.len().cast(pl.Int64)
    return (value - pl.col("observed")).abs().mean() - (weight * value).mean() / pl.len()

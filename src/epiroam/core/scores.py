"""The forecast hubs' quantile levels, and the weighted interval score (Bracher et al. 2021)."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from epiroam.core.arrays import Floats

LEVELS: Floats = np.array([0.01, 0.025, *(k / 20 for k in range(1, 20)), 0.975, 0.99])
MEDIAN = len(LEVELS) // 2


def score_each(tasks: pl.DataFrame, quantiles: Floats, levels: Sequence[float]) -> pl.DataFrame:
    """`tasks` has `observed`, and a row for each of `quantiles[forecast, level]`.

    `log_wis` is the score after log(1 + x) of both (Bosse et al. 2023), with negatives as zero.
    """
    observed = tasks["observed"].to_numpy()[:, None]
    pairs = (len(levels) + 1) // 2
    lower = quantiles[:, :pairs]
    upper = quantiles[:, ::-1][:, :pairs]
    tails = np.array(levels[:pairs])
    # The median is an interval of no width, and counts half.
    weights = np.where(tails == 0.5, 0.5, 1) / (len(levels) / 2)
    parts = {
        "dispersion": (upper - lower) @ (weights * tails),
        "overprediction": np.maximum(lower - observed, 0) @ weights,
        "underprediction": np.maximum(observed - upper, 0) @ weights,
    }
    covered = (lower <= observed) & (observed <= upper)
    error = np.abs(lower - observed)[:, -1] if len(levels) % 2 else np.full(len(tasks), np.nan)
    misses = np.log1p(quantiles.clip(0)) - np.log1p(observed.clip(0))
    log_wis = 2 * (((misses > 0) - np.array(levels)) * misses).mean(axis=1)
    return tasks.with_columns(
        pl.Series("wis", np.sum(list(parts.values()), axis=0)),
        *(pl.Series(name, values) for name, values in parts.items()),
        pl.Series("mae", error, nan_to_null=True),
        pl.Series("log_wis", log_wis),
        *(
            pl.Series(f"held_{100 - 200 * tail:g}", covered[:, k])
            for k, tail in enumerate(tails)
            if tail < 0.5
        ),
    )

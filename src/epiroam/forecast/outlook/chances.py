"""The chances of a rise, of a fall and of passing a threshold, and how well they were judged."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from epiroam.core import sums
from epiroam.core.arrays import Floats
from epiroam.core.scores import LEVELS
from epiroam.forecast.history import Archive
from epiroam.forecast.hubverse import tasks_of
from epiroam.forecast.outlook import seasons
from epiroam.forecast.outlook.distribution import Distributions
from epiroam.forecast.series.quantity import Quantity
from epiroam.forecast.series.reporting import latest

RISE, FALL, THRESHOLD = "rise", "fall", "threshold"
EVENTS = RISE, FALL, THRESHOLD, *seasons.LEVELS
COLUMNS = "reference_date", "location", "horizon", "target_end_date", "event", "threshold", "chance"
_LEAST_CHANCE = 0.001
"""The quantiles end at 1% and 99%, and cannot rule anything out. Assumed."""
_BINS = 10


@dataclass(frozen=True)
class Events:
    """What the chances are of.

    Attributes:
        change: The share by which a value must differ from the latest, to have risen or fallen.
        own: The user's threshold for each region, or NaN.
    """

    change: float
    own: Floats

    def thresholds(self, archive: Archive, values: Floats) -> Floats:
        """`[region, event]`, from the `values` that were known at an origin."""
        last = latest(values).clip(0)
        past = seasons.season_thresholds(values, archive.ends[: values.shape[1]], archive.period)
        moves = last * (1 + self.change), last * (1 - self.change)
        return archive.quantity.rounded(np.column_stack([*moves, self.own, past]))


def _chances(quantiles: Floats, thresholds: Floats, quantity: Quantity, is_whole: bool) -> Floats:
    """`[region, horizon, event]`. A fall is below its threshold, and the others above theirs."""
    is_fall = np.array(EVENTS) == FALL
    made = Distributions(quantiles.reshape(-1, len(LEVELS)), is_whole, quantity.upper)
    below = made.below(thresholds.repeat(quantiles.shape[1], axis=0), inclusive=~is_fall)
    below = below.reshape(*quantiles.shape[:2], len(EVENTS))
    chances = np.where(is_fall, below, 1 - below).clip(_LEAST_CHANCE, 1 - _LEAST_CHANCE)
    is_possible = np.where(is_fall, thresholds > 0, thresholds < (quantity.upper or np.inf))
    return np.asarray(chances * is_possible[:, None])


def chances_at(
    archive: Archive, week: int, events: Events, ours: Floats, baseline: Floats, observed: Floats
) -> pl.DataFrame:
    """The `COLUMNS`; the chance by the `baseline`'s quantiles; and whether it `happened`.

    Regions without a forecast are NaN in `ours`. `observed` is `[region, horizon]`.
    """
    thresholds = events.thresholds(archive, archive.history(week, covariates=False).counts)
    reported = archive.reported(week)
    is_whole = archive.quantity.is_count and 2 * (reported % 1 > 0).sum() <= (reported > 0).sum()
    limits = np.broadcast_to(thresholds[:, None], (*observed.shape, len(EVENTS)))
    outcomes = np.broadcast_to(observed[:, :, None], limits.shape)
    happened = np.where(np.array(EVENTS) == FALL, outcomes < limits, outcomes > limits)
    kept = np.isfinite(limits + ours[:, :, :1])
    task, event = np.divmod(np.flatnonzero(kept), len(EVENTS))
    tasks = tasks_of(archive.date(week), archive.regions, observed.shape[1], archive.period)
    chances = [_chances(each, thresholds, archive.quantity, is_whole) for each in (ours, baseline)]
    return tasks[task].with_columns(
        event=pl.Series(EVENTS).gather(event),
        threshold=limits[kept],
        chance=chances[0][kept].round(4),
        baseline=chances[1][kept],
        happened=pl.Series(np.where(np.isnan(outcomes), np.nan, happened)[kept], nan_to_null=True),
    )


def chance_tables(rows: pl.DataFrame) -> dict[str, pl.DataFrame | None]:
    """`chance_scores` and `chance_calibration`, of the `rows` of `chances_at`."""
    happened = pl.col("happened")
    known = rows.drop_nulls("happened").with_columns(
        brier=(pl.col("chance") - happened) ** 2,
        baseline_brier=(pl.col("baseline") - happened) ** 2,
        bin=(pl.col("chance") * _BINS).floor().clip(0, _BINS - 1),
    )
    if known.is_empty():
        return {"chance_scores": None, "chance_calibration": None}
    figures = pl.len().alias("forecasts"), sums.mean("chance"), sums.mean("happened")
    order = pl.col("event").cast(pl.Enum(EVENTS))
    scores = known.group_by("event").agg(*figures, sums.mean("brier"), sums.mean("baseline_brier"))
    bins = known.group_by("event", "bin").agg(*figures)
    return {
        "chance_scores": scores.sort(order),
        "chance_calibration": bins.sort(order, "bin").drop("bin"),
    }

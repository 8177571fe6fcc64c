"""Lays forecasts and their outcomes out as long tables, and as hubverse files."""

import datetime as dt
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import polars as pl

from epiroam.core.arrays import Floats, Ints
from epiroam.core.files.output import write_csv
from epiroam.core.scores import LEVELS
from epiroam.forecast.series.period import WEEK, Period
from epiroam.inputs.timeseries.dates.weekly import EPOCH


def long_table(locations: Sequence[str], ends: Ints, counts: Floats) -> pl.DataFrame:
    """`location, date, count`, for the known ones of `counts[region, week]`."""
    region, week = np.nonzero(np.isfinite(counts))
    return pl.DataFrame(
        {
            "location": pl.Series(locations).gather(region),
            "date": pl.Series(ends[week]).cast(pl.Date),
            "count": counts[region, week],
        }
    )


def tasks_of(
    origin: dt.date, locations: Sequence[str], weeks: int, period: Period = WEEK
) -> pl.DataFrame:
    place, ahead = np.divmod(np.arange(len(locations) * weeks), weeks)
    return pl.DataFrame(
        {"location": pl.Series(locations, dtype=pl.String).gather(place), "horizon": ahead + 1}
    ).select(
        pl.lit(origin).alias("reference_date"),
        "location",
        "horizon",
        target_end_date=pl.Series(period.shifted((origin - EPOCH).days, ahead + 1)).cast(pl.Date),
    )


def as_hubverse(tasks: pl.DataFrame, quantiles: Floats, model_id: str, target: str) -> pl.DataFrame:
    return tasks[np.repeat(np.arange(tasks.height), len(LEVELS))].select(
        pl.lit(model_id).alias("model_id"),
        "reference_date",
        pl.lit(target).alias("target"),
        "horizon",
        "location",
        "target_end_date",
        output_type=pl.lit("quantile"),
        output_type_id=np.tile(LEVELS, tasks.height),
        value=quantiles.ravel().round(8),
    )


def write_submissions(
    forecasts: pl.DataFrame, first_horizon: int | None, period: Period, folder: Path
) -> None:
    """A file for each round, as a hub takes them."""
    first_horizon = 1 if first_horizon is None else first_horizon
    origins = forecasts["reference_date"].unique()
    moved = {origin: period.after(origin, 1 - first_horizon) for origin in origins}
    forecasts = forecasts.with_columns(
        pl.col("reference_date").replace(moved),
        pl.col("horizon") - (1 - first_horizon),
    )
    rounds = forecasts.partition_by("model_id", "reference_date", as_dict=True)
    for (model, date), rows in rounds.items():
        path = folder / "model-output" / str(model) / f"{date}-{model}.csv"
        path.parent.mkdir(parents=True, exist_ok=True)
        write_csv(rows.drop("model_id"), path)

"""Sets each stage's estimate against what is known to be true of the demo's country."""

import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from inspect import unwrap
from pathlib import Path
from typing import Any

import polars as pl

from epiroam.core.errors import InputError
from epiroam.core.random import INTERVAL
from epiroam.core.results import Messages, Provenance, Result, provenance_of
from epiroam.core.settings import Settings
from epiroam.inputs.parsing.columns import as_ids
from epiroam.inputs.settings import TableSettings
from epiroam.inputs.tables.loading import load_table
from epiroam.metapop.spread import simulate_spread
from epiroam.movement.wiring import people_per_weighted_subscriber

_Pairs = Iterator[tuple[str, str, pl.DataFrame]]
"""The stage, the quantity, and `item, estimate, truth` with `lower, upper` if there are any."""
# The true spread is run on the true flows, with these options as the stage had them.
_SPREAD_OPTIONS = {
    "r0", "start", "runs", "days", "travel", "infectious_days", "latent_days", "first_cases",
    "seed", "threads",
}  # fmt: skip


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class TruthComparison(Result):
    against_truth: pl.DataFrame
    """`stage, quantity, item, estimate, lower, upper, truth`. An item is a date, zone or pair."""
    truth_errors: pl.DataFrame
    """`stage, quantity, error`: the absolute errors as a share of the true values."""


def compare_with_truth(folder: Path, done: Mapping[str, Any]) -> TruthComparison:
    began = time.perf_counter()
    paths = (folder / "truth.csv", folder / "truth_flows.csv")
    days, flows = (load_table(path, TableSettings(), Messages()) for path in paths)
    daily = pl.DataFrame([days.dates("date"), *map(days.numbers, days.frame.columns[1:])])
    pairs = pl.DataFrame(
        [as_ids(flows.frame["origin"]), as_ids(flows.frame["destination"]), flows.numbers("people")]
    )
    found = [*_of_mobility(done, daily, pairs), *_of_epidemic(done, daily)]
    if not found:
        raise InputError("No stage can be set against the truth.", "Remove [truth].")
    figures = "estimate", "lower", "upper", "truth"
    table = pl.concat(
        rows.select(
            stage=pl.lit(stage),
            quantity=pl.lit(quantity),
            item=pl.col("item").cast(pl.String),
            **{
                name: (pl.col(name) if name in rows else pl.lit(None)).cast(pl.Float64)
                for name in figures
            },
        )
        for stage, quantity, rows in found
    )
    missed = (pl.col("estimate") - pl.col("truth")).abs().sum() / pl.sum("truth")
    errors = (
        table.drop_nulls(["estimate", "truth"])
        .group_by("stage", "quantity", maintain_order=True)
        .agg(error=missed)
    )
    provenance = Provenance("truth", Settings(), paths, time.perf_counter() - began)
    return TruthComparison(
        against_truth=table, truth_errors=errors, notes=(), warnings=(), _provenance=provenance
    )


def _by_date(estimates: pl.DataFrame, daily: pl.DataFrame, column: str) -> pl.DataFrame:
    truth = daily.select("date", truth=column)
    return estimates.join(truth, "date", maintain_order="left").rename({"date": "item"})


def _of_mobility(done: Mapping[str, Any], daily: pl.DataFrame, pairs: pl.DataFrame) -> _Pairs:
    census = done.get("census")
    if census is None or census.scaled_presence is None:
        return
    scale = census.people_per_subscriber
    present = census.scaled_presence.select("date", estimate="present")
    yield "measure", "people present", _by_date(present, daily, "present")
    trips = census.scaled_trips.select("date", estimate="trips")
    yield "measure", "trips", _by_date(trips, daily, "trips")
    residents = census.census.select(
        item="zone", estimate=scale * pl.col("subscribers"), truth="population"
    )
    yield "measure", "residents", residents
    if (movement := done.get("movement")) is not None:
        scale = people_per_weighted_subscriber(done.get("measure")) or scale
        filled = movement.filled_flows.select(
            "origin", "destination", estimate=scale * pl.col("people")
        )
        both = pairs.join(filled, ["origin", "destination"], "left", maintain_order="left")
        item = pl.format("{} to {}", "origin", "destination")
        yield "movement", "flows", both.fill_null(0).select("estimate", item=item, truth="people")
    if (spread := done.get("spread")) is not None:
        options = provenance_of(spread).settings.model_dump(include=_SPREAD_OPTIONS)
        true = unwrap(simulate_spread)(pairs, zones=list(spread._places.paths), **options)
        arrivals = spread.arrivals.select(item="zone", estimate="day", truth=true.arrivals["day"])
        yield "spread", "day of arrival", arrivals


def _of_fit(fit: Any, daily: pl.DataFrame) -> _Pairs:
    r0 = fit.states.filter(model=fit._fitted_model.name, quantity="R0")
    yield "fit", "R0", _by_date(r0["date", "estimate", "lower", "upper"], daily, "R0")
    if fit.counterfactual_paths is None:
        return
    path = fit.counterfactual_paths.filter(scenario="no lockdown")
    if path.height:
        column = "reported_without_lockdown"
        totals = daily.with_columns(pl.col(column).cum_sum())
        estimates = path.select(
            "date", estimate="cumulative", lower="cumulative_lower", upper="cumulative_upper"
        )
        yield "fit", "cases in all, without the lockdown", _by_date(estimates, totals, column)


def _of_epidemic(done: Mapping[str, Any], daily: pl.DataFrame) -> _Pairs:
    if hasattr(done.get("fit"), "states"):
        yield from _of_fit(done["fit"], daily)
    if (agents := done.get("agents")) is not None:
        bands = agents.daily_bands.filter(
            quantity="new_infections", scenario=agents.daily["scenario"][0]
        )
        scaled = bands.select(
            "date", pl.col("median", "lower", "upper") / agents._population.scale
        ).rename({"median": "estimate"})
        # The agents' first cases all come on one day, where the true ones came over weeks.
        yield "agents", "infections", _by_date(scaled[1:], daily, "infections")
    if (forecast := done.get("forecast")) is not None:
        levels = {"estimate": 0.5, "lower": INTERVAL[0], "upper": INTERVAL[1]}
        ahead = forecast.forecasts.group_by(date="target_end_date", maintain_order=True).agg(
            **{
                name: pl.col("value").filter(output_type_id=level).first()
                for name, level in levels.items()
            }
        )
        weekly = daily.with_columns(pl.col("reported").rolling_sum(7))
        yield "forecast", "cases a week", _by_date(ahead, weekly, "reported")

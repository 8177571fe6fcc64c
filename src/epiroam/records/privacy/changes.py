"""Per cent change from a baseline. It is worked out from published figures, and tells no more."""

import datetime as dt

import polars as pl

from epiroam.records.privacy.suppression import Gate

_PAIR = ["method", "origin", "destination"]


def zone_changes(zone_days: pl.DataFrame, baseline: tuple[dt.date, ...]) -> pl.DataFrame:
    days = zone_days.with_columns(weekday=pl.col("date").dt.weekday())
    usual = days.filter(
        pl.col("date").is_between(baseline[0], baseline[1]), pl.col("status") != "outage"
    )
    medians = usual.group_by("zone", "weekday").agg(baseline=_median(pl.len()))
    table = days.join(medians, ["zone", "weekday"], "left", maintain_order="left")
    return _with_change(table, ["date", "zone"])


def flow_changes(flows: pl.DataFrame, times: pl.DataFrame, gate: Gate) -> pl.DataFrame:
    """For the pairs that have a baseline, also on days when they are too small to show.

    `times` has `date, is_usual, status` for each day or pooled period. Periods have no weekday.
    """
    pooled = "until" in flows
    times = times.with_columns(weekday=pl.lit(0) if pooled else pl.col("date").dt.weekday())
    usual = times.filter("is_usual").select("date", "weekday", times=pl.len().over("weekday"))
    lacking = 0 if gate.min_people == 1 else None
    medians = (
        flows.join(usual, "date")
        .group_by(*_PAIR, "weekday")
        .agg(baseline=_median(pl.first("times"), lacking))
        .filter(pl.col("baseline") > 0)
    )
    table = times.join(medians, "weekday").join(
        flows[["date", *_PAIR, "people"]], ["date", *_PAIR], "left"
    )
    if lacking is not None:
        table = table.with_columns(people=pl.when(status="ok").then(pl.col("people").fill_null(0)))
    return _with_change(table.sort("date", *_PAIR), ["date", *_PAIR])


def _median(times: pl.Expr, lacking: int | None = None) -> pl.Expr:
    """Of `people` at so many `times`. Those without a figure were below all that have one."""
    falling = pl.col("people").drop_nulls().sort(descending=True)
    upper, lower = (
        falling.get(rank.cast(pl.Int64), null_on_oob=True)
        for rank in ((times - 1) // 2, times // 2)
    )
    if lacking is not None:
        upper, lower = upper.fill_null(lacking), lower.fill_null(lacking)
    return (upper + lower) / 2


def _with_change(table: pl.DataFrame, labels: list[str]) -> pl.DataFrame:
    people, baseline, status = pl.col("people"), pl.col("baseline"), pl.col("status")
    return table.select(
        *labels,
        people,
        baseline,
        change_percent=pl.when(baseline > 0).then(100 * (people / baseline - 1)),
        status=pl.when(status != "ok")
        .then(status)
        .when(people.is_null())
        .then(pl.lit("withheld"))
        .when(baseline.fill_null(0) == 0)
        .then(pl.lit("no_baseline"))
        .otherwise(status),
    )

"""Forecast skill on influenza and dengue, beside the hubs' own forecasts, with time and memory.

    python benchmarks/forecast_seasons.py DATA [flusight respicast dengue seasons single speed]

DATA holds the folders that docs/forecast-skill.md describes. Scores are on the seven levels that
the reference files keep, and are computed here, apart from the product's. Times are of the whole
process.
"""

import argparse
import datetime as dt
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import polars as pl
from records import run as run_process

import epiroam
from epiroam.forecast.scoring.phases import phases_of

LEVELS = [0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975]
TASK = ["origin", "location", "target_end_date"]
ORDINARY_SEASONS = [*range(2010, 2020), 2022]
SINGLE_REGIONS = 12
WEEKS_OF_A_SHORT_PAST = 8


def read(path):
    types = {"location": pl.String, "value": pl.Float64}
    return pl.read_csv(path, try_parse_dates=True, schema_overrides=types)


def run_ours(label, *arguments):
    with tempfile.TemporaryDirectory() as out:
        seconds, megabytes = run_process(
            [sys.executable, "-m", "epiroam", *arguments, "--out", out]
        )
        print(f"\n{label}: {seconds:.0f} s, {megabytes:,.0f} MB", flush=True)
        made = read(Path(out) / "forecasts.csv")
    made = made.rename({"reference_date": "origin", "output_type_id": "quantile"})
    return made.filter(pl.col("quantile").is_in(LEVELS)).with_columns(model=pl.lit("ours"))


def scored(forecasts, truth):
    """A row for each model and task."""
    outcomes = truth.select("location", target_end_date="date", outcome="value")
    value, outcome, level = pl.col("value"), pl.col("outcome"), pl.col("quantile")

    def wis(value, outcome):
        return (2 * ((outcome < value).cast(float) - level) * (value - outcome)).mean()

    def holds(tail):
        lower, upper = (value.filter(level == each).first() for each in (tail, round(1 - tail, 3)))
        return outcome.first().is_between(lower, upper)

    return (
        forecasts.join(outcomes, ["location", "target_end_date"])
        .group_by("model", *TASK)
        .agg(
            wis=wis(value, outcome),
            log=wis(value.log1p(), outcome.log1p()),
            error=(value - outcome).abs().filter(level == 0.5).first(),
            held_50=holds(0.25),
            held_95=holds(0.025),
        )
    )


def compare(ours, folder):
    """On the forecasts that the hub's baseline and its ensemble both made, less the total."""
    truth, theirs = read(folder / "truth.csv.gz"), read(folder / "reference.csv.gz")
    # A few of RespiCast's forecasts are there twice.
    theirs = theirs.unique(["model", *TASK, "quantile"], keep="last", maintain_order=True)
    columns = "model", *TASK, "quantile", "value"
    each = scored(pl.concat([ours.select(columns), theirs.select(columns)]), truth)
    model = pl.col("model").str.to_lowercase()
    base = each.filter(model.str.contains("baseline"), pl.col("location") != "US")
    if (ensemble := each.filter(model.str.contains("ensemble"))).height:
        base = base.join(ensemble, TASK, "semi")
    phases = phases_of(truth.rename({"value": "count"})).rename({"date": "origin"})
    each = each.join(base, TASK, suffix="_base").join(phases, ["location", "origin"], "left")
    figures = [
        pl.len(),
        *(pl.sum(name) / pl.sum(f"{name}_base") for name in ("wis", "log", "error")),
        pl.mean("held_50", "held_95"),
    ]
    parts = {"all": each, "near a peak": each.filter(phase="near a peak")}
    for part, rows in parts.items():
        for row in rows.group_by("model").agg(figures).sort("model").iter_rows():
            print(
                "  {:12} {:28} {:6,} forecasts: relative WIS {:.3f}, log {:.3f}, absolute error "
                "{:.3f}, coverage {:.1%} and {:.1%}".format(part, *row)
            )


def flu_history(data, names=("ili_plus", "ilinet", "flusurv")):
    return ["--history", *(data / f"flu-history/{name}.csv.gz" for name in names)]


def flusight(data):
    folder = data / "flusight-2023-24"
    backtest = "backtest", folder / "asof.csv.gz", "--truth", folder / "truth.csv.gz"
    compare(run_ours("FluSight with history", *backtest, *flu_history(data)), folder)
    compare(run_ours("FluSight without", *backtest), folder)


def respicast(data):
    folder = data / "respicast-ili-2023-24"
    files = folder / "asof.csv.gz", "--truth", folder / "truth.csv.gz"
    compare(run_ours("RespiCast", "backtest", *files, "--values-are", "rates"), folder)


def dengue(data):
    folder = data / "dengue-brazil-2018-22"
    span = "--start", "2018-10-06", "--until", "2022-09-03"
    compare(run_ours("Dengue", "backtest", folder / "truth.csv.gz", *span), folder)


def own_scores(result):
    names = "relative_wis", "relative_log_wis", "relative_mae", "coverage_50", "coverage_95"
    return np.array(result.scores.select(names).row(0))


def show(label, figures):
    print(
        "  {}: relative WIS {:.3f}, log {:.3f}, absolute error {:.3f}, coverage {:.1%} and "
        "{:.1%}".format(label, *figures),
        flush=True,
    )


def seasons(data):
    """Each season of ILI+ from October to April, with only what came before it."""
    print("\nILI+, with ILINet and FluSurv-NET as history")
    states = read(data / "flu-history/ili_plus.csv.gz").filter(pl.col("location") != "US")
    found = []
    for year in ORDINARY_SEASONS:
        result = epiroam.backtest_forecasts(
            states,
            history=flu_history(data, ("ilinet", "flusurv"))[1:],
            values_are="rates",
            start=dt.date(year, 10, 1),
            until=dt.date(year + 1, 4, 22),
            levels=LEVELS,
        )
        found.append(own_scores(result))
        near = result.scores_by_phase.filter(phase="near a peak")["relative_wis"][0]
        show(f"{year}-{year % 100 + 1} (near peaks {near:.3f})", found[-1])
    show("Mean", np.mean(found, axis=0))


def single(data):
    """Each region alone, with eight weeks of past at the first of 28 origins."""
    print("\nSingle regions with short histories")
    sets = [
        ("Influenza admissions", "flusight-2023-24", dt.date(2023, 10, 7), "counts"),
        ("ILI in Europe", "respicast-ili-2023-24", dt.date(2023, 10, 8), "rates"),
        ("Dengue", "dengue-brazil-2018-22", dt.date(2019, 1, 5), "counts"),
    ]
    for label, folder, start, values_are in sets:
        past, until = (
            start - dt.timedelta(weeks=WEEKS_OF_A_SHORT_PAST),
            start + dt.timedelta(weeks=27),
        )
        truth = read(data / folder / "truth.csv.gz").filter(
            pl.col("date").is_between(past, until + dt.timedelta(weeks=4)),
            pl.col("location") != "US",
        )
        regions = truth.filter(pl.len().over("location") > 30).sort("location", "date")
        regions = regions.partition_by("location")
        chosen = np.linspace(0, len(regions) - 1, SINGLE_REGIONS).astype(int)
        options = {"start": start, "until": until, "levels": LEVELS, "values_are": values_are}
        found = np.array(
            [own_scores(epiroam.backtest_forecasts(regions[k], **options)) for k in chosen]
        )
        show(f"{label} ({(found[:, 0] > 1).sum()} of {len(found)} lose)", found.mean(axis=0))


def speed(data):
    counts = data / "flusight-2023-24/asof.csv.gz"
    run_ours("One forecast without history", "forecast", counts)
    run_ours("One forecast of 53 regions, with history", "forecast", counts, *flu_history(data))


if __name__ == "__main__":
    parts = {each.__name__: each for each in (flusight, respicast, dengue, seasons, single, speed)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path)
    parser.add_argument("parts", nargs="*", default=list(parts))
    given = parser.parse_args()
    warnings.simplefilter("ignore", epiroam.InputWarning)
    for name in given.parts:
        parts[name](given.data)

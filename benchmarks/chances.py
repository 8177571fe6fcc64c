"""Whether the chances of a backtest come true, and what coherence does to a total's score.

    python benchmarks/chances.py DATA

DATA holds the folders dengue-brazil-2018-22 and respicast-ili-2023-24 of docs/forecasts.md.
"""

import argparse
import warnings
from pathlib import Path
from unittest import mock

import polars as pl

import epiroam

TOTAL = "Brazil"


def show_chances(title, result):
    print(title)
    gap = (pl.col("chance") - pl.col("happened")).abs()
    errors = result.chance_calibration.group_by("event").agg(
        error=(gap * pl.col("forecasts")).sum() / pl.sum("forecasts")
    )
    for row in result.chance_scores.join(errors, "event", maintain_order="left").to_dicts():
        print(
            "  {event}: {forecasts:,} chances of {chance:.1%} on average, and {happened:.1%} came "
            "true; calibration error {error:.1%}; Brier {brier:.3f}, the baseline's "
            "{baseline_brier:.3f}".format(**row),
            flush=True,
        )


def show_total(title, result):
    row = result.scores_by_region.filter(model_id="epiroam-ensemble", location=TOTAL)
    print(
        "  the total, {title}: relative WIS {relative_wis:.3f}, coverage {coverage_50:.0%} and "
        "{coverage_95:.0%}".format(title=title, **row.row(0, named=True)),
        flush=True,
    )


def omitted(folder, result):
    hub, truth = (
        pl.read_csv(folder / f"{name}.csv.gz", try_parse_dates=True)
        for name in ("reference", "truth")
    )
    task = "location", "reference_date", "target_end_date"
    medians = hub.filter(pl.col("model").str.starts_with("respicast"), quantile=0.5)
    models = medians.rename({"origin": "reference_date"}).group_by(task).agg(pl.n_unique("model"))
    both = models.filter(model=2)
    scored = both.join(truth.rename({"date": "target_end_date"}), [task[0], task[2]], "semi")
    return scored.height, scored.join(result.forecasts, task, "anti").height


def main(data):
    folder = data / "respicast-ili-2023-24"
    result = epiroam.backtest_forecasts(folder / "asof.csv.gz", truth=folder / "truth.csv.gz")
    show_chances("RespiCast", result)
    print("  of the hub's {:,} scored forecasts, {} were not made".format(*omitted(folder, result)))

    dengue = pl.read_csv(data / "dengue-brazil-2018-22/truth.csv.gz", try_parse_dates=True)
    options = {"start": "2018-10-06", "total": TOTAL}
    result = epiroam.backtest_forecasts(dengue, **options)
    show_chances("Dengue", result)
    show_total("coherent", result)
    with mock.patch("epiroam.forecast.outlook.totals.reconciled", lambda made, *_: made):
        show_total("left as it was", epiroam.backtest_forecasts(dengue, **options))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    warnings.simplefilter("ignore", epiroam.InputWarning)
    main(parser.parse_args().data)

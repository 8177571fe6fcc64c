"""The page's account of a backtest."""

import polars as pl

from epiroam.forecast.forecasting import Forecasts
from epiroam.report.blocks import Output
from epiroam.report.chapters.shared import ensemble

METHOD = ensemble.METHOD
_PERIODS_BEFORE = 4


def output_of(result: Forecasts) -> Output:
    # Only some origins are drawn, so that the fans do not overlap.
    days = (pl.col("reference_date") - pl.min("reference_date")).dt.total_days()
    periods = (days / result._period.days).round()
    fans = ensemble.fans_of(result, shown=periods % (pl.max("horizon") + 1) == 0)
    blocks = ensemble.fan_charts(result, fans, _PERIODS_BEFORE)
    return ensemble.ensemble_output(result, "Backtest", [], blocks, len(fans))

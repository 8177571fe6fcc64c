"""Vega-Lite charts from tidy frames. Plain dictionaries spare each run the import of Altair.

`maps` is imported on its own, as it needs Shapely.
"""

from epiroam.report.charts.categories import bars, bars_and_targets, ranges
from epiroam.report.charts.chances import chance_grid, reliability
from epiroam.report.charts.time_series import fan, over_time, series_of
from epiroam.report.charts.vega import STYLE
from epiroam.report.charts.xy import against_diagonal, curves, scatter

__all__ = [
    "STYLE",
    "against_diagonal",
    "bars",
    "bars_and_targets",
    "chance_grid",
    "curves",
    "fan",
    "over_time",
    "ranges",
    "reliability",
    "scatter",
    "series_of",
]

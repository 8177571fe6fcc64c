"""Gradient-boosted quantile regression, pooled over regions, seasons and older series.

As in Flusion (Ray et al. 2025), but the trees start from the forecast of the simulation-trained
prior and learn its errors. Without data they add nothing.
"""

from dataclasses import dataclass
from importlib import import_module
from typing import Any

import numpy as np

from epiroam.core.arrays import Floats, Ints
from epiroam.core.random import stream
from epiroam.forecast.history import History
from epiroam.forecast.members.waves import network
from epiroam.forecast.members.waves.lessons import DAYS_A_YEAR, Lessons, at_origin, day_of_year
from epiroam.forecast.members.waves.quantiles import as_quantiles

# Tuned (see the package).
_FITTED_KNOTS = 2, 4, 6  # the levels 0.1, 0.5 and 0.9
_TREES = 40, 100, 40
_MOST_ROWS = 40_000
_FEWEST_ROWS = 400
_LEAST_SPREAD = 0.1  # of log growth
_CALENDAR_COPIES = 3  # so that most trees are offered the calendar
_PARAMETERS = {
    "objective": "quantile",
    "learning_rate": 0.08,
    "num_leaves": 15,
    "min_data_in_leaf": 100,
    "feature_fraction": 0.3,
    "num_threads": 1,
    "deterministic": True,
    "force_col_wise": True,
    "verbosity": -1,
}
_FEATURE_BINS, _CALENDAR_BINS = 31, 127
_USUAL_HORIZONS = 4


@dataclass(frozen=True)
class Boosted:
    """A member."""

    boosters: list[Any]
    """One for each of the fitted knots, or none."""

    def __call__(self, history: History, weeks: int) -> Floats:
        table = at_origin(history).table[:, 0]
        region, horizon = np.indices((len(table), weeks)).reshape(2, -1)
        growth = network.mean_prediction(network.priors(), table)[region, horizon]
        if self.boosters:
            days = np.full(len(region), day_of_year(history._ends[-1]))
            design = _design(table[region], growth, horizon, days, np.ones(len(region)))
            shifts = np.column_stack(
                [each.predict(design, num_threads=1) for each in self.boosters]
            )
            growth = np.sort(growth + _spread(growth)[:, None] * (shifts @ _SHIFT_OF_EACH_KNOT))
        return as_quantiles(growth.reshape(len(table), weeks, -1), history)


_SHIFT_OF_EACH_KNOT = np.array(
    [np.interp(range(len(network.KNOTS)), _FITTED_KNOTS, row) for row in np.eye(len(_FITTED_KNOTS))]
)


def why_unavailable() -> str | None:
    """LightGBM's wheels need an OpenMP library that some systems lack."""
    try:
        import_module("lightgbm")
    except OSError:
        return (
            "LightGBM does not load without OpenMP: run `brew install libomp` on macOS, or "
            "`apt install libgomp1` on Debian."
        )
    return None


def fit_boosted(lessons: Lessons, weeks: int) -> Boosted:
    import lightgbm

    examples = lessons.examples
    row, horizon, weights = _sample(examples, max(weeks, _USUAL_HORIZONS))
    if len(row) < _FEWEST_ROWS:
        return Boosted([])
    distinct, place = np.unique(row, return_inverse=True)
    prior = network.mean_prediction(network.priors(), examples.features[distinct])[place, horizon]
    design = _design(
        examples.features[row], prior, horizon, lessons.day_of_year[row], lessons.is_own[row]
    )
    calendar = 2 * _CALENDAR_COPIES
    bins = [_FEATURE_BINS] * (design.shape[1] - calendar) + [_CALENDAR_BINS] * calendar
    spread = _spread(prior)
    data = lightgbm.Dataset(
        design, spread, weight=weights * spread, params=_PARAMETERS | {"max_bin_by_feature": bins}
    ).construct()
    boosters = []
    for knot, trees in zip(_FITTED_KNOTS, _TREES, strict=True):
        data.set_label((examples.growth[row, horizon] - prior[:, knot]) / spread)
        level = {"alpha": float(network.KNOTS[knot]), "boost_from_average": False}
        boosters.append(lightgbm.train(_PARAMETERS | level, data, trees))
    return Boosted(boosters)


def _sample(examples: network.Examples, horizons: int) -> tuple[Ints, Ints, Floats]:
    """Rows, horizons and weights. Important rows are likelier to be drawn."""
    row, horizon = np.nonzero(np.isfinite(examples.growth[:, :horizons]))
    importance = examples.importance[row].astype(float)
    chances = np.minimum(importance * _MOST_ROWS / max(importance.sum(), 1e-9), 1)
    drawn = stream(0, "boosting").random(len(row)) < chances
    return row[drawn], horizon[drawn], (importance / chances)[drawn]


def _spread(growth: Floats) -> Floats:
    return growth[:, _FITTED_KNOTS[-1]] - growth[:, _FITTED_KNOTS[0]] + _LEAST_SPREAD


def _design(table: Floats, prior: Floats, horizon: Ints, days: Floats, is_own: Floats) -> Floats:
    target_days = (days + 7 * (horizon + 1)) % DAYS_A_YEAR
    columns = [table, prior[:, _FITTED_KNOTS[1]], _spread(prior), is_own, horizon, horizon]
    return np.column_stack(columns + [days, target_days] * _CALENDAR_COPIES).astype(np.float32)

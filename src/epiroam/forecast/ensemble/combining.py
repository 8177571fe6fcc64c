"""The ensemble at one origin, from the members' forecasts then and in the half year before."""

from dataclasses import dataclass

import numpy as np

from epiroam.core.arrays import BoolArray, Floats
from epiroam.core.scores import MEDIAN
from epiroam.forecast.ensemble import blend
from epiroam.forecast.ensemble.hindcasts import Hindcasts, mean_over_members
from epiroam.forecast.ensemble.quantiles import calibrated_quantiles
from epiroam.forecast.ensemble.roster import WAVE_MEMBERS
from epiroam.forecast.ensemble.running import MemberForecasts, case_size
from epiroam.forecast.ensemble.weights import member_weights
from epiroam.forecast.history import History
from epiroam.forecast.members.baseline import baseline_quantiles
from epiroam.forecast.members.coupled import COUPLED, with_coupled_split
from epiroam.forecast.members.smoothing_kernels import OFFSET
from epiroam.forecast.members.waves.lessons import at_origin
from epiroam.forecast.series.period import Period
from epiroam.forecast.series.reporting import ANOTHER_UNIT, is_reporting, restatement_factors

FEWEST_WEEKS = 4


@dataclass(frozen=True)
class EnsembleForecast:
    """What is published at one origin. Quantiles are `[region, horizon, level]`."""

    week: int
    regions: BoolArray
    """Those that have a forecast."""
    quantiles: Floats
    weights: Floats
    """`[horizon, member]`."""
    medians: Floats
    """`[member, region, horizon]`."""
    members: dict[str, Floats]
    """Each member's quantiles, if they were asked for. The baseline's are always there."""


def can_be_forecast(counts: Floats, period: Period) -> BoolArray:
    """A value within a year will do, as surveillance that runs only in winter pauses for long."""
    known = ~np.isnan(counts)
    last_year = known[:, -round(period.a_year) :]
    return np.asarray((known.sum(axis=1) >= FEWEST_WEEKS) & last_year.any(axis=1))


def combine(
    names: list[str], each_member: bool, task: tuple[int, History, list[MemberForecasts]]
) -> EnsembleForecast:
    week, history, window = task
    latest = window[-1]
    horizons = latest.medians.shape[2]
    is_stacked = np.array([name not in WAVE_MEMBERS for name in names])
    outcomes = _outcomes(history, len(window), horizons)
    outcomes[_in_another_unit(history, window)] = np.nan
    stack = _Stack(history, window, outcomes, is_stacked)
    members = {"baseline": baseline_quantiles(history, horizons)} | latest.quantiles
    for k, name in enumerate(np.array(names)[is_stacked]):
        if each_member and name not in members:
            members[name] = stack.alone(k)
    weights = np.zeros((horizons, len(names)))
    if len(names) == 1 and is_stacked[0] and names[0] in members:
        quantiles, weights[:] = members[names[0]], 1
    elif latest.waves is None:
        quantiles, weights = stack.quantiles(), stack.weights
    else:
        quantiles, share = _blended(history, window, outcomes, stack if is_stacked.any() else None)
        weights[:, is_stacked] = share * stack.weights
        weights[:, ~is_stacked] = (1 - share) / (~is_stacked).sum()
    if COUPLED in names and len(names) > 1:
        quantiles = with_coupled_split(quantiles, latest.medians[names.index(COUPLED)])
    regions = can_be_forecast(history.counts, history._period) & np.isfinite(quantiles).all(
        axis=(1, 2)
    )
    if latest.waves is None:
        regions &= is_reporting(history.counts)  # no other member knows what a long gap hides
    return EnsembleForecast(week, regions, quantiles, weights, latest.medians, members)


def _outcomes(history: History, origins: int, horizons: int) -> Floats:
    """`[origin, region, horizon]`. A negative week says nothing of how a forecast did."""
    counts = np.where(history.counts < 0, np.nan, history.counts)[:, -origins:].T
    counts = np.pad(counts, ((0, horizons), (0, 0)), constant_values=np.nan)
    return np.dstack([counts[horizon + 1 :][:origins] for horizon in range(horizons)])


def _in_another_unit(history: History, window: list[MemberForecasts]) -> BoolArray:
    """`[origin, region]`: forecasts from values that a later vintage has multiplied."""
    factors = np.ones((len(window), len(history.regions)))
    for k, made in enumerate(window):
        end = history.counts.shape[1] - (len(window) - 1 - k)
        now = history.counts[:, end - made.recent.shape[1] : end]
        if not np.array_equal(made.recent, now, equal_nan=True):
            factors[k] = restatement_factors(made.recent, now)
    restated = np.abs(np.log(factors)) > np.log(ANOTHER_UNIT)
    # So were all before it, though their past may be too short to show it.
    return np.logical_or.accumulate(restated[::-1])[::-1]


class _Stack:
    """The members that are weighted by their recent errors. It works on the scale of counts."""

    def __init__(
        self, history: History, window: list[MemberForecasts], outcomes: Floats, chosen: BoolArray
    ) -> None:
        self._size = size = case_size(history)
        medians = np.stack([each.medians[chosen] for each in window], axis=1)
        logs = np.log(medians / size[:, None] + OFFSET)
        features = np.array([each.spread_features for each in window])
        levels = np.log(np.array([each.levels for each in window]) / size + OFFSET)
        self._plain = [
            Hindcasts(h + 1, logs[..., h], features[:, :, h], levels, outcomes[..., h] / size)
            for h in range(outcomes.shape[2])
        ]
        self.weights = np.empty((len(self._plain), 0))
        if chosen.any():
            self._clipped = [each.clip_members() for each in self._plain]
            self.weights = np.array([member_weights(each) for each in self._clipped])

    def quantiles(self) -> Floats:
        return self._calibrated(self._clipped, self.weights)

    def alone(self, member: int) -> Floats:
        weights = np.zeros(self.weights.shape)
        weights[:, member] = 1
        absent = np.isnan([each.log_medians[member, -1] for each in self._plain]).T
        return np.where(absent[..., None], np.nan, self._calibrated(self._plain, weights))

    def medians(self) -> Floats:
        """`[origin, region, horizon]`."""
        pairs = zip(self._clipped, self.weights, strict=True)
        logs = np.dstack([mean_over_members(each.log_medians, weights) for each, weights in pairs])
        return np.asarray(np.maximum(np.exp(logs) - OFFSET, 0) * self._size[:, None])

    def _calibrated(self, hindcasts: list[Hindcasts], weights: Floats) -> Floats:
        quantiles = np.stack(list(map(calibrated_quantiles, hindcasts, weights)), axis=1)
        return np.asarray(quantiles * self._size[:, None, None])


def _blended(
    history: History, window: list[MemberForecasts], outcomes: Floats, stack: _Stack | None
) -> tuple[Floats, float]:
    """The quantiles, and the stack's share in them."""
    waves = np.array([each.waves for each in window])
    unit = at_origin(history).unit[:, 0]
    quantiles = blend.recalibrated(waves, outcomes, unit)
    if stack is None:
        return blend.without_specks(quantiles, history), 0.0
    medians = stack.medians(), waves[..., MEDIAN]
    share = blend.share_of_stack(*medians, outcomes, unit, has_leading=history.leading is not None)
    stacked = np.where(is_reporting(history.counts)[:, None, None], stack.quantiles(), np.nan)
    return blend.without_specks(blend.mixed(quantiles, stacked, share), history), share

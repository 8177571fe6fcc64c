"""The whole distribution behind a forecast's quantiles, and paths through several of them."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from epiroam.core.arrays import Floats
from epiroam.core.scores import LEVELS

_SCORES = ndtri(LEVELS)
_FINE_SCORES = np.union1d(_SCORES, np.linspace(-6, 6, 241))
_TAIL_LEVELS = 2
"""A tail goes on as it ran over so many of the last steps between levels."""
_POINTS_OF_A_MEAN = 1000
# Of the errors' normal scores, in backtests of dengue in Brazil and of ILI in Europe.
_SHARE_CARRIED_ON = 0.9
_SHARE_COMMON_TO_REGIONS = 0.35


@dataclass(frozen=True)
class Distributions:
    """Straight between the `quantiles[forecast, level]` on a normal plot; log-normal beyond."""

    quantiles: Floats
    are_counts: bool
    upper: float | None

    def at(self, levels: Floats) -> Floats:
        """`[forecast, level]`. The levels 0 and 1 give one in a billion."""
        return self._at_scores(ndtri(levels).clip(_FINE_SCORES[0], _FINE_SCORES[-1]))

    def evenly(self, size: int) -> Floats:
        return self.at((np.arange(size) + 0.5) / size)

    def mean(self) -> Floats:
        return np.asarray(self.evenly(_POINTS_OF_A_MEAN).mean(axis=1))

    def below(self, bounds: Floats, *, inclusive: Floats | bool) -> Floats:
        """`[forecast, bound]`: the chance of less than each bound, or of no more.

        The bounds are the same for all, or a row for each. A count stands for half a case on
        either side.
        """
        if self.are_counts:
            bounds = np.where(inclusive, np.floor(bounds) + 0.5, np.ceil(bounds) - 0.5)
        else:
            bounds = np.nextafter(bounds, np.where(inclusive, np.inf, -np.inf))
        curves = self._at_scores(_FINE_SCORES)
        pairs = zip(np.broadcast_to(bounds, (len(curves), bounds.shape[-1])), curves, strict=True)
        scores = [np.interp(own, curve, _FINE_SCORES, -np.inf, np.inf) for own, curve in pairs]
        return np.asarray(ndtr(scores))

    def _at_scores(self, scores: Floats) -> Floats:
        known = self.quantiles
        values = np.array([np.interp(scores, _SCORES, row) for row in known])
        # Keeps the logarithm of a zero finite: one case, or a hundredth of the top quantile.
        shift = 1.0 if self.are_counts else np.maximum(known[:, -1:] / 100, 1e-12)
        logs = np.log(known + shift)
        for end, inner, beyond in [
            (0, _TAIL_LEVELS, scores < _SCORES[0]),
            (-1, -1 - _TAIL_LEVELS, scores > _SCORES[-1]),
        ]:
            slope = (logs[:, [end]] - logs[:, [inner]]) / (_SCORES[end] - _SCORES[inner])
            growth = np.expm1(slope * (scores[beyond] - _SCORES[end]))
            values[:, beyond] = known[:, [end]] + (known[:, [end]] + shift) * growth
        return np.asarray(values.clip(0, self.upper))


def trajectories(evenly: Floats, ahead: Floats, rng: np.random.Generator) -> Floats:
    """Reorders `evenly[region, horizon, sample]`, so that each sample is one course of events.

    The order is that of a Gaussian copula, in which errors pile up from period to period and are
    partly common to all regions. Each forecast keeps its values (Schefzik et al. 2013).
    """
    regions, horizons, size = evenly.shape
    steps = ahead.clip(0)
    walk = np.sqrt(np.minimum.outer(steps, steps) / np.maximum.outer(steps, steps).clip(1))
    correlation = _SHARE_CARRIED_ON * walk
    np.fill_diagonal(correlation, 1)
    paths = np.linalg.cholesky(correlation) @ rng.standard_normal((regions + 1, horizons, size))
    common = _SHARE_COMMON_TO_REGIONS
    scores = np.sqrt(common) * paths[0] + np.sqrt(1 - common) * paths[1:]
    return np.take_along_axis(evenly, scores.argsort().argsort(), axis=2)

"""Calibrates the members that know how waves turn, and blends the stack of the others in.

Errors are compared on the root scale, each region's in its own unit. Past forecasts are
`[origin, region, horizon]`, and the last origin is the one being made. The constants are tuned
(see `members.waves`).
"""

import numpy as np
from scipy import special

from epiroam.core.arrays import BoolArray, Floats
from epiroam.core.scores import LEVELS, MEDIAN
from epiroam.forecast.history import History

_USUAL_SHARE = 0.15
_SHARE_WITH_A_LEADING_SERIES = 0.4  # the stack makes better use of one
_SHARE_SLOPE = 6  # log odds, for a lead of a factor of e
_PRIOR_ORIGINS = 6

_COVERAGES = np.array([0.5, 0.8, 0.95])
_WIDENING_BOUNDS = 0.6, 2.0
_HALF_LIFE = 10  # origins
_PRIOR_WIDENING = 1.05
_PRIOR_EVIDENCE = 50  # independent forecasts
_MOST_INDEPENDENT_REGIONS = 4

_SPECK = 0.01  # of a case


def share_of_stack(
    stack: Floats, waves: Floats, outcomes: Floats, unit: Floats, *, has_leading: bool = False
) -> float:
    """Small, unless the stack has been far better for long.

    On the way up those that carry growth on do best, and then they miss the peak. So the whole
    half year counts alike, and a lead of a tenth in it earns little.
    """
    errors = np.abs(np.sqrt([stack, waves]) - np.sqrt(outcomes)) / np.sqrt(unit)[:, None]
    known = np.isfinite(errors).all(axis=0)
    theirs, ours = errors[:, known].sum(axis=1) + 1e-9
    origins = known.any(axis=(1, 2)).sum()
    evidence = np.log(ours / theirs) * origins / (origins + _PRIOR_ORIGINS)
    usual = _SHARE_WITH_A_LEADING_SERIES if has_leading else _USUAL_SHARE
    return float(special.expit(special.logit(usual) + _SHARE_SLOPE * evidence))


def recalibrated(waves: Floats, outcomes: Floats, unit: Floats) -> Floats:
    """The last quantiles, widened as far as the earlier ones needed (Romano et al. 2019)."""
    offset = unit[:, None, None]
    logs = np.log(waves + offset)
    distances = logs - logs[..., MEDIAN, None]
    errors = np.log(outcomes + offset[..., 0]) - logs[..., MEDIAN]
    age = np.arange(len(waves))[::-1, None, None] - np.arange(1, outcomes.shape[2] + 1)
    # A forecast of nothing cannot be too narrow or too wide.
    known = np.isfinite(errors) & (waves[..., MEDIAN] > offset[..., 0])
    recency = np.broadcast_to(0.5 ** (age / _HALF_LIFE), errors.shape)[known]
    if not known.any():
        factors = np.full(len(_COVERAGES), _PRIOR_WIDENING)
    else:
        factors = np.array(
            [_widening(distances[known], errors[known], recency, each) for each in _COVERAGES]
        )
        trust = _trust(known)
        factors = factors.clip(*_WIDENING_BOUNDS) ** trust * _PRIOR_WIDENING ** (1 - trust)
    by_level = np.interp(np.abs(2 * LEVELS - 1), _COVERAGES, factors)
    widened = np.exp(logs[-1, ..., MEDIAN, None] + distances[-1] * by_level) - offset
    return np.sort(np.maximum(widened, 0))


def _widening(distances: Floats, errors: Floats, weights: Floats, coverage: float) -> float:
    """The factor at which this central interval would have held its share of the outcomes."""
    upper = np.abs(LEVELS - (1 + coverage) / 2).argmin()
    reach = np.where(errors > 0, distances[:, upper], -distances[:, -1 - upper])
    needed = np.abs(errors) / np.maximum(reach, 1e-6)
    return float(np.quantile(needed, coverage, weights=weights, method="inverted_cdf"))


def _trust(known: BoolArray) -> float:
    """Regions err together, so many of them count as a few."""
    regions = known.any(axis=2).sum(axis=1)
    evidence = (
        regions * _MOST_INDEPENDENT_REGIONS / (regions + _MOST_INDEPENDENT_REGIONS - 1)
    ).sum()
    return float(evidence / (evidence + _PRIOR_EVIDENCE))


def mixed(waves: Floats, stack: Floats, share: float) -> Floats:
    """The mean of the quantiles' roots. Where the stack has none, the others stand alone."""
    roots = (1 - share) * np.sqrt(waves) + share * np.sqrt(stack)
    return np.where(np.isnan(roots), waves, roots**2)


def without_specks(quantiles: Floats, history: History) -> Floats:
    """A series of zeros gets a median of zero, and not of a thousandth of a case."""
    return np.where(quantiles < _SPECK * history._quantity.is_count, 0, quantiles)

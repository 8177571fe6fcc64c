"""Counts with a mean μ and the variance μ + μ²/k, where k is the `size`."""

import numpy as np
from scipy.special import betaincinv, gammaln, xlogy

from epiroam.core.arrays import Floats

_EXACT_UP_TO = 64
_STEP = 1.25  # between the counts that are solved for above that


def log_probability(counts: Floats, mean: Floats, size: float) -> Floats:
    ways = gammaln(counts + size) - gammaln(size) - gammaln(counts + 1)
    return np.asarray(ways + log_chance_of_none(mean, size) + xlogy(counts, mean / (size + mean)))


def log_chance_of_none(mean: Floats, size: float) -> Floats:
    return -size * np.log1p(mean / size)


def quantiles(mean: Floats, size: float, levels: Floats) -> Floats:
    """`[count, level]`. Large ones are interpolated, which is far faster than SciPy's search."""
    # Markov's inequality bounds the highest.
    highest = max(mean.max(initial=0) / (1 - levels.max()), 2 * _EXACT_UP_TO)
    steps = np.arange(np.log(highest / _EXACT_UP_TO) / np.log(_STEP) + 1)
    counts = np.append(np.arange(_EXACT_UP_TO), _EXACT_UP_TO * _STEP**steps)
    # The mean at which each count is just the quantile of each level.
    p = np.maximum(betaincinv(size, counts + 1, levels[:, None]), 1e-290)
    return np.ceil(np.column_stack([np.interp(mean, row, counts) for row in size * (1 - p) / p]))

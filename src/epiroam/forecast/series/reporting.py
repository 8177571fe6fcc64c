"""How fresh each region's values are. Arrays are `[region, period]`, and NaN where unknown."""

import numpy as np

from epiroam.core.arrays import BoolArray, Floats, Ints

PERIODS_OF_A_PAUSE = 3
"""A region that lacks so many periods in a row has paused, and is not merely late. Assumed."""


def periods_behind(values: Floats) -> Ints:
    """Since the last known value; all of them if there is none."""
    known = np.isfinite(values)
    return np.where(known.any(axis=1), np.argmax(known[:, ::-1], axis=1), values.shape[1])


def is_reporting(values: Floats) -> BoolArray:
    return np.asarray(np.isfinite(values[:, -PERIODS_OF_A_PAUSE:]).any(axis=1))


def latest(values: Floats) -> Floats:
    """The last known value of each region."""
    places = (values.shape[1] - 1 - periods_behind(values)).clip(0)
    return np.asarray(values[np.arange(len(values)), places])

"""How fresh each region's values are. Arrays are `[region, period]`, and NaN where unknown."""

import numpy as np

from epiroam.core.arrays import BoolArray, Floats, Ints

PERIODS_OF_A_PAUSE = 3
"""A region that lacks so many periods in a row has paused, and is not merely late. Assumed."""
ANOTHER_UNIT = 5
"""A vintage that multiplies a region's past by more has changed its unit. Assumed."""
_FEWEST_RESTATED = 12
"""Late reports can multiply the last few periods, but not most of so many. Assumed."""


def periods_behind(values: Floats) -> Ints:
    """Since the last known value; all of them if there is none."""
    known = np.isfinite(values)
    behind = np.argmax(known[:, ::-1], axis=1)
    return np.asarray(np.where(known.any(axis=1), behind, values.shape[1]))


def is_reporting(values: Floats) -> BoolArray:
    return np.asarray(np.isfinite(values[:, -PERIODS_OF_A_PAUSE:]).any(axis=1))


def latest(values: Floats) -> Floats:
    """The last known value of each region."""
    places = (values.shape[1] - 1 - periods_behind(values)).clip(0)
    return np.asarray(values[np.arange(len(values)), places])


def restatement_factors(before: Floats, after: Floats) -> Floats:
    """By region: how many times larger a later vintage has its past; NaN if that is too short."""
    with np.errstate(divide="ignore", invalid="ignore"):
        ratios = np.where((before > 0) & (after > 0), after / before, np.nan)
    factors = np.full(len(ratios), np.nan)
    enough = np.isfinite(ratios).sum(axis=1) >= _FEWEST_RESTATED
    factors[enough] = np.nanmedian(ratios[enough], axis=1)
    return factors

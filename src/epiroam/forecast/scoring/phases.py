"""Where in a wave each week lay. This uses hindsight, so it serves scoring and nothing else."""

from itertools import pairwise

import numpy as np
import polars as pl
from scipy import ndimage

from epiroam.core.arrays import Floats, Ints

PHASES = RISING, NEAR_PEAK, FALLING, QUIET = "rising", "near a peak", "falling", "quiet"
# All assumed.
_DAYS_NEAR_PEAK = 14
_DAYS_OF_A_SEASON = 365
_TURNING_FACTOR = 2.0
_QUIET_SHARE = 0.1
_NOISE_FLOOR = 3.0
"""In standard deviations of one week's noise."""


def phases_of(outcomes: pl.DataFrame) -> pl.DataFrame:
    """`location, date, phase` for each row of `location, date, count`.

    A wave is a rise or a fall of the three-week mean by a factor of two, beyond noise and beyond
    the ripples of the off season. The two weeks on either side of its top are near a peak. Its
    lowest tenth is quiet, and so is a series without waves.
    """
    outcomes = outcomes.sort("location", "date")
    found = [
        _phases(own["date"].cast(pl.Int64).to_numpy(), own["count"].cast(pl.Float64).to_numpy())
        for own in outcomes.partition_by("location")
    ]
    phase = pl.Series(PHASES, dtype=pl.Enum(PHASES)).gather(np.concatenate(found) if found else [])
    return outcomes.select("location", "date", phase=phase)


def with_phases(each: pl.DataFrame, outcomes: pl.DataFrame, origin: pl.Expr) -> pl.DataFrame:
    """Adds the `phase` of each forecast's origin, or of the nearest week that has an outcome."""
    origins = each.select("location", date=origin).unique().sort("date")
    phases = phases_of(outcomes.join(origins, "location", "semi")).sort("date")
    found = origins.join_asof(
        phases, on="date", by="location", strategy="nearest", check_sortedness=False
    )
    return (
        each.with_columns(date=origin)
        .join(found, ["location", "date"], "left", maintain_order="left")
        .drop("date")
    )


def _phases(days: Ints, values: Floats) -> Ints:
    phases = np.full(len(days), PHASES.index(QUIET))
    if len(days) < 3:
        return phases
    step = np.median(np.diff(days))
    values = values.clip(0)
    level = ndimage.uniform_filter1d(values, 3, mode="mirror") if step <= 7 else values
    season = ndimage.maximum_filter1d(level, int(_DAYS_OF_A_SEASON / step) | 1)
    # The mean size of a second difference is about twice the standard deviation of white noise.
    noise = np.quantile(np.abs(np.diff(values, 2)), [0.25, 0.5, 0.75]).mean() / 2
    turns = _turning_points(level + np.maximum(_QUIET_SHARE * season, _NOISE_FLOOR * noise))
    tops = []
    for start, end in pairwise(turns):
        leg = slice(start, end + 1)
        low, high = sorted(level[[start, end]])
        rises = level[end] > level[start]
        phases[leg][level[leg] > low + _QUIET_SHARE * (high - low)] = PHASES.index(
            RISING if rises else FALLING
        )
        tops.append(end if rises else start)
    if turns and turns[-1] == tops[-1]:
        phases[turns[-1] + 1 :] = PHASES.index(FALLING)
    for top in tops:
        # At either end of the series, the true top may lie beyond it.
        if 0 < top < len(days) - 1:
            phases[np.abs(days - days[top]) <= _DAYS_NEAR_PEAK] = PHASES.index(NEAR_PEAK)
    return phases


def _turning_points(level: Floats) -> list[int]:
    """Troughs and tops in turn, each a factor from the last. The final one may yet be passed."""
    heights = level.tolist()
    turns: list[int] = []
    lowest = highest = direction = 0
    for now, height in enumerate(heights):
        lowest = now if height < heights[lowest] else lowest
        highest = now if height > heights[highest] else highest
        if direction <= 0 and height > _TURNING_FACTOR * heights[lowest]:
            turns.append(lowest)
            direction, highest = 1, now
        elif direction >= 0 and _TURNING_FACTOR * height < heights[highest]:
            turns.append(highest)
            direction, lowest = -1, now
    return [*turns, highest if direction > 0 else lowest] if turns else []

"""A region that is the total of the others: finding it, adding it, and making it coherent.

The reconciliation is bottom-up (Hyndman and Athanasopoulos, Forecasting: Principles and Practice,
chapter 11): the total moves to the sum of the regions' medians, and the regions stay as they are.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from epiroam.core.arrays import BoolArray, Floats
from epiroam.core.scores import MEDIAN
from epiroam.forecast.history import Archive, Vintages
from epiroam.forecast.series.reporting import PERIODS_OF_A_PAUSE, is_reporting
from epiroam.inputs.timeseries.cases.strata.totals import is_called_total
from epiroam.nowcast.weeks import WeeklyReports, WeekNowcast

# All are assumed.
_PERIODS_JUDGED = 26
_FEWEST_PERIODS = 3
_FEWEST_CASES = 30
_MANY_PARTS = 5
_CLOSE, _CLOSE_AMONG_MANY, _CLOSE_IF_CALLED_SO = 0.002, 0.01, 0.25
"""How far a total may be from the sum, as a share."""
_MOST_IN_NO_REGION = 0.05
"""Such cases keep a total above the sum. A region that is like it by chance is often below."""
_PERIODS_OF_A_REMAINDER = 4


def find_total(labels: Sequence[str], counts: Floats) -> int | None:
    """The row of `counts[region, week]` that has lately been the sum of two or more others."""
    recent = counts[:, np.isfinite(counts).any(axis=0)][:, -_PERIODS_JUDGED:]
    sizes = np.nansum(np.abs(recent), axis=1)
    row = int(sizes.argmax())
    parts = np.count_nonzero(sizes) - 1
    others = np.delete(recent, row, axis=0)
    known = np.isfinite(recent[row]) & np.isfinite(others).any(axis=0)
    excess = (recent[row] - np.nansum(others, axis=0))[known]
    size = np.abs(recent[row, known]).sum()
    if parts < 2 or len(excess) < _FEWEST_PERIODS or not size:
        return None
    if is_called_total(labels[row]):
        return row if np.abs(excess).sum() <= _CLOSE_IF_CALLED_SO * size else None
    close = _CLOSE
    if parts >= _MANY_PARTS:
        close = _MOST_IN_NO_REGION if (excess >= 0).all() else _CLOSE_AMONG_MANY
    return row if np.abs(excess).sum() <= close * size and size >= _FEWEST_CASES else None


def sum_of_regions(counts: Floats) -> Floats:
    """Unknown while a region is late. One that has not begun, or has paused, adds nothing."""
    known = np.isfinite(counts)
    back = (PERIODS_OF_A_PAUSE - 1) // 2
    is_due = ndimage.maximum_filter1d(known, PERIODS_OF_A_PAUSE, mode="constant", origin=back)
    is_whole = known.any(axis=0) & ~(is_due & ~known).any(axis=0)
    return np.where(is_whole, np.nansum(counts, axis=0), np.nan)


def reconciled(quantiles: Floats, made: BoolArray, counts: Floats, total: int) -> Floats:
    """`quantiles[region, horizon, level]`, with those of the total in proportion to its new median.

    What the total holds beyond the regions that were `made` and are reporting keeps its share.
    """
    parts = made & is_reporting(counts)
    parts[total] = False
    if not (made[total] and parts.any()):
        return quantiles
    rest = counts[parts].sum(axis=0)
    recent = np.flatnonzero(np.isfinite(counts[total] + rest))[-_PERIODS_OF_A_REMAINDER:]
    ratio = counts[total, recent].sum() / rest[recent].sum() if rest[recent].sum() > 0 else 1.0
    medians = max(ratio, 1.0) * quantiles[parts, :, MEDIAN].sum(axis=0)[:, None]
    own = quantiles[total]
    moved = quantiles.copy()
    # Adding 1 lets a median of 0 move.
    moved[total] = ((own + 1) * (medians + 1) / (own[:, [MEDIAN]] + 1) - 1).clip(0)
    return moved


def with_total(archive: Archive, label: str) -> Archive:
    """With a last region that is the sum of all. Its covariates are their means."""
    leading = archive.leading
    return replace(
        archive,
        regions=[*archive.regions, label],
        counts=_with_row(archive.counts, sum_of_regions),
        leading=leading and _with_row(leading, sum_of_regions),
        covariates={name: _with_row(each, _mean) for name, each in archive.covariates.items()},
    )


def _mean(values: Floats) -> Floats:
    known = np.isfinite(values).sum(axis=0)
    return np.where(known > 0, np.nansum(values, axis=0) / known.clip(1), np.nan)


def _with_row(series: Vintages, combine: Callable[[Floats], Floats]) -> Vintages:
    return replace(
        series,
        values=[np.vstack([each, combine(each)]) for each in series.values],
        rests_on=[np.vstack([each, each.max(axis=0)]) for each in series.rests_on],
        reports=series.reports and _ReportsWithTotal(**vars(series.reports)),
    )


@dataclass(frozen=True)
class _ReportsWithTotal(WeeklyReports):
    """Regions share their delays, so the errors of their nowcasts are taken to add up."""

    def reported_after(self, day: int) -> Floats:
        return _with_sum(super().reported_after(day))

    def nowcast_on(self, day: int) -> WeekNowcast | None:
        if (made := super().nowcast_on(day)) is None:
            return None
        to_come, deviation, bounds = map(_with_sum, (made.to_come, made.deviation, made.bounds))
        return replace(made, to_come=to_come, deviation=deviation, bounds=bounds)


def _with_sum(values: Floats) -> Floats:
    return np.concatenate([values, values.sum(axis=0, keepdims=True)])

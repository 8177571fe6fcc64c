"""Whether one coupling predicts unseen periods better than another.

The evidence is in the periods, not the zones, which all miss together. So blocks of neighbouring
periods are resampled (Künsch 1989).
"""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import polars as pl

from epiroam.core.arrays import Floats
from epiroam.core.errors import counted
from epiroam.core.inference.verdicts import CANNOT_TELL, DOES_NOT_HELP, HELPS, Gains
from epiroam.core.random import INTERVAL, stream

FEWEST_ORIGINS = 8
"""Fewer give too few blocks to resample. Assumed."""
_RESAMPLES = 2000
_SLIGHT = 0.02  # of the WIS, or of the probability of a count; assumed
_COLUMNS = {
    "model": pl.String,
    "against": pl.String,
    "verdict": pl.String,
    "worse": pl.Boolean,
    **dict.fromkeys(["wis_ratio", "wis_ratio_lower", "wis_ratio_upper"], pl.Float64),
    **dict.fromkeys(["log_gain", "log_gain_lower", "log_gain_upper", "split_gain"], pl.Float64),
    "periods": pl.Int64,
    "reason": pl.String,
}


@dataclass(frozen=True)
class Scores:
    """By origin, sums over the zones. Lower scores are better."""

    counts: Floats
    wis: Floats
    log_score: Floats
    split_score: Floats
    """The log score once the country's level is refitted: it judges only the split by zone."""
    held: Floats
    """The counts within their 95% interval."""


def resampled(periods: int, generator: np.random.Generator, times: int = _RESAMPLES) -> Floats:
    """How often each period is drawn, `[resample, period]`, in circular blocks."""
    length = int(np.clip(round(periods ** (1 / 3)), 1, 4))
    starts = generator.integers(periods, size=(times, -(-periods // length), 1))
    drawn = ((starts + np.arange(length)) % periods).reshape(times, -1)[:, :periods]
    cells = (drawn + periods * np.arange(times)[:, None]).ravel()
    return np.bincount(cells, minlength=times * periods).reshape(times, periods).astype(float)


def verdicts_on(scores: Mapping[str, Scores], unit: str, seed: int) -> pl.DataFrame:
    """Each model against each simpler one. `scores` begins with the simplest."""
    rows = [
        (model, rival, *_compared(scores[model], scores[rival], unit, seed))
        for model, rival in combinations(reversed(list(scores)), 2)
    ]
    return pl.DataFrame(rows, _COLUMNS, orient="row")


def _compared(own: Scores, rival: Scores, unit: str, seed: int) -> tuple[object, ...]:
    periods = len(own.counts)
    if periods < FEWEST_ORIGINS:
        reason = f"a verdict needs {FEWEST_ORIGINS} unseen {unit}s, and there were {periods}"
        return CANNOT_TELL, False, *[None] * 7, periods, reason
    times = np.vstack([np.ones(periods), resampled(periods, stream(seed, "verdicts"))])
    # Both scores are 0 where no cases were expected or seen.
    ratio = _with_interval((times @ own.wis + 1e-12) / (times @ rival.wis + 1e-12))
    gain = _with_interval(times @ (rival.log_score - own.log_score) / (times @ own.counts))
    split = Gains(rival.split_score - own.split_score, np.zeros(periods))
    # An interval alone would also vouch for a difference that is steady but of no size.
    ahead, worse = _named(ratio[2] < 1, gain[1] > 0), _named(ratio[1] > 1, gain[2] < 0)
    better = ahead and split.convincing
    tested = counted(periods, f"unseen {unit}")
    if better and worse:
        verdict, reason = CANNOT_TELL, f"on {tested}, one score is better and the other worse"
    elif better:
        verdict, reason = HELPS, f"{tested} were clearly better predicted, by {ahead}"
    elif worse:
        verdict, reason = DOES_NOT_HELP, f"{tested} were worse predicted, by {worse}"
    elif ratio[1] > 1 - _SLIGHT and gain[2] < _SLIGHT:
        verdict, reason = DOES_NOT_HELP, f"on {tested}, any gain is under {_SLIGHT:.0%}"
    elif ahead:
        verdict, reason = CANNOT_TELL, f"on {tested}, the gain rests on too few counts or {unit}s"
    else:
        verdict, reason = CANNOT_TELL, f"on {tested}, the difference could be chance"
    by_split = split.values.sum() / own.counts.sum()
    return verdict, bool(worse and not better), *ratio, *gain, by_split, periods, reason


def _named(wis: bool, log_score: bool) -> str:
    """The scores for which something holds; empty for neither."""
    return " and ".join(["WIS"] * wis + ["the log score"] * log_score)


def _with_interval(values: Floats) -> list[float]:
    """The first is the estimate, and the others are resampled."""
    return [float(values[0]), *np.quantile(values[1:], INTERVAL).tolist()]

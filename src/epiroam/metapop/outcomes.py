"""One run of an epidemic, and the few numbers that sum it up."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from scipy.special import lambertw

from epiroam.core.arrays import Floats, Ints
from epiroam.metapop.day_kernels import NEVER, E, I, R, S

OUTCOMES = {
    "peak_day": int,
    "peak_size": int,
    "length": int,
    "arrival_1": float,
    "arrival_5": float,
    "final_recovered": int,
    "zones_reached": int,
    "took_off": bool,
    "died_out": bool,
}
_OUTBREAK = 1000


@dataclass(frozen=True)
class Run:
    curves: Ints
    """`[day, S E I R]`, over all zones."""
    arrivals: Ints
    """`[1 or 5 infectious, zone]`: the first such day, or -1."""
    final: Ints
    """`[S E I R, zone]`"""
    last_import: int | None

    def outcomes(self) -> dict[str, Any]:
        infectious, reached = self.curves[:, I], self.arrivals != NEVER
        over = infectious == 0
        if self.last_import is not None:  # until then, a pause is no end
            over &= (self.curves[:, E] == 0) & (np.arange(len(over)) > self.last_import)
        means = [
            float(days[seen].mean()) if seen.any() else None
            for days, seen in zip(self.arrivals, reached, strict=True)
        ]
        first, last = self.curves[[0, -1]]
        took_off = bool(first[S] - last[S] > min(_OUTBREAK, first[S] / 10))
        return {
            "peak_day": int(infectious.argmax()),
            "peak_size": int(infectious.max()),
            "length": int(over.argmax()) if over.any() else None,
            "arrival_1": means[0],
            "arrival_5": means[1],
            "final_recovered": int(last[R]),
            "zones_reached": int(reached[0].sum()),
            "took_off": took_off,
            "died_out": bool(last[E] + last[I] == 0 and not took_off),
        }


def is_cut_short(runs: pl.DataFrame, r0: float | Floats, people: int, days: int) -> pl.Series:
    """Runs that go on and may have their peak ahead: it is recent, or they are not half way."""
    above_one = np.maximum(r0, 1.001)
    final_size = 1 + lambertw(-above_one * np.exp(-above_one)).real / above_one
    early = runs["final_recovered"].to_numpy() < final_size * people / 2
    return runs["length"].is_null() & ((runs["peak_day"] > 0.95 * days) | pl.Series(early))

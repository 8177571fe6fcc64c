"""For zones without cases: the chance of a first one, and how earlier such rankings did."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from epiroam.core.arrays import BoolArray, Floats
from epiroam.coupling.epidemic import WEEK, Epidemic
from epiroam.coupling.model import OWN
from epiroam.coupling.negative_binomial import log_chance_of_none
from epiroam.coupling.prediction import Predictor
from epiroam.nowcast.history import date_of

TOP = 10
_MOST_CHECKS = 24
_FRAILTY_SHAPE = 2.0  # chosen on China's cities, measles in Weser-Ems and two simulated epidemics
_CHECK_COLUMNS = {
    "model": pl.String,
    "date": pl.Date,
    **dict.fromkeys(["zones", "reached", "top", "reached_in_top"], pl.Int64),
    **dict.fromkeys(["expected", "auc", "brier"], pl.Float64),
}


@dataclass(frozen=True)
class Outlook:
    epidemic: Epidemic
    weeks: int
    quiet_weeks: int | None
    """Without a case, for a zone to be ranked; None for all time."""
    had_cases: BoolArray

    @property
    def _periods_a_week(self) -> int:
        return WEEK // self.epidemic.days

    @property
    def periods(self) -> int:
        return self.weeks * self._periods_a_week

    def quiet(self, origin: int) -> BoolArray:
        """The zones that have reported, and no case."""
        first = origin + 1 - (self.quiet_weeks or np.inf) * self._periods_a_week
        cases = self.epidemic.cases[int(max(first, 0)) : origin + 1]
        had = (cases > 0).any(axis=0) | (self.had_cases & (first < 0))
        return np.asarray(~had & ~np.isnan(cases).all(axis=0))

    def chances(self, predictor: Predictor, origin: int) -> Floats:
        """Of a case within each number of weeks, `[week, zone]`, for the quiet zones.

        Zones are more or less exposed than the model says, by a gamma frailty (Vaupel et al. 1979).
        So one that has stayed free against the odds is taken to be sheltered.
        """
        quiet, size = self.quiet(origin), predictor.fit.size
        parts = predictor.expected(origin, self.periods)[:, :, quiet]
        # Until the first case, only those from before the quiet weeks infect from within.
        parts[OWN] *= self.epidemic.pressure[origin, quiet] > 0
        hazard = -log_chance_of_none(parts.sum(axis=0), size).cumsum(axis=0)
        lately = predictor.lately(origin)
        lately *= self.epidemic.cases[origin + 1 - len(lately) : origin + 1] == 0
        if self.quiet_weeks:
            lately = lately[-self.quiet_weeks * self._periods_a_week :]
        survived = -log_chance_of_none(lately[:, quiet], size).sum(axis=0)
        by_week = hazard[self._periods_a_week - 1 :: self._periods_a_week]
        return np.asarray(1 - (1 + by_week / (_FRAILTY_SHAPE + survived)) ** -_FRAILTY_SHAPE)

    def origins_to_check(self, origins: Sequence[int]) -> set[int]:
        """Evenly spread over those with zones to rank, and with all weeks after them known."""
        last = len(self.epidemic.ends) - 1 - self.periods
        able = [origin for origin in origins if origin <= last and self.quiet(origin).sum() > 1]
        places = np.linspace(0, len(able) - 1, min(len(able), _MOST_CHECKS))
        return {able[round(place)] for place in places}

    def checks(self, chances: Mapping[str, Mapping[int, Floats]]) -> pl.DataFrame:
        """Of each model's earlier chances, by origin."""
        rows = []
        for model, by_origin in chances.items():
            for origin, chance in by_origin.items():
                later = self.epidemic.cases[origin + 1 :][: self.periods, self.quiet(origin)]
                reached = np.asarray((later > 0).any(axis=0))
                known = ~np.isnan(later).all(axis=0)
                if known.any():
                    date = date_of(int(self.epidemic.ends[origin]))
                    rows.append((model, date, *_checked(chance[known], reached[known])))
        return pl.DataFrame(rows, _CHECK_COLUMNS, orient="row")


def _checked(chance: Floats, reached: BoolArray) -> tuple[object, ...]:
    hits, top = int(reached.sum()), np.argsort(-chance, kind="stable")[:TOP]
    auc = None
    if pairs := hits * (len(reached) - hits):  # by Mann and Whitney's U
        auc = (pl.Series(chance).rank().to_numpy()[reached].sum() - hits * (hits + 1) / 2) / pairs
    brier = np.mean((chance - reached) ** 2)
    return len(reached), hits, len(top), int(reached[top].sum()), chance.sum(), auc, brier

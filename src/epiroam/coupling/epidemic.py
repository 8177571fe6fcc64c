"""Counts by period and zone, and the terms that each coupling makes of them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from epiroam.core.arrays import Floats, Ints
from epiroam.coupling.geography import Geography, Weights
from epiroam.coupling.model import Terms

NONE, BY_POPULATION, BY_DISTANCE, BY_FLOWS = MODELS = "none", "population", "distance", "flows"
WEEK = 7
NEXT_WEEK = np.ones(1)
"""The generation time of weekly counts, if none is given."""

_MOST_OFFSPRING = 0.9  # assumed
_FEW_CASES = 2  # added on both sides of the momentum's ratio


@dataclass(frozen=True)
class Season:
    """The regressors of the endemic part. What is None follows from the length of a fit."""

    weeks: float
    harmonics: int | None = None
    trend: bool | None = None

    def regressors(self, periods: Ints, fitted: range) -> Floats:
        years = len(fitted) / self.weeks
        columns = [np.ones(len(periods))]
        # With fewer years, a trend or a sharp season would only trace one outbreak. Assumed.
        if years >= 2 if self.trend is None else self.trend:
            columns.append((periods - np.mean(fitted)) / len(fitted))
        for harmonic in range(1, (self.harmonics or (3 if years >= 3 else 1)) + 1):
            angle = 2 * np.pi * harmonic * periods / self.weeks
            columns += [np.sin(angle), np.cos(angle)]
        return np.column_stack(columns)


@dataclass(frozen=True)
class Epidemic:
    cases: Floats
    """`[period, zone]`, NaN where unknown."""
    ends: Ints
    """The last day of each period, counted from 1970."""
    days: int
    """Of a period."""
    generation: Floats
    """The shares of a case's offspring that come 1, 2, ... periods later."""
    geography: Geography
    season: Season | None = None
    """None in the renewal form."""

    @property
    def unit(self) -> str:
        return "week" if self.days == WEEK else "day"

    @property
    def models(self) -> tuple[str, ...]:
        return MODELS if self.geography.travel else MODELS[:-1]

    @property
    def recent(self) -> int:
        """The periods that give a zone's momentum, and the level that is carried forward."""
        return 1 if self.days == WEEK else 3

    @property
    def lead_in(self) -> int:
        """The periods in which most of a case's offspring come."""
        return 1 + int(np.searchsorted(self.generation.cumsum(), _MOST_OFFSPRING))

    @cached_property
    def explicable(self) -> Floats:
        """The cases, less the first of a zone that joins late: their infectors are not known."""
        first = np.argmax(~np.isnan(self.cases), axis=0)
        too_early = np.arange(len(self.cases))[:, None] < first + self.lead_in
        return np.where(too_early & (first > 0), np.nan, self.cases)

    @cached_property
    def filled(self) -> Floats:
        """The cases, with the last known count in each gap."""
        known = ~np.isnan(self.cases)
        last = np.maximum.accumulate(known * np.arange(len(known))[:, None], axis=0)
        return np.nan_to_num(np.take_along_axis(self.cases, last, axis=0))

    @cached_property
    def pressure(self) -> Floats:
        """Λ: each period's infectious pressure from the zone's own earlier cases."""
        pressure = np.zeros(self.cases.shape)
        for lag, share in enumerate(self.generation, 1):
            pressure[lag:] += share * self.filled[:-lag]
        return pressure

    @cached_property
    def _pressure_by_distance(self) -> Floats:
        return self.pressure @ self.geography.gravity

    def weights(self, model: str, period: int, days: int) -> Weights | None:
        """Of the coupled term, if there is one. Flows are the last `days` known after `period`."""
        if model == BY_FLOWS and self.geography.travel:
            return self.geography.travel.known_on(int(self.ends[period]), days).weights()
        return self.geography.gravity if model == BY_DISTANCE else None

    def days_behind(self, fitted: range) -> int:
        """Those of the periods, and of the earlier cases that bear on them."""
        return (len(fitted) + len(self.generation)) * self.days

    def background(self, fitted: range) -> Floats:
        """By zone. It is scaled so that its weight is comparable with the other terms'."""
        if self.season:
            return self.geography.shares
        usual = self.pressure[fitted.start : fitted.stop].sum(axis=1).mean()
        return np.asarray(self.geography.shares * max(usual, 1 / len(fitted)))

    def term_values(
        self, model: str, pressure: Floats, background: Floats, coupled: Floats | None
    ) -> Floats:
        values = [pressure, np.broadcast_to(background, pressure.shape)]
        if model != NONE:
            values.append(self.geography.by_population(pressure))
        return np.array(values if coupled is None else [*values, coupled])

    def terms(
        self, model: str, fitted: range, weights: Weights | None, *, momentum: bool = False
    ) -> Terms:
        rows = slice(fitted.start, fitted.stop)
        coupled = None
        if model == BY_DISTANCE:
            coupled = self._pressure_by_distance[rows]
        elif weights is not None:
            coupled = self.pressure[rows] @ weights
        momenta = None
        if momentum:
            before = (slice(max(period - self.recent, 0), period) for period in fitted)
            momenta = np.array([momentum_of(self.filled[k], self.pressure[k]) for k in before])
        return Terms(
            self.explicable[rows],
            self.term_values(model, self.pressure[rows], self.background(fitted), coupled),
            momenta,
            self.season.regressors(np.array(fitted), fitted) if self.season else None,
        )


def momentum_of(cases: Floats, pressure: Floats) -> Floats:
    """The log of each zone's growth in these periods over that of all zones."""
    had, due = cases.sum(axis=0), pressure.sum(axis=0)
    growth = (had.sum() + 1) / (due.sum() + 1)
    return np.asarray(np.log((had + _FEW_CASES) / (growth * due + _FEW_CASES)))

"""Puts each count down to the terms, and to other zones, in proportion to what they expect."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from epiroam.core.arrays import Floats, Ints
from epiroam.core.random import INTERVAL
from epiroam.coupling.epidemic import Epidemic
from epiroam.coupling.geography import Weights
from epiroam.coupling.model import COUPLED, OWN, POPULATION, Fit, Terms, fit_model
from epiroam.coupling.negative_binomial import log_chance_of_none
from epiroam.coupling.uncertainty import weight_draws

MAIN_SOURCES = 3
_DRAWS = 400
_PRIOR_CASES = 1.0  # that hold a zone's R to the one of all zones; assumed
# The model errs in what reaches zones from outside by log-normal factors: one for all, and one for
# each. Their sds were chosen on 40 epidemics of the agent model, for 90% of the intervals to hold.
_SHARED_ERROR, _ZONE_ERROR = 0.15, 0.5
_RARE = 0.05
_ZONES_AT_ONCE = 500


@dataclass(frozen=True)
class Draws:
    """Arrays are `[draw, zone]`."""

    imported_share: Floats
    """As the weights and the model's errors vary, like the next."""
    elsewhere_share: Floats
    local_r: Floats
    recent_r: Floats


@dataclass(frozen=True)
class Attribution:
    """One coupling's fit to all the periods. Arrays by zone are sums over those."""

    terms: Terms
    weights: Weights | None
    fit: Fit

    @classmethod
    def fitted(cls, epidemic: Epidemic, model: str, periods: range) -> "Attribution":
        weights = epidemic.weights(model, periods[-1], epidemic.days_behind(periods))
        terms = epidemic.terms(model, periods, weights)
        return cls(terms, weights, fit_model(terms))

    @cached_property
    def cases(self) -> Floats:
        return np.asarray(np.nansum(self.terms.cases, axis=0))

    @cached_property
    def _mean(self) -> Floats:
        return np.asarray(self.fit.parts(self.terms).sum(axis=0))

    def _by_period(self) -> Floats:
        return self.fit.parts(self.terms) * (np.nan_to_num(self.terms.cases) / self._mean)

    @cached_property
    def by_term(self) -> Floats:
        """The cases, `[term, zone]`, with 0 for the terms that this coupling lacks."""
        found = self._by_period().sum(axis=1)
        return np.pad(found, ((0, COUPLED + 1 - len(found)), (0, 0)))

    @property
    def from_elsewhere(self) -> Floats:
        """The cases that are put down to other zones, whether to particular ones or to all."""
        return np.asarray(self.by_term[POPULATION:].sum(axis=0))

    def strangely_free(self) -> Ints:
        """The zones without any case, where chance would hardly have left one of all zones so."""
        known = ~np.isnan(self.terms.cases)
        chance = np.exp((known * log_chance_of_none(self._mean, self.fit.size)).sum(axis=0))
        return np.flatnonzero((self.cases == 0) & (chance < _RARE / len(chance)))

    def pressure(self, last: int = 0) -> Floats:
        """On the counts that are known: of the `last` periods, or of all."""
        return np.asarray(self._known_pressure[-last:].sum(axis=0))

    @cached_property
    def _known_pressure(self) -> Floats:
        return np.asarray(self.terms.values[OWN] * ~np.isnan(self.terms.cases))

    def local_r(self, last: int = 0) -> Floats:
        """A zone's own-term cases over its pressure, shrunk a little; NaN without pressure."""
        own = self._by_period()[OWN, -last:].sum(axis=0)
        return np.asarray((own + _PRIOR_CASES) / self._exposure(last))

    def _exposure(self, last: int) -> Floats:
        rates = self.fit.weights[OWN] * self.fit.levels(self.terms)[OWN]
        pressure = np.where(self.pressure(last) > 0, self.pressure(last), np.nan)
        usual = rates[-last:] @ self._known_pressure[-last:] / pressure
        return np.asarray(pressure + _PRIOR_CASES / np.maximum(usual, 1e-6))

    def draws(self, recent: int, generator: np.random.Generator) -> Draws:
        """`recent` is the number of last periods that `recent_r` is of."""
        zones = len(self.cases)
        period, zone = np.nonzero(self.terms.cases > 0)
        cases = self.terms.cases[period, zone]
        values = self.terms.values[:, period, zone] * self.fit.levels(self.terms)[:, period]
        is_recent = period >= len(self.terms.cases) - recent
        imported, elsewhere, own, own_lately = np.zeros((4, _DRAWS, zones))
        for k, weights in enumerate(weight_draws(self.fit, self.terms, _DRAWS, generator)):
            # A drawn weight may be 0 where nothing else explains a case.
            weights = np.maximum(weights, 1e-3 * self.fit.weights)
            errors = generator.normal(0, _SHARED_ERROR) + generator.normal(0, _ZONE_ERROR, zones)
            parts = weights[:, None] * values
            parts[POPULATION:] *= np.exp(errors - _ZONE_ERROR**2 / 2)[zone]
            parts *= cases / parts.sum(axis=0)
            local = parts[OWN]
            imported[k] = np.bincount(zone, parts[COUPLED], zones)
            elsewhere[k] = np.bincount(zone, parts[POPULATION:].sum(axis=0), zones)
            own[k] = np.bincount(zone, local, zones)
            own_lately[k] = np.bincount(zone[is_recent], local[is_recent], zones)
        return Draws(
            imported / np.maximum(self.cases, 1e-12),
            elsewhere / np.maximum(self.cases, 1e-12),
            self._r_draws(own, 0, generator),
            self._r_draws(own_lately, recent, generator),
        )

    def _r_draws(self, own: Floats, last: int, generator: np.random.Generator) -> Floats:
        """From a gamma posterior, widened by how far the zone's counts are overdispersed."""
        mean = self._mean[-last:]
        dispersion = 1 + (mean**2).sum(axis=0) / (self.fit.size * mean.sum(axis=0))
        shape = (own + _PRIOR_CASES) / dispersion
        return np.asarray(generator.gamma(shape) * dispersion / self._exposure(last))

    @cached_property
    def _per_arrival(self) -> Floats:
        """The cases that are put down to each unit of pressure from elsewhere."""
        rates = self.fit.weights[COUPLED] * self.fit.levels(self.terms)[COUPLED]
        return np.asarray(rates[:, None] * np.nan_to_num(self.terms.cases) / self._mean)

    def exported(self) -> Floats:
        """The cases in other zones that are put down to each."""
        assert self.weights is not None
        return np.asarray(((self.weights @ self._per_arrival.T).T * self.terms.values[OWN]).sum(0))

    def main_sources(self) -> Ints:
        """`[zone, rank]`. The matrix of all pairs is only ever formed in part."""
        assert self.weights is not None
        found = []
        for first in range(0, len(self.cases), _ZONES_AT_ONCE):
            zones = slice(first, first + _ZONES_AT_ONCE)
            weights = self.weights[:, zones]
            weights = weights.toarray() if sparse.issparse(weights) else weights
            cases = (self._per_arrival[:, zones].T @ self.terms.values[OWN]) * weights.T
            found.append(np.argsort(-cases, axis=1, kind="stable")[:, :MAIN_SOURCES])
        return np.concatenate(found)

    def caused(self, sources: Ints, zones: Ints) -> Floats:
        """The cases of each zone that are put down to the source beside it."""
        assert self.weights is not None
        pressure = self.terms.values[OWN][:, sources]
        return np.asarray(
            (pressure * self._per_arrival[:, zones]).sum(axis=0) * self.weights[sources, zones]
        )


def share_interval(shares: Floats, cases: Floats, generator: np.random.Generator) -> Floats:
    """`[bound, zone]`, from draws of the expected share. Chance decides which cases were such."""
    whole = np.maximum(np.round(cases), 1).astype(np.int64)
    return np.quantile(generator.binomial(whole, shares.clip(0, 1)) / whole, INTERVAL, axis=0)

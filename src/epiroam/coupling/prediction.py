"""The model as fitted to what was known at an origin, and what it expects of later periods."""

from dataclasses import dataclass, replace

import numpy as np

from epiroam.core.arrays import Floats
from epiroam.coupling.epidemic import WEEK, Epidemic, momentum_of
from epiroam.coupling.geography import Weights
from epiroam.coupling.model import Fit, Terms, fit_model

# The windows were chosen on Spain's provinces and China's cities in 2020.
_WINDOW_WEEKS = 8
_WINDOW_DAYS = 5
FLOW_DAYS = 28
_PERSISTENCE = 0.6
"""The share of the country's growth rate that lasts from one week to the next. Assumed."""


@dataclass(frozen=True)
class Predictor:
    epidemic: Epidemic
    model: str
    fitted: range
    weights: Weights | None
    fit: Fit
    log_r: float
    """What the renewal form carries forward."""

    def expected(self, origin: int, periods: int) -> Floats:
        """The cases after `origin`, `[term, period, zone]`. Each period's feed the next."""
        epidemic = self.epidemic
        lags, recent = len(epidemic.generation), epidemic.recent
        past = slice(max(origin + 1 - max(lags, recent), 0), origin + 1)
        cases, pressures = list(epidemic.filled[past]), list(epidemic.pressure[past])
        steady = -np.log(self.fit.weights.sum())
        parts = []
        for step in range(periods):
            earlier = np.array(cases[: -lags - 1 : -1])
            pressure = epidemic.generation[: len(earlier)] @ earlier
            momentum = momentum_of(np.array(cases[-recent:]), np.array(pressures[-recent:]))
            terms, fit = self._terms(origin + 1 + step, pressure, momentum), self.fit
            if not epidemic.season:
                left = _PERSISTENCE ** (step * epidemic.days / WEEK)
                fit = replace(fit, coefficients=np.array([steady + left * (self.log_r - steady)]))
            parts.append(fit.parts(terms)[:, 0])
            cases.append(np.minimum(parts[-1].sum(axis=0), epidemic.geography.people))
            pressures.append(pressure)
        return np.stack(parts, axis=1)

    def lately(self, origin: int) -> Floats:
        """The cases that it expects of the last window up to `origin`, `[period, zone]`."""
        epidemic = self.epidemic
        periods = range(max(origin + 1 - window_of(epidemic), 1), origin + 1)
        terms = epidemic.terms(self.model, periods, self.weights, momentum=not epidemic.season)
        if epidemic.season:
            terms = replace(
                terms, season=epidemic.season.regressors(np.array(periods), self.fitted)
            )
        return np.asarray(self.fit.parts(terms).sum(axis=0))

    def _terms(self, period: int, pressure: Floats, momentum: Floats) -> Terms:
        epidemic, row = self.epidemic, pressure[None]
        coupled = None if self.weights is None else row @ self.weights
        values = epidemic.term_values(self.model, row, epidemic.background(self.fitted), coupled)
        unknown = np.full(row.shape, np.nan)
        if epidemic.season:
            regressors = epidemic.season.regressors(np.array([period]), self.fitted)
            return Terms(unknown, values, season=regressors)
        return Terms(unknown, values, momentum[None])


def predictor_at(epidemic: Epidemic, model: str, origin: int) -> Predictor:
    """Sees no count and no flow after the period `origin`."""
    if epidemic.season:
        fitted = range(1, origin + 1)
        weights = epidemic.weights(model, origin, epidemic.days_behind(fitted))
        fit = fit_model(epidemic.terms(model, fitted, weights))
        return Predictor(epidemic, model, fitted, weights, fit, np.nan)
    fitted = range(max(origin + 1 - window_of(epidemic), 1), origin + 1)
    weights = epidemic.weights(model, origin, FLOW_DAYS)
    terms = epidemic.terms(model, fitted, weights, momentum=True)
    fit = fit_model(terms)
    return Predictor(epidemic, model, fitted, weights, fit, _recent_log_r(fit, terms, epidemic))


def window_of(epidemic: Epidemic) -> int:
    return _WINDOW_WEEKS if epidemic.days == WEEK else _WINDOW_DAYS


def _recent_log_r(fit: Fit, terms: Terms, epidemic: Epidemic) -> float:
    """With one case added that caused one more, or a period without any would end the epidemic.

    That case acts through all the terms, whose weights can be huge where cases are few.
    """
    expected = (fit.parts(terms).sum(axis=0) * ~np.isnan(terms.cases)).sum(axis=1)
    logs = np.log((expected + 1) / (expected / np.exp(fit.coefficients) + fit.weights.sum()))
    reported = logs[~np.isnan(terms.cases).all(axis=1)]
    return float(reported[-epidemic.recent :].mean() if len(reported) else logs[-1])

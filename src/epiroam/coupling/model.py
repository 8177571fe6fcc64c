"""The count model and its fit by maximum likelihood.

A zone's expected cases are a sum of terms, each times a rate. In the renewal form all rates move
with one free level for each period:

    μ = R_t exp(b z) [own + e background + p population + c coupled]

In the endemic-epidemic form (Held, Höhle and Hofmann 2005) only the background moves, by season:

    μ = λ own + exp(season_t · β) background + p population + c coupled
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import Bounds, minimize
from scipy.special import digamma, gammaln

from epiroam.core.arrays import BoolArray, Floats

OWN, BACKGROUND, POPULATION, COUPLED = range(4)

_LEAST_BACKGROUND = 1e-6  # so that a first case is always possible
_TINY = 1e-12
_LOG_LEVELS = -15.0, 15.0
_LOG_SIZES = np.log(0.01), np.log(1e4)
_MOMENTUM_EFFECTS = 0.0, 1.0  # from none of a zone's lead in growth lasting, to all of it
_FIRST_WEIGHT = 0.03
_ROUNDS = 6
_SETTLED = 1e-3  # in log-likelihood


@dataclass(frozen=True)
class Terms:
    """What a fit sees. Arrays end in `[period, zone]`."""

    cases: Floats
    """NaN where unknown."""
    values: Floats
    """`[term, period, zone]`, from `OWN` to as many as the model has."""
    momentum: Floats | None = None
    season: Floats | None = None
    """`[period, regressor]`, from a column of ones; None in the renewal form."""

    @property
    def moving(self) -> BoolArray:
        """The terms whose rates follow the level."""
        return np.asarray((np.arange(len(self.values)) == BACKGROUND) | (self.season is None))

    @property
    def free(self) -> BoolArray:
        """The terms whose weights are fitted. The other's is 1, as the level stands for it."""
        return np.asarray(
            np.arange(len(self.values)) != (OWN if self.season is None else BACKGROUND)
        )


@dataclass(frozen=True)
class Fit:
    coefficients: Floats
    """ln R by period, or the β of the season."""
    weights: Floats
    """By term."""
    momentum_effect: float
    size: float
    log_likelihood: float = np.nan

    def levels(self, terms: Terms) -> Floats:
        """By term and period, what multiplies the term's weight."""
        logs = self.coefficients if terms.season is None else terms.season @ self.coefficients
        return np.where(terms.moving[:, None], np.exp(np.clip(logs, -100, 100)), 1.0)

    def parts(self, terms: Terms) -> Floats:
        """The expected cases, `[term, period, zone]`."""
        parts = (self.weights[:, None] * self.levels(terms))[:, :, None] * terms.values
        if terms.momentum is not None:
            parts *= np.exp(self.momentum_effect * terms.momentum)
        return np.asarray(parts)


def fit_model(terms: Terms) -> Fit:
    """By L-BFGS-B, in units of each parameter's standard error; again while that still gains."""
    likelihood = _Likelihood(terms)
    lower, upper = likelihood.bounds()
    point = np.clip(likelihood.packed(_first_guess(terms)), lower, upper)
    best = np.inf
    for _ in range(_ROUNDS):
        unit = likelihood.units(point)
        found = minimize(
            likelihood.in_units,
            point / unit,
            args=(unit,),
            jac=True,
            method="L-BFGS-B",
            bounds=Bounds(lower / unit, upper / unit),
            options={"ftol": 1e-12, "gtol": _SETTLED, "maxiter": 60, "maxcor": 20},
        )
        point, gain, best = found.x * unit, best - found.fun, found.fun
        if gain < _SETTLED:
            break
    return likelihood.unpacked(point, -best)


def _first_guess(terms: Terms) -> Fit:
    weights = np.where(terms.free, _FIRST_WEIGHT, 1.0)
    known = ~np.isnan(terms.cases)
    cases, totals = np.nansum(terms.cases, axis=1), (terms.values * known).sum(axis=2)
    if terms.season is None:
        return Fit(np.log((cases + 0.1) / (weights @ totals + 0.1)), weights, 0.0, 2.0)
    weights[OWN] = 0.6
    coefficients = np.zeros(terms.season.shape[1])
    coefficients[0] = np.log(0.3 * (cases.sum() + 1) / (totals[BACKGROUND].sum() + _TINY))
    return Fit(coefficients, weights, 0.0, 2.0)


class _Likelihood:
    """Of a vector: the coefficients, the free weights, the momentum's effect and ln k."""

    def __init__(self, terms: Terms) -> None:
        self.terms = terms
        known = ~np.isnan(terms.cases)
        # No cases against a mean of none add nothing, so unknown counts are given as that.
        self.cases = np.where(known, terms.cases, 0.0)
        self.values = terms.values if known.all() else terms.values * known
        self.distinct, self.repeats = np.unique(self.cases, return_counts=True)
        self.free, self.moving = terms.free, terms.moving
        self.levels = len(self.cases) if terms.season is None else terms.season.shape[1]

    @cached_property
    def _log_factorials(self) -> float:
        """A constant, without which large counts would meet a relative stopping rule too soon."""
        return float(self.repeats @ gammaln(self.distinct + 1))

    def packed(self, fit: Fit) -> Floats:
        rest = [fit.momentum_effect, np.log(fit.size)]
        return np.concatenate([fit.coefficients, fit.weights[self.free], rest])

    def unpacked(self, point: Floats, log_likelihood: float = np.nan) -> Fit:
        weights = np.ones(len(self.free))
        weights[self.free] = point[self.levels : -2]
        size = float(np.exp(point[-1]))
        return Fit(point[: self.levels], weights, float(point[-2]), size, float(log_likelihood))

    def bounds(self) -> tuple[Floats, Floats]:
        least = np.where(np.arange(len(self.free)) == BACKGROUND, _LEAST_BACKGROUND, 0)[self.free]
        rows = [_LOG_LEVELS] * self.levels + [(each, np.inf) for each in least]
        lower, upper = np.array([*rows, _MOMENTUM_EFFECTS, _LOG_SIZES]).T
        return lower, upper

    def _mean(self, fit: Fit) -> tuple[Floats, Floats, Floats | float]:
        """With the levels and the momentum's factor."""
        levels = fit.levels(self.terms)
        mean = np.einsum("mt,mti->ti", fit.weights[:, None] * levels, self.values)
        factor: Floats | float = 1.0
        if self.terms.momentum is not None:
            factor = np.exp(fit.momentum_effect * self.terms.momentum)
            mean *= factor
        return mean + _TINY, levels, factor

    def in_units(self, scaled: Floats, unit: Floats) -> tuple[float, Floats]:
        """The negative log-likelihood, and its gradient."""
        fit = self.unpacked(scaled * unit)
        mean, levels, factor = self._mean(fit)
        cases, size = self.cases, fit.size
        total = mean + size
        log_none = np.log(size / total).sum()
        value = self.repeats @ (gammaln(self.distinct + size) - gammaln(size)) + size * log_none
        value += np.vdot(cases, np.log(mean / total)) - self._log_factorials
        residual = (cases - mean) / total
        by_rate = size * np.einsum("ti,mti->mt", residual * factor / mean, self.values) * levels
        by_level = (fit.weights * self.moving) @ by_rate
        by_size = self.repeats @ (digamma(self.distinct + size) - digamma(size))
        momentum, season = self.terms.momentum, self.terms.season
        gradient = [
            by_level if season is None else by_level @ season,
            by_rate.sum(axis=1)[self.free],
            [0.0 if momentum is None else size * np.vdot(residual, momentum)],
            [size * (by_size + log_none - residual.sum())],
        ]
        return -float(value), -np.concatenate(gradient) * unit

    def units(self, point: Floats) -> Floats:
        """Rough standard errors, from the squares of the counts' scores and their expectation."""
        fit = self.unpacked(point)
        mean, levels, factor = self._mean(fit)
        # The observed curvature rules where a case was all but impossible.
        curvature = np.maximum(self.cases, mean) * fit.size / (fit.size + mean)
        slopes = self.values * levels[:, :, None] * (factor / mean)
        of_level = np.einsum("m,mti->ti", fit.weights * self.moving, slopes)
        by_level = (curvature * of_level**2).sum(axis=1)
        momentum, season = self.terms.momentum, self.terms.season
        information: list[ArrayLike] = [
            by_level if season is None else by_level @ season**2,
            np.einsum("ti,mti,mti->m", curvature, slopes, slopes)[self.free],
            [0.0 if momentum is None else float(np.vdot(curvature, momentum**2))],
            [((mean / (fit.size + mean)) ** 2).sum() / 2],
        ]
        return np.asarray(1 / np.sqrt(np.hstack(information) + 1))

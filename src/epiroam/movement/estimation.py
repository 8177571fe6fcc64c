"""Maximum likelihood for a movement model, by iteratively reweighted least squares (IRLS).

For Poisson gravity this is the usual fit of a generalised linear model (Nelder and Wedderburn
1972). The negative binomial's size is found by profile likelihood.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, ndtri

from epiroam.core.arrays import BoolArray, Floats
from epiroam.core.errors import InputError, counted
from epiroam.core.random import INTERVAL
from epiroam.movement.count_kernels import score_counts
from epiroam.movement.models import Cells, Departure, Gravity, Model
from epiroam.movement.network import FlowNetwork
from epiroam.movement.settings import LikelihoodSettings

MOST_STEPS = 200
MOST_HALVINGS = 40
LONGEST_STEP = 8  # in any log mean: further out, the quadratic is no guide; assumed
SIZE_RANGE = 1e-3, 1e6


@dataclass(frozen=True)
class FlowSample:
    """The cells that a model is fitted to; each count lies from `low` to `high`."""

    model: Model
    cells: Cells
    low: Floats
    high: Floats

    @cached_property
    def design(self) -> Floats | None:
        """For a model whose log mean is linear."""
        return self.model.design(self.cells) if isinstance(self.model, Gravity) else None

    @cached_property
    def offset(self) -> Floats | float:
        """What is added to that."""
        return self.model.offset(self.cells) if isinstance(self.model, Gravity) else 0.0

    @property
    def log_factorials(self) -> float:
        """What `score` leaves out of the log-likelihood."""
        return float(gammaln(self.low + 1).sum())

    def linearised(self, coefficients: Floats) -> tuple[Floats, Floats]:
        if self.design is None:
            return self.model.linearised(coefficients, self.cells)
        return coefficients @ self.design + self.offset, self.design

    def score(self, log_means: Floats, size: float) -> tuple[float, Floats, Floats]:
        """The log-likelihood; and by cell, its slope in the log mean and its working weight."""
        score, weights = np.empty((2, len(log_means)))
        total = score_counts(log_means, self.low, self.high, size, score, weights)
        return total, score, weights


def sample_of(
    model: Model, network: FlowNetwork, censored: bool, use: BoolArray | None = None
) -> FlowSample:
    low, high = (network.lower, network.upper) if censored else (network.mean, network.mean)
    known = ~np.isnan(low) & (network.between_zones | isinstance(model, Departure))
    known &= np.logical_not(network.unfitted)
    origins, destinations = np.nonzero(known if use is None else known & use)
    cells = origins, destinations
    return FlowSample(model, cells, np.round(low[cells]), np.round(high[cells]))


@dataclass(frozen=True)
class Estimate:
    sample: FlowSample
    coefficients: Floats
    size: float
    """Of the negative binomial; infinite for Poisson."""
    log_likelihood: float
    covariance: Floats
    """From the curvature alone, as the likelihood believes it."""

    def robust_interval(self) -> Floats:
        """`[lower upper, coefficient]`, allowing for flows of one zone that err together.

        The variance is the largest of three: the dyadic sandwich estimator (Fafchamps and Gubert
        2007), White's, and the likelihood's own.
        """
        log_means, jacobian = self.sample.linearised(self.coefficients)
        scores = jacobian * self.sample.score(log_means, self.size)[1]
        origins, destinations = self.sample.cells
        zones = len(self.sample.model.places)
        between = origins != destinations
        leaving = np.array([np.bincount(origins, s, zones) for s in scores])
        arriving = np.array([np.bincount(destinations, s * between, zones) for s in scores])
        by_zone = leaving + arriving
        codes = np.minimum(origins, destinations) * zones + np.maximum(origins, destinations)
        pair = np.unique(codes, return_inverse=True)[1]
        by_pair = np.array([np.bincount(pair, s * between) for s in scores])
        # Cells that share a zone may be correlated; a pair's own product was counted twice.
        meats = by_zone @ by_zone.T - by_pair @ by_pair.T, scores @ scores.T
        variances = [np.diag(self.covariance @ meat @ self.covariance) for meat in meats]
        errors = np.sqrt(np.max([*variances, np.diag(self.covariance)], axis=0))
        return np.asarray(self.coefficients + np.outer(ndtri(INTERVAL), errors))


class _Maximum(NamedTuple):
    coefficients: Floats
    log_likelihood: float
    covariance: Floats


def estimate(
    sample: FlowSample, settings: LikelihoodSettings, start: Floats | None = None
) -> Estimate:
    names, positive = sample.model.names, int((sample.low > 0).sum())
    if positive <= len(names):
        raise InputError(
            f"There are only {counted(positive, 'pair')} of zones with a flow of one person or "
            f"more, too few for a model with {len(names)} parameters.",
            "Give more zones or days, or choose --models=radiation, which has none.",
        )
    best = _irls(sample, _starting_values(sample) if start is None else start, np.inf)
    size = np.inf
    if settings.likelihood == "negative_binomial":
        from scipy.optimize import minimize_scalar

        def profile(log_size: float) -> float:
            nonlocal best
            best = _irls(sample, best.coefficients, np.exp(log_size))
            return -best.log_likelihood

        found = minimize_scalar(profile, bounds=np.log(SIZE_RANGE), options={"xatol": 1e-5})
        size = float(np.exp(found.x))
        best = _irls(sample, best.coefficients, size)
    log_likelihood = best.log_likelihood - sample.log_factorials
    return Estimate(sample, best.coefficients, size, log_likelihood, best.covariance)


def _starting_values(sample: FlowSample) -> Floats:
    """Least squares on the logs, weighted as the first step of a Poisson regression is."""
    counts = (sample.low + sample.high) / 2 + 0.5
    at_zero, jacobian = sample.linearised(np.zeros(len(sample.model.names)))
    if sample.design is None:
        guess = np.zeros(len(jacobian))
        guess[0] = np.log(counts.sum() / np.exp(at_zero).sum())
        return guess
    weighted = jacobian * counts
    return _inverse(weighted @ jacobian.T, sample) @ (weighted @ np.log(counts))


def _inverse(information: Floats, sample: FlowSample) -> Floats:
    scale = np.sqrt(np.diag(information)) + 1e-300
    correlation = information / np.outer(scale, scale)
    if not np.isfinite(correlation).all() or np.linalg.cond(correlation) > 1e12:
        raise too_alike(sample.model)
    return np.asarray(np.linalg.inv(correlation) / np.outer(scale, scale))


def _irls(sample: FlowSample, coefficients: Floats, size: float) -> _Maximum:
    """Newton steps with the observed information, halved until the likelihood does not fall."""
    log_means, jacobian = sample.linearised(coefficients)
    value, score, weights = sample.score(log_means, size)
    for _ in range(MOST_STEPS):
        covariance = _inverse((jacobian * weights) @ jacobian.T, sample)
        gradient = jacobian @ score
        step = covariance @ gradient
        if step @ gradient < 1e-9:
            return _Maximum(coefficients + step, value, covariance)
        step *= min(1.0, LONGEST_STEP / np.abs(step @ jacobian).max())
        for _ in range(MOST_HALVINGS):
            log_means, jacobian = sample.linearised(coefficients + step)
            reached, score, weights = sample.score(log_means, size)
            if reached >= value - 1e-12 * abs(value):
                break
            step /= 2
        coefficients = coefficients + step
        if abs(reached - value) <= 1e-14 * abs(value):
            return _Maximum(coefficients, reached, covariance)
        value = reached
    raise not_converged()


def too_alike(model: Model) -> InputError:
    return InputError(
        f"The flows cannot tell the parameters {', '.join(model.names)} apart.",
        "The zones must differ in population and distance. Give more of them, or other --models.",
    )


def not_converged() -> InputError:
    return InputError(
        "The fit did not converge.", "Check the flows for errors, or choose other --models."
    )

"""Fits gravity in which every origin, or every origin and destination, has a factor of its own.

At the maximum of the Poisson likelihood such factors make the zones' totals hold, so they are the
balancing factors of Wilson (1971) (Flowerdew and Aitkin 1982). Found that way, they also allow for
missing and suppressed pairs, and a held-out pair enters no total.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.special import logsumexp

from epiroam.core.arrays import Floats
from epiroam.core.errors import InputError, counted
from epiroam.movement.estimation import (
    LONGEST_STEP,
    MOST_HALVINGS,
    MOST_STEPS,
    Estimate,
    FlowSample,
    not_converged,
    too_alike,
)
from epiroam.movement.models import Constrained

_PULL = 1e-3
"""The precision of a normal prior on each log factor, about plain gravity. It settles the zones of
which nothing is shown, and moves a total by about a hundredth of a person; assumed."""
_LEAST_INFORMATION = 1e-9  # the share of a term's variation that the factors must leave
_CONVERGED = 1e-7  # in twice the log-likelihood


@dataclass(frozen=True)
class _Problem:
    """The unknowns are the coefficients of `design`, and then the log factors of each end."""

    sample: FlowSample
    design: Floats
    """`[term, cell]`: first those that the factors are pulled towards, then the model's own."""
    ends: int
    zones: int

    def by_zone(self, values: Floats) -> Floats:
        """Sums over each origin's cells, and then each destination's."""
        cells = self.sample.cells[: self.ends]
        return np.concatenate([np.bincount(end, values, self.zones) for end in cells])

    def log_means(self, point: Floats) -> Floats:
        terms = len(self.design)
        factors = point[terms:].reshape(self.ends, self.zones)
        own = sum(each[end] for each, end in zip(factors, self.sample.cells, strict=False))
        return np.asarray(point[:terms] @ self.design + own)

    def score(self, point: Floats) -> tuple[float, Floats, Floats]:
        value, slopes, weights = self.sample.score(self.log_means(point), np.inf)
        factors = point[len(self.design) :]
        return value - _PULL * float(factors @ factors) / 2, slopes, weights

    def solve(self, weights: Floats, sides: Floats) -> Floats:
        """The inverse of the factors' information, times `sides[factor, any]`."""
        diagonal = (self.by_zone(weights) + _PULL)[:, None]
        if self.ends == 1:
            return np.asarray(sides / diagonal)
        zones = self.zones
        shared = np.zeros((zones, zones))
        shared[self.sample.cells] = np.where(weights > 1e-30, weights, 0)  # subnormals are slow
        root = np.sqrt(diagonal[:zones])
        shared /= root
        schur = np.diag(diagonal[zones:, 0]) - shared.T @ shared
        scaled = sides[:zones] / root
        second = cho_solve(cho_factor(schur, overwrite_a=True), sides[zones:] - shared.T @ scaled)
        return np.vstack([(scaled - shared @ second) / root, second])

    def newton(self, point: Floats, slopes: Floats, weights: Floats) -> "_Newton":
        design, terms = self.design, len(self.design)
        gradient = np.append(design @ slopes, self.by_zone(slopes) - _PULL * point[terms:])
        cross = np.column_stack([self.by_zone(weights * term) for term in design])
        solved = self.solve(weights, np.column_stack([cross, gradient[terms:]]))
        following = -solved[:, :terms]
        # As a sum of squares, since a difference would lose the small terms to rounding.
        moved = np.array([self.log_means(each) for each in np.hstack([np.eye(terms), following.T])])
        information = (moved * weights) @ moved.T + _PULL * following.T @ following
        spreads = np.sqrt(np.diag(information))
        scale = np.outer(*[np.where(spreads > 0, spreads, 1)] * 2)  # zones may all be one size
        covariance = np.linalg.pinv(information / scale, 1e-12, hermitian=True) / scale
        step = covariance @ (gradient[:terms] + following.T @ gradient[terms:])
        step = np.append(step, solved[:, terms] + following @ step)
        return _Newton(step, float(step @ gradient), covariance, following)


@dataclass(frozen=True)
class _Newton:
    step: Floats
    gain: float
    covariance: Floats
    """Of the coefficients."""
    following: Floats
    """`[factor, coefficient]`: how the best factors move with the coefficients."""


def estimate_constrained(sample: FlowSample, start: Floats | None = None) -> Estimate:
    """`start` is a guess of the model's coefficients. No factor is taken from an earlier fit."""
    model = sample.model
    assert isinstance(model, Constrained)
    _require_enough(sample, model)
    sizes = np.log(model.places.people)
    sizes -= sizes.mean()
    sizes *= np.ptp(sizes) > 0
    pulled_to = [np.ones(len(sample.low)), *(sizes[end] for end in sample.cells[: model.ends])]
    own = model.terms(sample.cells)
    problem = _Problem(sample, np.vstack([*pulled_to, own]), model.ends, len(sizes))
    point, newton, weights = _maximum(problem, _starting_point(problem, len(own), start))

    first, terms = len(pulled_to), len(problem.design)
    following = newton.following[:, first:]
    moves = np.hstack([np.zeros((len(own), first)), np.eye(len(own)), following.T])
    left = np.array([weights @ problem.log_means(each) ** 2 for each in moves])
    if (left <= _LEAST_INFORMATION * (own**2 @ weights)).any():
        raise too_alike(model)
    factors = point[terms:].reshape(model.ends, -1) + np.outer(point[1:first], sizes)
    factors[0] += point[0]
    slopes = following.T.reshape(len(own), model.ends, -1)
    coefficients = point[first:terms]
    balanced = replace(model, base=factors - np.tensordot(coefficients, slopes, 1), slopes=slopes)
    sample = replace(sample, model=balanced)
    value = sample.score(sample.linearised(coefficients)[0], np.inf)[0] - sample.log_factorials
    return Estimate(sample, coefficients, np.inf, value, newton.covariance[first:, first:])


def _require_enough(sample: FlowSample, model: Constrained) -> None:
    positive = sample.low > 0
    factors = sum(len(np.unique(end[positive])) for end in sample.cells[: model.ends])
    parameters = max(factors - model.ends + 1, 1) + len(model.names)
    if positive.sum() <= parameters:
        raise InputError(
            f"There are only {counted(int(positive.sum()), 'pair')} of zones with a flow of one "
            f"person or more, too few for {parameters:,} parameters and factors of zones.",
            "Give more days, or choose other --models.",
        )


def _starting_point(problem: _Problem, own: int, start: Floats | None) -> Floats:
    """A few rounds of iterative proportional fitting, on the middle of each pair's bounds."""
    terms, zones = len(problem.design), problem.zones
    point = np.zeros(terms + problem.ends * zones)
    if start is not None:
        point[terms - own : terms] = start
    counts = (problem.sample.low + problem.sample.high) / 2
    point[0] = np.log(counts.sum()) - logsumexp(problem.log_means(point))
    wanted = problem.by_zone(counts) + _PULL
    for end in list(range(problem.ends)) * problem.ends:
        reached = problem.by_zone(np.exp(problem.log_means(point))) + _PULL
        part = slice(end * zones, (end + 1) * zones)
        point[terms:][part] += np.log(wanted / reached)[part]
    return point


def _maximum(problem: _Problem, point: Floats) -> tuple[Floats, _Newton, Floats]:
    """Newton steps, halved until the likelihood does not fall. Also returns the cells' weights."""
    value, slopes, weights = problem.score(point)
    for _ in range(MOST_STEPS):
        newton = problem.newton(point, slopes, weights)
        if newton.gain < _CONVERGED:
            return point + newton.step, newton, weights
        step = newton.step * _trusted_share(
            problem.log_means(point), problem.log_means(newton.step)
        )
        for _ in range(MOST_HALVINGS):
            reached, slopes, weights = problem.score(point + step)
            if reached >= value - 1e-12 * abs(value):
                break
            step /= 2
        point = point + step
        if abs(reached - value) <= 1e-14 * abs(value):
            return point, newton, weights
        value = reached
    raise not_converged()


def _trusted_share(log_means: Floats, change: Floats) -> float:
    """Of a step. A mean far below one person may rise that far at no risk."""
    room = LONGEST_STEP + np.maximum(-log_means, 0)
    return float(1 / max((change / room).max(), 1))

"""The posterior of a movement model under the priors of Gibbs et al. 2023."""

import numpy as np
import polars as pl
from scipy.special import log_expit

from epiroam.core.arrays import Floats
from epiroam.core.inference.mcmc import independence_metropolis
from epiroam.core.random import INTERVAL
from epiroam.movement.estimation import SIZE_RANGE, Estimate

_POSITIVE = {"omega1", "omega2", "gamma", "delta_km"}
_CELLS_AT_ONCE = 100_000
_THETA_SHAPE = _THETA_RATE = 0.001  # of the paper's gamma prior
_LOG_DISPERSION_SD = 3  # assumed


def sample_posterior(fit: Estimate, draws: int, rng: np.random.Generator) -> pl.DataFrame:
    """A row for each parameter."""
    model = fit.sample.model
    names, count = model.names, len(model.names)
    # The posterior is nearly normal in the coefficients, so the chains move on that scale. A
    # softplus bends those that must stay positive and lie near zero, and the others follow them.
    covariance, errors = fit.covariance, np.sqrt(np.diag(fit.covariance))
    positive = np.array([name in _POSITIVE for name in names])
    near = positive & (fit.coefficients < 3 * errors)
    bend = errors[near, None] / 3
    following = covariance[:, near] @ np.linalg.inv(covariance[near][:, near])
    centre = fit.coefficients + following @ np.maximum(-fit.coefficients[near], 0)
    if np.isfinite(fit.size):
        centre = np.append(centre, np.log(min(fit.size, SIZE_RANGE[1] / 100)))
        covariance = np.pad(covariance, (0, 1))
        covariance[-1, -1] = 4 / len(fit.sample.low)
    distances = model.places.km[~np.eye(len(model.places), dtype=bool)]
    mean_km, spread_km = distances.mean(), distances.std(ddof=1)

    def coefficients_at(points: Floats) -> Floats:
        bent = points[:count][near]
        return np.asarray(points[:count] + following @ (bend * np.logaddexp(0, bent / bend) - bent))

    def log_density(points: Floats) -> Floats:
        coefficients = coefficients_at(points)
        sizes = np.exp(np.clip(points[count:], *np.log(SIZE_RANGE)))
        total = _log_likelihoods(fit, coefficients, sizes)
        total += log_expit(points[:count][near] / bend).sum(axis=0)
        total[(coefficients[positive] <= 0).any(axis=0)] = -np.inf
        for name, point, value in zip(names, points, model.reported(coefficients), strict=False):
            total += _log_prior(name, point, value, mean_km, spread_km)
        return np.asarray(total - (points[count:] ** 2).sum(axis=0) / (2 * _LOG_DISPERSION_SD**2))

    chains = independence_metropolis(log_density, centre, covariance, draws, rng)
    points = chains.draws.reshape(len(centre), -1)
    values = np.vstack([model.reported(coefficients_at(points)), np.exp(points[count:])])
    r_hat, effective = chains.diagnostics()
    lower, upper = np.quantile(values, INTERVAL, axis=1)
    return pl.DataFrame(
        {
            "parameter": [*names, "dispersion"][: len(values)],
            "posterior_mean": values.mean(axis=1),
            "posterior_lower": lower,
            "posterior_upper": upper,
            "r_hat": r_hat,
            "effective_draws": effective,
        }
    )


def _log_prior(name: str, point: Floats, value: Floats, mean_km: float, spread_km: float) -> Floats:
    """Of a parameter's `value`, with the Jacobian from the `point` on which the chains move."""
    if name == "log_theta":
        return np.asarray(_THETA_SHAPE * point - _THETA_RATE * np.exp(np.minimum(point, 300)))
    if name == "delta_km":  # the paper's precision is 1 / sd(d)
        return np.asarray(-((value - mean_km) ** 2) / (2 * spread_km) + np.log(value**2))
    if name == "tau":
        return np.asarray(log_expit(point) + log_expit(-point))
    return -value


def _log_likelihoods(fit: Estimate, coefficients: Floats, sizes: Floats) -> Floats:
    sample = fit.sample
    if len(sizes) or sample.design is None or (sample.low != sample.high).any():
        size_of = sizes[0] if len(sizes) else np.full(coefficients.shape[1], np.inf)
        each = zip(coefficients.T, size_of, strict=True)
        return np.array(
            [sample.score(sample.linearised(point)[0], size)[0] for point, size in each]
        )
    # Plain Poisson gravity needs only the sum of the means, which is quick for many points at once.
    total = coefficients.T @ (sample.design @ sample.low)
    batch = max(_CELLS_AT_ONCE // len(sample.low), 1)
    means = np.empty((batch, len(sample.low)))
    for first in range(0, len(total), batch):
        part = means[: len(total) - first]
        np.matmul(coefficients.T[first : first + batch], sample.design, out=part)
        if np.ndim(sample.offset):
            part += sample.offset
        with np.errstate(over="ignore"):
            total[first : first + batch] -= np.exp(part, out=part).sum(axis=1)
    return np.asarray(total)

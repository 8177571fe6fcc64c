"""Draws of the terms' weights, which respect that none is below 0."""

import numpy as np
from scipy.optimize import nnls

from epiroam.core.arrays import Floats
from epiroam.coupling.model import Fit, Terms
from epiroam.coupling.verdicts import resampled

_RIDGE = 1e-9


def weight_draws(fit: Fit, terms: Terms, draws: int, generator: np.random.Generator) -> Floats:
    """`[draw, term]`: one scoring step from the fit, for scores that vary as the counts' would.

    They vary as the model says; or more, if resampled periods disagree more than that.
    """
    scores, information = _efficient_scores(fit, terms)
    unit = 1 / np.sqrt(np.maximum(np.diag(information), _RIDGE))
    values, vectors = np.linalg.eigh(information * np.outer(unit, unit))
    root = np.sqrt(np.maximum(values, _RIDGE))
    whitened = (scores * unit) @ vectors / root
    spread = np.cov(resampled(len(scores), generator) @ whitened, rowvar=False)
    variances, axes = np.linalg.eigh(np.atleast_2d(spread))
    noise = generator.standard_normal((draws, len(unit))) * np.sqrt(np.maximum(variances, 1))
    matrix = root[:, None] * vectors.T
    targets = matrix @ (fit.weights[terms.free] / unit) + whitened.sum(axis=0) + noise @ axes.T
    drawn = np.ones((draws, len(fit.weights)))
    drawn[:, terms.free] = [nnls(matrix, target)[0] * unit for target in targets]
    return drawn


def _efficient_scores(fit: Fit, terms: Terms) -> tuple[Floats, Floats]:
    """The free weights' scores by period, and their information, with the levels profiled out."""
    known = ~np.isnan(terms.cases)
    mean = fit.parts(terms).sum(axis=0)
    slopes = terms.values * fit.levels(terms)[:, :, None] / mean
    of_level = np.einsum("m,mti->ti", fit.weights * terms.moving, slopes)
    slopes = slopes[terms.free]
    damping = known * fit.size / (fit.size + mean)
    curvature = damping * mean
    within = (curvature * of_level**2).sum(axis=1)
    across = np.einsum("ti,mti->tm", curvature * of_level, slopes)
    if (season := terms.season) is None:
        explained = across / (within[:, None] + _RIDGE)
    else:
        explained = season @ np.linalg.lstsq(season.T * within @ season, season.T @ across)[0]
    slopes -= explained.T[:, :, None] * of_level
    residuals = damping * (np.nan_to_num(terms.cases) - mean)
    information = np.einsum("ti,mti,nti->mn", curvature, slopes, slopes)
    return np.einsum("ti,mti->tm", residuals, slopes), information

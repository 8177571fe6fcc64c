"""Each coupling's predictions of unseen periods, from what was known the period before."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl
from scipy.optimize import minimize_scalar

from epiroam.core.arrays import Floats
from epiroam.core.results import Messages
from epiroam.core.scores import score_each
from epiroam.coupling import negative_binomial
from epiroam.coupling.epidemic import Epidemic
from epiroam.coupling.prediction import Predictor, predictor_at
from epiroam.coupling.risk import Outlook
from epiroam.coupling.verdicts import FEWEST_ORIGINS, Scores

LEVELS = 0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975
# These are assumed.
_TRAINING_PERIODS = 3
_TRAINING_WEEKS_OF_A_SEASON = 23
_SEASONAL_REFITS = 20
_WEEKS_BETWEEN_REFITS = 4


@dataclass(frozen=True)
class Record:
    """How one model did."""

    scores: Scores
    chances: dict[int, Floats]
    """Of a case in each zone, by origin, for those at which the ranking is checked."""


def origins_of(epidemic: Epidemic, fitted: range, most: int, messages: Messages) -> list[int]:
    """The periods to predict the next from. All models get the same, if the flows allow it."""
    first = _TRAINING_WEEKS_OF_A_SEASON
    if not epidemic.season:
        first = int(np.argmax(epidemic.filled.any(axis=1))) + _TRAINING_PERIODS
    origins = [
        origin
        for origin in range(max(first, fitted.start - 1), fitted.stop - 1)
        if not np.isnan(epidemic.explicable[origin + 1]).all()
    ]
    origins = origins[max(len(origins) - most, 0) :]
    if most and len(origins) < FEWEST_ORIGINS:
        hint = " With daily counts, try --period=day." * (epidemic.unit == "week")
        messages.warn(
            f"There is no verdict on the couplings: it needs {FEWEST_ORIGINS} unseen "
            f"{epidemic.unit}s after those of the first fit, and there are {len(origins)}.{hint}"
        )
    elif most and len(covered := with_flows(epidemic, origins)) >= FEWEST_ORIGINS:
        return covered
    elif most:
        messages.warn(
            f"There is no verdict on the flows: it needs {FEWEST_ORIGINS} unseen {epidemic.unit}s "
            f"after their first date, and there are {len(covered)}."
        )
    return origins


def with_flows(epidemic: Epidemic, origins: list[int]) -> list[int]:
    travel = epidemic.geography.travel
    return [k for k in origins if travel is None or travel.is_known_on(int(epidemic.ends[k]))]


def record_of(epidemic: Epidemic, model: str, origins: Sequence[int], outlook: Outlook) -> Record:
    every = 1
    if epidemic.season:  # its rates are constant, and each fit takes all earlier weeks
        every = max(math.ceil(len(origins) / _SEASONAL_REFITS), _WEEKS_BETWEEN_REFITS)
    checked = outlook.origins_to_check(origins)
    predictor: Predictor | None = None
    rows, chances = [], {}
    for k, origin in enumerate(origins):
        if predictor is None or k % every == 0:
            predictor = predictor_at(epidemic, model, origin)
        mean = predictor.expected(origin, 1).sum(axis=0)[0]
        rows.append(_scored(epidemic.explicable[origin + 1], mean, predictor.fit.size))
        if origin in checked:
            chances[origin] = outlook.chances(predictor, origin)[-1]
    return Record(Scores(*np.array(rows).reshape(-1, 5).T), chances)


def _scored(cases: Floats, mean: Floats, size: float) -> list[float]:
    """As the fields of `Scores`."""
    known = ~np.isnan(cases)
    cases, mean = cases[known], mean[known]
    quantiles = negative_binomial.quantiles(mean, size, np.array(LEVELS))
    scores = score_each(pl.DataFrame({"observed": cases}), quantiles, LEVELS)

    def log_score(log_factor: float) -> float:
        return -float(
            negative_binomial.log_probability(cases, mean * np.exp(log_factor), size).sum()
        )

    rescaled = minimize_scalar(log_score, bounds=(-8, 8), method="bounded").fun
    wis, held = (scores[name].to_numpy().sum() for name in ("wis", "held_95"))
    return [len(cases), wis, log_score(0), rescaled, held]

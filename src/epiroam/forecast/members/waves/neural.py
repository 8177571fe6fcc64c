"""Networks that know simulated epidemics, fine-tuned on the real ones at hand.

With little data they take few steps, and so stay near what the simulations taught.
"""

from dataclasses import dataclass, replace

import numpy as np

from epiroam.core.arrays import Floats
from epiroam.core.random import stream
from epiroam.forecast.history import History
from epiroam.forecast.members.waves import network
from epiroam.forecast.members.waves.lessons import DAYS_A_YEAR, Lessons, at_origin, day_of_year
from epiroam.forecast.members.waves.quantiles import as_quantiles

# Tuned (see the package).
_RATE = 4e-4
_BATCH_SIZE = 256
_PASSES = 2
_MOST_STEPS = 400
_YEARS_TO_TRUST_THE_CALENDAR = 1.5, 5.5  # from not at all, to fully
_WEEKS = np.arange(52) * DAYS_A_YEAR / 52
_WEEK_WIDTH = 5  # days


@dataclass(frozen=True)
class Neural:
    """A member."""

    networks: list[network.Weights]
    calendar_trust: float

    def __call__(self, history: History, weeks: int) -> Floats:
        features = at_origin(history)
        regions = len(features.table)
        days = np.full(regions, day_of_year(history._ends[-1]))
        table = _with_calendar(features.table[:, 0], days, np.ones(regions), self.calendar_trust)
        return as_quantiles(network.mean_prediction(self.networks, table)[:, :weeks], history)


def fit_neural(lessons: Lessons, weeks: int) -> Neural:
    trust = float(np.interp(lessons.years, _YEARS_TO_TRUST_THE_CALENDAR, (0, 1)))
    table = _with_calendar(lessons.examples.features, lessons.day_of_year, lessons.is_own, trust)
    examples = replace(lessons.examples, features=table)
    steps = min(_PASSES * len(examples) // _BATCH_SIZE, _MOST_STEPS)
    networks = [
        network.train(
            network.with_inputs(prior, table.shape[1]),
            examples,
            stream(k, "fine-tuning"),
            steps=steps,
            rate=_RATE,
            batch_size=_BATCH_SIZE,
        )
        for k, prior in enumerate(network.priors())
    ]
    return Neural(networks, trust)


def _with_calendar(table: Floats, days: Floats, is_own: Floats, trust: float) -> Floats:
    """Harmonics carry the season, and a bump for each week the holidays."""
    angles = 2 * np.pi * days[:, None] / DAYS_A_YEAR * [1, 2]
    apart = (days[:, None] - _WEEKS + DAYS_A_YEAR / 2) % DAYS_A_YEAR - DAYS_A_YEAR / 2
    bumps = 2 * np.exp(-0.5 * np.minimum((apart / _WEEK_WIDTH) ** 2, 40))
    calendar = trust * np.nan_to_num(np.hstack([np.sin(angles), np.cos(angles), bumps]))
    return np.column_stack([table, calendar, 1 - is_own]).astype(np.float32)

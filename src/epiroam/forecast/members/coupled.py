"""The model of `sources` as a forecaster: regions infect each other, by distance and by flows."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from epiroam.core.arrays import Floats
from epiroam.core.scores import MEDIAN
from epiroam.coupling.epidemic import BY_DISTANCE, BY_FLOWS, NEXT_WEEK, WEEK, Epidemic
from epiroam.coupling.geography import Geography
from epiroam.coupling.prediction import predictor_at
from epiroam.forecast.history import History

COUPLED = "coupled"
_SHARE_OF_SPLIT = 0.5  # chosen on COVID-19 in Spain and influenza in Germany
_WEEKS_SEEN = 12  # the window of the fit, and what leads up to it


@dataclass(frozen=True)
class Coupled:
    geography: Geography
    """With the flows of all dates. Each fit takes those that are dated by its origin."""
    place: Mapping[str, int]
    """Of each region that is a zone, in the geography. The others get no forecast."""

    def __call__(self, history: History, weeks: int) -> Floats:
        """By distance; or with flows, the mean of both models, as neither wins everywhere."""
        forecasts = np.full((len(history.regions), weeks), np.nan)
        rows = [row for row, label in enumerate(history.regions) if label in self.place]
        rows.sort(key=lambda row: self.place[history.regions[row]])
        counts = history.counts[rows, -_WEEKS_SEEN:].T
        counts = np.where(counts < 0, np.nan, counts)
        if len(counts) < 2 or np.isnan(counts[1:]).all():
            return forecasts
        ends = history._ends[-len(counts) :]
        epidemic = Epidemic(counts, ends, WEEK, NEXT_WEEK, self.geography)
        travel, origin = self.geography.travel, len(counts) - 1
        models = [BY_DISTANCE, *[BY_FLOWS] * bool(travel and travel.is_known_on(int(ends[-1])))]
        expected = [
            predictor_at(epidemic, model, origin).expected(origin, weeks).sum(axis=0)
            for model in models
        ]
        silent = np.isnan(counts).all(axis=0)
        forecasts[rows] = np.where(silent, np.nan, np.mean(expected, axis=0)).T
        return forecasts


def with_coupled_split(quantiles: Floats, coupled: Floats) -> Floats:
    """Moves each region towards the share of all cases that the coupled model gives it.

    That model knows little of where the whole is going, and so earns little weight as a member.
    But it knows best how the whole is split.
    """
    medians = quantiles[..., MEDIAN]
    both = np.isfinite(medians + coupled)
    medians, coupled = np.where(both, medians, 0), np.where(both, coupled, 0)
    split = coupled * medians.sum(axis=0) / np.maximum(coupled.sum(axis=0), 1e-12)
    # One case on both sides keeps small regions from being scaled by chance.
    return np.asarray(quantiles * ((split + 1) / (medians + 1))[..., None] ** _SHARE_OF_SPLIT)

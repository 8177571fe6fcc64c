"""A small neural network for quantile regression (Taylor 2000), trained by Adam.

It is two hidden layers and a linear shortcut: too little to be worth a deep-learning library.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from epiroam.core.arrays import Floats, Ints

KNOTS = np.array([0.01, 0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975, 0.99], np.float32)
"""The levels that are fitted. The others are interpolated."""
HORIZONS = 12
PRIOR_FILE = Path(__file__).with_name("prior.npz")
_ADAM_DECAYS = 0.9, 0.99  # Kingma and Ba 2015

Weights = dict[str, Floats]


@dataclass(frozen=True)
class Examples:
    """A row for each region and origin."""

    features: Floats
    growth: Floats
    """`[row, horizon]`: what came, as in `Features.growth_ahead`; NaN where it is not known."""
    importance: Floats

    def __len__(self) -> int:
        return len(self.features)

    def __getitem__(self, rows: Ints) -> "Examples":
        return Examples(self.features[rows], self.growth[rows], self.importance[rows])

    @staticmethod
    def joined(parts: Sequence["Examples"]) -> "Examples":
        if not parts:
            inputs = len(priors()[0]["first"])
            shapes = (0, inputs), (0, HORIZONS), (0,)
            empty: list[Any] = [np.empty(shape, np.float32) for shape in shapes]
            return Examples(*empty)
        columns = zip(*(vars(part).values() for part in parts), strict=True)
        return Examples(*map(np.concatenate, columns))


@cache
def priors() -> list[Weights]:
    """The networks that scripts/train_wave_prior.py has trained on simulated epidemics."""
    with np.load(PRIOR_FILE) as stored:
        stacked = {name: stored[name].astype(np.float32) for name in stored}
    return [
        {name: values[k] for name, values in stacked.items()} for k in range(len(stacked["first"]))
    ]


def random_weights(features: int, hidden: int, generator: np.random.Generator) -> Weights:
    outputs = HORIZONS * len(KNOTS)
    weights = {
        "first": generator.normal(0, features**-0.5, (features, hidden)),
        "first_bias": np.zeros(hidden),
        "second": generator.normal(0, hidden**-0.5, (hidden, hidden)),
        "second_bias": np.zeros(hidden),
        "last": np.zeros((hidden, outputs)),
        "last_bias": np.tile(KNOTS - 0.5, HORIZONS),
        "shortcut": np.zeros((features, outputs)),
    }
    return {name: values.astype(np.float32) for name, values in weights.items()}


def with_inputs(weights: Weights, features: int) -> Weights:
    """The same function, of further features that it ignores at first."""
    added = (0, features - len(weights["first"])), (0, 0)
    return weights | {name: np.pad(weights[name], added) for name in ("first", "shortcut")}


def mean_prediction(networks: Sequence[Weights], features: Floats) -> Floats:
    """`[row, horizon, knot]`: quantiles of growth."""
    total = sum(_forward(weights, features)[2] for weights in networks)
    return np.asarray(np.sort(total, axis=2) / len(networks))


def _forward(weights: Weights, features: Floats) -> tuple[Floats, Floats, Floats]:
    first = np.maximum(features @ weights["first"] + weights["first_bias"], 0)
    second = np.maximum(first @ weights["second"] + weights["second_bias"], 0)
    last = second @ weights["last"] + weights["last_bias"] + features @ weights["shortcut"]
    return first, second, last.reshape(len(features), HORIZONS, len(KNOTS))


def gradients(weights: Weights, batch: Examples) -> Weights:
    """Of the pinball loss, summed over knots. Far horizons err more, and so weigh less."""
    first, second, quantiles = _forward(weights, batch.features)
    counted = ~np.isnan(batch.growth) * (batch.importance[:, None] / len(batch))
    counted = (counted / np.arange(1, HORIZONS + 1) ** 0.75).astype(np.float32)
    slopes = ((batch.growth[..., None] < quantiles) - KNOTS) * counted[..., None]
    at_last = slopes.reshape(len(batch), -1)
    at_second = (at_last @ weights["last"].T) * (second > 0)
    at_first = (at_second @ weights["second"].T) * (first > 0)
    return {
        "first": batch.features.T @ at_first,
        "first_bias": at_first.sum(axis=0),
        "second": first.T @ at_second,
        "second_bias": at_second.sum(axis=0),
        "last": second.T @ at_last,
        "last_bias": at_last.sum(axis=0),
        "shortcut": batch.features.T @ at_last,
    }


def train(
    start: Weights,
    examples: Examples,
    generator: np.random.Generator,
    *,
    steps: int,
    rate: float,
    batch_size: int,
) -> Weights:
    """The rate falls to 0 by the last step."""
    weights = {name: values.copy() for name, values in start.items()}
    means = {name: np.zeros_like(values) for name, values in start.items()}
    squares = {name: np.zeros_like(values) for name, values in start.items()}
    fast, slow = _ADAM_DECAYS
    for step in range(1, steps + 1):
        batch = examples[generator.integers(len(examples), size=batch_size)]
        size = rate * (1 - (step - 1) / steps)
        unbiased = size * (1 - slow**step) ** 0.5 / (1 - fast**step)
        for name, slope in gradients(weights, batch).items():
            means[name] += (1 - fast) * (slope - means[name])
            squares[name] += (1 - slow) * (slope * slope - squares[name])
            weights[name] -= unbiased * means[name] / (np.sqrt(squares[name]) + 1e-8)
    return weights

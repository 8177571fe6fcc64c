"""Trains the networks that forecasts start from, on simulated epidemics alone.

    python scripts/train_wave_prior.py

It takes about ten minutes on one core. Run it after any change to the features or the simulations.
"""

import numpy as np
from simulated_waves import world

from epiroam.core.random import stream
from epiroam.forecast.members.waves import network
from epiroam.forecast.members.waves.features import describe

WORLDS = 10_000
ORIGINS_A_WORLD = 50
REGIONS_AN_ORIGIN = 6
NETWORKS = 3
HIDDEN = 128
STEPS = 36_000


def examples_of(seed):
    rng = stream(seed, "world")
    series = world(rng)
    periods = np.arange(2, series.values.shape[1] - 1)
    origins = np.sort(rng.permutation(periods)[:ORIGINS_A_WORLD])
    features = describe(series, origins)
    growth = features.growth_ahead(series.values, origins, network.HORIZONS)
    kept = np.isfinite(growth[..., :4]).any(axis=2)
    kept &= rng.random(kept.shape) < REGIONS_AN_ORIGIN / len(kept)
    importance = 0.25 + np.sqrt(features.height[kept])
    return network.Examples(features.table[kept], growth[kept], importance)


def main():
    examples = network.Examples.joined([examples_of(seed) for seed in range(WORLDS)])
    trained = []
    for k in range(NETWORKS):
        rng = stream(k, "prior")
        start = network.random_weights(examples.features.shape[1], HIDDEN, rng)
        trained.append(network.train(start, examples, rng, steps=STEPS, rate=2e-3, batch_size=512))
        stacked = {name: np.array([each[name] for each in trained], np.float16) for name in start}
        np.savez_compressed(network.PRIOR_FILE, **stacked)
        print(f"Trained {k + 1} of {NETWORKS}.", flush=True)


if __name__ == "__main__":
    main()

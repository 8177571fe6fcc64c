"""Forty zones whose mean flows follow a power law."""

import numpy as np
import polars as pl

import epiroam

SIZE = 40
RNG = np.random.default_rng(0)
ZONES = pl.DataFrame(
    {
        "zone": [f"{k:02d}" for k in range(SIZE)],
        "population": RNG.lognormal(11, 0.8, SIZE).round(),
        "lat": RNG.uniform(40, 43, SIZE),
        "lon": RNG.uniform(0, 4, SIZE),
    }
)
PEOPLE = ZONES["population"].to_numpy()
_lat, _lon = np.radians(ZONES["lat", "lon"].to_numpy().T)
_cos = np.outer(np.sin(_lat), np.sin(_lat)) + np.outer(np.cos(_lat), np.cos(_lat)) * np.cos(
    _lon[:, None] - _lon
)
KM = 6371.0088 * np.arccos(np.clip(_cos, -1, 1)) * (1 - np.eye(SIZE)) + np.eye(SIZE)
GRAVITY = np.exp(-2) * np.outer(PEOPLE**0.5, PEOPLE**0.8) / KM**2.2 * (1 - np.eye(SIZE))
QUICK = {"models": "gravity_power", "folds": 0}


def edges(counts, least=0, diagonal=False):
    rows = [
        (ZONES["zone"][i], ZONES["zone"][j], counts[i, j])
        for i, j in np.argwhere(counts >= least).tolist()
        if diagonal or i != j
    ]
    return pl.DataFrame(rows, {"origin": str, "destination": str, "flow": float}, orient="row")


def fit(flows, zones=ZONES, **options):
    return epiroam.fit_movement(flows, zones=zones, **QUICK | options)

"""The weekly renewal model of `sources`, cell by cell."""

import math

import numpy as np
from scipy.stats import nbinom


def km(a, b):
    lat_a, lat_b, east = map(math.radians, (a["lat"], b["lat"], a["lon"] - b["lon"]))
    cosine = math.sin(lat_a) * math.sin(lat_b) + math.cos(lat_a) * math.cos(lat_b) * math.cos(east)
    return 6371 * math.acos(min(cosine, 1))


def by_source(zones, pull):
    table = np.array([[0 if a is b else pull(a, b) for b in zones] for a in zones])
    return table / table.sum(axis=1, keepdims=True)


def explained(cases, zones, pull, r, weights, size):
    """The log-likelihood of `cases[week, zone]`, and the cases put down to `[source, zone]`."""
    by_people, coupling = by_source(zones, lambda a, b: b["population"]), by_source(zones, pull)
    people = sum(zone["population"] for zone in zones)
    usual = cases[:-1].sum(axis=1).mean()
    total, caused = 0.0, np.zeros(coupling.shape)
    for t in range(1, len(cases)):
        for i, zone in enumerate(zones):
            arriving = coupling[:, i] * cases[t - 1]
            background = zone["population"] / people * usual
            terms = cases[t - 1, i], background, by_people[:, i] @ cases[t - 1], arriving.sum()
            mean = r[t - 1] * np.dot(weights, terms)
            total += nbinom.logpmf(cases[t, i], size, size / (size + mean))
            caused[:, i] += cases[t, i] * r[t - 1] * weights[3] * arriving / mean
    return total, caused

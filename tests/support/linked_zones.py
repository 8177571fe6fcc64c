"""A small country whose weekly cases follow the model of `sources`, by plain loops over time."""

import datetime as dt

import numpy as np
import polars as pl

FIRST = dt.date(2024, 1, 6)


def week(number):
    return FIRST + dt.timedelta(weeks=number)


def linked_zones(seed=0, zones=12, weeks=16, coupled=0.2, islands=0):
    """Counts, zones and flows. Each zone is linked to the one that is five further on.

    The last `islands` zones never have a case.
    """
    rng = np.random.default_rng(seed)
    ids = [f"z{k:02}" for k in range(zones)]
    flows = np.zeros((zones, zones))
    flows[np.arange(zones), (np.arange(zones) + 5) % zones] = rng.integers(50, 500, zones)
    weights = (flows + flows.T) / (flows + flows.T).sum(axis=1, keepdims=True)
    cases = [rng.lognormal(2.5, 2, zones).round()]
    for _ in range(weeks - 1):
        cases[-1][zones - islands :] = 0
        mean = rng.uniform(0.9, 1.4) / (1 + coupled) * (cases[-1] + coupled * cases[-1] @ weights)
        cases.append(rng.negative_binomial(30, 30 / (30 + mean)).astype(float))
    cases[-1][zones - islands :] = 0
    rows = [(week(t), ids[k], int(cases[t][k])) for t in range(weeks) for k in range(zones)]
    places = {"lat": rng.uniform(40, 42, zones), "lon": rng.uniform(0, 3, zones)}
    pairs = [(ids[j], ids[i], flows[j, i]) for j, i in np.argwhere(flows)]
    return (
        pl.DataFrame(rows, ["date", "zone", "cases"], orient="row"),
        pl.DataFrame({"zone": ids, "population": rng.integers(10**5, 10**6, zones), **places}),
        pl.DataFrame(pairs, ["origin", "destination", "flow"], orient="row"),
    )


def dated(flows, weeks, seed=0):
    """The flows on each of these weeks' last days, and different each time."""
    rng = np.random.default_rng(seed)
    return pl.concat(
        flows.with_columns(pl.col("flow") * rng.integers(1, 9, flows.height), date=week(number))
        for number in weeks
    )

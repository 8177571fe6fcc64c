"""Epidemics from the agent model, in which it is known who infected whom.

That model shares nothing with the one of `sources`: it has households, workplaces and schools,
uses up its susceptibles, and diagnoses only some cases, after a delay.
"""

import datetime as dt
from dataclasses import dataclass

import numpy as np
import polars as pl

import epiroam

START = dt.date(2024, 1, 7)
ZONES, RESIDENTS, WEEKS = 40, 200_000, 18
WORKING = 0.4  # roughly, of all people
PEOPLE = {
    "ages": {"age": ["0-14", "15-39", "40-64", "65+"], "share": [18, 32, 30, 20]},
    "household_sizes": {"size": [1, 2, 3, 4, 5], "share": [25, 30, 20, 18, 7]},
}


@dataclass(frozen=True)
class World:
    counts: pl.DataFrame
    zones: pl.DataFrame
    flows: pl.DataFrame
    generation_time: tuple[float, float]
    imported: pl.DataFrame
    """By `zone`, the `share` of infections that a resident of another zone caused."""
    imported_share: float


def country(rng, size, people):
    """Zones, the pull between them by gravity, and flows that stray far from it."""
    weights = rng.lognormal(0, 0.6, size)
    residents = np.round(people * weights / weights.sum()).astype(int)
    km = rng.uniform(0, 40 * np.sqrt(size), (size, 2))
    zones = pl.DataFrame(
        {
            "zone": [f"z{k:04}" for k in range(size)],
            "population": residents,
            "lat": km[:, 0] / 111,
            "lon": km[:, 1] / 111,
        }
    )
    pull = residents / np.maximum(np.linalg.norm(km[:, None] - km, axis=2), 10) ** 2
    np.fill_diagonal(pull, 0)
    return zones, pull, pull * rng.lognormal(0, 2, pull.shape)


def flow_table(zones, pull, commuting):
    """`commuting` is the share of workers who leave their zone."""
    shares = commuting * pull / pull.sum(axis=1, keepdims=True)
    np.fill_diagonal(shares, 1 - commuting)
    flows = WORKING * zones["population"].to_numpy()[:, None] * shares
    origin, destination = np.nonzero(flows)
    ids = zones["zone"]
    return pl.DataFrame(
        {"origin": ids[origin], "destination": ids[destination], "flow": flows[flows > 0]}
    )


def simulate(seed, commuting, *, by="flows", untidy=False, thin=False, transit=False):
    """A world whose commuters follow `by`: the flows that `sources` is given, or distance.

    Without `commuting` those flows are a decoy. In an `untidy` world, contacts differ by zone and
    are alike in neighbours, zones lock down at different times, each reports its own share of
    cases, with noise, and the flows are mismeasured. `transit` mixes riders of all zones. If
    reports are `thin`, only cases with symptoms are diagnosed; and otherwise all.
    """
    rng = np.random.default_rng(seed)
    size, people = ZONES, RESIDENTS
    zones, gravity, pull = country(rng, size, people)
    areas = zones.rename({"zone": "area"})
    measures = {} if thin else {"all": {"start": START, "detect_moderate": 1, "detect_weak": 1}}
    if untidy:
        wave = np.sin(zones["lat"] * 3 + rng.uniform(0, 6)) + rng.normal(0, 0.5, size)
        areas = areas.with_columns(contact_factor=(0.25 * wave).exp())
        for k, part in enumerate(np.array_split(zones.sort("lon")["zone"].to_numpy(), 3)):
            start = START + dt.timedelta(int(rng.integers(35, 90)))
            measures[f"part{k}"] = {"start": start, "areas": list(part), "leisure": 0.6}
    riding = ["workers_riding", "pupils_riding", "errand_riding"]
    scenario = {
        "start": START,
        "until": START + dt.timedelta(7 * WEEKS - 1),
        "first_cases": people // 500,
        "population": PEOPLE
        | ({} if transit else dict.fromkeys(riding, 0))
        | {"areas": areas, "seed": seed}
        | {"flows": flow_table(zones, pull if by == "flows" else gravity, max(commuting, 1e-9))},
        "disease": {"transmission": 0.8},
        "measures": measures,
    }
    if commuting:
        scenario["first_areas"] = list(rng.choice(zones["zone"], 3, replace=False))
        scenario["first_cases"] = 60
    runs = epiroam.simulate_agents(scenario, runs=1, seed=seed, tree=True, threads=1)
    counts = runs.by_area.select("date", zone="area", cases="new_diagnoses")
    if untidy:
        share = counts["zone"].replace_strict(zones["zone"], rng.uniform(0.4, 0.9, size)).to_numpy()
        share = np.minimum(share * rng.lognormal(0, 0.3, len(share)), 1)
        counts = counts.with_columns(cases=rng.binomial(counts["cases"].to_numpy(), share))
        pull = pull * rng.lognormal(0, 0.5, pull.shape)
    tree = runs.tree.select("source", "date", "area").join(
        runs.tree.select(source="person", source_area="area", infected="date"), on="source"
    )
    abroad = (pl.col("area") != pl.col("source_area")).mean()
    lag = (tree["date"] - tree["infected"]).dt.total_days()
    return World(
        counts,
        zones,
        flow_table(zones, pull, 0.3),
        (round(lag.mean(), 1), round(lag.std(), 1)),
        tree.group_by(zone="area").agg(share=abroad),
        tree.select(abroad).item(),
    )

"""`sources`: its speed, its results on real epidemics, and on simulated ones with a known truth.

    python benchmarks/sources.py speed [--zones 5000] [--weeks 104]
    python benchmarks/sources.py real DATA
    python benchmarks/sources.py worlds [--worlds 30]
    python benchmarks/sources.py forecast DATA [--only spain]

DATA is the folder of EPIROAM_TEST_DATA.
"""

import argparse
import datetime as dt
import resource
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import polars as pl
import travel_worlds
from records import run as run_process
from scipy import sparse
from scipy.spatial import KDTree

import epiroam
from epiroam.coupling.attribution import Attribution

LINKS = 20
REAL = {
    "china": {"since": "2020-01-23", "one_way": True, "weeks": 1},
    "spain": {"since": "2020-03-28", "until": "2021-01-02"},
    "flu": {"seasonal": True, "season_weeks": 52},
    "measles": {"seasonal": True, "season_weeks": 52},
}
WORLDS = {
    "5% of workers commute, by the flows": {"commuting": 0.05},
    "20% do": {"commuting": 0.2},
    "60% do": {"commuting": 0.6},
    "20% do, untidy": {"commuting": 0.2, "untidy": True},
    "20% do, thin reports": {"commuting": 0.2, "thin": True},
    "20% do, by distance": {"commuting": 0.2, "by": "distance"},
    "No travel": {"commuting": 0},
    "No travel, untidy": {"commuting": 0, "untidy": True},
    "No travel, untidy and thin": {"commuting": 0, "untidy": True, "thin": True},
    "Only public transport mixes, untidy": {"commuting": 0, "untidy": True, "transit": True},
}
BACKTESTS = {
    "spain": {"start": "2020-03-21", "until": "2020-12-26"},
    "flu": {"start": "2007-12-01", "until": "2008-04-15"},
    "measles": {"start": "2001-06-17", "until": "2002-12-01"},
}
FIRST_SEED = 200
"""Lower seeds were used while the method was built."""


def large_country(size, weeks, seed=0):
    """Weekly counts, zones and sparse flows. Waves of cases spread from a few zones."""
    rng = np.random.default_rng(seed)
    points = rng.uniform(0, 0.2 * np.sqrt(size), (size, 2))
    people = rng.lognormal(10, 0.8, size).round()
    ids = pl.Series([f"z{k:05}" for k in range(size)])
    origin = np.repeat(np.arange(size), LINKS)
    destination = KDTree(points).query(points, LINKS + 1)[1][:, 1:].ravel()
    destination[::LINKS] = rng.integers(size, size=size)
    flow = rng.lognormal(4, 1.2, len(origin)).round() + 1
    links = sparse.csr_array((flow, (origin, destination)), shape=(size, size))
    links = sparse.diags_array(1 / links.sum(axis=1)) @ links
    cases = [20.0 * (rng.random(size) < 0.02)]
    for week in range(1, weeks):
        r = np.exp(0.02 + 0.35 * np.sin(week / 5))
        mean = r * (0.9 * cases[-1] + 0.1 * cases[-1] @ links) + 1e-9
        cases.append(rng.negative_binomial(8, 8 / (8 + mean)))
    dates = pl.Series([dt.date(2022, 1, 1) + dt.timedelta(weeks=k) for k in range(weeks)])
    week, zone = np.indices((weeks, size)).reshape(2, -1)
    counts = {"date": dates[week], "zone": ids[zone], "cases": np.ravel(cases).astype(int)}
    zones = {"zone": ids, "population": people, "lat": points[:, 0], "lon": points[:, 1]}
    flows = {"origin": ids[origin], "destination": ids[destination], "flow": flow}
    flows = pl.DataFrame(flows).unique(["origin", "destination"], keep="first", maintain_order=True)
    return pl.DataFrame(counts), pl.DataFrame(zones), flows


def speed(size, weeks):
    inputs = epiroam.trace_sources(*large_country(375, 30), cutoffs=0)._inputs
    for model in inputs.epidemic.models:
        began = time.process_time()
        Attribution.fitted(inputs.epidemic, model, inputs.fitted)
        print(f"A fit of 375 zones and 30 weeks, {model}: {time.process_time() - began:.3f} CPU s")
    with tempfile.TemporaryDirectory() as name:
        files = [Path(name, f"{table}.csv") for table in ("counts", "zones", "flows")]
        for table, path in zip(large_country(size, weeks), files, strict=True):
            table.write_csv(path)
        command = [sys.executable, "-m", "epiroam", "sources", files[0], "--zones", files[1]]
        seconds, memory = run_process([*command, "--flows", files[2], "--out", Path(name, "out")])
    used = resource.getrusage(resource.RUSAGE_CHILDREN)
    print(
        f"The command on {size:,} zones and {weeks} weeks: {seconds:.0f} s, "
        f"{used.ru_utime + used.ru_stime:.0f} CPU s, {memory:,.0f} MB"
    )


def files_of(data, name):
    return [data / "regional" / f"{name}_{table}.csv.gz" for table in ("cases", "zones", "flows")]


def real(data):
    for name, options in REAL.items():
        found = epiroam.trace_sources(*files_of(data, name), **options)
        rankings = found.zone_risk_checks.group_by("model", maintain_order=True).agg(
            rankings=pl.len(),
            top_ten=pl.sum("reached_in_top") / pl.sum("top"),
            reached=pl.sum("reached") / pl.sum("zones"),
            foretold=pl.sum("expected") / pl.sum("zones"),
            auc=pl.mean("auc"),
        )
        models = found.source_models.select(
            pl.exclude("^.*weight$", "own_share", "dispersion", "reported")
        )
        print(name, models, found.source_verdicts.drop("reason"), rankings, sep="\n")


def forecast_with_coupling(data, name="spain"):
    """The ensemble's scores at 1 to 4 weeks: without zones, and with zones and flows."""
    counts, zones, flows = files_of(data, name)
    rows = []
    for coupling in {}, {"zones": zones, "flows": flows}:
        scores = epiroam.backtest_forecasts(counts, **coupling, **BACKTESTS[name]).scores
        own = scores.filter(model_id="epiroam-ensemble")["wis", "log_wis", "coverage_95"]
        rows.append({"data": name, "coupled": bool(coupling)} | own.row(0, named=True))
    return pl.DataFrame(rows)


def judged(seed, **kind):
    """What `sources` says of one simulated world, beside the truth."""
    world = travel_worlds.simulate(seed, **kind)
    found = epiroam.trace_sources(
        world.counts,
        world.zones,
        world.flows,
        generation_time=world.generation_time,
        counts_are="new",
        coupling=kind.get("by", "flows"),
        threads=1,
    )
    shown = found.source_models.filter("reported").row(0, named=True)
    helps = found.source_verdicts.filter(model="flows", verdict="helps")["against"]
    zones = found.sources.filter(pl.col("cases") >= 20).join(world.imported, "zone")
    return {
        "truth": world.imported_share,
        "elsewhere": shown["elsewhere_share"],
        "imported": shown["imported_share"],
        "held": shown["elsewhere_lower"] <= world.imported_share <= shown["elsewhere_upper"],
        "zones_held": zones["share"]
        .is_between(zones["elsewhere_lower"], zones["elsewhere_upper"])
        .mean(),
        **{f"beats_{rival}": rival in helps for rival in ("none", "population", "distance")},
    }


def worlds(number):
    rows = []
    for name, kind in WORLDS.items():
        each = pl.DataFrame(judged(FIRST_SEED + k, **kind) for k in range(number))
        rows.append({"world": name} | each.mean().row(0, named=True))
    print(pl.DataFrame(rows))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["speed", "real", "worlds", "forecast"])
    parser.add_argument("data", nargs="?", type=Path)
    parser.add_argument("--zones", type=int, default=5000)
    parser.add_argument("--weeks", type=int, default=104)
    parser.add_argument("--worlds", type=int, default=30)
    parser.add_argument("--only", nargs="+", choices=list(BACKTESTS))
    asked = parser.parse_args()
    warnings.simplefilter("ignore", epiroam.InputWarning)
    config = pl.Config(
        tbl_rows=50, tbl_cols=20, tbl_width_chars=200, float_precision=3, fmt_str_lengths=40
    )
    if asked.part == "speed":
        speed(asked.zones, asked.weeks)
    elif asked.part == "worlds":
        worlds(asked.worlds)
    elif asked.data is None:
        parser.error("give the folder of the data")
    elif asked.part == "forecast":
        for name in asked.only or BACKTESTS:
            print(forecast_with_coupling(asked.data, name))
    else:
        real(asked.data)

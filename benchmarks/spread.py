"""The spread engines beside each other and epydemix; memory; growth with zones; and MCMC.

    python benchmarks/spread.py FLOWS --peers .venv-peers/bin/python

FLOWS holds bench271_zones.csv and bench271_edges_all_pairs.csv: Ghana's districts, with synthetic
flows of the size of the paper's. Times are CPU seconds on one core; R0 is 1.5 for 2,000 days.
"""

import argparse
import statistics
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

from records import run as run_process

SIMINF_SECONDS = 88  # SimInf 9.5.0 on this job, timed once on a machine like ours; it needs R
START = "GH1304"
SPARSE_SIZES = 12_500, 25_000, 50_000

EPYDEMIX = """
import sys, time, numpy as np, pandas as pd
from epydemix import EpiModel
from epydemix.population import Population
zones, edges = pd.read_csv(sys.argv[1]), pd.read_csv(sys.argv[2])
place = {zone: k for k, zone in enumerate(zones.zone)}
people, flows = zones.population.to_numpy(), np.zeros((len(zones),) * 2)
flows[edges.a.map(place), edges.b.map(place)] = edges.n
mixing = (flows + flows.T) / people[:, None]
np.fill_diagonal(mixing, 1 - mixing.sum(axis=1))
population = Population("country")
population.add_population(people, list(zones.zone))
population.add_contact_matrix(mixing, "all")
model = EpiModel(compartments=list("SEIR"))  # without its default population it would go online
model.set_population(population)
model.add_transition("S", "E", params=(1.5 / 12.39, "I"), kind="mediated")
model.add_transition("E", "I", params=1 / 5.2, kind="spontaneous")
model.add_transition("I", "R", params=1 / 12.39, kind="spontaneous")
seeds = 10 * (zones.zone == sys.argv[3]).to_numpy()
first = {"S": people, "E": 0 * people, "I": seeds, "R": 0 * people}
for runs in (1, 3):
    began = time.process_time()
    model.run_simulations("2020-01-01", "2025-06-23", initial_conditions_dict=first, Nsim=runs)
print((time.process_time() - began) / runs)
"""


def load(zones, flows):
    from epiroam.core.results import Messages
    from epiroam.inputs.flows.reading import read_flows
    from epiroam.movement.network import build_network
    from epiroam.movement.places import read_places
    from epiroam.movement.settings import MovementSettings

    settings = MovementSettings()
    places = read_places(zones, None, settings, Messages())
    found = read_flows(flows, places.zones, settings, settings, Messages())[""]
    return places, build_network(found, len(places), None, Messages())


def runner(places, flows, engine):
    """The seconds of set-up, and a function that times one run that takes off."""
    import numpy as np

    from epiroam.core.results import Messages
    from epiroam.metapop.engines import build_engine
    from epiroam.metapop.schedule import Schedule, steady
    from epiroam.metapop.settings import EngineSettings

    rng, began = np.random.default_rng(0), time.process_time()
    schedule = Schedule(steady(np.nan_to_num(flows), 2000), (), len(places))
    built = build_engine(places, schedule, EngineSettings(engine=engine), Messages())
    setup, start = time.process_time() - began, places.position(START)
    built.run(0.0, start, rng)  # loads the kernel

    def one_run():
        began = time.process_time()
        died_out = built.run(1.5, start, rng).outcomes()["died_out"]
        return one_run() if died_out else time.process_time() - began

    return setup, one_run


def compare_engines(zones, edges, peers):
    places, network = load(zones, edges)
    (_, fast), (_, exact) = (runner(places, network.mean, name) for name in ("fast", "exact"))
    rounds = [(statistics.median(fast() for _ in range(8)), exact()) for _ in range(5)]
    quick, slow = map(statistics.median, zip(*rounds, strict=True))
    print(f"fast {quick:.3f} s, exact {slow:.2f} s: {slow / quick:.0f}x")
    print(
        f"SimInf's {SIMINF_SECONDS} s is {SIMINF_SECONDS / quick:.0f}x fast and "
        f"{SIMINF_SECONDS / slow:.0f}x exact"
    )
    if peers:
        peer = float(
            subprocess.check_output([peers, "-c", EPYDEMIX, zones, edges, START]).split()[-1]
        )
        print(
            f"epydemix, with zones as groups and daily steps: {peer:.2f} s, {peer / quick:.1f}x "
            "fast"
        )


def growth(zones):
    """Each zone is split, and flows keep the form and the total of the benchmark's."""
    import numpy as np
    import polars as pl

    from epiroam.core.results import Messages
    from epiroam.movement.places import read_places
    from epiroam.movement.settings import MovementSettings

    table, rng = pl.read_csv(zones), np.random.default_rng(0)
    for parts in (1, 3, 10):
        split = pl.concat(
            table.with_columns(pl.col("zone") + "+" * k, pl.col("population") // parts)
            for k in range(parts)
        )
        split = split.with_columns(
            pl.col(axis) + rng.normal(0, 0.05, split.height) for axis in ("lat", "lon")
        )
        places = read_places(split, None, MovementSettings(), Messages())
        flows = np.sqrt(np.outer(places.people, places.people)) * np.exp(-places.km / 22.18)
        np.fill_diagonal(flows, 0)
        flows *= 2_639_038 / flows.sum()
        setup, one_run = runner(places, np.where(flows > 0.01, flows, 0), "fast")
        print(
            f"{len(places):5,} zones: {setup:.2f} s of set-up, "
            f"{statistics.median(one_run() for _ in range(3)):.2f} s a run"
        )


def write_sparse_network(folder, size):
    """Each zone sends people to 20 others. They lie anywhere, so no neighbourhood can be used."""
    import numpy as np
    import polars as pl

    rng, ids = np.random.default_rng(0), pl.Series([START, *map(str, range(1, size))])
    people = rng.lognormal(8.5, 0.6, size).round() + 500
    origins = np.repeat(np.arange(size), 20)
    steps = (
        1 + np.tile(np.arange(20), size) * (size // 21) + rng.integers(size // 21, size=20 * size)
    )
    ends = (origins + steps) % size
    flows = np.minimum(people[origins], people[ends]) * rng.uniform(0.001, 0.008, len(ends))
    paths = Path(folder, f"zones{size}.csv"), Path(folder, f"flows{size}.csv")
    places = {"lat": rng.uniform(40, 48, size), "lon": rng.uniform(0, 8, size)}
    pl.DataFrame({"zone": ids, "population": people, **places}).write_csv(paths[0])
    links = {"origin": ids.gather(origins), "destination": ids.gather(ends), "flow": flows.round(1)}
    pl.DataFrame(links).write_csv(paths[1])
    return paths


def sparse_commands(folder):
    """Whole commands, on files that a child writes, as this process must stay small."""
    ours = [sys.executable, "-m", "epiroam"]
    for size in SPARSE_SIZES:
        with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as pool:
            zones, flows = pool.submit(write_sparse_network, folder, size).result()
        files = [flows, "--zones", zones, "--out", Path(folder, "out")]
        command = [*ours, "spread", *files, "--r0", 2.5, "--start", START, "--days", 400]
        if size == SPARSE_SIZES[0]:
            run_process([*command, "--runs", 1])  # compiles
        seconds, megabytes = run_process([*command, "--runs", 2])
        print(f"spread, {size:,} zones, 2 runs: {seconds:.1f} s of wall time, {megabytes:.0f} MB")
    began = time.perf_counter()
    refused = subprocess.run([*ours, "movement", *files], capture_output=True, text=True)
    print(f"movement, after {time.perf_counter() - began:.1f} s: {refused.stderr.splitlines()[0]}")


def sparse_growth(folder):
    import numpy as np

    from epiroam.core.results import Messages
    from epiroam.metapop.engines import build_engine
    from epiroam.metapop.schedule import Schedule, network_of, steady
    from epiroam.metapop.settings import EngineSettings
    from epiroam.movement.network import mean_of_pairs
    from epiroam.movement.places import read_flows_among, read_places
    from epiroam.movement.settings import NetworkSettings

    for size in SPARSE_SIZES:
        reading, said = NetworkSettings(), Messages()
        places = read_places(Path(folder, f"zones{size}.csv"), None, reading, said, all_pairs=False)
        flows = read_flows_among(places, Path(folder, f"flows{size}.csv"), None, reading, said)[""]
        network = network_of(*mean_of_pairs(flows, size, "all_days", said), size)
        for travel in ("migration", "commuting"):
            schedule, rng = Schedule(steady(network, 400), (), size), np.random.default_rng(0)
            began = time.process_time()
            engine = build_engine(places, schedule, EngineSettings(days=400, travel=travel), said)
            setup = time.process_time() - began
            engine.run(0.0, 0, rng)  # loads the kernel
            began = time.process_time()
            reached = engine.run(2.5, 0, rng).outcomes()["zones_reached"]
            seconds = time.process_time() - began
            print(
                f"{size:6,} zones, {travel}: {setup:.2f} s of set-up, {seconds:.2f} s a run that "
                f"reaches {reached:,}; {1e6 * seconds / network.nnz:.1f} s a million links"
            )


def sampling(zones, edges):
    import numpy as np

    from epiroam.movement.estimation import estimate, sample_of
    from epiroam.movement.models import model_named
    from epiroam.movement.posterior import sample_posterior
    from epiroam.movement.settings import LikelihoodSettings

    places, network = load(zones, edges)
    for name in ("gravity_exp", "gravity_power"):
        rounds = []
        for seed in range(8):
            began = time.process_time()
            found = estimate(
                sample_of(model_named(name, places), network, True), LikelihoodSettings()
            )
            between = time.process_time()
            table = sample_posterior(found, 1000, np.random.default_rng(seed))
            per_thousand = (time.process_time() - between) * 1000 / table["effective_draws"].min()
            rounds.append((between - began, per_thousand, table["r_hat"].max()))
        best, chains, r_hat = np.median(rounds[1:], axis=0)
        print(
            f"{name}: maximum likelihood {best:.4f} s; 1,000 effective draws {chains:.3f} s, "
            f"{chains / best:.0f}x; R-hat {r_hat:.4f}"
        )


def memory(zones, edges):
    """Of whole commands. This comes first, as a child inherits its parent's peak."""
    ours = [sys.executable, "-m", "epiroam"]
    with tempfile.TemporaryDirectory() as out:
        run_process(
            [*ours, "movement", edges, "--zones", zones, "--models", "gravity_power", "--out", out]
        )
        for name, flows in [
            ("all pairs", edges),
            ("dense power law", Path(out, "modelled_flows.csv")),
        ]:
            for engine, runs in [("fast", 100), ("exact", 2)]:
                command = [
                    *ours,
                    "spread",
                    flows,
                    "--zones",
                    zones,
                    "--r0",
                    1.5,
                    "--start",
                    START,
                    "--engine",
                    engine,
                    "--out",
                    Path(out, "spread"),
                    "--cap-outflow",
                ]
                run_process([*command, "--days", 1])  # compiles
                seconds, megabytes = run_process([*command, "--runs", runs])
                print(
                    f"spread, {name}, {runs} {engine} runs: {seconds:.1f} s of wall time, "
                    f"{megabytes:.0f} MB"
                )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("flows", type=Path)
    parser.add_argument("--peers", help="a Python that has epydemix")
    parser.add_argument("--only-sparse", action="store_true", help="only the large networks")
    given = parser.parse_args()
    zones, edges = given.flows / "bench271_zones.csv", given.flows / "bench271_edges_all_pairs.csv"
    with tempfile.TemporaryDirectory() as folder:
        if not given.only_sparse:
            memory(zones, edges)
        sparse_commands(folder)
        sparse_growth(folder)
    if given.only_sparse:
        return
    compare_engines(zones, edges, given.peers)
    sampling(zones, edges)
    growth(zones)


if __name__ == "__main__":
    main()

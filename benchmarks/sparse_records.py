"""Homes and a displacement against the truth, as the demo's records are thinned.

    python benchmarks/sparse_records.py [--seed 0] [--against OTHER/src]

With --against, it times the default tables beside another checkout, in turns and as CPU time.
"""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import polars as pl

import epiroam
from epiroam.synthetic.call_records import Flight, islanders, thinned

THINNINGS = [(1, False), (0.5, False), (0.27, False), (0.27, True), (0.1, True)]
TIMED = """
import sys, time, warnings, epiroam
warnings.simplefilter("ignore")
for _ in range(2):
    began = time.process_time()
    epiroam.measure_mobility(sys.argv[1], zones=sys.argv[2], threads=1)
print(time.process_time() - began)
"""


def homes_found(records, island, **options):
    """The share of resident subscribers with a home, and of those the share with the right one."""
    seen = records.join(island.residents, "user")
    right = found = 0
    for (zone,), part in seen.partition_by("home", as_dict=True).items():
        homes = epiroam.measure_mobility(
            part["user", "time", "lat", "lon"], zones=island.zones, min_people=1, **options
        ).homes
        found += homes["people"].sum()
        right += homes.filter(zone=zone)["people"].sum()
    return found / island.residents.height, right / found


def homes(seed):
    island = islanders(5000, 25, seed)  # February, before the lockdown
    print("records a day | like calls | rule chosen | a home | right | a home by nights")
    for share, like_calls in THINNINGS:
        records = thinned(island.records, share, seed, like_calls=like_calls)
        rule = epiroam.measure_mobility(records, zones=island.zones).quality["home_rule"]
        daily = records.join(island.residents, "user").height / island.residents.height / 25
        found, right = homes_found(records, island, home_rule=rule)
        nights = homes_found(records, island, home_rule="nights")[0]
        print(f"{daily:.1f} | {like_calls} | {rule} | {found:.1%} | {right:.1%} | {nights:.1%}")


def displacement(seed):
    flight = Flight(day=25, share=0.4)  # from 1 March
    island = islanders(5000, 56, seed, flight)
    fled = island.residents.filter(pl.col("home") != pl.col("later_home")).height
    people = flight.share * island.zones["population"][0]
    print(f"\n{fled} subscribers fled. Errors in March")
    print("kept | like calls | left | clearly_left | left_weighted")
    for share, like_calls in THINNINGS:
        records = thinned(island.records, share, seed, like_calls=like_calls)
        options = {"baseline": ["2024-02-05", "2024-02-29"], "weighted": True}
        table = epiroam.measure_mobility(records, zones=island.zones, **options).displacement
        found = table["left", "clearly_left", "left_weighted"].row(0)
        errors = [n / true - 1 for n, true in zip(found, (fled, fled, people), strict=True)]
        print(share, like_calls, *(f"{error:+.0%}" for error in errors), sep=" | ")


def speed(seed, other):
    island = islanders(5000, 154, seed)
    ours = Path(epiroam.__file__).parents[1]
    with tempfile.TemporaryDirectory() as folder:
        files = [Path(folder, "records.parquet"), Path(folder, "zones.csv")]
        island.zones.write_csv(files[1])
        for share in (1, 0.27):
            thinned(island.records, share, seed, like_calls=False).write_parquet(files[0])
            seconds = {ours: [], other: []}
            for source in [ours, other] * 5:
                run = [sys.executable, "-c", TIMED, *files]
                said = subprocess.check_output(run, env=os.environ | {"PYTHONPATH": str(source)})
                seconds[source].append(float(said))
            here, there = (statistics.median(each) for each in seconds.values())
            print(f"kept {share}: {here:.2f} s beside {there:.2f} s, {here / there:.2f} times")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--against", type=Path)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", epiroam.InputWarning)
    if arguments.against:
        speed(arguments.seed, arguments.against)
    else:
        homes(arguments.seed)
        displacement(arguments.seed)

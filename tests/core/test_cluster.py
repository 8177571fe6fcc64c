import os
import time
from pathlib import Path
from types import SimpleNamespace

import distributed
import made_up
import polars as pl
import processes
import pytest
from town import town
from weekly_counts import week, world

import epiroam
from epiroam import InputError
from epiroam.core.parallel.executor import Executor
from epiroam.core.parallel.progress import watched_by

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    with (
        processes.cluster(tmp_path_factory.mktemp("cluster")) as (address, started),
        distributed.Client(address, set_as_default=False) as client,
    ):
        client.wait_for_workers(2, timeout=60)
        yield client, started


@pytest.fixture
def records(tmp_path, monkeypatch):
    """By a relative path, which the workers cannot take as it is."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("epiroam.records.shuffle.shard_reader.ROWS_IN_SHARD", 1000)
    Path("in").mkdir()
    for k, part in enumerate(made_up.records(3, people=400).iter_slices(4000)):
        part.write_csv(f"in/{k}.csv") if k % 2 else part.write_parquet(f"in/{k}.parquet")
    return "in"


def measured(records, **options):
    result = epiroam.measure_mobility(records, zones=made_up.zone_table(), window_days=2, **options)
    assert result.flows.height > 20
    return [table.write_csv() for table in result.tables().values()], result.quality


def test_a_cluster_gives_the_same_further_indicators(records, running):
    def tables(**options):
        result = epiroam.measure_mobility(
            records,
            zones=made_up.zone_table().with_columns(population=5000),
            baseline=["2021-03-18", "2021-03-31"],
            home_period="week",
            home_rule="last_location",
            pool="week",
            active_weeks=2,
            resident_days=3,
            min_people=3,
            **dict.fromkeys(["hourly", "distances", "weighted", "across_days"], True) | options,
        )
        assert result.relocations.height > 3
        return [table.write_csv() for table in result.tables().values()], result.quality

    assert tables(cluster=running[0]) == tables()


def test_threads_a_local_cluster_and_a_scheduler_measure_the_same(records, running):
    usual = measured(records)
    assert measured(records, cluster="local", threads=2) == usual
    assert measured(records, cluster=running[0].scheduler.address, work="work") == usual
    assert measured(records, cluster=running[0], work="work") == usual
    assert epiroam.find_stays("in/1.csv", cluster=running[0]).table.equals(
        epiroam.find_stays("in/1.csv").table
    )


ZONES = pl.DataFrame(
    {
        "zone": list("abcd"),
        "population": [9000, 5000, 4000, 700],
        "lat": [0.0, 0.1, 0.3, 0.4],
        "lon": 3.0,
    }
)
FLOWS = pl.DataFrame(
    [
        (m, a, b, k * (20 + 7 * i + 3 * j))
        for k, m in [(1, "sequential"), (2, "all_pairs")]
        for i, a in enumerate("abcd")
        for j, b in enumerate("abcd")
        if a != b
    ],
    ["method", "origin", "destination", "people"],
    orient="row",
)


def calibrated(**options):
    cases = epiroam.simulate_agents(town(3000, 50), runs=1).daily.select("date", "new_diagnoses")
    return epiroam.calibrate_agents(
        town(3000, 50), cases=cases, fit="disease.transmission=0.5,2", sets=8, rounds=2, **options
    )


STAGES = {
    "spread": lambda **k: epiroam.simulate_spread(
        FLOWS, zones=ZONES, r0=2, start="a", runs=8, days=200, **k
    ),
    "grid": lambda **k: epiroam.compare_methods(
        FLOWS, zones=ZONES, models="observed", r0=2, runs=3, days=200, **k
    ),
    "agents": lambda **k: epiroam.simulate_agents(
        town(3000), vary="population.workplace_size=4", runs=4, **k
    ),
    "calibration": calibrated,
    "backtest": lambda **k: epiroam.backtest_forecasts(world(4, 14)[0], start=week(8), **k),
}


@pytest.mark.parametrize("name", STAGES)
def test_each_stage_gives_the_same_tables_on_a_cluster(running, name):
    usual, shared_out = STAGES[name]().tables(), STAGES[name](cluster=running[0]).tables()
    assert {k: t.write_csv() for k, t in shared_out.items()} == {
        k: t.write_csv() for k, t in usual.items()
    }


def test_tasks_run_in_the_workers_processes(running, tmp_path):
    def meet(_):
        """Waits for the other worker, which on a busy machine could lose all its tasks."""
        (tmp_path / str(os.getpid())).touch()
        deadline = time.monotonic() + 20
        while len(list(tmp_path.iterdir())) < 2 and time.monotonic() < deadline:
            time.sleep(0.05)
        return os.getpid()

    with Executor(None, running[0].scheduler.address) as executor:
        assert set(executor.map(meet, range(8), label="", expected=8)) == {
            p.pid for p in running[1][1:]
        }


def test_a_fault_on_a_worker_is_the_same_error_and_logs_no_record(records, running):
    Path("in/9.csv").write_text(
        "user,time,lat,lon,mcc\n"
        + "".join(f"secret,2021-03-20 10:00,41,2,{k}\n" for k in range(2100))
    )
    with pytest.raises(InputError, match="different SIM countries"):
        measured(records, cluster=running[0])
    assert "secret" not in str(running[0].get_worker_logs()) + str(running[0].get_scheduler_logs())


def test_a_folder_that_a_worker_cannot_see_is_refused(running, tmp_path):
    with (
        Executor(None, running[0].scheduler.address) as executor,
        pytest.raises(InputError, match="cannot see"),
    ):
        executor.workers.require_shared(tmp_path / "only here", "")


def test_a_lost_worker_changes_nothing_and_a_lost_cluster_is_an_error(
    records, tmp_path, monkeypatch
):
    monkeypatch.setattr("epiroam.core.parallel.cluster._SECONDS_TO_CONNECT", 30)
    with processes.cluster(tmp_path) as (address, (scheduler, one, other)):
        with distributed.Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=60)

        def killing(process, during):
            return watched_by(lambda task, share: task == during and share > 0.1 and process.kill())

        with killing(one, "Reading records"):
            survived = measured(records, cluster=address)
        assert one.wait(5) != 0
        assert survived == measured(records)
        monkeypatch.setattr("epiroam.core.parallel.cluster.SECONDS_WITHOUT_WORKERS", 1)
        with killing(other, "Counting"), pytest.raises(InputError, match="no worker"):
            measured(records, cluster=address, scratch="scratch")
        assert not list(Path("scratch").iterdir())
        scheduler.kill()
        scheduler.wait()
        monkeypatch.setattr("epiroam.core.parallel.cluster._SECONDS_TO_CONNECT", 1)
        with pytest.raises(InputError, match="No Dask scheduler answers"):
            measured(records, cluster=address)


def test_a_worker_with_other_time_zone_rules_is_refused(running, monkeypatch):
    from epiroam.core.parallel import cluster

    here = os.getpid()
    monkeypatch.setattr(cluster, "_ALIKE_EVERYWHERE", ["tzdata"])
    versions = SimpleNamespace(version=lambda _: "2" if os.getpid() == here else "1")
    monkeypatch.setattr(cluster, "metadata", versions)
    with pytest.raises(InputError, match="A worker has tzdata 1, and this machine has 2"):
        Executor(None, running[0].scheduler.address)
